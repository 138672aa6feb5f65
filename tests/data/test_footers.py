"""Exports of CDC WONDER, and other tables with notes under them, read as they come."""

import csv
from pathlib import Path

import openpyxl
import pytest

import didspec
from tests.data.reading import codes_of, read, values

TABLE = """\
"Notes"\t"County"\t"County Code"\t"Race"\t"Year"\tDeaths\tCrude Rate
\t"Autauga County, AL"\t"01001"\t"White"\t"2009"\t129\t412.5
\t"Autauga County, AL"\t"01001"\t"Not Available"\t"2010"\t15\tUnreliable
"Total"\t"Autauga County, AL"\t"01001"\t\t\t144\t230.1
\t"Baldwin County, AL"\t"01003"\t"White"\t"2009"\tSuppressed\tSuppressed
\t"Baldwin County, AL"\t"01003"\t"White"\t"2010"\t18\t9.9 (Unreliable)
"Total"\t"Baldwin County, AL"\t"01003"\t\t\t25\t7.0
"Total"\t\t\t\t\t169\t41.2
"""
NOTES = '"---"\n' + '"Deaths of persons with Age "Not Stated" are in "All", by Year"\n' * 30
ROWS = list(csv.reader((TABLE + NOTES).splitlines(), delimiter="\t"))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name):
    if name == "a.xlsx":
        book = openpyxl.Workbook()
        for row in ROWS:
            book.active.append(row)
        book.save(name)
    elif name == "a.csv":
        with open(name, "w", newline="") as file:
            csv.writer(file).writerows(row + [""] * (7 - len(row)) for row in ROWS)
    else:
        text = TABLE if name == "no_notes.txt" else TABLE + NOTES
        Path(name).write_text(text, newline="\r\n")
    return name


@pytest.mark.parametrize("name", ["a.txt", "a.xls", "a.csv", "a.xlsx", "no_notes.txt"])
def test_an_export_reads_as_it_comes(name):
    dataset = read(save(name), "County Code", "Race", "Deaths", "Crude Rate")
    assert values(dataset, "County Code") == ["01001", "01001", "01003", "01003"]
    assert values(dataset, "Race") == ["White", "Not Available", "White", "White"]
    assert values(dataset, "Deaths") == [129, 15, None, 18]
    assert values(dataset, "Crude Rate") == [412.5, None, None, 9.9]
    assert dataset.row_numbers.tolist() == [2, 3, 5, 6]
    assert codes_of(dataset) == ["withheld_cells"] * 2
    assert "Passed over as totals: 3 rows (rows 4, 7, 8)." in dataset.log.notes
    assert dataset.log.changed_defaults


def test_words_that_the_spec_declares_missing_need_no_warning():
    dataset = read(save("a.txt"), "Deaths", missing=["Suppressed"])
    assert values(dataset, "Deaths") == [129, 15, None, 18]
    assert not codes_of(dataset)


def test_data_below_the_notes_are_refused():
    Path("a.txt").write_text((TABLE + NOTES) * 2)
    with pytest.raises(didspec.DataError, match="line 41 holds data, below the notes"):
        read("a.txt", "Deaths")


def test_another_file_does_not_share_the_words():
    Path("a.csv").write_text("Notes,v\n,1\n,2\n,Suppressed\n,3\n")
    with pytest.raises(didspec.DataError, match="'Suppressed' on row 4"):
        read("a.csv", "v")


@pytest.mark.parametrize("parting", ["", "-----"])
def test_long_notes_that_are_set_apart(parting):
    Path("a.csv").write_text(f"v,b\n1,2\n3,4\n{parting}\n" + "One more line of notes\n" * 30)
    assert values(read("a.csv", "v")) == [1, 3]


def test_many_names_with_no_values_are_data():
    Path("a.csv").write_text("v,b\nAda,2\n\n" + "Bea,\n" * 30)
    assert values(read("a.csv", "v", "b"))[:2] == ["Ada", "Bea"]


@pytest.mark.parametrize("last_row", ["\u00a0", "\u00a0,\u3000", "\x1f,"])
def test_a_last_row_of_odd_spaces_is_empty(last_row):
    Path("a.csv").write_text(f"v,b\n1,2\n{last_row}\n", "utf-8")
    assert values(read("a.csv", "v")) == [1]


def test_the_counties_of_the_medicaid_study(shared):
    dataset = read(shared("studies/county_mortality.csv"), "Year", "Deaths", "Crude Rate")
    assert len(dataset.row_numbers) == 31_843
    assert dataset.columns["Deaths"].missing.sum() == 60
    assert dataset.columns["Crude Rate"].missing.sum() == 60 + 3_232
