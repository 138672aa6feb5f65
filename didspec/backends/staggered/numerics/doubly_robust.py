"""One comparison of a cohort with its controls.

With covariates it is doubly robust (Sant'Anna and Zhao 2020).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, divide, independent_columns
from didspec.stats.logit import fit_logit

# A control with this score has the odds 199, and could outweigh all the others.
TRIMMED_AT = 0.995
# A treated entry's score comes this near to one only where the logit has no maximum.
_CERTAIN = 1 - 1e-7
# A covariate with less of its length left, net of the earlier ones, repeats them but for rounding.
_COLLINEAR = 1e-7


class Separated(Exception):
    """Some of the cohort's covariates lie where no control's do."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Arrays have the cohort's entries first."""

    estimate: float
    influence: Array
    weights: Array  # each side's sum to one
    trimmed: int = 0
    damped: bool = False  # whether the logit had to shorten a step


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


def _design(covariates: Array, weights: Array) -> Array:
    """An intercept and a basis of the covariates, orthonormal under the weights' shares.

    Cross-products of the covariates themselves would lose a year's square beside the year.
    """
    shares = _as_shares(weights)
    centred = covariates - covariates[0]  # makes a constant column exactly zero
    centred -= shares @ centred
    weighted = centred * np.sqrt(shares)[:, None]
    floor = _COLLINEAR * np.linalg.norm(weighted, axis=0)
    independent, triangle = independent_columns(weighted, floor)
    basis = centred[:, independent] @ np.linalg.inv(triangle)
    return np.column_stack([np.ones(len(basis)), basis])


def _control_root(design: Array, weights: Array) -> Array:
    """The R with RR' = G⁻¹, from the controls' rows. They must vary wherever the cohort does."""
    weighted = design * np.sqrt(weights)[:, None]
    floor = np.full(design.shape[1], _COLLINEAR * np.sqrt(weights.sum()))
    independent, triangle = independent_columns(weighted, floor)
    if not independent.all():
        raise Separated
    return np.asarray(np.linalg.inv(triangle))


def _adjusted(outcome: Array, weights: Array, treated: int, covariates: Array) -> Comparison:
    """ē₁ − ē₀ = Σ a e − Σ b e, where e is the residual from the controls' regression.

    The shares a ∝ w D and b ∝ w (1 − D) p / (1 − p) each sum to one. With G = Σ w (1 − D) x x',
    an entry's influence is

        a (e − ē₁) − b (e − ē₀)
        − w (1 − D) e x' G⁻¹ Σ (a − b) x      by moving the regression
        − w (D − p) x' H⁻¹ Σ b (e − ē₀) x     by moving the logit
    """
    design = _design(covariates, weights)
    in_cohort = np.arange(len(outcome)) < treated
    control_design = design[treated:]
    root = _control_root(control_design, weights[treated:])
    logit = fit_logit(design, in_cohort, weights)
    scores = logit.scores
    trimmed = ~in_cohort & (scores >= TRIMMED_AT)
    if scores[:treated].max() > _CERTAIN or trimmed[treated:].all():
        raise Separated

    moments = control_design.T @ (weights * outcome)[treated:]
    residuals = outcome - design @ (root @ (moments @ root))
    cohort_shares = _as_shares(weights * in_cohort)
    odds = divide(scores, 1 - scores, 0.0)
    control_shares = _as_shares(np.where(in_cohort | trimmed, 0, weights * odds))
    cohort_mean = float(cohort_shares @ residuals)
    control_mean = float(control_shares @ residuals)

    control_influence = control_shares * (residuals - control_mean)
    influence = cohort_shares * (residuals - cohort_mean) - control_influence
    imbalance = (cohort_shares - control_shares) @ design
    by_regression = root @ (imbalance @ root)
    influence -= weights * ~in_cohort * residuals * (design @ by_regression)
    by_logit = logit.inverse_information @ (control_influence @ design)
    influence -= weights * (in_cohort - scores) * (design @ by_logit)
    return Comparison(
        estimate=cohort_mean - control_mean,
        influence=influence,
        weights=cohort_shares + control_shares,
        trimmed=int(trimmed.sum()),
        damped=logit.damped,
    )


def _as_shares(weights: Array) -> Array:
    return np.asarray(weights / weights.sum())
