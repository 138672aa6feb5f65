"""What a model's statistics on placebos say about its own."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.stats.arrays import Array

POWER = 0.8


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
    """`independent` caps the count behind the size's interval, which is Clopper and Pearson's."""
    count, size = len(statistics), float(rejected.mean())
    effective = count if math.isinf(independent) else 1 / (1 / count + 1 / independent)
    hits, rank = size * effective, math.ceil(round((count + 1) * level, 9))
    critical = float(np.sort(np.abs(statistics))[rank - 1]) if rank <= count else math.inf
    return Calibration(
        size=size,
        size_low=float(special.betaincinv(hits, effective - hits + 1, 0.025)) if hits else 0.0,
        size_high=float(special.betaincinv(hits + 1, effective - hits, 0.975)) if size < 1 else 1.0,
        p_value=(1 + int(np.count_nonzero(np.abs(statistics) >= abs(real)))) / (1 + count),
        critical=critical,
        # An effect of either sign is found when it carries the statistic past the critical value.
        detectable=critical + float(np.quantile(np.concatenate([statistics, -statistics]), POWER)),
    )
