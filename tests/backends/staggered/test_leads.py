"""The test of the leads, the sensitivity to trends and the cells' errors, with few clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import didspec


def noise(starts, units=50, periods=11, seed=0):
    unit, period = np.divmod(np.arange(units * periods), periods)
    start = np.append(starts, np.zeros(units - len(starts), dtype=int))[unit]
    outcome = np.random.default_rng(seed).normal(size=len(unit))
    return pd.DataFrame({"id": unit, "t": period + 1, "g": start, "y": outcome})


def fit(frame, options="relative=[]", **settings):
    return didspec.fit(f"y ~ staggered(start=g, {options})", frame, unit="id", time="t", **settings)


def event(result, at):
    return next(row for row in result.estimates if (row.term, row.at) == ("event", at))


def test_three_treated_units_carry_one_lead_and_little_power():
    result = fit(noise([5, 7, 9]))
    assert result.diagnostics["pre_trend_restrictions"] == 1
    assert result.diagnostics["pre_trend_p"] == pytest.approx(event(result, -2).p_value)
    notes = " ".join(result.notes)
    assert "nearest 1 of the 7 leads" in notes and "little power" in notes
    assert any("test of the leads" in change for change in result.changed_defaults)


def test_plain_errors_are_judged_by_the_clusters_behind_the_leads():
    frame = noise([5, 7, 9])
    plain = fit(frame, vcov="robust")
    freedom = event(fit(frame), -2).df
    lead = event(plain, -2)
    t = abs(lead.estimate) / lead.std_error * np.sqrt(freedom / (freedom + 1))
    assert plain.diagnostics["pre_trend_p"] == pytest.approx(2 * stats.t.sf(t, freedom))


@pytest.mark.parametrize("vcov", ["robust", "jackknife"])
def test_one_treated_unit_has_no_test_unless_noise_is_borrowed(vcov):
    result = fit(noise([6]), vcov=vcov)
    assert "pre_trend_p" not in result.diagnostics
    assert any("its noise goes unseen" in note for note in result.notes)


def test_large_cohorts_keep_the_usual_chi_square():
    result = fit(noise([4] * 100 + [5] * 100, units=400, periods=6), vcov="robust")
    found = result.diagnostics
    assert found["pre_trend_restrictions"] == 5
    assert found["pre_trend_p"] == pytest.approx(stats.chi2.sf(found["pre_trend_wald"], 5))
    assert not result.changed_defaults


@pytest.mark.parametrize("vcov", ["robust", "jackknife", "hc1"])
def test_rings_test_no_more_leads_than_the_units_in_the_ring_carry(vcov):
    frame = noise([], periods=8).eval("dist = 0.2 + 0.6 * (id >= 5)")
    formula = "y ~ rings(dist, 0.5, 1, event=t - 7, relative=[])"
    result = didspec.fit(formula, frame, unit="id", vcov=vcov)
    assert list(result.tables["pre_trends"].restrictions) == [2]
    assert any("nearest 2 of the 5 leads" in note for note in result.notes)


def test_smooth_keeps_the_nearest_leads_and_allows_for_their_weights():
    frame = noise([21] * 6, units=12, periods=24)
    result = fit(frame, "relative=[], smooth=[0]")
    assert any("nearest 2 of the 19" in note for note in result.notes)
    # Net of a linear trend, the effect is a regression's constant on one second difference.
    y = frame.pivot(index="id", columns="t", values="y")
    later = y[21] - 2 * y[20] + y[19]
    earlier = y[20] - 2 * y[19] + y[18]
    both = np.column_stack([later, earlier])
    gap = both[:6].mean(axis=0) - both[6:].mean(axis=0)
    covariance = (np.cov(both[:6].T) + np.cov(both[6:].T)) / 6
    slope = covariance[0, 1] / covariance[1, 1]
    variance = (covariance[0, 0] - slope * covariance[0, 1]) * 10 / 9 * 9 / 8
    margin = stats.t.ppf(0.975, 9) * np.sqrt(variance)
    centre = gap[0] - slope * gap[1]
    interval = result.tables["trend_sensitivity"].iloc[0]
    expected = (centre - margin, centre + margin)
    assert (interval.conf_low, interval.conf_high) == pytest.approx(expected, abs=1e-6)


def test_a_singular_covariance_from_elsewhere_gives_intervals_with_length():
    draws = np.random.default_rng(0).normal(size=(9, 14))
    with pytest.warns(UserWarning, match="rank 8.*nearest 2 of the 12"):
        table = didspec.trend_sensitivity(
            draws.mean(axis=0), np.cov(draws.T) / 9, leads=12, relative=[0, 1], smooth=[0, 0.1]
        )
    assert (table.conf_high - table.conf_low > 0.5).all()


def test_a_covariance_of_rank_one_is_refused_only_where_it_leaves_no_noise():
    along_a_trend = np.outer([-1, 1], [-1, 1])
    table = didspec.trend_sensitivity([0.1, 0.2], along_a_trend, leads=1, relative=[0, 1])
    assert (table.conf_high - table.conf_low > 1).all()
    with pytest.raises(didspec.DidspecError, match="net of a linear trend no variance"):
        didspec.trend_sensitivity([0.1, 0.2], along_a_trend, leads=1, smooth=[0])


@pytest.mark.parametrize("vcov", ["auto", "robust", "jackknife"])
@pytest.mark.parametrize("units", [20, 3000])
def test_the_cells_of_one_cohort_have_the_errors_of_its_event_periods(vcov, units):
    result = fit(noise([4] * 5, units=units, periods=5), vcov=vcov)
    cells = result.tables["group_time"]
    expected = [event(result, period).std_error for period in cells.event]
    assert list(cells.std_error) == pytest.approx(expected, rel=1e-9)


def test_a_cell_of_one_or_two_treated_clusters_has_no_error():
    cells = fit(noise([5, 7, 7, 9, 9, 9])).tables["group_time"]
    assert list(cells.std_error.isna()) == list(cells.cohort < 9)


def test_the_cells_of_large_cohorts_keep_their_plain_errors():
    frame = noise([4] * 25, periods=5)
    result = fit(frame)
    assert result.tables["group_time"].equals(fit(frame, vcov="robust").tables["group_time"])
    assert not result.changed_defaults
