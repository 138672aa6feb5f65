"""One estimate's error, interval and p-value, from its bootstrap draws."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from didspec.inference.bootstrap import order_statistic, standard_error
from didspec.inference.distributions import critical_value, two_sided_p
from didspec.inference.stretching import t_over_z
from didspec.stats.arrays import Array

# Draws that differ by this little beside their estimate differ by rounding alone.
_CONSTANT_DRAWS = 1e-11


@dataclass(frozen=True, kw_only=True)
class DrawnInterval:
    error: float | None  # None, like the test, where fewer than two draws are defined
    statistic: float | None
    p_value: float | None
    low: float
    high: float


def interval_from_draws(
    estimate: float,
    draws: Array,
    ordered: Array,
    level: float,
    *,
    freedom: int | None = None,
    recentre: bool = False,
) -> DrawnInterval | None:
    """The percentile interval, and the test of θ / s. None if every draw gives the same value.

    s is the standard deviation of `draws`, in which an undefined draw is NaN. `ordered` holds them
    sorted, with an undefined draw as −∞ or +∞.

    With `freedom`, each end q is stretched to θ + (t / z)(q − θ). With `recentre`, which is for a
    biased estimator, the interval is c ± t s and the test is of c / s, where c = 2θ − mean(draws).
    An interval with no end is not recentred.
    """
    error = standard_error(draws)
    if error is not None and error <= _CONSTANT_DRAWS * abs(estimate):
        return None
    low, high = _percentile_ends(ordered, level)
    centre = estimate
    if recentre and error and math.isfinite(high - low):
        centre = 2 * estimate - float(np.nanmean(draws))
        margin = critical_value(level, freedom) * error
        low = centre - margin
        high = centre + margin
    elif freedom:
        stretch = t_over_z(level, freedom)
        low = estimate + stretch * (low - estimate)
        high = estimate + stretch * (high - estimate)
    statistic = centre / error if error else None
    p_value = None if statistic is None else float(two_sided_p(statistic, freedom))
    return DrawnInterval(error=error, statistic=statistic, p_value=p_value, low=low, high=high)


def _percentile_ends(ordered: Array, level: float) -> tuple[float, float]:
    """The (1 − level) / 2 and (1 + level) / 2 quantiles of the sorted draws."""
    low = order_statistic(ordered, (1 - level) / 2)
    high = order_statistic(ordered, (1 + level) / 2)
    return low, high
