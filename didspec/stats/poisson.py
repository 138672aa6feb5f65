"""Poisson pseudo-likelihood, by iterating weighted least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.errors import EstimationError
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor
from didspec.stats.regression import Indicators, demean, regress

# A separated row's log mean falls by about 1 a step, so it vanishes well within this many.
_MOST_STEPS = 200
_SETTLED = 1e-7  # Newton's next step would be about its square
# Newton overshoots from a mean far below its count, by as much as their ratio.
_MOST_HALVINGS = 40
_NO_LOSS = 1e-12  # of the total count; a smaller fall of the likelihood is rounding
# Of a row's count. With a smaller weight, its y / μ would take the digits of all other rows.
_LEAST_CURVATURE = 1e-8
# In log points, over the weighted rows. A fit that lost a column misses by far more, and one that
# did not by far less.
_MISSED = 1e-4
# A zero is separated once its mean is this share of the mean count, and its log is still falling.
_VANISHED = 1e-9
_STILL_FALLING = -0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Working:
    """The least-squares problem whose solution and scores are those of the converged fit."""

    outcome: Array
    weights: Array  # zero on separated rows
    separated: Array  # zeros that the model can fit ever better, so that they say nothing
    residuals: Array  # y / μ − 1
    dense: Array  # the covariates, with the same coefficients but no part in the fixed effects

    def require_solved_by(self, residuals: Array) -> None:
        """The scores are zero only if least squares on this problem leaves the means in place."""
        step = np.where(self.weights > 0, self.residuals - residuals, 0)
        if not np.average(step**2, weights=self.weights) <= _MISSED**2:
            raise _not_converged()


def in_empty_level(counts: Array, fixed: Sequence[Factor], among: Array | bool = True) -> Array:
    """Rows in a level of a fixed effect whose counts, on the rows `among`, are all zero."""
    empty = np.zeros(len(counts), dtype=bool)
    for factor in fixed:
        all_zero = factor.sums(counts * among) == 0
        has_rows = factor.sums(np.ones(len(counts)) * among) > 0
        empty |= (all_zero & has_rows)[factor.codes]
    return empty


def iterate(
    counts: Array,
    offset: Array,
    weights: Array,
    dense: Array,
    fixed: Sequence[Factor],
    indicators: Indicators | None = None,
    rounding: float = 0.0,
) -> Working:
    """Newton's method: with μ = exp(η), the step of η is the fit of y/μ − 1 with the weights wμ.

    It works on an orthonormal basis of the covariates, chosen once. Otherwise a unit's trend in
    calendar years would pass for collinear as soon as some of its means were small. Rows of weight
    zero play no part.
    """
    net = demean(counts, dense, fixed, weights, rounding)

    def fitted(outcome: Array, working_weights: Array) -> Array:
        fit = regress(demean(outcome, net.basis, fixed, working_weights), indicators)
        return np.where(working_weights > 0, outcome - fit.residuals, 0)

    mean_count = float(np.average(counts, weights=weights))
    active = weights > 0
    start = np.log((counts + mean_count) / 2)
    residuals, working_weights = _linearized(counts, weights, start)
    index = fitted(start - offset + residuals, working_weights) + offset * active
    for _ in range(_MOST_STEPS):
        step = fitted(*_linearized(counts, weights * active, index))
        index += _controlled(step, counts, weights * active, index)
        falling = (counts == 0) & (step < _STILL_FALLING)
        settled = np.abs(step[~falling]).max() < _SETTLED
        if settled and not falling.any():
            break
        # A step that lowers some zeros and moves nothing else could be repeated for ever.
        vanished = settled | (index < np.log(_VANISHED * mean_count))
        active &= ~(falling & vanished)
    else:
        raise _not_converged()

    residuals, working_weights = _linearized(counts, weights * active, index)
    net_dense = dense.astype(float)
    net_dense[:, net.kept] = net.basis @ np.linalg.inv(net.to_basis)
    return Working(
        outcome=np.where(active, index - offset + residuals, 0),
        weights=working_weights,
        separated=(weights > 0) & ~active,
        residuals=residuals,
        dense=net_dense,
    )


def _linearized(counts: Array, weights: Array, index: Array) -> tuple[Array, Array]:
    """y/μ − 1 and the weights wμ, at η = `index`; zero on rows of weight zero."""
    means = np.exp(index)
    curvature = np.maximum(means, _LEAST_CURVATURE * counts)
    residuals = divide(counts - means, curvature * (weights > 0), 0.0)
    return residuals, weights * curvature


def _controlled(step: Array, counts: Array, weights: Array, index: Array) -> Array:
    """The step s, halved until the likelihood's gain Σ w (y s − μ (eˢ − 1)) is not negative."""
    means = np.exp(index)
    least_gain = -_NO_LOSS * (weights @ counts)
    for _ in range(_MOST_HALVINGS):
        with np.errstate(over="ignore", invalid="ignore"):
            gain = weights @ (counts * step - (np.exp(index + step) - means))
        if gain >= least_gain:
            return step
        step = step / 2
    raise _not_converged()


def _not_converged() -> EstimationError:
    return EstimationError(
        "the Poisson fit did not converge",
        hint="look for extreme counts, exposures or covariates, or use fewer terms",
    )
