"""Iterative fits reach their solution, or raise."""

import numpy as np
import pytest
from scipy import special

from didspec.backends.fuzzy.numerics.sieve import sieve_basis
from didspec.backends.staggered.numerics import simplex
from didspec.backends.staggered.numerics.doubly_robust import Separated, compare
from didspec.errors import EstimationError
from didspec.stats import absorb, logit, poisson
from didspec.stats.factors import factorize


def rare_treatment():
    """5 of 980 are treated where x is 0, and 10 of 20 where it is 1."""
    x = np.repeat([0.0, 1.0, 0.0, 1.0], [5, 10, 975, 10])
    design = np.column_stack([np.ones(1000), (x - x.mean()) / x.std()])
    return x, design, np.arange(1000) < 15


def test_a_saturated_logit_gives_the_shares():
    x, design, treated = rare_treatment()
    fit = logit.fit_logit(design, treated, np.ones(1000))
    assert fit.scores == pytest.approx(np.where(x, 0.5, 5 / 980), rel=1e-10)
    assert fit.damped


def test_a_logit_that_runs_out_of_steps_raises(monkeypatch):
    monkeypatch.setattr(logit, "_MOST_STEPS", 2)
    _, design, treated = rare_treatment()
    with pytest.raises(EstimationError, match="did not converge"):
        logit.fit_logit(design, treated, np.ones(1000))


def test_a_level_of_controls_alone_is_as_if_left_out():
    rng = np.random.default_rng(0)
    outcome = rng.normal(size=200)
    covariates = np.column_stack([rng.integers(0, 2, 200), np.arange(200) >= 150]).astype(float)
    covariates[150:, 0] = 0
    whole = compare(outcome, np.ones(200), 40, covariates)
    without = compare(outcome[:150], np.ones(150), 40, covariates[:150, :1])
    assert whole.estimate == pytest.approx(without.estimate, abs=1e-9)
    assert whole.influence[:150] == pytest.approx(without.influence, abs=1e-9)


def test_awkward_comparisons_are_separated_or_ignore_scale_and_order():
    solved = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        rows = rng.choice([12, 60, 400])
        covariates = np.column_stack([np.exp(2 * rng.normal(size=rows)), rng.normal(size=rows)])
        index = covariates @ rng.normal(size=2) / 3 - 2
        treated = rng.random(rows) < special.expit(index)
        if not treated.any():
            continue
        covariates = covariates[np.argsort(~treated)]
        weights = np.exp(3 * rng.normal(size=rows))
        outcome = rng.normal(size=rows)
        try:
            plain = compare(outcome, weights, treated.sum(), covariates)
        except Separated:
            continue
        moved = compare(outcome, 1e7 * weights, treated.sum(), 1e4 * covariates[:, ::-1] + 5e5)
        assert moved.estimate == pytest.approx(plain.estimate, abs=1e-7)
        solved += 1
    assert solved > 20


def test_a_comparison_keeps_the_square_of_a_calendar_year():
    rng = np.random.default_rng(0)
    years = rng.integers(-2, 3, 300).astype(float)
    outcome = years**2 + rng.normal(size=300)
    centred, calendar = (
        compare(outcome, np.ones(300), 60, np.column_stack([values, values**2]))
        for values in (years, years + 2000)
    )
    assert calendar.estimate == pytest.approx(centred.estimate, abs=1e-10)
    assert calendar.influence == pytest.approx(centred.influence, abs=1e-10)


def misfitting_counts():
    """The exposures span nine orders of magnitude, and have nothing to do with the counts."""
    rng = np.random.default_rng(0)
    units = factorize(np.arange(240) // 8)
    dense = rng.standard_t(2, size=(240, 2))
    counts = rng.poisson(5, 240).astype(float)
    return counts, 4 * rng.normal(size=240), np.ones(240), dense, [units]


def test_the_poisson_scores_are_zero():
    counts, offset, weights, dense, fixed = misfitting_counts()
    working = poisson.iterate(counts, offset, weights, dense, fixed)
    scores = working.weights * working.residuals
    assert scores @ dense == pytest.approx(0, abs=1e-7)
    assert fixed[0].sums(scores) == pytest.approx(0, abs=1e-7)
    with pytest.raises(EstimationError, match="did not converge"):
        working.require_solved_by(working.residuals + 0.01)


def test_a_poisson_fit_that_runs_out_of_steps_raises(monkeypatch):
    monkeypatch.setattr(poisson, "_MOST_STEPS", 2)
    with pytest.raises(EstimationError, match="did not converge"):
        poisson.iterate(*misfitting_counts())


def chain(links=300):
    """Each unit shares one period with the next, which is the slowest design to absorb."""
    rows = np.arange(2 * links)
    return absorb.Absorber([factorize(rows // 2), factorize((rows + 1) // 2)], None)


def test_a_chain_of_fixed_effects_is_absorbed():
    columns = np.random.default_rng(0).normal(size=(600, 1))
    assert chain().demean(columns) == pytest.approx(0, abs=1e-9)


def test_absorbing_does_not_pass_on_what_is_not_a_number():
    with pytest.raises(EstimationError, match="did not converge"):
        chain().demean(np.full((600, 1), np.nan))


def donors():
    return np.random.default_rng(0).normal(size=(15, 320)).cumsum(axis=0) + 1


@pytest.mark.parametrize("size", [1e3, 1e5, 1e7])
def test_one_vast_control_does_not_take_the_penalty_away(size):
    gaps = donors()
    without = simplex.simplex_weights(gaps, 0.15)
    weights = simplex.simplex_weights(np.column_stack([gaps, np.full(15, size)]), 0.15)
    slopes = gaps.T @ (gaps @ weights[:-1] + size * weights[-1]) + 0.15 * weights[:-1]
    assert np.ptp(slopes[weights[:-1] > 0]) < 1e-6
    assert np.count_nonzero(weights) > np.count_nonzero(without) / 2


def test_synthetic_weights_that_stall_are_found_directly_or_refused(monkeypatch):
    expected = simplex.simplex_weights(donors(), 0.15)
    monkeypatch.setattr(simplex, "_MOST_STEPS", 1)
    assert simplex.simplex_weights(donors(), 0.15) == pytest.approx(expected, abs=1e-9)
    monkeypatch.setattr(simplex, "_MOST_AS_FALLBACK", 0)
    with pytest.raises(EstimationError, match="did not converge"):
        simplex.simplex_weights(donors(), 0.15)


def test_a_sieve_ignores_the_origin_of_a_year_and_its_square():
    years = np.arange(-5.0, 6).repeat(3)
    centred, calendar = (
        sieve_basis(np.column_stack([values, values**2]), 3) for values in (years, years + 2000)
    )
    assert calendar.shape == centred.shape == (33, 6)
    assert calendar @ calendar.T == pytest.approx(centred @ centred.T, abs=1e-6)
