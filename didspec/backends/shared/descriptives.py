"""Descriptive statistics."""

from __future__ import annotations

import numpy as np

from didspec.stats.arrays import Array


def summary_of(values: Array, weights: Array | None) -> dict[str, float | None]:
    count, mean = len(values), float(np.average(values, weights=weights))
    variance = float(np.average((values - mean) ** 2, weights=weights))
    deviation = (variance * count / (count - 1)) ** 0.5 if count > 1 else None
    return {
        "rows": count,
        "mean": mean,
        "standard_deviation": deviation,
        "least": values.min(),
        "greatest": values.max(),
    }
