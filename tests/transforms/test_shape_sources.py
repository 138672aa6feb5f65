"""Shapes as real sources hold them, and the coordinate systems that come with them."""

import json
import struct
import warnings
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyogrio
import pytest
import shapely

import didspec
from didspec.execution.workspace import Workspace

HOME = pd.DataFrame({"lat": [47.61], "lon": [-122.33]})
SITE = shapely.Point(-122.33, 47.60)
METRES = pytest.approx([1111.8], abs=3)  # from HOME to SITE
SHAPES = ["shape_lat", "shape_lon"]
ORIGIN = pd.DataFrame({"x": [0.0], "y": [0.0]})
RING = "CIRCULARSTRING(-5 0,0 5,5 0,0 -5,-5 0)"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table_of(data=HOME, column="dist", **sites):
    section = {"data_loc": ["lat", "lon"], "distance_unit": "m", **sites}
    section = {key: value for key, value in section.items() if value}
    plan = didspec.load({"sites": section, "formula": f"{column} ~ did({column})"}, data)
    return Workspace.open(plan.compiled).table


def dist(data=HOME, **sites):
    return list(table_of(data, **sites).columns["dist"].values)


def said(table):
    return " ".join(warning.text for warning in table.warnings)


def layer(shape=SITE, crs=4326, **columns):
    return geopandas.GeoDataFrame(columns, geometry=[shape], crs=4326).to_crs(crs)


def home(crs):
    return layer(shapely.Point(-122.33, 47.61), crs, k=[1])


def as_csv(*cells):
    pd.DataFrame({"name": range(len(cells)), "geom": cells}).to_csv("s.csv", index=False)
    return "s.csv"


def as_geojson(coordinates, **properties):
    geometry = {"type": "Point", "coordinates": coordinates}
    Path("s.geojson").write_text(json.dumps({"geometry": geometry, "properties": properties}))
    return "s.geojson"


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


def test_frames_bring_their_system():
    rows = home(2926)
    two_columns = rows.assign(other=layer().geometry).rename_geometry("place")
    as_text = pd.DataFrame({"geom": [f"SRID=2926;{rows.geometry[0].wkt}"]})
    for data in (rows, two_columns, pd.DataFrame(rows), pa.table(rows.to_arrow()), as_text):
        assert dist(data, at=[47.6, -122.33], data_loc=SHAPES) == METRES
    plan = didspec.load({"formula": "shape_lat ~ did(k)"}, rows)
    assert list(plan.data().shape_lat) == pytest.approx([47.61])
    assert list(rows.columns) == ["k", "geometry"]


@pytest.mark.parametrize("crs", [26910, 26710, 2926, 4326])
def test_planar_distances_are_in_the_system_of_the_sites(crs):
    layer(crs=26910).to_file("s.gpkg")
    table = table_of(home(crs), path="s.gpkg", data_loc=None, distance_unit="planar")
    assert list(table.columns["dist"].values) == METRES
    assert bool(table.changed_defaults) == (crs != 26910)


def test_shapes_in_degrees_have_longitude_first():
    rows = geopandas.GeoDataFrame(geometry=[shapely.Point(10, 11.01)])
    assert dist(rows, at=[11, 10], data_loc=SHAPES, data_crs=4326) == METRES
    layer().to_file("s.gpkg")
    assert dist(path="s.gpkg", loc=["shape_x", "shape_y"]) == METRES


def test_data_crs_against_the_datas_own_is_reported():
    table = table_of(home(26910), at=[47.6, -122.33], data_loc=SHAPES, data_crs=26710)
    assert "data_crs overrides" in said(table)


def test_several_files_share_one_system_however_it_is_spelled():
    layer().to_parquet("s1.parquet")
    home(4326).to_file("s2.gpkg")
    assert dist(path="s?.*") == pytest.approx([0], abs=1e-6)
    home(2926).to_file("s2.gpkg")
    with pytest.raises(didspec.DataError, match="coordinate systems"):
        dist(path="s?.*")


def test_feet_are_never_degrees():
    feet = layer(crs=2926).geometry[0]
    path = as_geojson([feet.x, feet.y])
    with pytest.raises(didspec.DataError, match="not in degrees"):
        dist(path=path)
    with pytest.raises(didspec.DataError, match="not in degrees"):
        dist(path, at=[47.6, -122.33], data_loc=SHAPES)
    with pytest.raises(didspec.DataError, match="not in degrees"):
        dist(path=path, crs=4326)
    with pytest.raises(didspec.DataError, match="two systems"):
        dist(path=path, distance_unit="planar")
    assert dist(path=path, crs=2926) == METRES
    assert dist(path, at=[feet.x + 3, feet.y + 4], data_loc=SHAPES, distance_unit="planar") == [5]


def test_a_local_grid_is_planar_only():
    grid = 'LOCAL_CS["Plant grid",UNIT["foot",0.3048]]'
    geopandas.GeoDataFrame(geometry=[shapely.Point(3, 4)], crs=grid).to_file("s.gpkg")
    assert dist(ORIGIN, path="s.gpkg", data_loc=["x", "y"], distance_unit="planar") == [5]
    with pytest.raises(didspec.DataError, match="Plant grid"):
        dist(path="s.gpkg")


def test_an_undefined_system_is_none():
    with warnings.catch_warnings(action="ignore"):
        geopandas.GeoDataFrame(geometry=[SITE]).to_file("s.gpkg")
    assert dist(path="s.gpkg") == METRES


def test_degrees_are_not_planar():
    with pytest.raises(didspec.DataError, match="data are in degrees"):
        dist(at=[47.6, -122.33], data_crs=4326, distance_unit="planar")
    with pytest.raises(didspec.DataError, match="sites are in degrees"):
        dist(at=[47.6, -122.33], crs=4326, distance_unit="planar")
    table = table_of(home(4326), at=[-122.33, 47.6], data_loc=SHAPES, distance_unit="planar")
    assert "so is dist" in said(table)


def test_sites_far_from_every_row():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"lat": rng.normal(51, 0.1, 50), "lon": rng.normal(7, 0.1, 50)})
    with pytest.raises(didspec.DataError, match="coordinates swapped"):
        dist(rows, at=[7, 51])
    with pytest.raises(didspec.DataError, match="coordinates swapped"):
        dist(rows, path=as_csv("POINT(51 7)"))
    assert "swapped" in said(table_of(rows, at=[7, 51], crs=4326, data_crs=4326))
    assert "swapped" in said(table_of(rows, at=[51, -7]))
    assert "on row 3 " in said(table_of(rows, path=as_csv("POINT(7 51)", "POINT(51 7.1)")))
    assert not said(table_of(rows, at=[52.5, 10]))
    assert not said(table_of(rows, path=as_csv("POINT(7 51)", "POINT(51 7)", "POINT(100 7)")))
    with pytest.raises(didspec.DataError) as caught:
        dist(path=as_geojson([47.6, -122.33]))
    assert "swapped" in caught.value.hint
