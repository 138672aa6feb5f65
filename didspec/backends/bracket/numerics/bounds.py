"""Bounds from two control groups (Ye, Keele, Hasegawa and Small).

Arrays of changes are (..., group, pair of periods). The groups are the treated one, a and b.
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
    lower = dids.min(axis=-2).cumsum(axis=-1)
    upper = dids.max(axis=-2).cumsum(axis=-1)
    return lower, upper


def widening(slack: float, periods: int) -> Array:
    """(period, lower and upper): each end moves outward by the slack for each period elapsed."""
    elapsed = np.arange(1, periods + 1)
    return np.asarray(slack * np.outer(elapsed, [-1, 1]))


def breakdown_slacks(effects: Array) -> Array:
    """The slack at which each of the (period, low and high) intervals first reaches zero."""
    lows, highs = effects.T
    distances = np.maximum(np.maximum(lows, -highs), 0)
    elapsed = np.arange(1, len(effects) + 1)
    return np.asarray(distances / elapsed)


@dataclass(frozen=True, kw_only=True)
class Intervals:
    median: tuple[float, float]  # the half-median-unbiased bounds
    identified_set: tuple[float, float]
    effect: tuple[float, float]
    percentile: tuple[float, float]


def intervals(
    lower: float, upper: float, lower_draws: Array, upper_draws: Array, rows: int, level: float
) -> Intervals:
    """[lower − c_L(p), upper − c_U(1 − p)], where c_L and c_U are quantiles of the draws' errors.

    p is 1 − α/2 for the set, and 1 − Φ(ρw) α for the effect. Here w is the bounds' width, and
    ρ = 1 / (ln N × the larger interquartile range).
    """
    alpha = 1 - level
    lower_errors = np.sort(lower_draws) - lower
    upper_errors = np.sort(upper_draws) - upper

    def c_lower(p: float) -> float:
        return order_statistic(lower_errors, p)

    def c_upper(p: float) -> float:
        return order_statistic(upper_errors, p, up=False)

    def ends(p: float) -> tuple[float, float]:
        return lower - c_lower(p), upper - c_upper(1 - p)

    median_lower, median_upper = ends(0.5)
    width = max(0.0, median_upper - median_lower)
    spread = max(c_lower(0.75) - c_lower(0.25), c_upper(0.75) - c_upper(0.25))
    separation = width / (math.log(rows) * spread) if 0 < spread < math.inf else 0.0
    effect_p = 1 - float(special.ndtr(separation)) * alpha
    percentile_low = lower + order_statistic(lower_errors, alpha / 2)
    percentile_high = upper + order_statistic(upper_errors, 1 - alpha / 2)
    return Intervals(
        median=(median_lower, median_upper),
        identified_set=ends(1 - alpha / 2),
        effect=ends(effect_p),
        percentile=(percentile_low, percentile_high),
    )


def intersection_union(dids: Array, draws: Array, critical: float) -> tuple[float, float]:
    """[min(θ − zσ), max(θ + zσ)] over the 2^t ways to pick a control in each period.

    `dids` is (control, t periods).
    """
    periods = dids.shape[1]
    # A way's binary digits say in which periods it picks b.
    ways = np.arange(2**periods)[:, None]
    picks_b = (ways >> np.arange(periods)) & 1
    picks = np.hstack([1 - picks_b, picks_b])
    centres = picks @ dids.ravel()

    covariance = np.cov(draws.reshape(len(draws), -1).T)
    variances = ((picks @ covariance) * picks).sum(axis=1)
    margins = critical * np.sqrt(np.clip(variances, 0, None))
    low = float((centres - margins).min())
    high = float((centres + margins).max())
    return low, high


def falsification_p(
    dids: Array, errors: Array, slack: float = 0.0, freedom: Array | None = None
) -> Array:
    """For each pair, the p-value that the treated group's change lies between the controls'.

    It may lie above a's and below b's, or the other way round, give or take `slack`. Each order
    has twice the smaller of its two one-sided p-values, and the likelier order counts.
    """

    def p_not_negative(values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = np.nan_to_num((values + slack) / errors, nan=0.0)
        if freedom is None:
            return np.asarray(special.ndtr(statistics))
        return np.asarray(special.stdtr(freedom, statistics))

    above_a, above_b = p_not_negative(dids)
    below_a, below_b = p_not_negative(-dids)
    a_is_lower = np.minimum(above_a, below_b)
    b_is_lower = np.minimum(below_a, above_b)
    return np.asarray(np.minimum(1, 2 * np.maximum(a_is_lower, b_is_lower)))


def split_controls(gaps: Array) -> Array:
    """Which candidates are on the first one's side, by the sign of the first left singular vector.

    `gaps` is (candidate, period): each one's changes less the treated group's.
    """
    left_vectors, _, _ = np.linalg.svd(gaps, full_matrices=False)
    above = left_vectors[:, 0] > 0
    return np.asarray(above == above[0])
