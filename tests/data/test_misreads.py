"""Files as other tools write them. Each design has the effect 1 and a little noise that cancels."""

import datetime
import decimal
import io
import tarfile
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import didspec
from didspec.data.dataset import Reading
from didspec.data.files import read_file
from didspec.data.frames import read_frame
from didspec.language import tree
from didspec.language.evaluate import evaluate
from didspec.language.parser import parse_expression
from tests.support import row, warned

ONE = pytest.approx(1, abs=1e-9)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noisy(**columns):
    frame = pd.DataFrame(columns)
    return pd.concat([frame.assign(y=frame.y + shift) for shift in (0.1, -0.1)], ignore_index=True)


def two_by_two(**columns):
    return noisy(g=[0, 0, 1, 1], t=[0, 1, 0, 1], y=[0, 0, 5, 6], **columns)


def value(text, data):
    node = parse_expression(text)
    reading = Reading(dict.fromkeys(name.name for name in tree.names_in(node)))
    read = read_frame(data, reading) if not hasattr(data, "exists") else read_file(data, reading)
    column = evaluate(node, read.columns, lambda _: None)
    return [column.plain(number) for number in column.values]


JULY = (datetime.date(2010, 7, 1) - datetime.date(1960, 1, 1)).days
SPSS_JULY = (datetime.date(2010, 7, 1) - datetime.date(1582, 10, 14)).days * 86_400


@pytest.mark.parametrize(
    ("suffix", "shown", "count"),
    [
        ("dta", "%tdNN/DD/CCYY", JULY),
        ("dta", "%-dD_m_Y", JULY),
        ("dta", "%tcDDmonCCYY", JULY * 86_400_000),
        ("dta", "%tC", JULY * 86_400_000 + 24_000),
        ("dta", "%tmCCYY-NN", 606),
        ("dta", "%tq", 202),
        ("dta", "%th", 101),
        ("sav", "MOYR8", SPSS_JULY),
        ("sav", "QYR8", SPSS_JULY),
        ("por", "DATE11", SPSS_JULY),
        ("xpt", "MONYY7.", JULY),
        ("xpt", "DTDATE9.", JULY * 86_400),
    ],
)
def test_every_declared_date_is_a_date_and_keeps_its_count(tmp_path, suffix, shown, count):
    write = getattr(pyreadstat, f"write_{'xport' if suffix == 'xpt' else suffix}")
    day = (
        datetime.date(2010, 7, 1) if suffix == "por" else float(count)
    )  # that writer takes no format
    write(pd.DataFrame({"day": [day]}), f"a.{suffix}", variable_format={"day": shown})
    path = tmp_path / f"a.{suffix}"
    assert value('days(day) - days(date("2010-07-01"))', path) == [0]
    assert value('day >= "2010q3" and not day > "2010-07" and year(day) == 2010', path) == [1]
    assert shown == "%tC" or value(f"day == {count} and day - {count} == 0", path) == [1]


def test_periods_count_periods_however_they_are_spelled(tmp_path):
    frame = pd.DataFrame({"m": ["2010m9", "2010m10", "2011m1"], "start": ["2010-10"] * 3})
    assert value("m - start", frame) == [-1, 0, 3] and value('m >= "2010/10"', frame) == [0, 1, 1]
    assert value('m == "2010Q4"', frame) == [0, 1, 0] and value("m + 3", frame) == [
        "2010m12",
        "2011m1",
        "2011m4",
    ]
    days = pd.DataFrame({"d": pd.to_datetime(["2010-09-30", "2010-10-01"])})
    assert value('d <= "2010q3"', days) == [1, 0]
    days.assign(p=days.d.dt.to_period("Q-MAR"), q=days.d.dt.to_period("M")).to_parquet("a.parquet")
    assert value('p >= "2010-10-01" and q == "2010m10"', tmp_path / "a.parquet") == [0, 1]


def test_a_date_stored_as_a_number_is_a_date_in_every_use():
    frame = pd.DataFrame(
        {
            "sold": [20110101],
            "opened": [20101231],
            "day": pd.to_datetime(["2011-01-02"]),
            "serial": 40544,
        }
    )
    for text in (
        "sold - opened",
        "sold - 20101231",
        "day - sold",
        "day - serial",
        "days(sold) - days(opened)",
    ):
        assert value(text, frame) == [1], text
    assert value("opened + 1", frame) == ["2011-01-01"] and value("I(sold) - I(opened)", frame) == [
        8870
    ]
    assert value('m >= "2010-12" and m - "2010m12" == 1', pd.DataFrame({"m": [201101]})) == [1]


def test_old_spark_timestamps_and_times_of_day(tmp_path):
    table = pa.table({"d": [datetime.datetime(9999, 12, 31)], "clock": [datetime.time(18)]})
    pq.write_table(table, "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert value("year(d) + clock", tmp_path / "a.parquet") == [9999.75]


@pytest.mark.parametrize("labels", [{1: "Yes", 2: "No"}, {1: "After the law", 2: "Before the law"}])
@pytest.mark.parametrize(
    "formula",
    ["rings(2 - g, 1, 2, post=t)", "fuzzy(g * (t == 1), group=g, time=t, estimators=[did])"],
)
def test_labels_decide_what_is_later(labels, formula):
    pyreadstat.write_sav(
        two_by_two().eval("t = 2 - t"), "a.sav", variable_value_labels={"t": labels}
    )
    assert row(didspec.fit(f"y ~ {formula}", "a.sav", reps=0)).estimate == ONE


def test_a_treatment_coded_backwards_is_named():
    pyreadstat.write_dta(
        two_by_two(d=[2, 2, 2, 1]), "a.dta", variable_value_labels={"d": {1: "Yes", 2: "No"}}
    )
    assert warned(didspec.fit("y ~ did(d) + g + t", "a.dta"), 'Write d == "Yes"')


@pytest.mark.parametrize(
    ("never", "words"), [(0, "If 0 means never"), (np.nan, "every row of u = 2")]
)
def test_a_start_that_means_never_is_not_misread_quietly(never, words):
    u, t = np.divmod(np.arange(9), 3)
    frame = noisy(u=u, t=t + 2001, first=np.array([2002, 2003, never])[u], y=u * t)
    assert warned(didspec.fit("y ~ did(t >= first) | u + t", frame), words)


def test_a_site_whose_date_is_zero_never_opens():
    frame = noisy(
        x=[0.5, 0.5, 1.5, 1.5, 10.5, 10.5, 11.5, 11.5],
        z=0,
        t=[2004, 2005] * 4,
        y=[0, 1, 0, 0, 0, 0, 0, 0],
    )
    pd.DataFrame({"x": [0, 10], "z": 0, "opened": [2005, 0]}).to_csv("s.csv", index=False)
    sites = {"path": "s.csv", "loc": ["x", "z"], "date": "opened", "distance_unit": "planar"}
    result = didspec.fit("y ~ rings(dist, 1, 2)", frame, sites=sites, time="t")
    assert row(result).estimate == ONE and warned(result, "never to open")


@pytest.mark.parametrize(
    "ids",
    [
        ["4.1", "4.10"],
        [f"{10**17}.0", f"{10**17 + 1}.0"],
        [10**17, 10**17 + 1],
        [decimal.Decimal(10**20), decimal.Decimal(10**20 + 1)],
        [b"a\xff", b"a\xfe"],
    ],
)
def test_two_ids_stay_two(ids):
    two_by_two(id=np.repeat(np.array(ids, dtype=object), 2)).to_parquet("a.parquet")
    assert row(didspec.fit("y ~ did(g * t) | id + t", "a.parquet")).estimate == ONE


def test_long_ids_are_exact_and_text_numbers_still_count():
    frame = pd.DataFrame({"id": [10**17 + 1, 10**17 + 12], "tract": ["4.1", "4.10"]})
    assert value(f"id > {10**17 + 1}", frame) == [0, 1] and value("mod(id, 10)", frame) == [1, 2]
    assert value("floor(id / 10)", frame) == [str(10**16), str(10**16 + 1)]
    assert value('tract == "4.10"', frame) == [0, 1] and value("2 * tract", frame) == [8.2, 8.2]


def test_doubtful_ids_are_named():
    assert warned(
        didspec.fit("y ~ did(g * t) + g | id", two_by_two(id=["01001", "1001", "7", "7"])),
        "leading zeros",
    )
    rounded = two_by_two(id=np.float32([36061000, 36061001, 36061004, 36061004]))
    assert warned(didspec.fit("y ~ did(g * t) + t | id", rounded), "single precision")


@pytest.mark.parametrize("dist", ["d", "abs(d)", "d * 5280 / 5280", "1 - (1 - d)", "derived"])
def test_single_precision_is_remembered_at_an_edge(dist):
    frame = two_by_two(d=np.float32([0.3, 0.3, 0.1, 0.1]))
    result = didspec.fit(
        f"y ~ rings({dist}, 0.1, 0.31)", frame, post="t", derive={"derived": "d / 2 * 2"}
    )
    assert row(result).estimate == ONE


def test_single_precision_in_comparisons_rounding_and_rank():
    frame = pd.DataFrame({"a": np.float32([0.1, 0.7]), "b": [0.1, 0.7]})
    assert value("a == b and a * 10 <= 7", frame) == [1, 1] and value("floor(a * 10)", frame) == [
        1,
        7,
    ]
    rng = np.random.default_rng(0)
    x = 2000 + rng.random(200)
    frame = pd.DataFrame(
        {
            "x": np.float32(x),
            "z": np.float32(x / 3),
            "d": rng.random(200) < 0.5,
            "y": rng.random(200),
        }
    )
    assert warned(didspec.fit("y ~ did(d) + x + z", frame), "collinear with other terms: z")


def test_decimals_are_exact():
    assert value(
        "d <= 0.35", pa.table({"d": pa.array([decimal.Decimal("0.35")], pa.decimal128(9, 2))})
    ) == [1]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (
            "rings(dist, 20, 200, post=d)",
            {"sites": {"at": [25, 60], "data_loc": ["lon", "lat"], "distance_unit": "km"}},
        ),
        (
            "did(d)",
            {"vcov": {"conley": {"loc": ["lon", "lat"], "cutoff": 1, "distance_unit": "km"}}},
        ),
        (
            "gipt(x, loc=[lon, lat], bw=500, distance_unit=km, treat=d, targets=2, "
            "balance_location=false)",
            {},
        ),
    ],
)
def test_coordinates_are_checked_wherever_they_are_used(formula, options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "lat": 60 + rng.random(300) / 2,
            "lon": 25 + rng.random(300) / 5,
            "d": rng.random(300) < 0.5,
        }
    )
    frame[["x", "y"]] = rng.normal(size=(300, 2))
    frame.loc[0, ["lat", "lon"]] = -1
    result = didspec.fit(f"y ~ {formula}", frame, **options)
    assert warned(result, "Swap them: [lat, lon]") and warned(result, "failed geocode")


def test_valid_files_are_read():
    frame = two_by_two()
    formula = "y ~ did(g * t) + g + t"
    text = frame.assign(shape="x" * 200_000).to_csv(index=False).encode() + b"1,1,#NULL!,x\n"
    with pa.CompressedOutputStream("a.csv.zst", "zstd") as packed:
        packed.write(text)
    with tarfile.open("a.tar.gz", "w:gz") as bundle:
        entry = tarfile.TarInfo("data/a.csv")
        entry.size = len(text)
        bundle.addfile(entry, io.BytesIO(text))
    frame.to_csv(unicodedata.normalize("NFD", "données.csv"), index=False)
    frame.to_excel("a.xlsx", index=False)
    book = openpyxl.load_workbook("a.xlsx")
    book.create_sheet("Notes").append([" "])
    book.save("a.xlsx")
    pyreadstat.write_dta(frame, "a.dta")
    for data in (
        "a.csv.zst",
        "a.tar.gz",
        "données.csv",
        "a.xlsx",
        {"path": "a.dta", "encoding": "latin-1"},
    ):
        assert row(didspec.load({"data": data, "formula": formula}).run()["model"]).estimate == ONE


@pytest.mark.parametrize(
    ("path", "content", "words"),
    [
        ("a.xlsx", b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        ("a.csv", b"\x28\xb5\x2f\xfdabc", "packed as zst"),
        ('"data\\new.csv"', None, "YAML turned \\n"),
        ('"C:\\Users\\a.csv"', None, "single quotes"),
    ],
)
def test_what_cannot_be_read_is_named_for_what_it_is(cli, tmp_path, path, content, words):
    if content:
        (tmp_path / path).write_bytes(content)
    done = cli("explain", "spec.yaml", spec=f"data: {path}\nformula: y ~ did(d)")
    assert done.status == 2 and words in " ".join(done.err.split())


def test_sums_from_other_tools_keep_working_and_warn():
    frame = two_by_two(z=1)
    assert warned(didspec.fit("y + z ~ did(g * t) + g + t", frame), "grid: {y: [y, z]}")
    assert warned(didspec.fit("y ~ did(g * t)", frame, cluster="g + t"), "cluster: [g, t]")
    assert not warned(didspec.fit("I(y + z) ~ did(g * t) + g + t", frame), "sum")
