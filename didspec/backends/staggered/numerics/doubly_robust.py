"""One comparison of a cohort with its controls.

With covariates it is doubly robust (Sant'Anna and Zhao 2020).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.stats.arrays import Array, independent_columns

# A control with this score has the odds 199, and could outweigh all the others.
TRIMMED_AT = 0.995
# A treated entry's score comes this near to one only where the logit has no maximum.
_CERTAIN = 1 - 1e-7
# A covariate with less of its length left, net of the earlier ones, repeats them but for rounding.
_COLLINEAR = 1e-7
# Newton's method needs few steps where the logit has a maximum, and never ends where it has none.
_MOST_STEPS = 40
# Both are in log odds for a standard deviation of a covariate.
_LONGEST_STEP = 3  # a full step from far away can overshoot
_CONVERGED_STEP = 1e-11  # a shorter one changes no digit that is reported


class Separated(Exception):
    """Some of the cohort's covariates lie where no control's do."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Arrays have the cohort's entries first."""

    estimate: float
    influence: Array
    weights: Array  # each side's sum to one
    trimmed: int = 0


def compare(outcome: Array, weights: Array, treated: int, covariates: Array) -> Comparison:
    """The first `treated` entries are the cohort's."""
    if covariates.shape[1]:
        return _adjusted(outcome, weights, treated, covariates)
    return _difference_in_means(outcome, weights, treated)


def _difference_in_means(outcome: Array, weights: Array, treated: int) -> Comparison:
    """ȳ₁ − ȳ₀. An entry with the share s of its side has the influence ± s (y − ȳ)."""
    shares = weights.copy()
    influence = np.empty(len(outcome))
    estimate = 0.0
    cohort = slice(treated)
    controls = slice(treated, None)
    for sign, side in ((1, cohort), (-1, controls)):
        shares[side] /= shares[side].sum()
        mean = float(shares[side] @ outcome[side])
        np.multiply(outcome[side] - mean, sign * shares[side], out=influence[side])
        estimate += sign * mean
    return Comparison(estimate=estimate, influence=influence, weights=shares)


def _design(covariates: Array) -> Array:
    """An intercept, and the standardised covariates that are not collinear."""
    centred = covariates - covariates[0]  # makes a constant column exactly zero
    centred -= centred.mean(axis=0)
    floor = _COLLINEAR * np.linalg.norm(centred, axis=0)
    independent, _ = independent_columns(centred, floor)
    kept = centred[:, independent]
    return np.column_stack([np.ones(len(kept)), kept / kept.std(axis=0)])


def _logit(design: Array, target: Array, weights: Array) -> tuple[Array, Array]:
    """The scores p, and the inverse of the information H = Σ w p (1 − p) x x'.

    Each of Newton's steps is H⁻¹ Σ w (D − p) x.
    """
    coefficients = np.zeros(design.shape[1])
    coefficients[0] = special.logit(weights @ target / weights.sum())
    for _ in range(_MOST_STEPS):
        scores = special.expit(design @ coefficients)
        curvature = weights * scores * (1 - scores)
        information = (design.T * curvature) @ design
        inverse = np.linalg.pinv(information, hermitian=True)
        gradient = design.T @ (weights * (target - scores))
        step = inverse @ gradient
        length = np.abs(step).max()
        if length < _CONVERGED_STEP:
            break
        coefficients += step / max(1, length / _LONGEST_STEP)
    return scores, inverse


def _adjusted(outcome: Array, weights: Array, treated: int, covariates: Array) -> Comparison:
    """ē₁ − ē₀ = Σ a e − Σ b e, where e is the residual from the controls' regression.

    The shares a ∝ w D and b ∝ w (1 − D) p / (1 − p) each sum to one. With G = Σ w (1 − D) x x',
    an entry's influence is

        a (e − ē₁) − b (e − ē₀)
        − w (1 − D) e x' G⁻¹ Σ (a − b) x      by moving the regression
        − w (D − p) x' H⁻¹ Σ b (e − ē₀) x     by moving the logit
    """
    design = _design(covariates)
    in_cohort = np.arange(len(outcome)) < treated
    control_design = design[treated:]
    gram = (control_design.T * weights[treated:]) @ control_design
    scores, inverse_information = _logit(design, in_cohort, weights)
    trimmed = ~in_cohort & (scores >= TRIMMED_AT)
    if _is_separated(scores[:treated], gram) or trimmed[treated:].all():
        raise Separated

    moments = control_design.T @ (weights * outcome)[treated:]
    residuals = outcome - design @ np.linalg.solve(gram, moments)
    cohort_shares = _as_shares(weights * in_cohort)
    control_shares = _as_shares(np.where(in_cohort | trimmed, 0, weights * scores / (1 - scores)))
    cohort_mean = float(cohort_shares @ residuals)
    control_mean = float(control_shares @ residuals)

    control_influence = control_shares * (residuals - control_mean)
    influence = cohort_shares * (residuals - cohort_mean) - control_influence
    imbalance = (cohort_shares - control_shares) @ design
    by_regression = np.linalg.solve(gram, imbalance)
    influence -= weights * ~in_cohort * residuals * (design @ by_regression)
    by_logit = inverse_information @ (control_influence @ design)
    influence -= weights * (in_cohort - scores) * (design @ by_logit)
    return Comparison(
        estimate=cohort_mean - control_mean,
        influence=influence,
        weights=cohort_shares + control_shares,
        trimmed=int(trimmed.sum()),
    )


def _is_separated(cohort_scores: Array, control_gram: Array) -> bool:
    """Whether the logit or the controls' regression shows that they do not cover the cohort."""
    if cohort_scores.max() > _CERTAIN:
        return True
    return bool(np.linalg.matrix_rank(control_gram, hermitian=True) < len(control_gram))


def _as_shares(weights: Array) -> Array:
    return np.asarray(weights / weights.sum())
