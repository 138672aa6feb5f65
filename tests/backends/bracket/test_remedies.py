import numpy as np
import pandas as pd
import pytest
from scipy import stats

import didspec
from didspec.backends.bracket.designs import StatePanel
from didspec.inference.stretching import Stretch
from tests.support import drawn, row, warned

BRACKET = "y ~ bracket(side, treated=0, a=1, b=2, start=9{})"


def fit(frame, arguments="", rest="", **options):
    return didspec.fit(
        BRACKET.format(arguments) + rest, frame, **{"time": "t", "unit": "state", **options}
    )


def length(result):
    return row(result, "att", 9).conf_high - row(result, "att", 9).conf_low


def test_one_treated_state_borrows_noise_and_more_if_it_was_noisier():
    frame = drawn(StatePanel())
    ours = fit(frame)
    earlier = fit(frame, vcov="robust")
    assert ours.errors.startswith("borrowed from 33 clusters") and not ours.warnings
    assert length(ours) > 3 * length(earlier) and warned(earlier, "not counted")
    assert "few_treated_clusters" in earlier.warning_codes
    assert length(fit(drawn(StatePanel(treated_noise=4)))) > 2 * length(ours)


def test_the_falsification_test_holds_its_size_with_one_treated_state():
    results = [fit(drawn(StatePanel(cycle=0), seed), reps=20) for seed in range(60)]
    assert np.mean([result.diagnostics["falsification_p"] < 0.05 for result in results]) <= 0.1


def test_the_falsification_test_finds_a_jump_and_allows_for_slack():
    frame = drawn(StatePanel()).eval("y = y + 2 * (side == 0) * (t >= 5)")
    result = fit(frame)
    assert warned(result, "outside the bracket")
    assert "outside_bracket" in result.warning_codes
    assert not warned(fit(frame, ", slack=2"), "outside the bracket")


def test_people_in_many_states_are_clustered_by_state():
    formula = (
        f"y ~ bracket(state, treated=1, a={list(range(2, 18))}, b={list(range(18, 34))}, start=9)"
    )
    assert didspec.fit(formula, drawn(StatePanel(n=3_300)), time="t", reps=20).cluster == "state"


def test_changes_are_over_the_units_seen_in_both_periods():
    frame = drawn(StatePanel(treated=30, leave=0.3))
    changes = frame.pivot_table("y", ["side", "state"], "t").diff(axis=1)[9].groupby("side").mean()
    result = fit(frame, reps=0)
    assert [e.estimate for e in result.estimates[:2]] == pytest.approx(
        sorted(changes[0] - changes[1:])
    )
    assert any("miss a period" in note for note in result.notes)


@pytest.mark.parametrize("unit", [None, "state"])
def test_covariates_are_netted_out_with_slopes_from_untreated_rows(unit):
    frame = drawn(StatePanel(treated=8))
    frame["x"] = np.random.default_rng(1).normal(size=len(frame)) + frame.exposed
    frame["y"] += 2 * frame.x
    fitted = frame.assign(**frame.groupby("state")[["x", "y"]].diff()) if unit else frame
    fitted = fitted.dropna().query("exposed == 0")
    cells = pd.get_dummies(fitted.groupby(["side", "t"]).ngroup()).to_numpy(float)
    slope = np.linalg.lstsq(np.column_stack([fitted.x, cells]), fitted.y)[0][0]
    result = fit(frame, rest=" + x", unit=unit)
    by_hand = fit(frame.assign(y=frame.y - slope * frame.x), unit=unit)
    assert row(result).estimate == pytest.approx(row(by_hand).estimate)
    assert length(result) != pytest.approx(length(by_hand), rel=1e-6)


def test_a_group_of_few_clusters_gets_about_students_interval():
    # The treated group has nearly all the noise, so each end of the set's interval is that of a
    # mean of eight.
    frame = drawn(StatePanel(treated=8, controls=40, cycle=20, treated_noise=30))
    changes = frame.query("side == 0").pivot(index="state", columns="t", values="y").diff(axis=1)[9]

    def margin(result):
        interval = row(result, "set", 9)
        width = row(result, "upper", 9).estimate - row(result, "lower", 9).estimate
        return (interval.conf_high - interval.conf_low - width) / 2

    ours = fit(frame, reps=9_999)
    earlier = fit(frame, ", stretch=false", reps=9_999)
    assert margin(ours) == pytest.approx(stats.t.ppf(0.975, 7) * changes.sem(), rel=0.05)
    assert margin(earlier) == pytest.approx(1.96 * changes.sem(ddof=0), rel=0.05)
    assert margin(earlier) == margin(fit(frame, reps=9_999, vcov="robust"))
    assert "stretch=false" in ours.changed_defaults[0] and not earlier.changed_defaults


def test_the_stretch_has_the_moments_of_simulated_variances():
    masses = np.array([1.0, 2, 9, 3, 1, 5, 4, 4])
    shares = masses / masses.sum()
    noise = np.random.default_rng(0).normal(size=(400_000, 8))
    variances = np.square(shares * (noise - (noise @ shares)[:, None])).sum(axis=1)
    stretch = Stretch.of(masses)
    assert stretch.shortfall == pytest.approx((noise @ shares).var() / variances.mean(), rel=0.01)
    assert stretch.freedom == pytest.approx(2 * variances.mean() ** 2 / variances.var(), rel=0.02)


def test_many_states_of_unequal_weight_count_as_few():
    frame = drawn(StatePanel(treated=40, controls=40, size_spread=1))
    assert "stretched" not in fit(frame).errors
    ours = fit(frame, weights="size")
    earlier = fit(frame, ", stretch=false", weights="size")
    assert "stretched" in ours.errors
    assert length(ours) > length(earlier)
    assert not warned(ours, "too short")
    assert warned(earlier, "so unequal in weight")
    assert "unequal_group_weights" in earlier.warning_codes


def test_a_group_that_one_heavy_state_carries_borrows_noise():
    frame = drawn(StatePanel(treated=12)).eval("size = 1 + 99 * (state == 1)")
    ours = fit(frame, weights="size")
    earlier = fit(frame, ", stretch=false", weights="size")
    assert ours.errors.startswith("borrowed") and earlier.errors.startswith("bootstrap")
    assert warned(earlier, "count as 1.2")
    assert any("stretch=false" in change for change in ours.changed_defaults)


def test_few_clusters_bring_no_warning_once_every_group_is_stretched():
    frame = drawn(StatePanel(treated=6, controls=6, n=180))
    assert not warned(fit(frame), "only 18 clusters")
    assert warned(fit(frame, ", stretch=false"), "only 18 clusters")
