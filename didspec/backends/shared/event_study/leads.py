"""The joint test that an event study's leads are zero: how many it takes, and its p-value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from didspec.descriptions import Method
from didspec.errors import Unavailable
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.distributions import JointTest, hotelling_p
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array

# Each cohort's leads are tested one by one only if so many treated clusters stand behind each.
_CLUSTERS_FOR_COHORTS = 10
# Hotelling's test has little power, and a poor size, with under two degrees of freedom a lead.
_FREEDOM_FOR_A_LEAD = 2
# Two treated clusters leave one degree of freedom, less rounding. One leaves none.
_LEAST_FREEDOM = 0.999
# A test of q leads that assumes the freedom f, and has η, is too large by about q (1/η − 1/f) / 3.
# Up to these values of q (1/η − 1/f) it stands. The second keeps large samples' usual χ².
_HARMLESS_OVERSTATEMENT = 0.05
_HARMLESS_WITH_ENOUGH_CLUSTERS = 0.15
# Below this, a lead must be a quarter larger to be found than if its variance were known.
_FREEDOM_FOR_POWER = 6
# Their joint tests allow for the clusters' leverage, and hold with one degree of freedom a lead.
_SELF_CORRECTING = (Method.CR2, Method.WILD)

NO_LEADS = Unavailable("the data hold none")
TOO_FEW_CLUSTERS = Unavailable("the clusters are too few")
NOISE_UNSEEN = Unavailable("one cluster carries the nearest lead, and its noise goes unseen")


class Leads(Enum):
    """Which leads a test took."""

    ALL = "leads"
    NEAREST = "nearest leads"
    OF_COHORTS = "cohorts' leads"


@dataclass(frozen=True, kw_only=True)
class LeadsTest:
    leads: Leads
    test: JointTest
    freedom: float  # of the thinnest lead that it took
    left_out: int  # of the study's leads
    held_back: bool  # the thinnest lead, and not the count of clusters, set its width or its p

    @property
    def has_little_power(self) -> bool:
        return self.freedom - self.test.restrictions + 1 < _FREEDOM_FOR_POWER


@dataclass(frozen=True, eq=False, kw_only=True)
class CohortLeads:
    """Every cohort's own leads, where the estimator has them."""

    positions: Array  # among the effects of the study's uncertainty
    treated_clusters: Array

    @property
    def are_large(self) -> bool:
        needed = max(_CLUSTERS_FOR_COHORTS, _FREEDOM_FOR_A_LEAD * len(self.positions))
        return bool(len(self.positions) and self.treated_clusters.min() >= needed)


def widest_test(
    uncertainty: Uncertainty, freedoms: Array, nearest_first: Array, cohorts: CohortLeads | None
) -> LeadsTest | Unavailable:
    """The first of these that has two degrees of freedom a lead, counted at its thinnest lead.

    They are every cohort's leads, the study's own, and ever fewer of the nearest of those.
    `freedoms` has the measured freedom of each effect of `uncertainty`.
    """
    if not len(nearest_first):
        return NO_LEADS
    passed_over: list[Array] = []
    for leads, positions in _candidates(nearest_first, cohorts):
        which = np.isin(np.arange(len(freedoms)), positions)
        freedom = float(freedoms[which].min())
        if not _can_carry(uncertainty, freedom, len(positions)):
            passed_over.append(which)
            continue
        test = uncertainty.joint_test(which)
        if test is None:
            continue
        overstated = _overstates_freedom(uncertainty, which, freedom)
        return LeadsTest(
            leads=leads,
            test=_referred_to(freedom, test, uncertainty) if overstated else test,
            freedom=freedom,
            left_out=len(nearest_first) - len(positions) if leads is Leads.NEAREST else 0,
            held_back=overstated or _seem_carried(uncertainty, passed_over),
        )
    return NOISE_UNSEEN if freedoms[nearest_first[0]] < _LEAST_FREEDOM else TOO_FEW_CLUSTERS


def _candidates(nearest_first: Array, cohorts: CohortLeads | None) -> list[tuple[Leads, Array]]:
    candidates = []
    if cohorts and cohorts.are_large:
        candidates.append((Leads.OF_COHORTS, cohorts.positions))
    candidates.append((Leads.ALL, nearest_first))
    for count in range(len(nearest_first) - 1, 0, -1):
        candidates.append((Leads.NEAREST, nearest_first[:count]))
    return candidates


def _can_carry(uncertainty: Uncertainty, freedom: float, leads: int) -> bool:
    if freedom < _LEAST_FREEDOM:
        return False
    if uncertainty.description.method in _SELF_CORRECTING:
        return leads <= round(freedom)
    return leads <= max(1, freedom / _FREEDOM_FOR_A_LEAD)


def _seem_carried(uncertainty: Uncertainty, sets: Sequence[Array]) -> bool:
    """Whether the freedom that the errors assume would allow one of these sets of leads."""
    if uncertainty.description.method in _SELF_CORRECTING:
        return False
    for which in sets:
        if _can_carry(uncertainty, uncertainty.joint_freedom(which) or np.inf, int(which.sum())):
            return True
    return False


def _overstates_freedom(uncertainty: Uncertainty, which: Array, freedom: float) -> bool:
    if uncertainty.description.method in _SELF_CORRECTING:
        return False
    assumed = uncertainty.joint_freedom(which) or np.inf
    overstatement = which.sum() * (1 / freedom - 1 / assumed)
    if freedom >= ENOUGH_CLUSTERS:
        return bool(overstatement > _HARMLESS_WITH_ENOUGH_CLUSTERS)
    return bool(overstatement > _HARMLESS_OVERSTATEMENT)


def _referred_to(freedom: float, test: JointTest, uncertainty: Uncertainty) -> JointTest:
    """The same statistic, with Hotelling's p at this freedom η.

    Plain residuals of η + 1 clusters hold only η / (η + 1) of their variance.
    """
    wald = test.statistic * test.restrictions
    if not uncertainty.allows_for_leverage:
        wald *= freedom / (freedom + 1)
    return replace(test, p_value=hotelling_p(wald, test.restrictions, freedom))
