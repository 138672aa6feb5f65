"""A weighted logit, by Newton's method with step halving."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.errors import EstimationError
from didspec.stats.arrays import Array

# Where there is no maximum, the gradient falls by about e a step, and is flat long before this.
_MOST_STEPS = 200
# Of the gradient, added to the information. A row that a step has left with a score of 0 or 1 on
# the wrong side has no curvature, and could otherwise never be brought back.
_RIDGE = 1e-3
_MOST_HALVINGS = 40  # the ridge bounds a step, and these leave a trillionth of it
# Both are for each unit of weight on the rarer side, and a little above the rounding of a sum.
_FLAT_GRADIENT = 1e-12
_NO_LOSS = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class Logit:
    scores: Array  # p
    inverse_information: Array  # of H = Σ w p (1 − p) x x'
    damped: bool  # whether a full step would have lowered the likelihood


def fit_logit(design: Array, target: Array, weights: Array) -> Logit:
    """Solves Σ w (D − p) x = 0, or raises. Each step is about H⁻¹ Σ w (D − p) x.

    The design is an intercept, then uncorrelated columns of variance one. Rows that it separates
    end with a score of 0 or 1, but for rounding.
    """
    signs = np.where(target, 1.0, -1.0)
    successes = weights[target].sum()
    failures = weights[~target].sum()
    weights_of_rarer = weights / min(successes, failures)
    index = np.full(len(target), np.log(successes / failures))
    likelihood = weights_of_rarer @ special.log_expit(signs * index)
    damped = False
    for _ in range(_MOST_STEPS):
        misses = special.expit(-signs * index)  # |D − p|, with its digits where p is near one
        curvature = weights * misses * (1 - misses)
        information = (design.T * curvature) @ design
        gradient = design.T @ (weights * signs * misses)
        steepness = np.abs(gradient).max()
        if steepness <= _FLAT_GRADIENT * min(successes, failures):
            inverse = np.linalg.pinv(information, hermitian=True)
            return Logit(scores=special.expit(index), inverse_information=inverse, damped=damped)
        ridge = _RIDGE * steepness * np.eye(len(gradient))
        step = design @ np.linalg.lstsq(information + ridge, gradient)[0]
        for _ in range(_MOST_HALVINGS):
            reached = weights_of_rarer @ special.log_expit(signs * (index + step))
            if reached >= likelihood - _NO_LOSS:
                break
            step /= 2
            damped = True
        else:
            break
        index += step
        likelihood = reached
    raise EstimationError(
        "the logit for the propensity score did not converge",
        hint="look for extreme covariates or weights, or use method=imputation",
    )
