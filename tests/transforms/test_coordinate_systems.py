"""The systems of the rows and of the sites are never mixed."""

import warnings

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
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


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
