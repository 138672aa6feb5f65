"""OLS, logit and probit for a block of draws at once. A design's first column is the intercept."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from didspec.stats.arrays import Array, solve_skipping

# A column that keeps less of its sum of squares than this, net of the earlier ones, holds only
# rounding error.
_COLLINEAR = 1e-10
# Newton converges in far fewer steps unless a coefficient is running off to infinity.
_SEPARATION_STEPS = 20
# A fit that separates has no maximum, so it needs an end.
_MOST_STEPS = 60
# This many halvings leave a millionth of a step.
_MOST_HALVINGS = 20
# A loss and a gain in log-likelihood, for each unit of weight, that are rounding error.
_NO_LOSS = 1e-12
_NO_GAIN = 1e-14
# Keeps the ratio finite where the normal density and distribution function have lost their digits.
_MOST_LOG_MILLS = 50


class Target(NamedTuple):
    values: Array
    model: str  # ols, logit or probit


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction:
    values: Array  # (draws, new rows)
    collinear: Array  # the draws in which a column was left out as constant or collinear
    separated: Array  # the draws in which the fit separates


def predict(
    design: Array, targets: Sequence[Target], weights: Array, new_design: Array
) -> list[Prediction]:
    """For each target, E(target | X) at the rows of `new_design`, under each draw's weights."""
    # A cell holds few of a covariate's levels, and the cost grows with the square of the columns.
    used = (design != design[:1]).any(axis=0)
    used[0] = True
    design = design[:, used]
    new_design = new_design[:, used]

    linear_targets = [target.values for target in targets if target.model == "ols"]
    linear = iter(_least_squares(design, linear_targets, weights, new_design))
    predictions = []
    for target in targets:
        if target.model == "ols":
            prediction = next(linear)
        else:
            prediction = _binary(design, target, weights, new_design)
        predictions.append(replace(prediction, collinear=prediction.collinear | ~used.all()))
    return predictions


def _least_squares(
    design: Array, targets: Sequence[Array], weights: Array, new_design: Array
) -> list[Prediction]:
    """x'β with β = (X'WX)⁻¹ X'Wy. The targets share one X'WX."""
    if not targets:
        return []
    scores = np.stack([weights * target for target in targets], axis=2)
    solved, kept = _solve(design, weights, scores)
    del scores  # as large as the predictions that are made next
    collinear = np.asarray(~kept.all(axis=1))
    separated = np.zeros(len(weights), dtype=bool)
    return [
        Prediction(values=_index(new_design, slopes), collinear=collinear, separated=separated)
        for slopes in np.moveaxis(solved, 2, 0)
    ]


def _binary(design: Array, target: Target, weights: Array, new_design: Array) -> Prediction:
    """F(x'β) by logit or probit. In a draw where the target is constant, that constant."""
    successes = (weights * target.values).sum(axis=1)
    constant = (successes == 0) | (successes == weights.sum(axis=1))
    likelihood = _Likelihood(design=design, signs=2 * target.values - 1, model=target.model)
    coefficients, steps, collinear = _newton(likelihood, weights, np.flatnonzero(~constant))
    distribution = special.expit if target.model == "logit" else special.ndtr
    fitted = distribution(_index(new_design, coefficients))
    values = np.where(constant[:, None], (successes > 0)[:, None], fitted)
    return Prediction(values=values, collinear=collinear, separated=steps > _SEPARATION_STEPS)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Likelihood:
    """Each row's log F(m), where the margin m is s x'β, with s = 1 for a success and −1 if not."""

    design: Array
    signs: Array
    model: str

    def derivatives(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """log F(m), its derivative in m, and minus its second derivative."""
        margin = self.signs * _index(self.design, coefficients)
        if self.model == "logit":
            miss = special.expit(-margin)
            return special.log_expit(margin), miss, miss * special.expit(margin)
        log_probability = special.log_ndtr(margin)
        log_density = -(margin**2) / 2 - np.log(2 * np.pi) / 2
        mills = np.exp(np.minimum(log_density - log_probability, _MOST_LOG_MILLS))
        return log_probability, mills, mills * (margin + mills)

    def total(self, coefficients: Array, weights: Array) -> Array:
        log_probability, _, _ = self.derivatives(coefficients)
        return np.asarray((weights * log_probability).sum(axis=1))


def _newton(likelihood: _Likelihood, weights: Array, active: Array) -> tuple[Array, Array, Array]:
    """Maximises Σ w log F(m) in the `active` draws, halving any step that would lower it.

    Gives each draw's coefficients, its number of steps, and whether a column was collinear.
    """
    design = likelihood.design
    total_weight = weights.sum(axis=1)
    coefficients = np.zeros((len(weights), design.shape[1]))
    steps = np.zeros(len(weights), dtype=int)
    collinear = np.zeros(len(weights), dtype=bool)
    for iteration in range(_MOST_STEPS):
        if not len(active):
            break
        active_weights = weights[active]
        log_probability, slope, curvature = likelihood.derivatives(coefficients[active])
        scores = active_weights * slope * likelihood.signs
        solved, kept = _solve(design, active_weights * curvature, scores[..., None])
        step = solved[..., 0]
        if iteration == 0:  # later on, separation also takes a column's curvature away
            collinear[active] = ~kept.all(axis=1)
        gain = (scores * _index(design, step)).sum(axis=1)
        current = (active_weights * log_probability).sum(axis=1)
        for _ in range(_MOST_HALVINGS):
            reached = likelihood.total(coefficients[active] + step, active_weights)
            worse = reached < current - _NO_LOSS * total_weight[active]
            if not worse.any():
                break
            step[worse] /= 2
        coefficients[active] += step
        steps[active] += 1
        active = active[gain > _NO_GAIN * total_weight[active]]
    return coefficients, steps, collinear


def _index(design: Array, coefficients: Array) -> Array:
    """(draws, rows): x'β."""
    # A product for each draw keeps the rounding independent of the block's size.
    return np.asarray((design @ coefficients[..., None])[..., 0])


def _solve(design: Array, weights: Array, scores: Array) -> tuple[Array, Array]:
    """(X'WX)⁻¹ X's for each draw and each of its (rows, k) scores, and the columns kept."""
    gram = (weights[:, None, :] * np.ascontiguousarray(design.T)) @ design
    floor = _COLLINEAR * np.diagonal(gram, axis1=1, axis2=2)
    return solve_skipping(gram, design.T @ scores, floor)
