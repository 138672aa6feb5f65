"""Intervals, joint tests and bands for some effects, with a freedom for each contrast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.cautions import Caution
from didspec.descriptions import ErrorDescription, Method
from didspec.inference.distributions import (
    JointTest,
    critical_value,
    joint_test,
    two_sided_p,
    uniform_critical_values,
)
from didspec.stats.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Interval:
    estimate: float
    error: float
    freedom: float | None  # None for the normal distribution
    p_value: float
    low: float
    high: float

    @staticmethod
    def symmetric(
        estimate: float, error: float, level: float, freedom: float | None = None
    ) -> Interval:
        estimate = float(estimate)
        error = float(error)
        margin = critical_value(level, freedom) * error
        return Interval(
            estimate=estimate,
            error=error,
            freedom=freedom,
            p_value=float(two_sided_p(estimate / error, freedom)) if error else np.nan,
            low=estimate - margin,
            high=estimate + margin,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PointwiseErrors:
    """For estimates whose covariances are not known. NaN marks one that has no error."""

    errors: Array
    freedom: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Band:
    """Intervals that hold for all effects at once."""

    critical_value: float  # the largest, where the effects' degrees of freedom differ
    low: Array
    high: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """What a kind of standard error says about some effects. A contrast weights each effect.

    Here every contrast has the same degrees of freedom, unless a kind overrides `freedom`.
    """

    description: ErrorDescription
    effects: Array
    covariance: Array
    nominal_freedom: int | None  # None for the normal distribution
    clustered: bool = False
    covariate_errors: Sequence[float] = ()
    effective_clusters: Array | None = None  # of each effect, where the kind has counted them
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()

    def only(self, index: int) -> Array:
        """The contrast that picks one effect."""
        return np.asarray(np.arange(len(self.effects)) == index, dtype=float)

    def freedom(self, contrast: Array) -> float | None:
        return self.nominal_freedom

    def joint_freedom(self, which: Array) -> float | None:
        return self.nominal_freedom

    def measured_freedoms(self) -> Array:
        """For each effect, the freedom of the clusters that show its noise, whatever `vcov` is."""
        nominal = np.full(len(self.effects), self.nominal_freedom or np.inf, dtype=float)
        if self.effective_clusters is None:
            return nominal
        return np.asarray(np.minimum(nominal, self.effective_clusters - 1))

    @property
    def allows_for_leverage(self) -> bool:
        """Whether the variances make up for residuals being smaller than the noise."""
        return self.description.method in (Method.CR2, Method.JACKKNIFE)

    def interval(self, contrast: Array, level: float) -> Interval:
        error = np.sqrt(contrast @ self.covariance @ contrast)
        return Interval.symmetric(
            float(contrast @ self.effects), error, level, self.freedom(contrast)
        )

    def joint_test(self, which: Array) -> JointTest | None:
        """Tests that the chosen effects are all zero. None if the clusters are too few for that."""
        if not which.any():
            return None
        covariance = self.covariance[np.ix_(which, which)]
        return joint_test(
            self.effects[which], covariance, self.joint_freedom(which), self.clustered
        )

    def band(self, level: float, rng: np.random.Generator) -> Band:
        return self.band_of(np.arange(len(self.effects)), level, rng)

    def band_of(self, positions: Array, level: float, rng: np.random.Generator) -> Band:
        """An effect with no variance gets NaN, and not a band of no length."""
        effects = self.effects[positions]
        has_error = np.diag(self.covariance)[positions] > 0
        margins = np.full(len(positions), np.nan)
        if not has_error.any():
            return Band(critical_value=np.nan, low=margins, high=margins)
        measured = positions[has_error]
        covariance = self.covariance[np.ix_(measured, measured)]
        freedoms = [self.freedom(self.only(index)) or np.inf for index in measured.tolist()]
        critical = uniform_critical_values(covariance, level, np.array(freedoms), rng)
        margins[has_error] = critical * np.sqrt(np.diag(covariance))
        return Band(
            critical_value=float(critical.max()), low=effects - margins, high=effects + margins
        )
