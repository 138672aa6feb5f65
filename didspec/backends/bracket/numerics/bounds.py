"""Bounds from two control groups (Ye, Keele, Hasegawa and Small). Arrays of means are (..., group, period).

The groups are, in order, the treated one, a and b.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.inference.bootstrap import Resampling, Sums, order_statistic
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor


class CellMeans:
    """The statistic that is bootstrapped: each cell's mean. Everything else follows from it."""

    def __init__(
        self, outcome: Array, cells: Factor, weights: Array | None, resampling: Resampling, fixed_sizes: bool
    ) -> None:
        """`fixed_sizes`: rows are drawn within their cells, so unweighted cells keep their size."""
        rows, self._sums = np.arange(len(outcome)), Sums(resampling, weights)
        self._totals = self._sums.add(rows, cells.codes, cells.size, outcome)
        self._sizes = cells.sums() if fixed_sizes and weights is None else self._sums.add(rows, cells.codes, cells.size)
        self._sums.close()
        self.cells = self._sums.size

    def __call__(self, counts: Array) -> Array:
        sums = self._sums(counts)
        return divide(sums[:, self._totals], sums[:, self._sizes] if isinstance(self._sizes, slice) else self._sizes)


def differences(means: Array) -> Array:
    """DID_s(g): the treated group's change less each control's, as (..., control, period − 1)."""
    changes = np.diff(means, axis=-1)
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


def intervals(lower: float, upper: float, lower_draws: Array, upper_draws: Array, rows: int, level: float) -> Intervals:
    """With c_L and c_U the quantiles of the draws' deviations: [lower − c_L(p), upper − c_U(1 − p)].

    p is 1 − α/2 for the set, and 1 − Φ(ρw) α for the effect, with w the bounds' width and ρ = 1 / (ln N × IQR).
    """
    below, above, alpha = np.sort(lower_draws) - lower, np.sort(upper_draws) - upper, 1 - level

    def ends(p: float) -> tuple[float, float]:
        return lower - order_statistic(below, p), upper - order_statistic(above, 1 - p, up=False)

    median = ends(0.5)
    width = max(0.0, median[1] - median[0])
    spread = max(
        order_statistic(c, 0.75, up) - order_statistic(c, 0.25, up) for c, up in ((below, True), (above, False))
    )
    separation = width / (math.log(rows) * spread) if 0 < spread < math.inf else 0.0
    percentile = lower + order_statistic(below, alpha / 2), upper + order_statistic(above, 1 - alpha / 2)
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


def falsification_p(dids: Array, errors: Array) -> Array:
    """For each period, the p-value that the treated group's change lies between the controls', in either order."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = np.nan_to_num(dids / errors, nan=0.0)
    p_a, p_b = special.ndtr(statistics[0]), special.ndtr(-statistics[1])
    return np.asarray(np.minimum(1, 2 * np.maximum(np.minimum(p_a, p_b), np.minimum(1 - p_a, 1 - p_b))))


def split_controls(gaps: Array) -> Array:
    """Which candidates are on the first one's side, by the sign of the first left singular vector.

    `gaps` is (candidate, period): each one's changes less the treated group's.
    """
    above = np.linalg.svd(gaps, full_matrices=False)[0][:, 0] > 0
    return np.asarray(above == above[0])
