"""Poisson pseudo-likelihood, by iterating any weighted least-squares fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from didspec.errors import EstimationError
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

_MOST_STEPS = 200
_SETTLED = 1e-7  # Newton's next step would be about its square
_VANISHED = 1e-9  # of the mean count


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
        empty |= (
            (factor.sums(counts * among) == 0) & (factor.sums(np.ones(len(counts)) * among) > 0)
        )[factor.codes]
    return empty


def iterate(
    counts: Array, offset: Array, weights: Array, residuals_of: Callable[[Array, Array], Array]
) -> Working:
    """`residuals_of(outcome, weights)` is the least-squares fit. Rows of weight zero play no part."""
    mean, active, zero = float(np.average(counts, weights=weights)), weights > 0, counts == 0
    index = np.log((counts + mean) / 2)
    for _ in range(_MOST_STEPS):
        means = np.exp(index)
        outcome, working = (
            np.where(active, index - offset + counts / means - 1, 0),
            weights * active * means,
        )
        step = np.where(active, outcome - residuals_of(outcome, working) + offset - index, 0)
        index += np.minimum(step, 5)
        active &= ~(zero & (index < np.log(_VANISHED * mean)) & (step < -0.1))
        if np.abs(step[active]).max() < _SETTLED:
            means = np.exp(index)
            outcome = np.where(active, index - offset + counts / means - 1, 0)
            return Working(
                outcome=outcome, weights=weights * active * means, separated=(weights > 0) & ~active
            )
    raise EstimationError(
        "the Poisson fit did not converge",
        hint="use fewer fixed effects or covariates, or rescale them",
    )
