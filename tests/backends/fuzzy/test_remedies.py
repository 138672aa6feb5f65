import numpy as np
import pandas as pd
import pytest
from scipy import stats

import didspec
from didspec.backends.fuzzy.designs import ManyGroups, Scores, TwoGroups
from didspec.backends.shared import resampled
from tests.support import drawn, dropped, row, warned


def fit(arguments, frame, reps=0, **options):
    return didspec.fit(f"y ~ fuzzy(d{arguments})", frame, group="g", time="t", reps=reps, **options)


def test_splitting_removes_the_bias_of_noisy_classes():
    frames = [drawn(ManyGroups(rise=0.15), seed) for seed in range(30)]
    split = [fit("", frame) for frame in frames]
    unsplit = ", estimators=[did, tc], classes=observed, tolerance=0.03"
    observed = [fit(unsplit, frame) for frame in frames]
    assert [estimate.term for estimate in split[0].estimates] == ["wald_did"]
    assert np.mean([row(result).estimate for result in split]) == pytest.approx(1, abs=0.25)
    assert np.mean([row(result, "wald_tc").estimate for result in observed]) > 1.3
    assert warned(observed[0], "noisy means")
    assert "noisy_classes" in observed[0].warning_codes
    assert not warned(split[0], "noisy means")
    assert split[0].tables["comparisons"].weight_did.sum() == pytest.approx(1)


def test_asking_for_wald_tc_with_split_classes_is_warned_of():
    result = fit(", estimators=[did, tc], classes=split", drawn(ManyGroups(n=2_400)))
    assert [estimate.term for estimate in result.estimates] == ["wald_did"]
    assert "needs_known_classes" in result.warning_codes


def test_plain_changes_are_not_split():
    frame = drawn(ManyGroups(n=48_000, groups=20, rise=0.65))
    result = fit(", tolerance=0.3, estimators=[did]", frame)
    assert not any("random splits" in note for note in result.notes)


def test_groups_that_change_size_do_not_make_a_trend():
    def estimates(reweight, data):
        return fit(f", switch=rises, reweight={reweight}", data, weights="w").tidy().estimate

    frame = drawn(ManyGroups(n=2_400, periods=2, drift=0.5))
    totals = frame.groupby(["g", "t"]).w.transform("sum")
    later_totals = frame.query("t == 2").groupby("g").w.sum()
    scaled = frame.assign(w=frame.w / totals * frame.g.map(later_totals))
    ours = estimates("true", frame)
    by_hand = estimates("false", scaled)
    raw = estimates("false", frame)
    np.testing.assert_allclose(ours, by_hand, rtol=1e-8)
    assert raw[0] > ours[0] + 0.5


def test_spread_ties_equal_the_mean_of_the_quantile_function_over_each_step():
    frame = drawn(Scores(n=600, sd=1.5))
    cell = {key: part.y.to_numpy() for key, part in frame.groupby(["g", "t", "d"])}
    images = []
    for d in (0, 1):
        before = cell[0, 0, d]
        after = np.sort(cell[0, 1, d])
        fine = np.repeat(after, len(before))
        for y in cell[1, 0, d]:
            low = (before < y).sum() * len(after)
            high = (before <= y).sum() * len(after)
            images.append(fine[low:high].mean() if high > low else fine[max(high - 1, 0)])
    means = frame.query("g == 1").groupby("t").mean()
    expected = (means.y[1] - np.mean(images)) / (means.d[1] - means.d[0])
    assert row(fit("", frame), "wald_cic").estimate == pytest.approx(expected, rel=1e-9)
    assert row(fit(", ties=keep", frame), "wald_cic").estimate < expected - 0.5
    quantiles = didspec.fit("y ~ lqte(d)", drawn(Scores()), group="g", time="t", reps=0)
    assert warned(quantiles, "tied")
    assert "cic_tied_outcomes" in quantiles.warning_codes


def test_a_stray_period_is_named_and_removes_no_pair():
    frame = drawn(ManyGroups(n=2_400, groups=20))
    stray = pd.concat([frame, frame.query("g == 4 and t == 2").assign(t=2.5)])
    result = fit(", switch=rises", stray)
    assert row(result).estimate == row(fit(", switch=rises", frame)).estimate
    assert warned(result, "t = 2.5 (1 group)")
    assert "stray_period" in result.warning_codes
    assert dropped(result) == {"in a period that few groups share": 30}


def test_few_groups_are_resampled_and_stretch_the_interval():
    frame = drawn(ManyGroups(n=3_200, groups=16, rise=0.6, periods=2))
    arguments = ", switch=rises, estimators=[did]"
    ours = row(fit(arguments, frame, 199))
    plain = row(fit(arguments, frame, 199, cluster="g", vcov="robust"))
    ratio = (ours.conf_high - ours.estimate) / (plain.conf_high - plain.estimate)
    assert ratio == pytest.approx(stats.t.ppf(0.975, 14) / stats.norm.ppf(0.975))
    assert ours.df == 14


def test_the_set_and_the_differences_with_cic_follow_their_formulas(monkeypatch):
    recorded = []
    draw = resampled.draw

    def record(*arguments):
        values, draws = draw(*arguments)
        recorded.append(draws)
        return values, draws

    monkeypatch.setattr(resampled, "draw", record)
    result = fit(", bounds=true", drawn(TwoGroups()), 199)
    lower = row(result, "tc_lower")
    upper = row(result, "tc_upper")
    tc_set = row(result, "tc_set")
    critical = (lower.estimate - tc_set.conf_low) / lower.std_error
    width = (upper.estimate - lower.estimate) / max(lower.std_error, upper.std_error)
    assert stats.norm.cdf(critical + width) - stats.norm.cdf(-critical) == pytest.approx(0.95)
    assert tc_set.conf_high == pytest.approx(upper.estimate + critical * upper.std_error)

    gap = row(result, "tc_minus_cic")
    drawn_gaps = recorded[0][:, 1] - recorded[0][:, 2]
    centre = 2 * gap.estimate - drawn_gaps.mean()
    assert gap.conf_low == pytest.approx(centre - stats.norm.ppf(0.975) * drawn_gaps.std(ddof=1))


def test_stability_is_of_the_shares_even_where_the_mean_stays():
    rng = np.random.default_rng(0)
    g, t = rng.integers(0, 2, (2, 4_000))
    d = 20 + 5 * g * t + rng.integers(-6, 7, 4_000) * np.where(t == 1, 2, 1)
    frame = pd.DataFrame({"g": g, "t": t, "d": d, "y": d + rng.normal(size=4_000)})
    assert warned(fit(", estimators=[did]", frame), "not stable")


@pytest.mark.parametrize(("groups", "advice"), [(4, "too few to resample"), (20, "Set cluster: g")])
def test_shocks_to_groups_that_are_not_resampled_are_warned_of(groups, advice):
    def rate(shock, **roles):
        design = ManyGroups(groups=groups, periods=2, shock=shock, n=800 * groups)
        advised = []
        for seed in range(20):
            frame = drawn(design, seed)
            frame["person"] = np.arange(len(frame)) // (2 * groups) * groups + frame.g
            result = fit(", switch=rises, estimators=[did]", frame, reps=19, unit="person", **roles)
            assumes_no_shocks = "no shock hits a whole group" in result.assumptions[-1]
            assert assumes_no_shocks == ("cluster" not in roles)
            assert warned(result, advice) == ("shocks_not_resampled" in result.warning_codes)
            advised.append(warned(result, advice))
        return np.mean(advised)

    assert rate(0.5) >= 0.8
    assert rate(0) <= 0.1
    assert rate(0.5, cluster="g") == 0


def test_unequal_clusters_count_as_fewer_in_the_stretch():
    # Ten groups of weight 6 and thirty of weight 1 count as 90² / 390, which is about 21.
    frame = drawn(ManyGroups(groups=40, periods=2, rise=0.5, n=8_000)).eval("w = 1 + 5 * (g <= 10)")
    ours = fit(", switch=rises", frame, 99, weights="w")
    plain = fit(", switch=rises, count=plain", frame, 99, weights="w")
    lengths = [row(result).conf_high - row(result).conf_low for result in (ours, plain)]
    assert row(ours).df == 19
    assert row(plain).df is None
    assert lengths[0] / lengths[1] == pytest.approx(stats.t.ppf(0.975, 19) / stats.norm.ppf(0.975))
    assert any("count=plain" in change for change in ours.changed_defaults)
