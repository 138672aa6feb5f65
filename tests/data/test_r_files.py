"""Files that R wrote, by r_files/make.R."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.data.dataset import Reading
from didspec.data.files import read_file
from didspec.errors import DataError
from didspec.language.evaluate import evaluate
from didspec.language.parser import parse_expression
from tests.support import row

FILES = Path(__file__).parent / "r_files"


def read(file, *names, **options):
    return read_file(FILES / file, Reading(dict.fromkeys(names), **options))


def plain(column):
    return [None if np.isnan(value) else column.plain(value) for value in column.values]


def cells(file, name, **options):
    return plain(read(file, name, **options).columns[name])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("big", [53033005301, -250000, None]),
        ("huge", ["9007199254740993", "9007199254740992", None]),
        ("wave", [1, 2, None]),
        ("income", [10, None, None]),
        ("answer", ["a", None, "b"]),
        ("series", [5, 6, 7]),
        ("month", ["2010m2", "2010m7", None]),
        ("quarter", ["2010q4", "2011q1", "2011q2"]),
        ("day", ["1969-12-31", "2020-02-29", None]),
        ("iday", ["2020-01-01", None, "2021-01-01"]),
        ("tokyo", ["2020-01-01", "2020-07-01T08:30:00", None]),
        ("utc_days", ["1970-01-01", "1970-01-02", None]),
        ("clock", ["2020-01-01T00:30:00", "2020-12-31T23:00:00", None]),
        ("overflowing", ["2020-02-01T00:30:00", "2021-01-31T23:00:00", None]),
        ("days", [1, 2, None]),
        ("grade", ["low", "high", None]),
        ("with_na", ["b", None, ""]),
        ("flag", [1, 0, None]),
        ("wrapped", [1, 2, 3]),
        ("scaled", [-1, 0, 1]),
        ("pair.b", [4, 5, 6]),
        ("nested.x", [7, 8, 9]),
        ("latin", ["Café", "a?\\? b", None]),
    ],
)
def test_a_column_holds_what_its_class_declares(name, expected):
    dataset = read("declared.rds", name)
    assert plain(dataset.columns[name]) == expected
    assert dataset.log.warnings == []


def test_numbers_that_r_has_yet_to_spell():
    assert cells("declared.rds", "spelled", text=["spelled"]) == ["1e+05", "0.3", None]


def test_a_period_listed_under_dates_stays_one():
    assert cells("declared.rds", "month", dates=["month"]) == ["2010m2", "2010m7", None]


def test_labels_and_order_are_kept():
    columns = read("declared.rds", "wave", "sex", "income", "grade").columns
    assert columns["wave"].labels == {1: "after", 2: "before"}
    assert columns["wave"].later_value() == 1
    assert columns["sex"].labels == {1: "male", 2: "female"}
    assert columns["income"].labels == {}
    assert columns["grade"].ordered
    assert columns["grade"].levels == ("low", "mid", "high")


def test_only_a_correction_that_acts_is_named():
    header = ["big", "wave", "sex", "income", "complete", "series", "month", "tokyo", "days"]
    named = [name for name in header if read("declared.rds", name).log.changed_defaults]
    assert named == ["big", "wave", "income", "series", "month"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("month >= 2010.5", [0, 1, None]),
        ('month >= "2010m7"', [0, 1, None]),
        ("month + 1 / 12", ["2010m3", "2010m8", None]),
        ("round(12 * (month + 1 - month))", [12, 12, None]),
        ("year(quarter)", [2010, 2011, 2011]),
        ("floor(quarter)", [2010, 2011, 2011]),
    ],
)
def test_a_yearmon_is_a_period_and_the_number_that_it_is_in_r(expression, expected):
    columns = read("declared.rds", "month", "quarter").columns
    assert plain(evaluate(parse_expression(expression), columns, lambda _: None)) == expected


@pytest.mark.parametrize(
    ("name", "first", "code", "words"),
    [
        ("berlin", "2019-12-31T23:00:00", "no_time_zone", '"tzone") <- "Europe/Berlin"'),
        ("evening", "1970-01-01T22:13:20", "no_time_zone", "is read in UTC"),
        ("hours", 12, "duration_units", "hours / 24"),
        ("unmarked", "Café", "encoding_guessed", "Windows-1252"),
    ],
)
def test_what_the_file_leaves_open_is_warned_of(name, first, code, words):
    dataset = read("declared.rds", name)
    (warning,) = dataset.log.warnings
    assert plain(dataset.columns[name])[0] == first
    assert warning.code == code
    assert words in warning.text


def test_a_declared_encoding_is_applied_to_unmarked_text():
    assert cells("declared.rds", "unmarked", encoding="cp1251")[0] == "Cafй"
    with pytest.raises(DataError, match="'unmarked' is not in the encoding utf-8"):
        read("declared.rds", "unmarked", encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "cause", "hint"),
    [
        ("pair", "holds 2 columns", "`pair.a`"),
        ("nested", "holds 1 column", "`nested.x`"),
        ("listed", "is a list", "unlist()"),
        ("bytes", "has the type raw", "convert"),
        ("complex", "has the type complex", "convert"),
        ("nowhere", "has the unknown time zone 'Mars/Olympus'", "tzone"),
    ],
)
def test_an_odd_column_that_is_used_is_refused(name, cause, hint):
    with pytest.raises(DataError, match=f"declared.rds: the column '{name}' {cause}") as raised:
        read("declared.rds", name)
    assert hint in raised.value.hint


def test_odd_columns_and_objects_that_are_not_used_stop_nothing():
    assert cells("workspace.RData", "v") == [1, 2, 4]
    assert cells("data_table.rds", "v") == [1, 2]
    assert len(read("data_table.rds").row_numbers) == 2


def test_an_object_that_is_no_table_is_refused():
    with pytest.raises(DataError, match="'model' is not a data frame: its class is glm"):
        read("workspace.RData", "v", sheet="model")
    with pytest.raises(DataError, match="it holds 9 tables"):
        read("series.rds", "a")


@pytest.mark.parametrize("form", ["", "_text", "_version_2", "_native"])
def test_each_way_of_saving_gives_the_same_table(form):
    columns = read(f"plain{form}.rds", *"nxsfl").columns
    assert {name: plain(column) for name, column in columns.items()} == {
        "n": [1, None, 3],
        "x": [0.1, None, -2e10],
        "s": ["Café", "a?\\? b", None],
        "f": ["b", "a", None],
        "l": [1, None, 0],
    }


def test_a_file_cut_at_any_place_is_refused(tmp_path):
    whole = gzip.decompress((FILES / "plain.rds").read_bytes())
    path = tmp_path / "cut.rds"
    for size in range(0, len(whole), 7):
        path.write_bytes(whole[:size])
        with pytest.raises(DataError, match=r"ends early|not a file that R"):
            read(path, "n")


def test_a_frame_that_another_library_wrote_gives_the_same_estimate(tmp_path):
    rdata = pytest.importorskip("rdata")
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=200), "d": rng.integers(2, size=200)})
    frame["g"] = pd.Categorical(rng.choice(list("abc"), 200).tolist())
    rdata.write_rda(tmp_path / "a.rda", {"frame": frame})
    from_file = didspec.fit("y ~ did(d) | g", tmp_path / "a.rda")
    assert row(from_file).estimate == row(didspec.fit("y ~ did(d) | g", frame)).estimate


@pytest.mark.parametrize(
    ("sheet", "times", "name", "values"),
    [
        ("monthly", ["2010m11", "2010m12", "2011m1"], "value", [5, 6, 7]),
        ("quarterly", ["2010q4", "2011q1"], "b", [3, 4]),
        ("yearly", [1999, 2000], "value", [1, 2]),
        ("undated", [1, 1.25], "value", [1, 2]),
        ("zoo", ["2020-01-31", "2020-03-01"], "a", [1, 2]),
        ("xts_days", ["2020-01-31", "2020-03-01"], "a", [1, 2]),
        ("xts_times", ["2020-01-01", "2020-07-01"], "value", [1, 2]),
        ("xts_months", ["2010m12", "2011m1"], "value", [1, 2]),
    ],
)
def test_a_time_series_is_a_table_with_its_times(sheet, times, name, values):
    dataset = read("series.rds", "time", name, sheet=sheet)
    assert plain(dataset.columns["time"]) == times
    assert plain(dataset.columns[name]) == values
    assert dataset.log.warnings == []


def test_a_matrix_with_column_names_is_a_table():
    assert cells("series.rds", "b", sheet="matrix") == [3, 4]


def shapes_of(sheet, **options):
    return read("sf.rda", sheet=sheet, shapes=True, **options).shapes


def test_every_type_of_sf_shape():
    shapes = shapes_of("shapes")
    assert shapes.crs is None
    assert [shape and shape.wkt for shape in shapes.geometries] == [
        "POINT (1 2)",
        None,
        "MULTIPOINT ((1 2), (3 4))",
        "LINESTRING (0 0, 1 2, 3 4)",
        "MULTILINESTRING ((0 0, 1 2), (3 4, 5 6))",
        "POLYGON ((0 0, 9 0, 9 9, 0 0), (5 1, 8 1, 8 4, 5 1))",
        "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)), ((5 5, 6 5, 6 6, 5 5)))",
        "GEOMETRYCOLLECTION (POINT (1 2), LINESTRING (0 0, 1 2))",
    ]


def test_bare_shapes_with_heights_and_an_old_coordinate_system():
    shapes = shapes_of("heights")
    assert shapes.crs == "OGC:CRS84"
    assert shapes.geometries[0].wkt == "LINESTRING (0 1, 2 3)"


def test_an_sf_object_in_feet_gives_its_degrees():
    assert cells("sf.rda", "shape_lat", sheet="stations") == pytest.approx([47.6, 40], abs=1e-4)
    assert cells("sf.rda", "name", sheet="stations") == ["a", "b"]
    assert shapes_of("stations", geometry="centre").geometries[1].wkt == "POINT (3 4)"


def test_an_sf_object_as_sites_and_as_data():
    stations = {"path": str(FILES / "sf.rda"), "sheet": "stations"}
    sites = {**stations, "distance_unit": "m"}
    formula = "dist ~ did(dist)"
    home = pd.DataFrame({"lat": [47.61], "lon": [-122.33]})
    plan = didspec.load(
        {"formula": formula, "sites": {**sites, "data_loc": ["lat", "lon"]}}, data=home
    )
    assert plan.data()["dist"].tolist() == pytest.approx([1112], abs=3)
    plan = didspec.load({"formula": formula, "data": stations, "sites": sites})
    assert plan.data()["dist"].tolist() == pytest.approx([0, 0], abs=0.01)
