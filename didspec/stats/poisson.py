"""Poisson pseudo-likelihood, by iterating any weighted least-squares fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from didspec.errors import EstimationError
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

# A separated row's log mean falls by about 1 a step, so it vanishes well within this many.
_MOST_STEPS = 200
_SETTLED = 1e-7  # Newton's next step would be about its square
# Newton overshoots from a mean far below its count, and the exponential could then overflow.
_LARGEST_RISE = 5
# A zero is separated once its mean is this share of the mean count, and its log is still falling.
_VANISHED = 1e-9
_STILL_FALLING = -0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Working:
    """The least-squares problem whose solution and scores are those of the converged fit."""

    outcome: Array
    weights: Array  # zero on separated rows
    separated: Array  # zeros that the model can fit ever better, so that they say nothing


def in_empty_level(counts: Array, fixed: Sequence[Factor], among: Array | bool = True) -> Array:
    """Rows in a level of a fixed effect whose counts, on the rows `among`, are all zero."""
    empty = np.zeros(len(counts), dtype=bool)
    for factor in fixed:
        all_zero = factor.sums(counts * among) == 0
        has_rows = factor.sums(np.ones(len(counts)) * among) > 0
        empty |= (all_zero & has_rows)[factor.codes]
    return empty


def iterate(
    counts: Array, offset: Array, weights: Array, residuals_of: Callable[[Array, Array], Array]
) -> Working:
    """Newton's method: with μ = exp(η), regress z = η − offset + y/μ − 1 with the weights wμ.

    The next η is the fitted z plus the offset. `residuals_of(outcome, weights)` is the
    least-squares fit. Rows of weight zero play no part.
    """
    mean_count = float(np.average(counts, weights=weights))
    active = weights > 0
    is_zero = counts == 0
    index = np.log((counts + mean_count) / 2)
    for _ in range(_MOST_STEPS):
        outcome, working_weights = _linearized(counts, offset, weights, index, active)
        residuals = residuals_of(outcome, working_weights)
        step = np.where(active, outcome - residuals + offset - index, 0)
        del residuals  # or it would be held through the next fit
        index += np.minimum(step, _LARGEST_RISE)
        vanished = index < np.log(_VANISHED * mean_count)
        active &= ~(is_zero & vanished & (step < _STILL_FALLING))
        if np.abs(step[active]).max() < _SETTLED:
            outcome, working_weights = _linearized(counts, offset, weights, index, active)
            separated = (weights > 0) & ~active
            return Working(outcome=outcome, weights=working_weights, separated=separated)
    raise EstimationError(
        "the Poisson fit did not converge",
        hint="use fewer fixed effects or covariates, or rescale them",
    )


def _linearized(
    counts: Array, offset: Array, weights: Array, index: Array, active: Array
) -> tuple[Array, Array]:
    """The working outcome z and the weights wμ at η = `index`; zero on rows that are not active."""
    means = np.exp(index)
    outcome = np.where(active, index - offset + counts / means - 1, 0)
    return outcome, weights * active * means
