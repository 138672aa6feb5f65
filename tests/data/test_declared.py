"""What a file or a frame declares holds, and a column that the spec does not use stops nothing."""

import datetime
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import didspec
from didspec.data.epochs import EPOCH_OF_1904, epoch_of
from tests.data.reading import codes_of, read, values

JULY_FROM_1960 = 18_444.0
JUNE_FROM_1904 = 38_897


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sas_file(number, display_format):
    frame = pd.DataFrame({"v": [number]})
    pyreadstat.write_xport(frame, "a.xpt", variable_format={"v": display_format})
    return read("a.xpt", "v")


@pytest.mark.parametrize("name", ["YEARF", "DAYS", "MONTHF", "DTYPE", "QTRFMT", "DATEGRP"])
def test_a_users_sas_format_makes_no_date(name):
    dataset = sas_file(2010.0, name)
    assert values(dataset) == [2010]
    assert name in dataset.log.changed_defaults[0]


@pytest.mark.parametrize(
    "name", ["YEAR4.", "DATE9.", "YYMMDD10.", "YYMMDDN8.", "MMDDYYS10.", "YYQ6.", "WEEKDATX"]
)
def test_the_date_formats_of_sas_make_dates(name):
    dataset = sas_file(JULY_FROM_1960, name)
    assert values(dataset) == ["2010-07-01"]
    assert not dataset.log.changed_defaults


@pytest.mark.parametrize(
    "ids",
    [
        ["12E3", "12000"],
        ["12E3", "13E3"],
        ["1E9999", "2E9999"],
        ["250", "250.0"],
        ["+1", "1", "1.5"],
        ["4.1", "4.10", None],
    ],
)
def test_declared_text_keeps_its_ids_apart(ids):
    assert values(read(pa.table({"v": ids}), "v")) == ids


def test_a_word_for_missing_merges_no_ids():
    assert values(read(pa.table({"v": ["007", "7", "nan"]}), "v")) == ["007", "7", None]
    assert values(read(pa.table({"v": ["4.1", "4.10", "-"]}), "v")) == ["4.1", "4.10", None]
    Path("a.csv").write_text("v,b\n007,1\n7,1\nNaN,1\n")
    assert values(read("a.csv", "v")) == ["007", "7", None]


def test_ids_that_merge_in_a_csv_are_kept_apart_with_a_warning():
    Path("a.csv").write_text("v,b\n12E3,1e+05\n12000,100000\n")
    dataset = read("a.csv", "v", "b")
    assert values(dataset) == ["12E3", "12000"]
    assert values(dataset, "b") == [100_000, 100_000]
    assert codes_of(dataset) == ["similar_labels"]
    assert len(dataset.log.changed_defaults) == 1


def test_numbers_spelled_in_two_ways_are_still_numbers_in_a_model():
    frame = pd.DataFrame(
        {
            "id": ["12E3", "12E3", "12000", "12000"] * 2,
            "t": [0, 1] * 4,
            "d": ["0", "0.0", "0", "1", "0", "0", "0", "1.0"],
            "y": ["0", "0.0", "5", "6.5", "1", "1.0", "6", "6.5"],
        }
    )
    result = didspec.fit("y ~ did(d) | id + t", frame)
    assert result.tidy().estimate[0] == pytest.approx(1)


def test_long_negative_ids_are_not_rounded():
    Path("a.csv").write_text("v,b\n-9007199254740993.0,1\n-9007199254740992.0,1\n")
    assert values(read("a.csv", "v")) == ["-9007199254740993", "-9007199254740992"]


def workbook_of_1904(*cells):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["v", "b"])
    for cell in cells:
        book.active.append([cell, 0])
    book.save("a.xlsx")


def test_a_date_that_lost_its_format_counts_from_1904():
    workbook_of_1904(datetime.date(2009, 6, 30), JUNE_FROM_1904)
    dataset = read("a.xlsx", "v")
    assert values(dataset) == ["2009-06-30", "2010-06-30"]
    assert "1904" in dataset.log.changed_defaults[0]


def test_day_numbers_of_1904_need_the_option():
    workbook_of_1904(JUNE_FROM_1904)
    assert codes_of(read("a.xlsx", "v", "b")) == ["workbook_epoch"]
    declared = read("a.xlsx", "v", dates=["v"])
    assert values(declared) == ["2010-06-30"]
    assert not codes_of(declared)


@pytest.mark.parametrize("is_1904", [0, 1])
def test_the_other_workbooks_declare_1904_too(is_1904):
    opening = struct.pack("<4H12x", 0x0809, 16, 0x0600, 5)
    xls = b"\xd0\xcf" + opening + struct.pack("<3H", 0x22, 2, is_1904)
    assert (epoch_of(xls) == EPOCH_OF_1904) == is_1904
    null_date = "1904-01-01" if is_1904 else "1899-12-30"
    parts = {
        "xl/workbook.bin": b"\x99\x01\x0c" + struct.pack("<3I", 0x10020 + is_1904, 0, 0),
        "content.xml": f'<table:null-date table:date-value="{null_date}"/>',
    }
    for name, content in parts.items():
        with zipfile.ZipFile("book", "w") as archive:
            archive.writestr(name, content)
        assert (epoch_of(Path("book").read_bytes()) == EPOCH_OF_1904) == is_1904


@pytest.mark.parametrize("name", ["a.arrow", "a.arrows", "a.feather", "a.ipc"])
@pytest.mark.parametrize("new_writer", [pa.ipc.new_stream, pa.ipc.new_file])
def test_arrow_files_and_streams(name, new_writer):
    table = pa.table({"odd": [[1], [2]], "v": [1.5, 2.5]})
    with new_writer(name, table.schema) as writer:
        writer.write_table(table)
        writer.write_table(table)
    assert values(read(name, "v")) == [1.5, 2.5, 1.5, 2.5]


VIEWS = {
    "text": pa.array(["a", None], pa.string_view()),
    "bytes": pa.array([b"a", None], pa.binary_view()),
    "categories": pa.DictionaryArray.from_arrays([0, None], pa.array(["a"], pa.string_view())),
    "null category": pa.DictionaryArray.from_arrays([0, 1], ["a", None]),
    "runs": pa.RunEndEncodedArray.from_arrays([1, 2], ["a", None]),
}


@pytest.mark.parametrize("layout", VIEWS)
def test_every_layout_of_text(layout):
    assert values(read(pa.table({"v": VIEWS[layout]}), "v")) == ["a", None]


def test_categories_of_periods_are_periods():
    months = pd.Categorical(pd.period_range("2020-01", periods=2, freq="M"))
    assert values(read(pd.DataFrame({"v": months}), "v")) == ["2020-01", "2020-02"]


def test_bytes_that_do_not_fit_the_encoding():
    frame = pd.DataFrame({"v": [b"a", b"K\xf6ln"]})
    assert values(read(frame, "v", encoding="cp1252")) == ["a", "Köln"]
    with pytest.raises(didspec.DataError, match="'v' is not in ascii on row 2"):
        read(frame, "v", encoding="ascii")
    with pytest.raises(didspec.DataError, match="unknown encoding"):
        read(frame, "v", encoding="western")


@pytest.mark.parametrize("source", ["frame", "a.parquet", "a.arrow"])
def test_integers_of_128_bits(source):
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(
        {"v": [2**100, 2**100 + 1], "small": [1, None]},
        schema={"v": polars.Int128, "small": polars.Int128},
    )
    frame.write_parquet("a.parquet")
    frame.write_ipc("a.arrow")
    dataset = read(frame if source == "frame" else source, "v", "small")
    assert values(dataset) == [str(2**100), str(2**100 + 1)]
    assert values(dataset, "small") == [1, None]


def test_a_file_that_only_polars_opens_says_so(monkeypatch):
    polars = pytest.importorskip("polars")
    polars.DataFrame({"v": [1]}, schema={"v": polars.Int128}).write_ipc("a.arrow")
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(didspec.DataError, match="install polars"):
        read("a.arrow", "v")


def test_odd_columns_of_a_mapping_stop_nothing():
    columns = {"v": [1, None], "complex": [1j, 2j], "mixed": [[1], "a"], "long": [2**70, 1]}
    assert values(read(columns, "v")) == [1, None]
    assert values(read(columns, "long"), "long") == [str(2**70), "1"]
    with pytest.raises(didspec.DataError, match="equal length"):
        read({"v": [1, 2], "b": np.ones(3)}, "v")


@pytest.mark.parametrize("suffix", ["dta", "sav", "xport"])
def test_a_bad_byte_in_an_unused_label_stops_nothing(suffix):
    path = Path("a.xpt" if suffix == "xport" else f"a.{suffix}")
    frame = pd.DataFrame({"v": ["Köln"], "other": ["KXln"]})
    getattr(pyreadstat, f"write_{suffix}")(frame, str(path), column_labels=["town", "KXln"])
    path.write_bytes(path.read_bytes().replace(b"KXln", b"K\xf6ln"))
    unharmed = read(path, "v")
    assert values(unharmed) == ["Köln"]
    assert not codes_of(unharmed)
    guessed = read(path, "other")
    assert values(guessed, "other") == ["Köln"]
    assert codes_of(guessed) == ["encoding_guessed"]


NEW_YEAR_AND_JULY = ["2020-01-01", "2020-07-01"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles", "+05:30", "UTC"])
def test_a_time_is_read_by_the_clock_of_its_zone(zone):
    frame = pd.DataFrame({"v": pd.to_datetime(NEW_YEAR_AND_JULY).tz_localize(zone)})
    frame.to_parquet("a.parquet")
    for source in (frame, "a.parquet"):
        dataset = read(source, "v")
        assert values(dataset) == NEW_YEAR_AND_JULY
        assert not codes_of(dataset)


def test_each_time_keeps_its_own_offset():
    spelled = ["2020-01-01T00:00+01:00", "2020-07-01T00:00+02:00"]
    moments = [*map(datetime.datetime.fromisoformat, spelled), None]
    dataset = read(pd.DataFrame({"v": pd.Series(moments, dtype=object)}), "v")
    assert values(dataset) == [*NEW_YEAR_AND_JULY, None]
    assert dataset.log.changed_defaults


@pytest.mark.parametrize(
    ("times", "warns"),
    [
        (["23:00", "22:00"], True),
        (["18:30", "18:30"], True),
        (["12:00", "12:00"], False),
        (["05:00", "04:00"], False),
        (["23:00", "14:00"], False),
        (["23:59", "23:59"], False),
    ],
)
def test_midnights_that_were_saved_in_utc(times, warns):
    spelled = [f"{day}T{time}:00Z" for day, time in zip(NEW_YEAR_AND_JULY, times, strict=True)]
    pd.DataFrame({"v": pd.to_datetime(spelled)}).to_parquet("a.parquet")
    pd.DataFrame({"v": spelled}).to_csv("a.csv")
    for name in ("a.parquet", "a.csv"):
        assert codes_of(read(name, "v")) == ["midnights_in_utc"] * warns


def test_an_unknown_zone_matters_only_where_it_is_used():
    table = pa.table({"v": [1], "seen": pa.array([0], pa.timestamp("ms", "Mars/Olympus"))})
    pq.write_table(table, "a.parquet")
    assert values(read("a.parquet", "v")) == [1]
    with pytest.raises(didspec.DataError, match="'seen' has the time zone 'Mars/Olympus'"):
        read(table, "seen")
