import json
import shutil
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import didspec
from didspec.execution.workspace import Workspace
from didspec.spatial.segments import Segments
from tests.support import ROOT, row, warned

GEOD = pyproj.Geod(ellps="WGS84")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def located(data, formula="dist ~ did(second_dist)", spec=(), **sites):
    section = {"data_loc": ["lat", "lon"], "distance_unit": "m", **sites}
    plan = didspec.load(
        {"sites": {k: v for k, v in section.items() if v}, "formula": formula, **dict(spec)}, data
    )
    table = Workspace.open(plan.compiled).table
    return pd.DataFrame({name: column.values for name, column in table.columns.items()})


def layer(shapes, crs=4326, **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


@pytest.mark.parametrize(("seed", "count"), [(0, 1), (1, 3), (2, 40)])
def test_the_two_nearest_sites_equal_a_full_search(seed, count):
    rng = np.random.default_rng(seed)
    starts = rng.normal(size=(200, 3))
    sites = np.sort(rng.integers(0, count, 200))
    ends = starts + rng.normal(0, 0.2, (200, 3)) * (rng.random((200, 1)) < 0.8)
    points = rng.normal(size=(700, 3)) * rng.choice([1, 50], (700, 1))
    steps = ends - starts
    offsets = points[:, None] - starts
    along = np.clip(np.vecdot(offsets, steps) / np.maximum(np.vecdot(steps, steps), 1e-300), 0, 1)
    by_site = (
        pd.DataFrame(np.linalg.norm(offsets - along[..., None] * steps, axis=2).T)
        .groupby(sites)
        .min()
        .to_numpy()
    )
    segments = Segments(starts, ends, sites)
    distances = np.linalg.norm(segments.nearest_two(points)[1] - points, axis=2)
    np.testing.assert_allclose(distances[:count], np.sort(by_site, axis=0)[:2])
    pairs = {
        pair for rows, own in segments.within(points, 0.5) for pair in zip(rows, own, strict=True)
    }
    assert len(pairs) == (by_site <= 0.5).sum()


@pytest.mark.parametrize(("lat", "lon"), [(0, 10), (47.6, -122.3), (-80, 60), (-17, 179.99)])
def test_distances_to_a_line_equal_geodesics_anywhere(lat, lon):
    rng = np.random.default_rng(0)
    line = np.array([[lon - 0.1, lat - 0.05], [lon + 0.1, lat], [lon + 0.2, lat + 0.1]])
    layer(
        [shapely.LineString(np.column_stack([(line[:, 0] + 180) % 360 - 180, line[:, 1]]))]
    ).to_file("a.gpkg")
    x, y, _ = GEOD.fwd(
        np.full(12, lon), np.full(12, lat), rng.uniform(0, 360, 12), np.geomspace(3e3, 9e6, 12)
    )
    fine = shapely.get_coordinates(shapely.segmentize(shapely.LineString(line), 2e-5))
    expected = [
        GEOD.inv(np.full(len(fine), a), np.full(len(fine), b), *fine.T)[2].min()
        for a, b in zip(x, y, strict=True)
    ]
    np.testing.assert_allclose(
        located(pd.DataFrame({"lat": y, "lon": x}), path="a.gpkg").dist, expected, rtol=2e-4
    )


ZONES = [
    shapely.box(-122.34, 47.60, -122.32, 47.62),
    shapely.box(-122.32, 47.60, -122.30, 47.62),
    shapely.box(-122.2, 47.6, -122.1, 47.7),
]
ROWS = pd.DataFrame({"lat": [47.61, 47.63, 47.65], "lon": [-122.32, -122.31, -122.15]})


def save(frame, name):
    if name.endswith(".csv"):
        pd.DataFrame(frame.to_wkt()).to_csv(name, index=False)
    elif name.endswith(".parquet"):
        frame.to_parquet(name)
    elif name.endswith((".zip", ".kmz")):
        inner = "a.shp" if name.endswith(".zip") else "a.kml"
        save(frame, inner)
        with zipfile.ZipFile(name, "w") as archive:
            for part in [inner, "a.shx", "a.dbf", "a.prj"][: 4 if inner == "a.shp" else 1]:
                archive.write(part, f"folder/{part}")
    else:
        frame.to_file(name, **({"driver": "LIBKML"} if name.endswith(".kml") else {}))


@pytest.mark.parametrize(
    "name", ["a.geojson", "a.gpkg", "a.shp", "a.zip", "a.kml", "a.kmz", "a.parquet", "a.csv"]
)
def test_every_format_gives_the_same_zones(name):
    frame = layer(ZONES, zone=["west", "west", "east"], height=[3, 3, 7])
    save(frame if "km" in name else frame.to_crs(2926), name)
    found = located(
        ROWS,
        "height ~ did(inside) + border_dist",
        {"derive": {"height": "1 * site_height"}},
        path=name,
        id="zone",
        crs="EPSG:2926" if name == "a.csv" else None,
    )
    step = GEOD.inv(-122.31, 47.62, -122.31, 47.63)[2]
    assert list(found.inside) == [1, 0, 1] and list(found.height) == [3, 3, 7]
    np.testing.assert_allclose(found.dist, [0, step, 0], rtol=1e-3)
    # The two features of the western zone are one, so the border between them is gone.
    np.testing.assert_allclose(found.border_dist[:2], [-step, step], rtol=1e-3)


def test_state_plane_rows_and_polygon_rows_meet_sites_in_degrees():
    layer(ZONES[:1]).to_file("a.geojson")
    points = layer(shapely.points(ROWS.lon, ROWS.lat), k=[1, 2, 3]).to_crs(2926)
    expected = located(ROWS, path="a.geojson").dist
    feet = pd.DataFrame({"x": points.geometry.x, "y": points.geometry.y})
    np.testing.assert_allclose(
        located(feet, path="a.geojson", data_loc=["x", "y"], data_crs=2926).dist,
        expected,
        atol=0.01,
    )
    points.assign(geometry=points.buffer(50)).to_file("rows.shp")
    np.testing.assert_allclose(
        located("rows.shp", path="a.geojson", data_loc=None).dist, expected, atol=2
    )


@pytest.mark.parametrize("path", ["a.csv", "a.gpkg"])
def test_sites_within_counts_those_that_are_open(path):
    sites = pd.DataFrame(
        {"lat": [47.61, 47.611, 47.9], "lon": -122.32, "opened": [2000, 2005, 2000]}
    )
    sites.to_csv("a.csv", index=False)
    layer(shapely.points(sites.lon, sites.lat), opened=sites.opened).to_file("a.gpkg")
    rows = pd.DataFrame({"lat": 47.61, "lon": -122.32, "t": [1999, 2002, 2005]})
    spec = {"design": {"time": "t"}, "derive": {"dose": "sites_within(500)"}}
    found = located(
        rows,
        "dose ~ did(post)",
        spec,
        path=path,
        date="opened",
        loc=["lat", "lon"] if path == "a.csv" else None,
    )
    assert list(found.dose) == [0, 1, 2]


def test_faulty_shapes_are_repaired_or_named():
    bowtie = shapely.Polygon([(-122.3, 47.6), (-122.2, 47.7), (-122.2, 47.6), (-122.3, 47.7)])
    layer([bowtie, None], k=[1, 2]).to_file("a.geojson")
    with pytest.raises(didspec.DataError, match="empty or unreadable on row 2"):
        located(ROWS, path="a.geojson")
    sites = {
        "path": "a.geojson",
        "where": "not missing(shape_type)",
        "data_loc": ["lat", "lon"],
        "distance_unit": "m",
    }
    assert "were repaired" in " ".join(didspec.fit("lat ~ did(dist)", ROWS, sites=sites).warnings)


VRT = (
    '<OGRVRTDataSource><OGRVRTLayer name="real">'
    "<SrcDataSource>real.geojson</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        *((f"a.{suffix}", VRT, "is not") for suffix in ("geojson", "gpkg", "kml", "shp")),
        (
            "a.kml",
            "<kml><NetworkLink><Link><href>real.geojson</href></Link></NetworkLink></kml>",
            "links are not followed",
        ),
        (
            "a.kml",
            '<!DOCTYPE kml [<!ENTITY x SYSTEM "real.geojson">]><kml>&x;</kml>',
            "document type",
        ),
        (
            "a.geojson",
            json.dumps(
                {"features": [], "crs": {"type": "link", "properties": {"href": "real.prj"}}}
            ),
            "a link",
        ),
    ],
)
def test_no_reference_in_a_file_is_followed(tmp_path, name, content, words):
    layer(ZONES).to_file("real.geojson")
    (tmp_path / name).write_text(content)
    with pytest.raises(didspec.DataError, match=words):
        located(ROWS, path=name)


def test_layers_are_listed_and_the_extra_is_named(monkeypatch):
    for name in ("one", "two"):
        layer(ZONES).to_file("a.gpkg", layer=name)
    with pytest.raises(didspec.DataError, match="'one', 'two'"):
        located(ROWS, path="a.gpkg")
    assert len(located(ROWS, path="a.gpkg", layer="two")) == 3
    monkeypatch.setattr("didspec.data.shape_files.find_spec", lambda name: None)
    with pytest.raises(didspec.DataError, match="the extra geo"):
        located(ROWS, path="a.gpkg", layer="two")


def test_seattle_runs_from_its_raw_files(shared):
    for name in ("seattle.yaml", "seattle_lines.yaml", "link_openings.csv"):
        shutil.copy(ROOT / "specs/replications" / name, name)
    for name in ("seattle_sales.rda", "link_stations.gpkg", "link_system.kml"):
        shutil.copy(shared(name), name)
    results = didspec.load("seattle.yaml").run()
    assert results["by_site"].diagnostics["sites_used"] == 2 and warned(
        results["by_site"], "2 of the 10 sites"
    )
    assert not warned(results["by_site"], "no match")
    assert warned(results["pooled"], "reads that as an effect")
    assert {"sha256", "sites_sha256", "sites join 1_sha256"} <= set(results.run.data)
    lines = didspec.load("seattle_lines.yaml").run()["model"]
    assert lines.diagnostics["sites_used"] == 1 and row(lines).std_error > 0
