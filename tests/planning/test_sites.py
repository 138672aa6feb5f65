import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.planning.prepare import Workspace
from didspec.stats import conley
from tests.support import ROOT, row, sales, warned

RADIUS_KM = 6371.0088


def haversine(a, b):
    (lat1, lon1), (lat2, lon2) = np.radians(a).T[:, :, None], np.radians(b).T[:, None, :]
    return (
        2
        * RADIUS_KM
        * np.arcsin(
            np.sqrt(np.sin((lat1 - lat2) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon1 - lon2) / 2) ** 2)
        )
    )


def located(frame, sites, **spec):
    plan = didspec.load({"sites": {"distance_unit": "km", **sites}, "formula": "lat ~ did(dist)", **spec}, data=frame)
    return Workspace.open(plan.compiled)


@pytest.mark.parametrize(
    ("latitudes", "longitudes"), [((-1, 1), (179, 181)), ((88, 90), (0, 360)), ((-90, 90), (0, 360))]
)
def test_distances_across_the_date_line_and_at_the_poles(tmp_path, latitudes, longitudes):
    rng = np.random.default_rng(0)
    points = pd.DataFrame(
        {"lat": rng.uniform(*latitudes, 209), "lon": (rng.uniform(*longitudes, 209) + 180) % 360 - 180}
    )
    points[:9].to_csv(tmp_path / "sites.csv")
    columns = located(points[9:], {"path": tmp_path / "sites.csv", "loc": ["lat", "lon"]}).columns
    direct = haversine(points[9:].to_numpy(), points[:9].to_numpy())
    np.testing.assert_allclose(
        [columns["dist"].values, columns["second_dist"].values], np.sort(direct)[:, :2].T, rtol=1e-9
    )
    np.testing.assert_array_equal(columns["site"].values, direct.argmin(axis=1) + 1)


def test_one_site_with_dates_years_and_derived_columns():
    frame = pd.DataFrame(
        {"lat": [0, 3, np.nan], "lon": [4, 4, 1], "day": pd.to_datetime(["2009-12-31", "2010-01-01", "2011-01-01"])}
    )
    site = {"at": [0, 0], "data_loc": ["lat", "lon"], "distance_unit": "planar"}
    columns = located(
        frame, {**site, "date": "2010-01-01"}, design={"time": "day"}, derive={"half": "dist / 2"}
    ).columns
    np.testing.assert_array_equal(
        [columns[name].values for name in ("half", "post", "event_time")],
        [[2, 2.5, np.nan], [0, 1, np.nan], [-1, 0, np.nan]],
    )
    columns = located(frame, {**site, "date": 2008}, design={"time": "year"}, derive={"year": "year(day)"}).columns
    np.testing.assert_array_equal(columns["event_time"].values, [1, 2, np.nan])
    with pytest.raises(didspec.DataError, match="both as dates"):
        located(frame, {**site, "date": 2008}, design={"time": "day"})


def test_suspect_coordinates():
    site = {"at": [35, -100], "data_loc": ["lat", "lon"]}
    with pytest.raises(didspec.DataError, match="swapped"):
        located(pd.DataFrame({"lat": [-100.0], "lon": [35.0]}), site)
    assert "(0, 0) on row 2" in located(pd.DataFrame({"lat": [35, 0], "lon": [-100, 0]}), site).dataset.log.warnings[0]


def test_the_example_recovers_its_planted_effect():
    results = didspec.load(ROOT / "specs/staggered_sites.yaml").run()
    pooled, by_year = results["pooled"], results["by_year"]
    assert row(pooled).estimate == pytest.approx(-0.1, abs=3 * row(pooled).std_error)
    assert row(pooled).std_error < 0.015
    assert [estimate.at for estimate in by_year.estimates] == [-4, -3, -2, 0, 1, 2, 3]
    for estimate in by_year.estimates:
        assert estimate.estimate == pytest.approx(-0.1 * (estimate.at >= 0), abs=3 * estimate.std_error)
    assert not warned(pooled, "two sites")
    assert "map" in pooled.charts


@pytest.mark.parametrize(("dist", "outer"), [("dist", 1.2), ("feet", 1.2 * 5280)])
def test_rows_within_reach_of_two_sites_are_counted(dist, outer):
    sites = {"path": ROOT / "specs/plants.csv", "loc": ["lat", "lon"], "date": "opened", "distance_unit": "mi"}
    formula = f"y ~ rings({dist}, {outer / 3}, {outer})"
    models = {"all": formula, "apart": {"formula": formula, "where": "second_dist > 1.2"}}
    spec = {
        "data": {"simulate": "sites"},
        "sites": sites,
        "derive": {"feet": "dist * 5280"},
        "design": {"time": "sale_date"},
    }
    results = didspec.load({**spec, "models": models}).run()
    assert warned(
        results["all"], f"{results['all'].n - results['apart'].n:,} rows lie inside the outer edge of two sites"
    )
    assert warned(results["all"], "site-by-period fixed effect")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_event_study_equals_pyfixest():
    import pyfixest

    frame = sales(3000).query("dist <= 1").assign(ring=lambda f: np.searchsorted([0.3, 0.6], f.dist))
    effects = {
        f"e{r}_{year}": (frame.ring == r) * (frame.year == year) * 1.0
        for r in (0, 1)
        for year in (2000, 2001, 2003, 2004, 2005)
    }
    theirs = pyfixest.feols(f"y ~ {' + '.join(effects)} + C(ring) | kind^year", frame.assign(**effects), vcov="HC1")
    result = didspec.fit("y ~ rings(dist, 0.3, 0.6, 1, event=year - 2003) | kind^year", frame)
    np.testing.assert_allclose(
        result.tidy()[["estimate", "std_error"]].T, [theirs.coef()[:10], theirs.se()[:10]], rtol=1e-8
    )
    assert list(result.tidy().term) == ["ring1_event"] * 5 + ["ring2_event"] * 5
    early = [0, 1, 5, 6]
    before = theirs.coef().to_numpy()[early]
    assert result.diagnostics["pre_trend_f"] == pytest.approx(
        before @ np.linalg.solve(theirs._vcov[np.ix_(early, early)], before) / 4
    )


def direct_conley(frame, columns, cutoff, kernel):
    design = np.column_stack([np.ones(len(frame)), frame[columns]])
    weighted = design * frame.w.to_numpy()[:, None]
    bread = np.linalg.inv(weighted.T @ design)
    influence = weighted @ bread * (frame.y - design @ bread @ weighted.T @ frame.y).to_numpy()[:, None]
    distance = haversine(*[frame[["lat", "lon"]].to_numpy()] * 2)
    pairs = np.clip(1 - distance / cutoff, 0, None) if kernel == "bartlett" else distance <= cutoff
    return influence.T @ pairs @ influence * len(frame) / (len(frame) - design.shape[1])


def spatial(formula, frame, cutoff, kernel, **options):
    vcov = {"conley": {"loc": ["lat", "lon"], "cutoff": cutoff, "distance_unit": "km", "kernel": kernel}}
    return didspec.fit(formula, frame, vcov=vcov, weights="w", **options)


@pytest.mark.parametrize("kernel", ["bartlett", "uniform"])
@pytest.mark.parametrize(
    ("formula", "columns"),
    [("y ~ did(x)", ["x"]), ("y ~ rings(dist, 0.4, 2, post=after) + x", ["x", "near", "after", "effect"])],
)
def test_conley_equals_the_direct_sum(monkeypatch, formula, columns, kernel):
    monkeypatch.setattr(conley, "_BLOCK_PAIRS", 300)
    rng = np.random.default_rng(0)
    frame = sales().assign(
        lat=rng.uniform(60, 61, 400).round(1), lon=(rng.uniform(179, 181, 400).round(1) + 180) % 360 - 180
    )
    frame = frame.assign(near=(frame.dist <= 0.4) * 1, effect=(frame.dist <= 0.4) * frame.after)
    expected = np.sqrt(direct_conley(frame, columns, 15, kernel)[-1, -1])
    assert row(spatial(formula, frame, 15, kernel)).std_error == pytest.approx(expected, rel=1e-9)


def test_an_indefinite_conley_matrix_is_repaired_and_reported():
    # Along a line, neighbours' scores alternate in sign, so the uniform kernel's sum is negative.
    index = np.arange(40)
    frame = pd.DataFrame(
        {"lat": index * 0.009, "lon": 0.0, "x": index % 2, "y": np.where(index < 20, 1.0, -1.0), "w": 1.0}
    )
    assert direct_conley(frame, ["x"], 1.5, "uniform")[1, 1] < 0
    result = spatial("y ~ did(x)", frame, 1.5, "uniform")
    assert warned(result, "not positive definite")
    assert row(result).std_error == pytest.approx(row(didspec.fit("y ~ did(x)", frame)).std_error)


def test_the_repair_keeps_the_sound_directions():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    repaired, count = conley.repair(rotation * [5, -1, 3] @ rotation.T, 2 * np.eye(3))
    np.testing.assert_allclose(repaired, rotation * [5, 2, 3] @ rotation.T, atol=1e-8)
    assert count == 1
