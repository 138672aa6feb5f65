"""Widens the bootstrap draws of a group whose mean rests on few clusters, or on a few heavy ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Resampling gives a variance that is too small, and takes it to be known. n equal clusters need √(n / χ²ₙ₋₁)."""

    shortfall: float  # the true variance over what resampling finds on average
    freedom: float

    @classmethod
    def of(cls, masses: Array) -> Stretch:
        """From the weights of two or more clusters, taken to be alike in noise.

        With shares s, resampling finds about Σ s²(y − ȳ)², a quadratic form in the clusters' noise. Its mean gives the
        shortfall, and its variance Satterthwaite's degrees of freedom.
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

    def scales(self, reps: int, rng: np.random.Generator) -> Array:
        """What each draw's deviation is multiplied by."""
        return np.sqrt(self.shortfall * self.freedom / rng.chisquare(self.freedom, reps))
