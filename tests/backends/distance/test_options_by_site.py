"""What ref, vcov, cluster and a text time do in rings and curve."""

import numpy as np
import pandas as pd
import pytest

import didspec

TERMS = ["rings(dist, 0.3, 1)", "curve(dist, 1, bins=3)"]


def sales(sites=4, rows=4000):
    rng = np.random.default_rng(0)
    counts = {"site": sites, "tract": 40, "year": 6}
    data = pd.DataFrame({name: rng.integers(0, count, rows) for name, count in counts.items()})
    return data.assign(dist=rng.random(rows), y=rng.normal(size=rows), e=data.year - 4)


def run(formula, data, inference=None, **design):
    spec = {"formula": formula, "design": design, "inference": inference or {}}
    return didspec.load(spec, data=data).run()["model"]


def leading(result):
    return result.estimates[result.lead]


@pytest.mark.parametrize("ref", [-4, -3, -2, 0, 1])
def test_every_period_is_against_ref(ref):
    data = sales(sites=8)
    data["inner"] = data.dist <= 0.3
    result = run(f"y ~ rings(dist, 0.3, 1, event=e, ref={ref})", data, site="site")
    means = data.groupby(["inner", "e", "site"]).y.mean()
    gaps = means[True] - means[False]
    events = {row.at: row.estimate for row in result.estimates if row.term == "ring1_event"}
    assert set(events) == set(range(-4, 2)) - {ref}
    for period, estimate in events.items():
        rows = data[data.inner & (data.e == period)].groupby("site").size()
        assert estimate == pytest.approx(np.average(gaps[period] - gaps[ref], weights=rows))
    assert any("against ref" in sentence for sentence in result.changed_defaults)


@pytest.mark.parametrize("family", ["linear", "poisson"])
def test_the_sites_own_effects_allow_for_anticipation(family):
    data = sales(sites=8, rows=20_000)
    index = 3 + 0.01 * data.y + (data.dist <= 0.3) * (data.e >= -2)
    data["y"] = np.exp(index) if family == "poisson" else index
    result = run(f"y ~ rings(dist, 0.3, 1, event=e, ref=-3, family={family})", data, site="site")
    assert leading(result).estimate == pytest.approx(1, abs=0.01)
    assert result.tables["sites"].estimate.to_numpy() == pytest.approx(1, abs=0.01)


def test_the_last_period_before_the_event_keeps_all_earlier_ones():
    data = sales(sites=8)
    yearly = run("y ~ rings(dist, 0.3, 1, event=e)", data, site="site")
    waves = run("y ~ rings(dist, 0.3, 1, event=2 * e, ref=-2)", data, site="site")
    assert leading(waves).estimate == pytest.approx(leading(yearly).estimate)
    assert waves.changed_defaults == yearly.changed_defaults


def test_rows_of_a_site_that_lacks_ref_are_counted():
    data = sales(sites=8)
    data = data[(data.site > 0) | (data.e != -3)]
    result = run("y ~ rings(dist, 0.3, 1, event=e, ref=-3)", data, site="site")
    (drop,) = result.dropped
    assert "reference period" in drop.reason
    assert drop.rows == ((data.site == 0) & (data.dist <= 0.3)).sum()


@pytest.mark.parametrize("term", [*TERMS, "rings(dist, 0.3, 1, method=pooled)"])
@pytest.mark.parametrize(
    ("sites", "ways"),
    [(4, ["tract", "year"]), (40, ["tract", "year"]), (40, ["north", "east"])],
)
def test_the_order_of_two_clusters_does_not_matter(term, sites, ways):
    data = sales(sites)
    data = data.assign(north=data.site // 5, east=data.site % 8)
    tables = [
        run(f"y ~ {term}", data, post="year >= 3", site="site", cluster=order).tidy()
        for order in (ways, ways[::-1])
    ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-9)


def test_a_way_with_one_treated_cluster_does_not_lead():
    data = sales()
    result = run(
        "y ~ rings(dist, 0.3, 1)", data, post="year >= 5", site="site", cluster=["year", "tract"]
    )
    assert result.cluster == "tract and year"


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("vcov", ["jackknife", "cr2"])
@pytest.mark.parametrize(
    ("sites", "cluster", "applied"), [(4, None, False), (4, "tract", True), (8, None, True)]
)
def test_vcov_is_applied_or_said_not_to_be(term, vcov, sites, cluster, applied):
    design = {"post": "year >= 3", "site": "site", "cluster": cluster}
    result = run(f"y ~ {term}", sales(sites), {"vcov": vcov}, **design)
    assert ("row_errors_stand_in" not in result.warning_codes) == applied
    assert ("HC1" not in result.errors) == applied


def test_an_effect_on_one_site_says_that_it_has_no_jackknife():
    data = sales(sites=8)
    data = data[(data.site == 0) | (data.dist > 0.2)]
    design = {"post": "year >= 3", "site": "site"}
    result = run("y ~ rings(dist, 0.2, 0.5, 1)", data, {"vcov": "jackknife"}, **design)
    assert any("stand in for vcov: jackknife" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "names", [("before", "after"), ("pre", "post"), ("spring", "autumn"), ("Q42010", "Q12011")]
)
def test_one_date_in_text_is_not_several(names):
    data = sales().assign(post=lambda rows: 1 * (rows.year >= 3))
    data["t"] = np.array(names)[data.post]
    result = run("y ~ rings(dist, 0.3, 1, method=pooled)", data, post="post", site="site", time="t")
    assert "pooled_across_dates" not in result.warning_codes


def test_several_dates_in_text_of_no_order_are_found():
    data = sales()
    data["t"] = np.array(["one", "two", "three", "four", "five", "six"])[data.year]
    design = {"post": "year >= 2 + mod(site, 2)", "site": "site", "time": "t"}
    result = run("y ~ rings(dist, 0.3, 1, method=pooled)", data, **design)
    assert "pooled_across_dates" in result.warning_codes


def test_false_dates_follow_the_clock():
    data = sales()
    data["t"] = np.array(["Nov 2010", "Dec 2010", "Jan 2011", "Feb 2011", "Mar 2011", "Apr 2011"])[
        data.year
    ]
    in_text, in_numbers = (
        run("y ~ rings(dist, 0.3, 1)", data, {"placebos": 20}, post="year >= 5", time=time)
        for time in ("t", "year")
    )
    assert in_text.diagnostics["placebo_high"] == in_numbers.diagnostics["placebo_high"]


def test_false_dates_in_text_of_no_order_warn():
    data = sales()
    data["t"] = np.array(["one", "two", "three", "four", "five", "six"])[data.year]
    result = run("y ~ rings(dist, 0.3, 1)", data, {"placebos": 20}, post="year >= 5", time="t")
    assert "false_dates_unordered" in result.warning_codes
