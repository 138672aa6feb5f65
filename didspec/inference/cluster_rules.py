"""When clusters count as few. Every family judges by these rules; docs/errors.md lists them."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from didspec.stats.arrays import Array, divide

Number = TypeVar("Number", float, Array)

# With this many equal clusters, t(G − 1) is within 5% of the normal and CR1 covers as CR2 does.
ENOUGH_CLUSTERS = 30
# One or two treated clusters leave no residual, or one, from which to measure their own noise.
FEW_TREATED = 2
# Five equal clusters have about 4 degrees of freedom, and cover well.
LOW_FREEDOM = 3.5
# The same five, as a count of effective clusters, less a margin for unequal sizes.
VERY_FEW_CLUSTERS = 4.5
# Uncorrected errors are too short for a side with fewer, however many the other side has.
FEW_ON_ONE_SIDE = 10
# A group's own draws mean little with fewer clusters: four give only 35 different resamples.
FEWEST_TO_RESAMPLE = 5


def effective_count(masses: Array, counts: Array | float = 1.0) -> float:
    """Kish's (Σw)² / Σw²: so many equal clusters would give a mean with the same variance.

    Each mass is that of `counts` clusters.
    """
    return round(float((counts * masses).sum() ** 2 / (counts * masses**2).sum()), 9)


def counted_by_weight(masses: Array, count: int) -> int:
    """The effective count of clusters where that is few, and otherwise their number."""
    effective = round(effective_count(masses))
    return effective if effective < ENOUGH_CLUSTERS else count


def can_stretch(effective: float) -> bool:
    """Whether a group's clusters are enough to resample, and too few to leave it at that."""
    return FEWEST_TO_RESAMPLE <= effective < ENOUGH_CLUSTERS


def are_very_unequal(count: int, effective: float) -> bool:
    """Whether clusters that would be enough are made too few by their weights."""
    needed = max(FEWEST_TO_RESAMPLE, min(ENOUGH_CLUSTERS, count / 2))
    return count >= FEWEST_TO_RESAMPLE and effective < needed


def welch_freedom(share: Number, first: Number | float, second: Number | float) -> Number:
    """Welch's freedom of a sum of two variances, of which the first has the share S.

    1 / (S² / f₁ + (1 − S)² / f₂)
    """
    freedom: Number = 1 / (share**2 / first + (1 - share) ** 2 / second)
    return freedom


def difference_freedom(
    first_error: Array | float,
    first_freedom: Array | float,
    second_error: Array | float,
    second_freedom: Array | float,
) -> Array:
    """The same for two independent estimates. A normal one has infinite freedom."""
    variance = first_error**2 + second_error**2
    share = divide(first_error**2, variance)
    with np.errstate(divide="ignore"):
        freedom = welch_freedom(share, first_freedom, second_freedom)
    return np.where(variance == 0, np.inf, freedom)
