"""An event study: effects by period since the event, and what is said of them together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.shared.event_study.leads import CohortLeads, LeadsTest, widest_test
from didspec.errors import Unavailable
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class EventBand:
    """Intervals that hold for all periods at once. NaN for a period that has no error."""

    critical_value: float
    low: Array
    high: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class EventStudy:
    """Arrays have an entry for each effect of the study. A series runs from its earliest period.

    The effects are some of those of `uncertainty`, which knows their covariance.
    """

    uncertainty: Uncertainty
    positions: Array  # among the effects of `uncertainty`
    periods: Array
    reference: float | None  # None where each lead is against the period before it
    level: float
    first_affected: float = 0  # earlier periods are leads
    series: Array | None = None  # where there are several, such as distances: each effect's number
    series_names: Sequence[str] = ()
    # For each effect of `uncertainty`, where the design shows a limit that the errors do not know.
    most_freedom: Array | float = np.inf

    @property
    def effects(self) -> Array:
        return np.asarray(self.uncertainty.effects[self.positions])

    @property
    def covariance(self) -> Array:
        return np.asarray(self.uncertainty.covariance[np.ix_(self.positions, self.positions)])

    @property
    def has_error(self) -> Array:
        return np.asarray(np.diag(self.covariance) > 0)

    @property
    def freedoms(self) -> Array:
        """For each effect of `uncertainty`, the freedom with which its noise is measured."""
        return np.asarray(np.minimum(self.uncertainty.measured_freedoms(), self.most_freedom))

    @property
    def leads(self) -> Array:
        """The leads' positions among the effects of `uncertainty`, from the nearest on."""
        nearest_first = np.argsort(-self.periods, kind="stable")
        is_lead = self.periods[nearest_first] < self.first_affected
        return np.asarray(self.positions[nearest_first[is_lead]])

    def of_series(self, number: int) -> EventStudy:
        assert self.series is not None
        chosen = self.series == number
        return replace(
            self,
            positions=self.positions[chosen],
            periods=self.periods[chosen],
            series=None,
            series_names=(),
        )

    def band(self, rng: np.random.Generator) -> EventBand | None:
        if not self.has_error.any():
            return None
        band = self.uncertainty.band_of(self.positions[self.has_error], self.level, rng)
        low = np.full(len(self.periods), np.nan)
        high = low.copy()
        low[self.has_error] = band.low
        high[self.has_error] = band.high
        return EventBand(critical_value=band.critical_value, low=low, high=high)

    def test_leads(self, cohorts: CohortLeads | None = None) -> LeadsTest | Unavailable:
        """The widest test that the clusters can carry."""
        return widest_test(self.uncertainty, self.freedoms, self.leads, cohorts)
