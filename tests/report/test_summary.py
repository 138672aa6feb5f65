"""The first screen, the maps, and what the report says only once."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.report import maps
from didspec.report.contents.content import run_content
from didspec.report.contents.grids import entries
from didspec.spatial.geometry import nearest_two
from tests.support import ROOT, sales

NAME = '"><script>x</script>'


def test_the_summary_and_the_checks_come_first():
    models = {
        "a": "y ~ staggered(d)",
        "b": "y ~ did(d) | state + year",
        "fails": "y ~ did(year) | year",
    }
    spec = {
        "data": {"simulate": "adoption"},
        "design": {"unit": "state", "time": "year"},
        "models": models,
    }
    with pytest.warns(UserWarning, match="not estimated"):
        results = didspec.load(spec).run()
    content = run_content(results.run)
    table, figure = content.blocks[1].parts
    checks = content.blocks[3].cells
    contents = content.blocks[4]
    first, second, third = table.cells.rows
    assert f"estimated at {first[2]} " in results["a"].finding
    assert first[4] == "600"
    assert table.cells.flagged == {1, 2}
    assert (first[5], second[5], third[2]) == ("", "⚠ 1", "not estimated")
    assert [name for _, name in content.charts[figure.target].panels[0].y_ticks] == ["a", "b"]
    assert [row[1] for row in checks.rows] == [
        "Leads",
        "Sensitivity",
        "Effective clusters",
        "Effective clusters",
    ]
    assert [part.text for part in contents.parts][:3] == list(models)
    assert not any(path.startswith("figures/b-") for path in content.charts)


def test_a_grid_over_outcomes_has_an_axis_for_each():
    model = {"formula": "$y ~ did(after) + $z", "grid": {"y": ["y", "y * 1000"], "z": [None, "x"]}}
    (grid,) = entries(didspec.load({"models": {"m": model}}, sales()).run().run)
    assert [len(panel.y_ticks) for panel in grid.chart().panels] == [2, 2]
    assert "runs from" not in grid.finding()


def test_a_warning_about_the_file_appears_once(tmp_path):
    frame = sales()
    frame.loc[0, "kind"] = "FLAT"
    models = {"a": "y ~ did(after) + kind", "b": "y ~ did(x) + kind"}
    results = didspec.load({"models": models}, frame).run()
    page = (results.write(tmp_path) / "report.md").read_text("utf-8")
    assert page.count("count as different values") == results.summary().count("'FLAT'") == 1
    assert all("count as different values" in result.warnings[0] for result in results.values())


def test_descriptives_equal_a_groupby():
    frame = sales().query("dist <= 1")
    table = didspec.fit("y ~ rings(dist, 0.4, 1) + x", frame, post="after").tables["descriptives"]
    expected = [
        frame.groupby([frame.dist > 0.4, "after"])[name].agg(["size", "mean", "std"])
        for name in "yx"
    ]
    np.testing.assert_allclose(table[["rows", "mean", "standard_deviation"]], pd.concat(expected))


def test_a_colour_scale_is_centred_only_where_the_signs_differ():
    alike, _ = maps.colour_scale(np.array([0.12, 0.13, 0.15]))
    mixed, _ = maps.colour_scale(np.array([-0.1, 0.3]))
    assert (alike.vmin, alike.vmax, mixed.vmin, mixed.vmax) == (0.12, 0.15, -0.3, 0.3)


@pytest.mark.draws
def test_sites_can_be_hovered_over_and_are_written_as_geojson(tmp_path):
    plants = pd.read_csv(ROOT / "specs/plants.csv")
    plants.assign(title=[NAME, *"bcdef"]).to_csv(tmp_path / "plants.csv", index=False)
    sites = {
        "path": tmp_path / "plants.csv",
        "loc": ["lat", "lon"],
        "id": "title",
        "date": "opened",
        "distance_unit": "mi",
    }
    spec = {
        "data": {"simulate": "sites", "n": 6_000},
        "formula": "y ~ rings(dist, 0.4, 0.9)",
        "sites": sites,
        "design": {"time": "sale_date"},
    }
    out = didspec.load(spec).run().write(tmp_path / "out")
    page = (out / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert len(re.findall(r'data-values="site: ', page)) == 12
    features = json.loads((out / "maps/model-map.geojson").read_text("utf-8"))["features"]
    points = {
        feature["properties"]["site"]: feature["geometry"]["coordinates"]
        for feature in features
        if "site" in feature["properties"]
    }
    assert points[NAME] == pytest.approx([plants.lon[0], plants.lat[0]])
    ring = np.array(features[0]["geometry"]["coordinates"])[:, ::-1]
    distances = nearest_two(ring, plants[["lat", "lon"]].to_numpy(), "mi")[1]
    assert distances.max() == pytest.approx(features[0]["properties"]["edge"], rel=1e-4)
