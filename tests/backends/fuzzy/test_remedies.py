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
    observed = [
        fit(", estimators=[did, tc], classes=observed, tolerance=0.03", frame) for frame in frames
    ]
    assert [estimate.term for estimate in split[0].estimates] == ["wald_did"]
    assert np.mean([row(result).estimate for result in split]) == pytest.approx(1, abs=0.25)
    assert np.mean([row(result, "wald_tc").estimate for result in observed]) > 1.3
    assert warned(observed[0], "noisy means") and not warned(split[0], "noisy means")
    assert split[0].tables["comparisons"].weight_did.sum() == pytest.approx(1)


def test_plain_changes_are_not_split():
    result = fit(
        ", tolerance=0.3, estimators=[did]", drawn(ManyGroups(n=48_000, groups=20, rise=0.65))
    )
    assert not any("random splits" in note for note in result.notes)


def test_groups_that_change_size_do_not_make_a_trend():
    frame = drawn(ManyGroups(n=2_400, periods=2, drift=0.5))
    totals = frame.groupby(["g", "t"]).w.transform("sum")
    scaled = frame.assign(
        w=frame.w / totals * frame.g.map(frame.query("t == 2").groupby("g").w.sum())
    )
    ours, by_hand, raw = (
        fit(f", switch=rises, reweight={flag}", data, weights="w").tidy().estimate
        for flag, data in (("true", frame), ("false", scaled), ("false", frame))
    )
    np.testing.assert_allclose(ours, by_hand, rtol=1e-8)
    assert raw[0] > ours[0] + 0.5


def test_spread_ties_equal_the_mean_of_the_quantile_function_over_each_step():
    frame = drawn(Scores(n=600, sd=1.5))
    cell = {key: part.y.to_numpy() for key, part in frame.groupby(["g", "t", "d"])}
    images = []
    for d in (0, 1):
        before, after = cell[0, 0, d], np.sort(cell[0, 1, d])
        fine = np.repeat(after, len(before))
        for y in cell[1, 0, d]:
            low, high = (before < y).sum() * len(after), (before <= y).sum() * len(after)
            images.append(fine[low:high].mean() if high > low else fine[max(high - 1, 0)])
    means = frame.query("g == 1").groupby("t").mean()
    expected = (means.y[1] - np.mean(images)) / (means.d[1] - means.d[0])
    assert row(fit("", frame), "wald_cic").estimate == pytest.approx(expected, rel=1e-9)
    assert row(fit(", ties=keep", frame), "wald_cic").estimate < expected - 0.5
    assert warned(didspec.fit("y ~ lqte(d)", drawn(Scores()), group="g", time="t", reps=0), "tied")


def test_a_stray_period_is_named_and_removes_no_pair():
    frame = drawn(ManyGroups(n=2_400, groups=20))
    stray = pd.concat([frame, frame.query("g == 4 and t == 2").assign(t=2.5)])
    result = fit(", switch=rises", stray)
    assert row(result).estimate == row(fit(", switch=rises", frame)).estimate
    assert warned(result, "t = 2.5 (1 group)") and dropped(result) == {
        "in a period that few groups share": 30
    }


def test_few_groups_are_resampled_and_stretch_the_interval():
    frame, arguments = (
        drawn(ManyGroups(n=3_200, groups=16, rise=0.6, periods=2)),
        ", switch=rises, estimators=[did]",
    )
    ours, plain = (
        row(fit(arguments, frame, 199)),
        row(fit(arguments, frame, 199, cluster="g", vcov="robust")),
    )
    ratio = (ours.conf_high - ours.estimate) / (plain.conf_high - plain.estimate)
    assert ratio == pytest.approx(stats.t.ppf(0.975, 14) / stats.norm.ppf(0.975)) and ours.df == 14


def test_the_set_and_the_differences_with_cic_follow_their_formulas(monkeypatch):
    seen, draw = [], resampled.draw
    monkeypatch.setattr(
        resampled, "draw", lambda *arguments: seen.append(draw(*arguments)) or seen[-1]
    )
    result = fit(", bounds=true", drawn(TwoGroups()), 199)
    lower, upper, both = (row(result, f"tc_{name}") for name in ("lower", "upper", "set"))
    critical = (lower.estimate - both.conf_low) / lower.std_error
    width = (upper.estimate - lower.estimate) / max(lower.std_error, upper.std_error)
    assert stats.norm.cdf(critical + width) - stats.norm.cdf(-critical) == pytest.approx(0.95)
    assert both.conf_high == pytest.approx(upper.estimate + critical * upper.std_error)
    gap, gaps = row(result, "tc_minus_cic"), seen[0][1][:, 1] - seen[0][1][:, 2]
    assert gap.conf_low == pytest.approx(
        2 * gap.estimate - gaps.mean() - stats.norm.ppf(0.975) * gaps.std(ddof=1)
    )


def test_stability_is_of_the_shares_even_where_the_mean_stays():
    rng = np.random.default_rng(0)
    g, t = rng.integers(0, 2, (2, 4_000))
    d = 20 + 5 * g * t + rng.integers(-6, 7, 4_000) * np.where(t == 1, 2, 1)
    assert warned(
        fit(
            ", estimators=[did]",
            pd.DataFrame({"g": g, "t": t, "d": d, "y": d + rng.normal(size=4_000)}),
        ),
        "not stable",
    )


@pytest.mark.parametrize(("groups", "advice"), [(4, "too few to resample"), (20, "Set cluster: g")])
def test_shocks_to_groups_that_are_not_resampled_are_warned_of(groups, advice):
    def rate(shock, **roles):
        frames = (
            drawn(ManyGroups(groups=groups, periods=2, shock=shock, n=800 * groups), seed)
            for seed in range(20)
        )
        people = (
            frame.assign(person=np.arange(len(frame)) // (2 * groups) * groups + frame.g)
            for frame in frames
        )
        results = [
            fit(", switch=rises, estimators=[did]", frame, reps=19, unit="person", **roles)
            for frame in people
        ]
        assert ("no shock hits a whole group" in results[0].assumptions[-1]) == (
            "cluster" not in roles
        )
        return np.mean([warned(result, advice) for result in results])

    assert rate(0.5) >= 0.8 and rate(0) <= 0.1
    assert rate(0.5, cluster="g") == 0


def test_unequal_clusters_count_as_fewer_in_the_stretch():
    # Ten groups of weight 6 and thirty of weight 1 count as 90² / 390, which is about 21.
    frame = drawn(ManyGroups(groups=40, periods=2, rise=0.5, n=8_000)).eval("w = 1 + 5 * (g <= 10)")
    ours, plain = (
        fit(f", switch=rises{count}", frame, 99, weights="w") for count in ("", ", count=plain")
    )
    lengths = [row(result).conf_high - row(result).conf_low for result in (ours, plain)]
    assert (row(ours).df, row(plain).df) == (19, None)
    assert lengths[0] / lengths[1] == pytest.approx(stats.t.ppf(0.975, 19) / stats.norm.ppf(0.975))
    assert any("count=plain" in change for change in ours.changed_defaults)
