"""Pieces of simulated panels."""

from __future__ import annotations

import numpy as np

from didspec.stats.arrays import Array

# At this power the second share is 2⁻⁶⁰ of the first, which is lost in rounding.
_STEEPEST_POWER = 60


def persistent_shocks(rng: np.random.Generator, units: int, periods: int, rho: float) -> Array:
    """(units, periods) of a stationary AR(1) with unit variance: e_t = ρ e_t−1 + √(1 − ρ²) z_t."""
    shocks = rng.normal(size=(units, periods))
    for period in range(1, periods):
        shocks[:, period] = rho * shocks[:, period - 1] + np.sqrt(1 - rho**2) * shocks[:, period]
    return shocks


def uneven_shares(count: int, largest: float) -> Array:
    """The shares largest × rank⁻ᵖ, with the power p at which they add up to 1.

    They are equal if `largest` is too small for that.
    """
    from scipy.optimize import brentq

    if largest * count <= 1:
        return np.full(count, 1 / count)
    ranks = np.arange(1.0, count + 1)

    def excess(power: float) -> float:
        return float(largest * (ranks**-power).sum() - 1)

    power = brentq(excess, 0, _STEEPEST_POWER)
    return np.asarray(largest * ranks**-power)
