"""Widens intervals and draws that take a variance as known when it rests on few clusters."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.distributions import critical_value
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array


def t_over_z(level: float, freedom: float | None) -> float:
    """The factor that turns a normal or a percentile interval into one as long as t's."""
    return critical_value(level, freedom) / critical_value(level)


def widening_to_normal(uncertainty: Uncertainty, positions: Array, level: float) -> float:
    """t / z at the least freedom of these effects, for a method that needs normal estimates."""
    freedoms = (uncertainty.freedom(uncertainty.only(effect)) for effect in positions.tolist())
    least = min(freedom or math.inf for freedom in freedoms)
    return t_over_z(level, least) if least < ENOUGH_CLUSTERS else 1.0


def two_group_freedom(clusters: int, *, always: bool = False) -> int | None:
    """G − 2, for a bootstrap that compares two groups of few clusters. None if they are many."""
    if clusters >= ENOUGH_CLUSTERS and not always:
        return None
    return max(1, clusters - 2)


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """For the draws of one group's mean.

    Resampling gives a variance that is too small, and takes it to be known. The draws of n equal
    clusters need the factor √(n / χ²ₙ₋₁).
    """

    shortfall: float  # the true variance over what resampling finds on average
    freedom: float

    @classmethod
    def of(cls, masses: Array) -> Stretch:
        """From the weights of two or more clusters, taken to be alike in noise.

        With shares s, resampling finds about Σ s²(y − ȳ)², a quadratic form in the clusters'
        noise. Its mean gives the shortfall, and its variance Satterthwaite's freedom.
        """
        shares = masses / masses.sum()
        squares, cubes, fourths, fifths = (float((shares**power).sum()) for power in (2, 3, 4, 5))
        mean = squares - 2 * cubes + squares**2
        half_variance = (
            fourths
            - 4 * fifths
            + 4 * squares * fourths
            + 2 * cubes**2
            - 4 * squares**2 * cubes
            + squares**4
        )
        return cls(shortfall=squares / mean, freedom=mean**2 / half_variance)

    def stretched(self, draws: Array, estimate: Array, rng: np.random.Generator) -> Array:
        """The (draw, value) draws, each moved away from the estimate by its own factor."""
        chi_squares = rng.chisquare(self.freedom, len(draws))
        factors = np.sqrt(self.shortfall * self.freedom / chi_squares)
        return np.asarray(estimate + factors[:, None] * (draws - estimate))
