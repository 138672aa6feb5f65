"""One home and one site, for tests of shapes."""

import json
from pathlib import Path

import geopandas
import pandas as pd
import pytest
import shapely

import didspec
from didspec.execution.workspace import Workspace

HOME = pd.DataFrame({"lat": [47.61], "lon": [-122.33]})
SITE = shapely.Point(-122.33, 47.60)
METRES = pytest.approx([1111.8], abs=3)  # from HOME to SITE
SHAPES = ["shape_lat", "shape_lon"]
ORIGIN = pd.DataFrame({"x": [0.0], "y": [0.0]})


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
