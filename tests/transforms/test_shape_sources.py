"""Shapes as real sources hold them, and the coordinate systems that come with them."""

import struct
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyogrio
import pytest
import shapely

import didspec
from tests.transforms.shape_support import (
    METRES,
    ORIGIN,
    SHAPES,
    SITE,
    as_csv,
    as_geojson,
    dist,
    home,
    layer,
    said,
    table_of,
)

RING = "CIRCULARSTRING(-5 0,0 5,5 0,0 -5,-5 0)"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def extended(srid, **options):
    shape = shapely.set_srid(layer(crs=srid).geometry[0], srid)
    return shapely.to_wkb(shape, include_srid=True, **options)


@pytest.mark.parametrize(
    "cell",
    [
        "SRID=4326;POINT(-122.33 47.6)",
        "srid=4326; POINT Z (-122.33 47.6 9)",
        "SRID=4326;POINTM(-122.33 47.6 9)",
        f"SRID=2926;{layer(crs=2926).geometry[0].wkt}",
        SITE.wkb_hex,
        extended(2926, hex=True),
        extended(2926, hex=True, byte_order=0),
        "\\x" + extended(26910, hex=True).lower(),
        "0x" + SITE.wkb_hex,
    ],
)
def test_shapes_as_databases_spell_them(cell):
    assert dist(path=as_csv(cell)) == METRES
    pd.DataFrame({"geom": [cell]}).to_parquet("s.parquet")
    assert dist(path="s.parquet") == METRES


def test_hexadecimal_that_looks_like_a_number_and_bytes_that_look_like_text():
    point = shapely.Point(2, 0)
    planar = {"data_loc": ["x", "y"], "distance_unit": "planar"}
    assert dist(ORIGIN, path=as_csv(point.wkb_hex), **planar) == [2]
    pd.DataFrame({"geom": [point.wkb]}).to_parquet("s.parquet")
    assert dist(ORIGIN, path="s.parquet", **planar) == [2]


@pytest.mark.parametrize("other", ["SRID=2926;POINT(1271260 222500)", "POINT(-122 47)"])
def test_mixed_srids_are_refused(other):
    with pytest.raises(didspec.DataError, match=r"mix coordinate systems.*SRID 4326 on row 2"):
        dist(path=as_csv("SRID=4326;POINT(-122.33 47.6)", other))


def test_unreadable_shapes_among_the_rows_are_named():
    data = as_csv("POINT(-122.33 47.61)", "POINT(-122.3", "NULL")
    table = table_of(data, at=[47.6, -122.33], data_loc=SHAPES)
    assert "cannot be read on row 3," in said(table)
    assert list(table.columns["dist"].missing) == [False, True, True]


def test_an_open_ring_is_closed():
    path = as_csv("POLYGON((-1 -2,3 -2,3 4,-1 4))")
    table = table_of(ORIGIN, path=path, data_loc=["x", "y"], distance_unit="planar")
    assert list(table.columns["border_dist"].values) == [-1]
    assert "repaired" in said(table)


def arc_wkb(srid=None):
    head = struct.pack("<BI", 1, 8) if srid is None else struct.pack("<BII", 1, 0x20000008, srid)
    return head + struct.pack("<I6d", 3, -5, 0, 0, 5, 5, 0)


@pytest.mark.parametrize(
    "cell",
    [
        RING,
        f"SRID=2926;COMPOUNDCURVE({RING})",
        f"MULTISURFACE(CURVEPOLYGON((-9 -9,9 -9,9 9,-9 9,-9 -9),{RING}))",
        f"GEOMETRYCOLLECTION(POINT(9 9),GEOMETRYCOLLECTION({RING}))",
        arc_wkb().hex(),
        arc_wkb(2926).hex(),
    ],
)
def test_an_arc_is_a_radius_from_its_centre(cell):
    found = dist(ORIGIN, path=as_csv(cell), data_loc=["x", "y"], distance_unit="planar")
    assert found == pytest.approx([5], rel=2e-5)


def test_a_geopackage_may_mix_arcs_and_lines():
    table = pa.table({"geom": [shapely.LineString([(7, 0), (7, 1)]).wkb, arc_wkb()]})
    pyogrio.write_arrow(
        table, "s.gpkg", geometry_name="geom", geometry_type="Unknown", crs="EPSG:2926"
    )
    found = table_of(ORIGIN, path="s.gpkg", data_loc=["x", "y"], distance_unit="planar").columns
    assert [*found["dist"].values, *found["second_dist"].values] == pytest.approx([5, 7], rel=2e-5)


@pytest.mark.parametrize("shape", [SITE, shapely.MultiPolygon([SITE.buffer(1e-6)])])
def test_geoparquet_in_each_encoding_and_feather(shape):
    sites = layer(shape, 2926)
    sites.to_parquet("a.parquet", geometry_encoding="geoarrow")
    sites.to_parquet("b.parquet", write_covering_bbox=True)
    sites.to_feather("c.feather")
    pyarrow.parquet.write_table(pa.table(sites.to_arrow()), "d.parquet")
    for path in ("a.parquet", "b.parquet", "c.feather", "d.parquet"):
        assert dist(path=path) == METRES


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_a_shapefile_with_no_cpg(encoding):
    layer(name=["Café’s"], année=[1]).to_file("s.shp", encoding=encoding)
    Path("s.cpg").unlink()
    table = table_of(column="site_année", path="s.shp", id="name")
    assert table.columns["site"].levels == ("Café’s",)
    assert ("Windows-1252" in said(table)) == (encoding == "cp1252")
    assert not said(table_of(path="s.shp"))


def test_a_shapefile_in_a_stated_code_page():
    layer(name=["Łódź"]).to_file("s.shp", encoding="cp1250")
    assert table_of(path="s.shp", id="name").columns["site"].levels == ("Łódź",)
    Path("s.cpg").unlink()
    table = table_of(path="s.shp", id="name", encoding="cp1250")
    assert table.columns["site"].levels == ("Łódź",)


@pytest.mark.parametrize(
    "frame",
    [
        "{}",
        "<Document>{}</Document>",
        "<Document><name/>{}</Document>",
        "<Folder>{}</Folder>",
        "<Document><Folder>{}</Folder></Document>",
    ],
)
def test_kml_without_names(frame):
    place = "<Placemark><Point><coordinates>-122.33,47.6,0</coordinates></Point></Placemark>"
    Path("s.kml").write_text(f"<kml>{frame.format(place)}</kml>")
    assert dist(path="s.kml") == METRES


def test_one_name_in_two_folders_of_a_zip():
    with zipfile.ZipFile("a.zip", "w") as archive:
        for folder, sites in {"2010": layer(crs=2926), "2020": home(4326)}.items():
            sites.to_file("s.shp")
            for part in Path().glob("s.*"):
                archive.write(part, f"{folder}/{part.name}")
    with pytest.raises(didspec.DataError, match="'2010/s', '2020/s'"):
        dist(path="a.zip")
    assert dist(path="a.zip", layer="2010/s") == METRES
    assert dist(path="a.zip", layer="2020/s") == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize(
    ("cell", "order", "day", "is_correction"),
    [
        ("03/04/12", "mdy", "2012-03-04", True),
        ("03/04/12", "dmy", "2012-04-03", True),
        ("2012/03/04", None, "2012-03-04", False),
    ],
)
def test_dates_in_geojson(cell, order, day, is_correction):
    path = as_geojson([-122.33, 47.6], opened=cell)
    table = table_of(column="site_opened", path=path, date_order=order)
    assert table.columns["site_opened"].values[0] == np.datetime64(day).astype(int)
    assert bool(table.changed_defaults) == is_correction
