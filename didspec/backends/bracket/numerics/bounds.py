"""Bounds from two control groups (Ye, Keele, Hasegawa and Small). Arrays of changes are (..., group, pair).

The groups are, in order, the treated one, a and b.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.inference.bootstrap import order_statistic
from didspec.stats.arrays import Array


def differences(changes: Array) -> Array:
    """DID_s(g): the treated group's change less each control's, as (..., control, pair)."""
    return np.asarray(changes[..., :1, :] - changes[..., 1:, :])


def bounds(dids: Array) -> tuple[Array, Array]:
    """Running sums of the smaller and of the larger DID."""
    return dids.min(axis=-2).cumsum(axis=-1), dids.max(axis=-2).cumsum(axis=-1)


@dataclass(frozen=True, kw_only=True)
class Intervals:
    median: tuple[float, float]  # the half-median-unbiased bounds
    identified_set: tuple[float, float]
    effect: tuple[float, float]
    percentile: tuple[float, float]


def intervals(
    lower: float, upper: float, lower_draws: Array, upper_draws: Array, rows: int, level: float
) -> Intervals:
    """With c_L and c_U the quantiles of the draws' deviations: [lower − c_L(p), upper − c_U(1 − p)].

    p is 1 − α/2 for the set, and 1 − Φ(ρw) α for the effect, with w the bounds' width and ρ = 1 / (ln N × IQR).
    """
    below, above, alpha = np.sort(lower_draws) - lower, np.sort(upper_draws) - upper, 1 - level

    def ends(p: float) -> tuple[float, float]:
        return lower - order_statistic(below, p), upper - order_statistic(above, 1 - p, up=False)

    median = ends(0.5)
    width = max(0.0, median[1] - median[0])
    spread = max(
        order_statistic(c, 0.75, up) - order_statistic(c, 0.25, up)
        for c, up in ((below, True), (above, False))
    )
    separation = width / (math.log(rows) * spread) if 0 < spread < math.inf else 0.0
    percentile = (
        lower + order_statistic(below, alpha / 2),
        upper + order_statistic(above, 1 - alpha / 2),
    )
    return Intervals(
        median=median,
        identified_set=ends(1 - alpha / 2),
        effect=ends(1 - float(special.ndtr(separation)) * alpha),
        percentile=percentile,
    )


def intersection_union(dids: Array, draws: Array, critical: float) -> tuple[float, float]:
    """[min(θ − zσ), max(θ + zσ)] over the 2^t ways to pick a control in each period. `dids` is (2, t)."""
    count = dids.shape[1]
    picks_b = np.arange(2**count)[:, None] >> np.arange(count) & 1
    picks = np.hstack([1 - picks_b, picks_b])
    covariance = np.cov(draws.reshape(len(draws), -1).T)
    margins = critical * np.sqrt(np.clip(((picks @ covariance) * picks).sum(axis=1), 0, None))
    centres = picks @ dids.ravel()
    return float((centres - margins).min()), float((centres + margins).max())


def falsification_p(
    dids: Array, errors: Array, slack: float = 0.0, freedom: Array | None = None
) -> Array:
    """For each pair, the p-value that the treated group's change is within `slack` of lying between the controls'."""

    def not_below(values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = np.nan_to_num((values + slack) / errors, nan=0.0)
        return np.asarray(
            special.ndtr(statistics) if freedom is None else special.stdtr(freedom, statistics)
        )

    above, below = not_below(dids), not_below(-dids)
    return np.asarray(
        np.minimum(
            1, 2 * np.maximum(np.minimum(above[0], below[1]), np.minimum(below[0], above[1]))
        )
    )


def split_controls(gaps: Array) -> Array:
    """Which candidates are on the first one's side, by the sign of the first left singular vector.

    `gaps` is (candidate, period): each one's changes less the treated group's.
    """
    above = np.linalg.svd(gaps, full_matrices=False)[0][:, 0] > 0
    return np.asarray(above == above[0])
