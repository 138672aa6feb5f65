import numpy as np
import pytest

import didspec
from didspec.backends.did.designs import States
from tests.support import drawn, row, sales, warned

TWFE = "y ~ did(d) | state + year"


def states(**settings):
    return drawn(States(**settings))


@pytest.mark.parametrize(
    ("formula", "roles"),
    [
        (TWFE, {}),
        ("y ~ did(d) | year + state", {}),
        ("y ~ did(d) + C(year) | state", {}),
        ("y ~ did(d) + C(state) + C(year)", {}),
        ("y ~ did(d) | step + state", {"time": "step"}),
        ("y ~ did(d) | region^year + state", {}),
        ("y ~ did(d) | year", {"unit": "state"}),
    ],
)
def test_a_panel_is_clustered_by_default(formula, roles):
    frame = states().eval("step = year - 2000").eval("region = state % 3")
    result = didspec.fit(formula, frame, **roles)
    assert result.estimates == didspec.fit(formula, frame, cluster="state").estimates
    assert "clustered by state" in result.errors
    assert not result.warnings


@pytest.mark.parametrize("vcov", ["robust", "hc1"])
def test_unclustered_errors_stay_available_and_warn_on_evidence(vcov):
    result = didspec.fit(TWFE, states(), unit="state", vcov=vcov)
    assert (result.errors, result.cluster) == ("robust (HC1)", None)
    assert warned(result, "rows of one state are correlated")
    assert result.warning_codes == ["panel_not_clustered"]
    assert not didspec.fit(TWFE, states(rho=0), unit="state", vcov=vcov).warnings


def test_a_panel_too_small_to_cluster_keeps_its_errors():
    frame = states(states=2, treated=1)
    result = didspec.fit(TWFE, frame)
    assert result.estimates == didspec.fit(TWFE, frame, vcov="hc1").estimates
    assert warned(result, "too small to cluster")
    assert result.warning_codes == ["panel_too_small"]


def test_clusters_that_leave_no_variance_fall_back():
    frame = states(states=6).eval("d = (state == 1) * (year > 2005)")
    result = didspec.fit("y ~ did(d) | state + state^late", frame.eval("late = year > 2008"))
    assert (result.errors, result.cluster) == ("robust (HC1)", None)
    assert warned(result, "too small to cluster")


@pytest.mark.parametrize(
    ("unit", "words"),
    [("absent", "no readable column"), ("gappy", "missing on row 1"), ("-kind", "is text")],
)
def test_an_unusable_role_refuses_no_model_and_drops_no_row(unit, words):
    frame = states().assign(gappy=lambda f: f.state.where(f.index > 0), kind="a")
    result = didspec.fit(TWFE, frame, unit=unit, time="kind")
    assert (result.n, warned(result, words)) == (500, True)


@pytest.mark.parametrize(
    ("treated", "words"),
    [(1, "as noisy as the others"), (2, "two clusters"), (49, "One cluster alone")],
)
def test_few_clusters_on_one_side(treated, words):
    result = didspec.fit(TWFE, states(treated=treated))
    assert result.diagnostics["treated_clusters"] == treated
    assert warned(result, words)
    assert result.warning_codes == ["few_treated_clusters"]


def test_cr1_warns_where_cr2_is_noticeably_longer():
    frame = states(states=12, treated=6, largest=0.5, n=6000, shock=0)
    result = didspec.fit(TWFE, frame, cluster="state", vcov="robust")
    assert warned(result, "vcov: cr2 gives")
    assert result.warning_codes == ["few_clusters"]
    assert row(didspec.fit(TWFE, frame)).df < 7


@pytest.mark.parametrize(
    "rest", ["| state + year", "+ C(year) | state", "| state + region^year", "| a + b", "| b + a"]
)
@pytest.mark.parametrize("share", [1, 0.4])
def test_the_warning_on_timing_follows_the_data(rest, share):
    """With a share under 1, only some of a state's rows are treated."""
    frame = states(n=3000).eval("region = state % 3").eval("a = state").eval("b = year - 2000")
    taken = (np.random.default_rng(0).random(len(frame)) < share) & (frame.state <= 30)
    for start, staggered in ((2005, False), (2003 + frame.state % 5, True)):
        result = didspec.fit(f"y ~ did(d) {rest}", frame.assign(d=taken & (frame.year >= start)))
        assert warned(result, "several dates") == staggered
        assert ("staggered_timing" in result.warning_codes) == staggered


def test_thin_groups_are_not_taken_for_late_starters():
    formula = "y ~ did((dist < 0.4) * (year > 2002)) | tract + year"
    for seed in range(20):
        result = didspec.fit(formula, sales(400, seed))
        assert not warned(result, "several dates")


def test_shocks_of_a_large_cluster_are_warned_of_only_where_there_are_some():
    for shock in (0, 1):
        result = didspec.fit(TWFE, states(states=30, treated=15, largest=0.35, n=6000, shock=shock))
        assert warned(result, "share shocks") == bool(shock)
        assert ("large_cluster_shocks" in result.warning_codes) == bool(shock)


@pytest.mark.parametrize(
    ("formula", "code"),
    [("y ~ did(after)", "compares_levels"), ("y ~ did(after) + x + I(2 * x)", "collinear")],
)
def test_warnings_about_the_formula_carry_their_codes(formula, code):
    assert didspec.fit(formula, sales()).warning_codes == [code]
