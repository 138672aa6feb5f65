import numpy as np
import pytest
from scipy import optimize, stats

import didspec
from didspec.backends.staggered.designs import Adopters
from didspec.backends.staggered.numerics import simplex
from tests.reference import synth as slow
from tests.support import ROOT, drawn, row, warned


def fit(frame, options="", **others):
    return didspec.fit(f"y ~ synth(d{options})", frame, unit="state", time="year", **others)


def paths_of(frame):
    return frame.pivot(index="state", columns="year", values="y").to_numpy()


def noted(result, words):
    return any(words in note for note in result.notes)


def without_error(result):
    return [estimate for estimate in result.estimates if estimate.std_error is None]


def test_proposition_99(shared):
    results = didspec.load(ROOT / "specs/replications/prop99.yaml", data=shared("prop99.csv")).run()
    assert row(results["did"]).estimate == pytest.approx(-15.6054, abs=5e-5)
    assert row(results["did"]).std_error == pytest.approx(9.371, abs=5e-4)
    assert list(results["control"].tables["unit_weights"].unit[:3]) == ["Utah", "Montana", "Nevada"]
    assert [len(results[name].fixed_effects) for name in ("did", "control")] == [2, 0]


@pytest.mark.parametrize("width", [8, 400])
def test_simplex_weights_equal_a_general_solver(width, monkeypatch):
    gaps = np.random.default_rng(width).normal(0.5, 1, (6, width))
    ours = simplex.simplex_weights(gaps, 0.3)
    if width > 100:
        monkeypatch.setattr(simplex, "MOST_PENALISED", 1_000)
        np.testing.assert_allclose(ours, simplex.simplex_weights(gaps, 0.3), atol=1e-9)
        return
    theirs = optimize.minimize(
        lambda w: np.square(gaps @ w).sum() + 0.3 * w @ w,
        np.full(width, 1 / width),
        bounds=[(0, 1)] * width,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    np.testing.assert_allclose(ours, theirs.x, atol=1e-6)


def test_several_dates_average_the_cohorts_by_their_cells():
    frame = drawn(Adopters(treated=9, cohorts=2))
    alone = [
        row(fit(frame[frame.start.isin([0, start])], reps=0)).estimate for start in (2010, 2009)
    ]
    result = fit(frame)
    assert row(result).estimate == pytest.approx(np.average(alone, weights=[5 * 3, 4 * 4]))
    assert result.errors == "jackknife of units"


def test_the_jackknife_equals_a_slow_version():
    frame = drawn(Adopters(states=14, treated=5, cohorts=1, periods=8, loading=1, n=10))
    treated, controls = np.split(paths_of(frame), [5])
    weights = slow.weights(treated, controls, 5, controls)
    fixed = row(fit(frame, ", jackknife=fixed"))
    assert fixed.estimate == pytest.approx(slow.effect(treated, controls, *weights), abs=1e-6)
    fixed_error = slow.jackknife_error(treated, controls, *weights)
    assert fixed.std_error == pytest.approx(fixed_error, rel=1e-4)

    default = fit(frame)
    held_out_error = slow.held_out_error(treated, controls, 5)
    assert row(default).std_error == pytest.approx(held_out_error, rel=1e-4)
    assert row(default).estimate == fixed.estimate
    assert "jackknife=fixed" in default.changed_defaults[0]


def test_period_weights_that_fit_the_controls_exactly_do_not_hide_their_noise():
    design = Adopters(states=104, treated=100, cohorts=1, periods=30, n=10)
    frames = [drawn(design, seed).eval("y = y - true_effect") for seed in range(40)]

    def coverage(kind):
        averages = [row(fit(frame, f", jackknife={kind}")) for frame in frames]
        return np.mean([average.p_value > 0.05 for average in averages])

    assert coverage("refit") >= 0.85
    assert coverage("fixed") <= 0.6


@pytest.mark.parametrize("noise", [0.3, 3])
def test_placebo_errors_equal_a_slow_version_and_widen_only_for_a_noisier_unit(noise):
    frame = drawn(Adopters(states=10, treated=1, treated_noise=noise, n=10))
    treated, controls = np.split(paths_of(frame), [1])
    gaps = slow.gaps(treated, controls, *slow.weights(treated, controls, 9, controls))
    placebos = slow.placebos(controls, 9)
    spread = placebos[:, 9:].mean(axis=1).std()
    ratio = np.mean(np.diff(gaps[:9]) ** 2) / np.mean(np.diff(placebos[:, :9]) ** 2)
    assert (ratio > 1) == (noise > 1)

    default = fit(frame)
    earlier = fit(frame, ", noise=controls")
    assert (row(earlier).std_error, row(earlier).df) == pytest.approx((spread, 8), rel=1e-4)
    assert row(default).std_error == pytest.approx(spread * max(1, ratio) ** 0.5, rel=1e-4)
    assert row(default, "event", -2) == row(earlier, "event", -2)
    assert noted(default, "widens the errors") == (noise > 1)
    assert warned(earlier, "too short") == (noise > 1) and not warned(default, "too short")
    assert ("poor_synthetic_fit" in earlier.warning_codes) == (noise > 1)
    assert default.changed_defaults and not earlier.changed_defaults

    # The reach is the 95% point of |t| times a scale that allows for the ratio's own error.
    rng = np.random.default_rng(0)
    scales = np.sqrt(np.maximum(1, ratio * 8 / rng.chisquare(8, 200_000)))
    reach = (row(default).conf_high - row(default).estimate) / spread
    assert 2 * stats.t.sf(reach / scales, 8).mean() == pytest.approx(0.05, abs=1e-3)


def test_two_earlier_periods_say_too_little_of_the_noise():
    frame = drawn(Adopters(states=12, treated=1, periods=5, treated_noise=3, n=10))
    assert row(fit(frame)) == row(fit(frame, ", noise=controls"))


def test_a_period_with_no_error_says_why():
    result = fit(drawn(Adopters(states=20, treated=6, cohorts=6, n=10)))
    assert [estimate.at for estimate in without_error(result)] == [-9, 7]
    assert noted(result, "single treated unit is seen: event period −9, event period 7")
    # With steep trends, all the period weight goes to the last earlier period.
    result = fit(drawn(Adopters(states=20, treated=6, cohorts=1, periods=5, loading=30, n=10)))
    assert [(estimate.at, estimate.estimate) for estimate in without_error(result)] == [(-1, 0)]
    assert noted(result, "no gap in these, so they have no error: event period −1")
