import numpy as np
import pytest

import didspec
from tests.support import ROOT, row, sales, warned


def test_the_example_recovers_its_planted_effect():
    results = didspec.load(ROOT / "specs/staggered_sites.yaml").run()
    overall = results["overall"]
    by_year = results["by_year"]
    assert row(overall).estimate == pytest.approx(-0.1, abs=3 * row(overall).std_error)
    assert row(overall).std_error < 0.015
    assert [estimate.at for estimate in by_year.estimates] == [-4, -3, -2, 0, 1, 2, 3, None]
    for estimate in by_year.estimates:
        assert estimate.estimate == pytest.approx(
            -0.1 * (estimate.at is None or estimate.at >= 0), abs=3 * estimate.std_error
        )
    assert not warned(overall, "second site")
    assert "map" in overall.charts


@pytest.mark.parametrize(("dist", "outer"), [("dist", 1.2), ("feet", 1.2 * 5280)])
def test_rows_within_reach_of_two_sites_are_counted(dist, outer):
    sites = {
        "path": ROOT / "specs/plants.csv",
        "loc": ["lat", "lon"],
        "date": "opened",
        "distance_unit": "mi",
    }
    formula = f"y ~ rings({dist}, {outer / 1.2}, {outer})"
    models = {"all": formula, "apart": {"formula": formula, "where": "second_dist > 1"}}
    spec = {
        "data": {"simulate": "sites"},
        "sites": sites,
        "derive": {"feet": "dist * 5280"},
        "design": {"time": "sale_date"},
    }
    results = didspec.load({**spec, "models": models}).run()
    assert warned(
        results["all"],
        f"{results['all'].n - results['apart'].n:,} rows lie within {outer / 1.2:g} of a second",
    )
    assert "near_second_site" in results["all"].warning_codes
    assert not warned(results["apart"], "second site")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_event_study_equals_pyfixest():
    import pyfixest

    frame = (
        sales(3000).query("dist <= 1").assign(ring=lambda f: np.searchsorted([0.3, 0.6], f.dist))
    )
    effects = {
        f"e{r}_{year}": (frame.ring == r) * (frame.year == year) * 1.0
        for r in (0, 1)
        for year in (2000, 2001, 2003, 2004, 2005)
    }
    theirs = pyfixest.feols(
        f"y ~ {' + '.join(effects)} + C(ring) | kind^year", frame.assign(**effects), vcov="HC1"
    )
    result = didspec.fit("y ~ rings(dist, 0.3, 0.6, 1, event=year - 2003) | kind^year", frame)
    np.testing.assert_allclose(
        result.tidy()[["estimate", "std_error"]][:10].T,
        [theirs.coef()[:10], theirs.se()[:10]],
        rtol=1e-8,
    )
    assert list(result.tidy().term) == ["ring1_event"] * 5 + ["ring2_event"] * 5 + [
        "ring1_event_average",
        "ring2_event_average",
    ]
    early = [0, 1, 5, 6]
    before = theirs.coef().to_numpy()[early]
    assert result.diagnostics["pre_trend_f"] == pytest.approx(
        before @ np.linalg.solve(theirs._vcov[np.ix_(early, early)], before) / 4
    )
