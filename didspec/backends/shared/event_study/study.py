"""An event study: effects by period since the event, and what is said of them together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from didspec.errors import Unavailable
from didspec.inference.distributions import JointTest
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array

# Each cohort's leads are tested one by one only if so many treated clusters stand behind each.
_CLUSTERS_FOR_COHORTS = 10
# Hotelling's test has little power, and a poor size, with under two degrees of freedom a lead.
_FREEDOM_FOR_A_LEAD = 2
NO_LEADS = Unavailable("the data hold none")
TOO_FEW_CLUSTERS = Unavailable("the clusters are too few")


class Leads(Enum):
    """Which leads a test took."""

    ALL = "leads"
    NEAREST = "nearest leads"
    OF_COHORTS = "cohorts' leads"


@dataclass(frozen=True)
class LeadsTest:
    leads: Leads
    test: JointTest


@dataclass(frozen=True, eq=False, kw_only=True)
class CohortLeads:
    """Every cohort's own leads, where the estimator has them."""

    positions: Array  # among the effects of the study's uncertainty
    treated_clusters: Array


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
    def leads(self) -> Array:
        """The leads' positions among the effects of `uncertainty`."""
        return np.asarray(self.positions[self.periods < self.first_affected])

    def of_series(self, number: int) -> EventStudy:
        assert self.series is not None
        chosen = self.series == number
        return EventStudy(
            uncertainty=self.uncertainty,
            positions=self.positions[chosen],
            periods=self.periods[chosen],
            reference=self.reference,
            level=self.level,
            first_affected=self.first_affected,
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

    def test_all_leads(self) -> LeadsTest | Unavailable:
        """Tests that every lead is zero."""
        if not len(self.leads):
            return NO_LEADS
        test = self.uncertainty.joint_test(self._marked(self.leads))
        return LeadsTest(Leads.ALL, test) if test else TOO_FEW_CLUSTERS

    def test_leads(self, cohorts: CohortLeads | None = None) -> LeadsTest | Unavailable:
        """The widest test that the clusters can carry.

        That is every cohort's leads where the cohorts are large, then the study's own, and then
        only the nearest of those.
        """
        if not len(self.leads):
            return NO_LEADS
        candidates = [(Leads.ALL, self.leads)]
        candidates += [(Leads.NEAREST, self.leads[first:]) for first in range(1, len(self.leads))]
        if cohorts and len(cohorts.positions):
            needed = max(_CLUSTERS_FOR_COHORTS, _FREEDOM_FOR_A_LEAD * len(cohorts.positions))
            if cohorts.treated_clusters.min() >= needed:
                candidates.insert(0, (Leads.OF_COHORTS, cohorts.positions))
        for leads, positions in candidates:
            which = self._marked(positions)
            freedom = self.uncertainty.joint_freedom(which) or np.inf
            if len(positions) > max(1, freedom / _FREEDOM_FOR_A_LEAD):
                continue
            if test := self.uncertainty.joint_test(which):
                return LeadsTest(leads, test)
        return TOO_FEW_CLUSTERS

    def _marked(self, positions: Array) -> Array:
        return np.isin(np.arange(len(self.uncertainty.effects)), positions)
