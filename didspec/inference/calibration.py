"""What a model's statistics on placebos say about its own.

Placebos are treatments that never happened, as in Bertrand, Duflo and Mullainathan (2004).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.inference.bootstrap import RANK_DIGITS
from didspec.stats.arrays import Array

# The customary power at which an effect counts as detectable.
POWER = 0.8
# The size's Monte Carlo interval is a 95% one, whatever the model's level.
_SIZE_LOW_QUANTILE = 0.025
_SIZE_HIGH_QUANTILE = 0.975


@dataclass(frozen=True, kw_only=True)
class Calibration:
    size: float  # the share of placebos whose own interval leaves out zero
    size_low: float
    size_high: float
    p_value: float
    critical: float  # infinite where the placebos are too few for the level
    detectable: float  # in standard errors


def calibrate(
    real: float, statistics: Array, rejected: Array, level: float, independent: float
) -> Calibration:
    """Judges the real t against those of B placebos, of which `independent` are independent.

    p = (1 + #{|t_b| ≥ |t|}) / (1 + B)
    detectable = the critical value + the `POWER` quantile of ±t_b
    """
    count = len(statistics)
    size = float(rejected.mean())
    size_low, size_high = _size_interval(size, count, independent)
    as_large = int(np.count_nonzero(np.abs(statistics) >= abs(real)))
    critical = _critical_value(statistics, level)
    # An effect of either sign is found when it carries the statistic past the critical value.
    mirrored = np.concatenate([statistics, -statistics])
    detectable = critical + float(np.quantile(mirrored, POWER))
    return Calibration(
        size=size,
        size_low=size_low,
        size_high=size_high,
        p_value=(1 + as_large) / (1 + count),
        critical=critical,
        detectable=detectable,
    )


def _critical_value(statistics: Array, level: float) -> float:
    """The ⌈(B + 1) × level⌉-th smallest of the B values of |t|; infinite if there is none."""
    count = len(statistics)
    rank = math.ceil(round((count + 1) * level, RANK_DIGITS))
    if rank > count:
        return math.inf
    ordered = np.sort(np.abs(statistics))
    return float(ordered[rank - 1])


def _size_interval(size: float, count: int, independent: float) -> tuple[float, float]:
    """Clopper and Pearson's interval for k = size × n hits in n = 1 / (1/count + 1/independent).

    Its ends are quantiles of Beta(k, n − k + 1) and of Beta(k + 1, n − k).
    """
    trials = count if math.isinf(independent) else 1 / (1 / count + 1 / independent)
    hits = size * trials
    misses = trials - hits
    low = special.betaincinv(hits, misses + 1, _SIZE_LOW_QUANTILE) if hits else 0.0
    high = special.betaincinv(hits + 1, misses, _SIZE_HIGH_QUANTILE) if size < 1 else 1.0
    return float(low), float(high)
