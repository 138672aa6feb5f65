"""OLS, logit and probit for a block of draws at once. The design's first column is the intercept."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from didspec.stats.arrays import Array, solve_skipping

_COLLINEAR = 1e-10
_MOST_STEPS = 60
_SEPARATION_STEPS = (
    20  # Newton converges in far fewer unless a coefficient is running off to infinity
)


def predict(
    design: Array, targets: Sequence[tuple[Array, str]], weights: Array, at: Array
) -> list[tuple[Array, Array, Array]]:
    """For each target and its model, E(target | X) at the rows `at`, under each draw's weights.

    Also says, for each draw, whether a column was left out as constant or collinear, and whether the fit separates.
    """
    # A cell holds few of a covariate's levels, and the cost grows with the square of the columns.
    used = (design != design[:1]).any(axis=0)
    used[0] = True
    design, at, fits = design[:, used], at[:, used], {}
    if linear := [index for index, (_, model) in enumerate(targets) if model == "ols"]:
        solved, kept = _solve(
            design, weights, np.stack([weights * targets[index][0] for index in linear], axis=2)
        )
        for index, coefficients in zip(linear, np.moveaxis(solved, 2, 0), strict=True):
            fits[index] = (
                _index(at, coefficients),
                ~kept.all(axis=1),
                np.zeros(len(weights), dtype=bool),
            )
    predicted = [
        fits.get(i) or _binary(model, design, target, weights, at)
        for i, (target, model) in enumerate(targets)
    ]
    return [
        (values, collinear | ~used.all(), separated) for values, collinear, separated in predicted
    ]


def _binary(
    model: str, design: Array, target: Array, weights: Array, at: Array
) -> tuple[Array, Array, Array]:
    coefficients = np.zeros((len(weights), design.shape[1]))
    successes, total = (weights * target).sum(axis=1), weights.sum(axis=1)
    constant = (successes == 0) | (successes == total)
    steps, skipped = np.zeros(len(weights), dtype=int), np.zeros(len(weights), dtype=bool)
    active, signs = np.flatnonzero(~constant), 2 * target - 1
    for iteration in range(_MOST_STEPS):
        if not len(active):
            break
        w = weights[active]
        likelihood, slope, curvature = _derivatives(
            model, signs * _index(design, coefficients[active])
        )
        solved, kept = _solve(design, w * curvature, (w * slope * signs)[..., None])
        step = solved[..., 0]
        skipped[active] |= ~kept.all(axis=1) & (iteration == 0)
        gain = (w * slope * signs * _index(design, step)).sum(axis=1)
        current = (w * likelihood).sum(axis=1)
        for _ in range(20):
            reached = (
                w * _derivatives(model, signs * _index(design, coefficients[active] + step))[0]
            ).sum(axis=1)
            worse = reached < current - 1e-12 * total[active]
            if not worse.any():
                break
            step[worse] /= 2
        coefficients[active] += step
        steps[active] += 1
        active = active[gain > 1e-14 * total[active]]
    fitted = (special.expit if model == "logit" else special.ndtr)(_index(at, coefficients))
    return (
        np.where(constant[:, None], (successes > 0)[:, None], fitted),
        skipped,
        steps > _SEPARATION_STEPS,
    )


def _index(design: Array, coefficients: Array) -> Array:
    # A product for each draw, not one for the block, keeps the rounding independent of the block's size.
    return np.asarray((design @ coefficients[..., None])[..., 0])


def _solve(design: Array, weights: Array, scores: Array) -> tuple[Array, Array]:
    """(X'WX)⁻¹ X's for each draw and each of its (rows, k) scores, and the columns kept."""
    gram = (weights[:, None, :] * np.ascontiguousarray(design.T)) @ design
    return solve_skipping(gram, design.T @ scores, _COLLINEAR * np.diagonal(gram, 0, 1, 2))


def _derivatives(model: str, margin: Array) -> tuple[Array, Array, Array]:
    """log F(m), its derivative, and minus its second derivative."""
    if model == "logit":
        miss = special.expit(-margin)
        return special.log_expit(margin), miss, miss * special.expit(margin)
    likelihood = special.log_ndtr(margin)
    mills = np.exp(np.minimum(-(margin**2) / 2 - np.log(2 * np.pi) / 2 - likelihood, 50))
    return likelihood, mills, mills * (margin + mills)
