"""Which factor a panel is clustered by, and when a model is said to compare levels."""

from itertools import permutations

import numpy as np
import pytest

import didspec
from didspec.backends.did.designs import States
from tests.support import drawn, row, warned


def people(**settings):
    """Repeated cross-sections in states, with controls that have nothing to do with the law."""
    frame = drawn(States(**{"n": 3000, "states": 12, "treated": 6, **settings}))
    rng = np.random.default_rng(0)
    return frame.assign(
        trade=rng.integers(0, 5, len(frame)),
        job=rng.integers(0, 60, len(frame)),
        coin=rng.integers(0, 2, len(frame)),
        x=rng.normal(size=len(frame)),
        treated=frame.groupby("state").d.transform("max"),
        post=frame.groupby("year").d.transform("max"),
        step=frame.year - 2000,
        county=frame.state * 10 + rng.integers(0, 3, len(frame)),
    )


@pytest.mark.parametrize(
    ("start", "terms", "unit"),
    [
        ("did(coin) +", ["C(trade)", "C(job)"], None),
        ("did(coin) |", ["trade", "job"], None),
        ("did(d) + treated +", ["C(trade)", "C(job)", "C(year)"], None),
        ("did(d) +", ["C(job)", "C(state)", "C(year)"], "state"),
        ("did(d) |", ["job", "state", "year"], "state"),
        ("did(d * coin) +", ["C(job)", "C(state)", "C(year)"], "state"),
        ("did(d) |", ["state^trade", "state", "year"], "state"),
        ("did(d) + post |", ["job", "state"], "state"),
        ("did(d) |", ["job", "state", "step"], "state"),
        ("did(d * coin) |", ["state", "step"], "state"),
        ("did(coin * post) + C(coin) |", ["state", "year"], "state"),
    ],
)
def test_the_unit_does_not_depend_on_the_order_of_terms(start, terms, unit):
    frame = people()
    for order in permutations(terms):
        formula = f"y ~ {start} {' + '.join(order)}"
        result = didspec.fit(formula, frame)
        declared = didspec.fit(formula, frame, **({"cluster": unit} if unit else {"vcov": "hc1"}))
        assert result.cluster == unit
        assert row(result).std_error == row(declared).std_error
        assert "unit_unclear" not in result.warning_codes


def test_unnamed_periods_are_not_the_unit_where_they_outnumber_the_units():
    assert didspec.fit("y ~ did(d) | step + state", people(states=6, treated=3)).cluster == "state"


def test_two_states_are_not_clustered_by_a_control():
    result = didspec.fit("y ~ did(d) | trade + state + year", people(states=2, treated=1))
    assert (result.cluster, result.warning_codes) == (None, ["panel_too_small"])


@pytest.mark.parametrize("fixed", ["county + state", "state + county"])
def test_two_possible_units_are_named(fixed):
    result = didspec.fit(f"y ~ did(d) | {fixed} + year", people())
    assert result.cluster == "county"
    assert warned(result, "Either county or state")


@pytest.mark.parametrize(
    ("rest", "changed"),
    [
        ("| state + job + year", False),
        ("| job + state + year", True),
        ("+ treated + C(job) + C(year)", True),
        ("+ treated + C(coin) + C(year)", False),
    ],
)
def test_the_correction_is_named_only_where_it_acts(rest, changed):
    result = didspec.fit(f"y ~ did(d) {rest}", people())
    assert any("comes first" in sentence for sentence in result.changed_defaults) == changed


def test_robust_says_how_to_keep_the_clusters():
    formula = "y ~ did(d) | state + year"
    loud = didspec.fit(formula, drawn(States()), vcov="robust", labels={"state": "US state"})
    assert warned(loud, "set cluster: state")
    quiet = didspec.fit(formula, drawn(States(rho=0)), vcov="robust")
    assert any("set cluster: state" in note for note in quiet.notes)


def test_shocks_of_large_clusters_do_not_hide_that_cr2_is_longer():
    frame = drawn(States(states=30, treated=15, largest=0.35, n=6000, shock=1))
    result = didspec.fit("y ~ did(d) | state + year", frame, cluster="state", vcov="robust")
    assert result.warning_codes == ["large_cluster_shocks", "few_clusters"]


@pytest.mark.parametrize(
    ("outcome", "fires"),
    [
        ("y - x", False),
        ("change", False),
        ("100 * (y - x) / exp(x)", False),
        ("exp(y) / exp(x) - 1", False),
        ("y - 1", True),
        ("y - mean(y)", True),
        ("y / exp(x)", True),
    ],
)
def test_a_difference_is_not_a_level(outcome, fires):
    result = didspec.fit(f"{outcome} ~ did(d)", people(), derive={"change": "y - x"})
    assert ("compares_levels" in result.warning_codes) == fires


@pytest.mark.parametrize(
    ("model", "unit", "lacking"),
    [
        ("did(d) | state", "state", "year"),
        ("did(d) + year | state", "state", "year"),
        ("did(d) + C(year) + coin", "state", "state"),
        ("did(d) + x + C(trade)", "state", "state or year"),
        ("did(d * coin) | state", "state", "year"),
        ("did(d) | state + year", "state", None),
        ("did(d) | state + year", "county", None),
        ("did(d) | county + trade^year", "state", None),
        ("did(d) + treated + post", "state", None),
        ("did(d * coin) + post | state", "state", None),
        ("did(state * post) + state + post", "county", None),
    ],
)
def test_roles_without_their_effects_compare_levels(model, unit, lacking):
    result = didspec.fit(f"y ~ {model}", people(), unit=unit, time="year")
    assert ("compares_levels" in result.warning_codes) == bool(lacking)
    assert not lacking or warned(result, f"no effects for {lacking},")
