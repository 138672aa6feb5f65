"""One table from files of several formats."""

from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

import didspec
from tests.data import reading
from tests.data.test_many_files import read, way, write  # noqa: F401
from tests.pieces import codes_of, prepared, values_of


@pytest.mark.parametrize(("other", "pattern"), [("b.csv", "d/*"), ("x/b.dta", "d/**/*")])
def test_a_folder_names_the_data_that_it_does_not_read(other, pattern):
    write("d/a.parquet", [1])
    write(f"d/{other}", [2])
    (warning,) = read("d").warnings
    assert warning.code == "files_unread"
    assert f"not {other}. To read them all, give the path '{pattern}'." in warning.text
    assert values_of(read(pattern), "f") == [1, 2]


def test_documents_in_a_folder_are_not_data():
    write("d/a.parquet", [1])
    for name in ("README.txt", "notes.md", "_SUCCESS"):
        Path("d", name).write_text("words")
    assert codes_of(read("d")) == []
    write("d/b.csv", [2])
    assert "move README.txt, notes.md out" in read("d").warnings[0].text


def test_a_folder_without_parquet_shows_its_pattern():
    write("d/a.csv", [1])
    with pytest.raises(didspec.DataError, match=r"'d/\*\.csv'"):
        read("d")


@pytest.mark.parametrize("suffix", ["csv", "dta", "parquet"])
@pytest.mark.parametrize(("text", "codes"), [([], []), (["f"], ["ids_matched"])])
@pytest.mark.parametrize("ids", [["08001", "36061"], ["08001000100", "36061000100"]])
def test_an_id_is_one_with_and_without_its_zeros(suffix, text, codes, ids):
    write("s1.csv", ids)
    write("s2.xlsx", ids)
    write(f"s3.{suffix}", list(map(int if suffix == "csv" else float, ids)))
    table = read({"path": "s*", "text": text})
    assert values_of(table, "f") == ids * 3
    assert codes_of(table) == codes
    assert any("leading zeros" in sentence for sentence in table.changed_defaults)


def test_zeros_count_where_one_file_shows_that_they_do():
    write("s1.csv", ["01", "1"])
    write("s2.csv", ["01", "1"])
    assert codes_of(read({"path": "s*", "text": "f"})) == []
    write("s3.parquet", [1])
    table = read({"path": "s*", "text": "f"})
    assert values_of(table, "f") == ["01", "1", "01", "1", "1"]
    assert codes_of(table) == ["pieces_differ"]


@pytest.mark.parametrize("digits", [[0, 1], ["0", "1"]])
@pytest.mark.parametrize("suffixes", ["csv parquet", "parquet csv", "dta xlsx", "xlsx parquet"])
def test_booleans_beside_0_and_1(digits, suffixes):
    first, second = suffixes.split()
    write(f"s1.{first}", digits)
    write(f"s2.{second}", [True, False])
    table = read("s*")
    assert values_of(table, "f") == [0, 1, 1, 0]
    assert codes_of(table) == []
    derived = prepared("g", data="s*", derive={"g": 'f == "true"'})
    assert values_of(derived, "g") == [0, 1, 1, 0]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Sydney", "Asia/Tokyo"])
def test_summer_time_goes_on_after_2037(zone):
    clocks = [datetime(year, month, 1) for year in (2037, 2038, 2100, 9999) for month in (1, 7)]
    moments = [clock.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC) for clock in clocks]
    cells = pa.array([*moments, None], pa.timestamp("ms", "UTC")).cast(pa.timestamp("ms", zone))
    dataset = reading.read(pa.table({"v": cells}), "v")
    assert reading.values(dataset) == [*(str(clock.date()) for clock in clocks), None]
    assert bool(dataset.log.changed_defaults) == (zone != "Asia/Tokyo")
