"""Several files read as one table, whether whole or in a scan."""

from pathlib import Path

import pandas as pd
import pytest

import didspec
from didspec.execution import scan
from tests.pieces import codes_of, prepared, values_of


@pytest.fixture(autouse=True, params=["whole", "scanned"])
def way(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if request.param == "scanned":
        monkeypatch.setattr(scan, "FEWEST_ROWS", 0)
    return request.param


def read(data, name="f"):
    return prepared("b", data=data, where=f"b > 0 or missing({name})")


def write(name, values, **options):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    frame = pd.DataFrame({"f": values}).assign(b=1)
    if name.endswith(".dta"):
        frame.to_stata(name, **options)
    elif name.endswith(".parquet"):
        frame.to_parquet(name)
    elif name.endswith(".xlsx"):
        frame.to_excel(name, index=False)
    else:
        frame.to_csv(name, index=False)


@pytest.mark.parametrize(
    ("first", "second", "values", "codes"),
    [
        ("Y N", "Y N U", ["Y", "N", "Y", "N", "U"], []),
        ("yes NA no", "Unknown", ["yes", None, "no", "Unknown"], []),
        ("Y N", "Y Y", [1, 0, 1, 1], []),
        ("yes no", "0 1", [1, 0, 0, 1], []),
        ("yes no", "1 2", [1, 0, 1, 2], ["pieces_differ"]),
        ("1 2", "n.a. n.a.", [1, 2, None, None], []),
        ("1 2", "few", ["1", "2", "few"], ["pieces_differ"]),
        ("10001", "01001", ["10001", "01001"], []),
    ],
)
def test_a_column_means_the_same_in_every_file(first, second, values, codes):
    write("s1.csv", first.split())
    write("s2.csv", second.split())
    table = read("s*.csv")
    assert values_of(table, "f") == values
    assert codes_of(table) == codes


def test_labels_and_codes():
    write("s1.dta", [1, 2], value_labels={"f": {1: "AL", 2: "GA"}})
    write("s2.dta", ["GA", "TX"])
    assert values_of(read("s*.dta"), "f") == ["AL", "GA", "GA", "TX"]
    write("s2.dta", [3], value_labels={"f": {3: "GA"}})
    assert "'GA' has the code 2 in s1.dta and 3 in s2.dta" in read("s*.dta").warnings[0].text
    write("s2.dta", [1], value_labels={"f": {1: "GA"}})
    with pytest.raises(didspec.DataError, match=r"'GA' in s2\.dta and 'AL' in s1\.dta"):
        read("s*.dta")


def test_no_under_two_codes_is_refused():
    write("s1.dta", [0, 1], value_labels={"f": {0: "no", 1: "yes"}})
    write("s2.dta", [1, 2], value_labels={"f": {1: "Yes", 2: "No"}})
    with pytest.raises(didspec.DataError, match="'No' has the code 0"):
        read("s*.dta")


def test_ordered_categories_keep_their_order():
    def ordered(*levels):
        return pd.Categorical(levels, levels, ordered=True)

    write("d/1.parquet", ordered("low", "mid"))
    write("d/2.parquet", ordered("mid", "high"))
    table = read("d")
    assert table.columns["f"].levels == ("low", "mid", "high")
    assert values_of(table, "f") == ["low", "mid", "mid", "high"]
    write("d/2.parquet", ordered("mid", "low"))
    assert codes_of(read("d")) == ["pieces_differ"]


def test_files_whose_kinds_differ_are_named_as_they_are():
    write("numbers.csv", [1.5])
    write("texts.csv", ["a"])
    with pytest.raises(didspec.DataError, match=r"numbers in numbers\.csv and text in texts\.csv"):
        read("*.csv")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta"])
def test_a_file_that_lacks_a_column_is_named(suffix):
    write(f"s1.{suffix}", [1])
    getattr(pd.DataFrame({"g": [1], "b": 1}), f"to_{suffix.replace('dta', 'stata')}")(
        f"s2.{suffix}"
    )
    with pytest.raises(didspec.SpecError, match=f"s2.{suffix}: no column named 'f'"):
        read(f"s*.{suffix}")


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet", "xlsx", "dta"])
def test_empty_parts_and_lock_files_are_passed_over(suffix, way):
    write(f"s0.{suffix}", [])
    Path(f"s2.{suffix}").touch()
    Path(f"~$s1.{suffix}").write_bytes(b"\5owner")
    with pytest.raises(didspec.DataError, match="has any rows"):
        read(f"*.{suffix}")
    write(f"s1.{suffix}", [1, 2])
    table = read(f"*.{suffix}")
    assert values_of(table, "f") == [1, 2]
    assert f"Passed over, with no rows: s0.{suffix}, s2.{suffix}." in table.notes
    if way == "scanned" and suffix in ("csv", "parquet"):
        plan = didspec.load({"data": f"*.{suffix}", "where": "b > 0", "formula": "f ~ did(b)"})
        assert scan.open_data(plan.compiled).holding.startswith("Scanned")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_text_applies_to_a_partition(suffix):
    write(f"d/tract=4.1/a.{suffix}", [1])
    write(f"d/tract=4.10/a.{suffix}", [2])
    table = read({"path": f"d/*/*.{suffix}", "text": "tract"}, "tract")
    assert values_of(table, "tract") == ["4.1", "4.10"]


def test_text_applies_to_a_partition_that_the_files_hold_too():
    write("d/f=4.1/a.csv", ["4.1"])
    write("d/f=4.10/a.csv", ["4.10"])
    assert values_of(read({"path": "d/*/*.csv", "text": "f"}), "f") == ["4.1", "4.10"]


def test_a_file_outside_the_partitions_is_named():
    write("d/year=2010/a.parquet", [1])
    write("d/stray.parquet", [2])
    with pytest.raises(didspec.SpecError, match=r"stray\.parquet: no column named 'year'"):
        read("d", "year")
    Path("j.csv").write_text("b,z\n1,5\n")
    table = prepared("year", data="d", where="b > 0", join={"path": "j.csv", "by": "b"})
    assert values_of(table, "year") == [None, 2010]
    assert "stray.parquet" in table.warnings[0].text
