"""Pieces of simulated panels."""

from __future__ import annotations

import numpy as np

from didspec.stats.arrays import Array


def persistent_shocks(rng: np.random.Generator, units: int, periods: int, rho: float) -> Array:
    """(units, periods) of a stationary AR(1) with unit variance."""
    shocks = rng.normal(size=(units, periods))
    for period in range(1, periods):
        shocks[:, period] = rho * shocks[:, period - 1] + np.sqrt(1 - rho**2) * shocks[:, period]
    return shocks


def uneven_shares(count: int, largest: float) -> Array:
    """Shares that fall as a power of their rank, the first being `largest`. They are equal if that is too small."""
    from scipy.optimize import brentq

    ranks = np.arange(1.0, count + 1)
    if largest * count <= 1:
        return np.full(count, 1 / count)
    return np.asarray(
        largest * ranks ** -brentq(lambda power: largest * (ranks**-power).sum() - 1, 0, 60)
    )
