"""One comparison of a cohort with its controls, doubly robust where there are covariates (Sant'Anna and Zhao 2020)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.stats.arrays import Array, independent_columns

TRIMMED_AT = 0.995
_MOST_STEPS = 40
_CERTAIN = 1 - 1e-7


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
    shares, influence, estimate = weights.copy(), np.empty(len(outcome)), 0.0
    for sign, side in ((1, slice(treated)), (-1, slice(treated, None))):
        shares[side] /= shares[side].sum()
        mean = float(shares[side] @ outcome[side])
        np.multiply(outcome[side] - mean, sign * shares[side], out=influence[side])
        estimate += sign * mean
    return Comparison(estimate=estimate, influence=influence, weights=shares)


def _design(covariates: Array) -> Array:
    centred = covariates - covariates[0]
    centred -= centred.mean(axis=0)
    kept = centred[:, independent_columns(centred, 1e-7 * np.linalg.norm(centred, axis=0))[0]]
    return np.column_stack([np.ones(len(kept)), kept / kept.std(axis=0)])


def _logit(design: Array, target: Array, weights: Array) -> tuple[Array, Array]:
    """The scores, and the inverse of the information."""
    coefficients = np.zeros(design.shape[1])
    coefficients[0] = special.logit(weights @ target / weights.sum())
    for _ in range(_MOST_STEPS):
        scores = special.expit(design @ coefficients)
        inverse = np.linalg.pinv(
            (design.T * (weights * scores * (1 - scores))) @ design, hermitian=True
        )
        step = inverse @ (design.T @ (weights * (target - scores)))
        if np.abs(step).max() < 1e-11:
            break
        coefficients += step / max(1, np.abs(step).max() / 3)
    return scores, inverse


def _adjusted(outcome: Array, weights: Array, treated: int, covariates: Array) -> Comparison:
    design, own = _design(covariates), np.arange(len(outcome)) < treated
    gram = (design[treated:].T * weights[treated:]) @ design[treated:]
    scores, information = _logit(design, own, weights)
    trimmed = ~own & (scores >= TRIMMED_AT)
    if (
        scores[:treated].max() > _CERTAIN
        or np.linalg.matrix_rank(gram, hermitian=True) < len(gram)
        or trimmed[treated:].all()
    ):
        raise Separated
    residuals = outcome - design @ np.linalg.solve(
        gram, design[treated:].T @ (weights * outcome)[treated:]
    )
    of_cohort, of_controls = (
        weights * own,
        np.where(own | trimmed, 0, weights * scores / (1 - scores)),
    )
    of_cohort, of_controls = of_cohort / of_cohort.sum(), of_controls / of_controls.sum()
    first, second = float(of_cohort @ residuals), float(of_controls @ residuals)
    influence = of_cohort * (residuals - first) - of_controls * (residuals - second)
    # What each entry does to the estimate by moving the regression, and by moving the logit.
    influence -= (
        weights
        * ~own
        * residuals
        * (design @ np.linalg.solve(gram, (of_cohort - of_controls) @ design))
    )
    influence -= (
        weights
        * (own - scores)
        * (design @ (information @ ((of_controls * (residuals - second)) @ design)))
    )
    return Comparison(
        estimate=first - second,
        influence=influence,
        weights=of_cohort + of_controls,
        trimmed=int(trimmed.sum()),
    )
