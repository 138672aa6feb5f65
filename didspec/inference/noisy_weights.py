"""Smooth violations, where the covariance that chooses the leads' weights is itself noisy.

The weights are a regression's, on q leads beyond the one that the slope needs. With η degrees of
freedom its residual variance is too small by (η − q) / η, and its fitted weights add a factor of
(η − 1) / (η − q − 1) to the true one (Rao 1967). What is left follows t(η − q).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from didspec.inference.stretching import t_over_z
from didspec.inference.trend_bounds import TrendBounds
from didspec.stats.arrays import Array

# With fewer degrees of freedom a lead, the correction costs more length than a lead saves.
_FREEDOM_FOR_A_LEAD = 4
# A variance that is too small by no more than this factor still covers 93% at a level of 95%.
_HARMLESS_INFLATION = 1.15


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothBounds:
    bounds: TrendBounds
    left_out: int  # the farthest leads
    corrected: bool


def variance_inflation(freedom: float, fitted: int) -> float:
    """η / (η − q) × (η − 1) / (η − q − 1), for q fitted weights."""
    if not fitted or math.isinf(freedom):
        return 1.0
    return freedom / (freedom - fitted) * (freedom - 1) / (freedom - fitted - 1)


def for_smooth(
    bounds: TrendBounds, freedoms: Array, usual_widening: float = 1.0
) -> SmoothBounds | None:
    """Keeps the nearest η / 4 leads, and widens for their weights. None if no noise is left.

    `freedoms` are those of the estimates, and η is the least among those that are used.
    `usual_widening` is for the errors where no correction is needed.
    """
    of_target = freedoms[bounds.leads :][bounds.target > 0].min()
    for kept in range(bounds.leads, 0, -1):
        left_out = bounds.leads - kept
        freedom = max(1.0, float(np.min(freedoms[left_out : bounds.leads], initial=of_target)))
        if kept > max(1, freedom / _FREEDOM_FOR_A_LEAD):
            continue
        nearest = bounds.without_farthest(left_out)
        if not nearest.smooth_has_noise:
            continue
        fitted = kept - 1
        inflation = variance_inflation(freedom, fitted)
        corrected = left_out > 0 or inflation > _HARMLESS_INFLATION
        widening = usual_widening
        if corrected and math.isfinite(freedom):
            widening = math.sqrt(inflation) * t_over_z(bounds.level, freedom - fitted)
        widened = replace(nearest, covariance=nearest.covariance * widening**2)
        return SmoothBounds(bounds=widened, left_out=left_out, corrected=corrected)
    return None
