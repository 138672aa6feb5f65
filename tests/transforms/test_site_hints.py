"""What a user is told of shapes and coordinates that do not fit."""

from pathlib import Path

import pytest

import didspec
from tests.pieces import prepared, values_of

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

HERE = shapely.Point(-122.3, 47.6)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frame(*shapes):
    return geopandas.GeoDataFrame({"n": range(len(shapes))}, geometry=list(shapes), crs=4326)


@pytest.mark.parametrize(
    ("side", "owner", "option"), [("data", "data's", "data_crs"), ("sites", "sites'", "crs")]
)
def test_the_side_without_a_system_is_named(side, owner, option):
    for name in ("data", "sites"):
        frame(HERE).to_crs(2926).to_file(f"{name}.shp")
    Path(f"{side}.prj").unlink()
    sites = {"path": "sites.shp", "distance_unit": "km"}
    with pytest.raises(didspec.DataError, match=f"the {owner} shapes have no") as caught:
        prepared("dist", data="data.shp", sites=sites)
    assert f"give {option} under sites:" in caught.value.hint
    table = prepared("dist", data="data.shp", sites={**sites, option: "EPSG:2926"})
    assert values_of(table, "dist") == pytest.approx([0], abs=1e-6)


def test_data_with_shapes_are_shown_their_data_loc():
    Path("sites.csv").write_text("y,x\n47.6,-122.3\n")
    sites = {"path": "sites.csv", "loc": ["y", "x"], "distance_unit": "km"}
    with pytest.raises(didspec.SpecError, match=r"data_loc: \[shape_lat, shape_lon\]"):
        prepared("dist", frame(HERE), sites=sites)
    table = prepared("dist", frame(HERE), sites={**sites, "data_loc": ["shape_lat", "shape_lon"]})
    assert values_of(table, "dist") == pytest.approx([0], abs=1e-6)


def test_mixed_shapes_are_named():
    frame(HERE, HERE, HERE.buffer(0.01)).to_file("sites.geojson")
    table = prepared("dist", frame(HERE), sites={"path": "sites.geojson", "distance_unit": "km"})
    (text,) = [warning.text for warning in table.warnings if warning.code == "mixed_shapes"]
    assert "2 points and 1 polygon" in text
    assert '"line"' not in text
