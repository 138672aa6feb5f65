"""How far a regression's errors can be trusted: its effective clusters, and other errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.shared.counts import NOT_FOR_COUNTS
from didspec.backends.shared.linear import WILD_DRAWS, Regression
from didspec.descriptions import ErrorDescription
from didspec.inference import kinds
from didspec.inference.borrowing import with_unseen_noise
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.few_clusters import BellMcCaffrey, Jackknife, Satterthwaite
from didspec.inference.uncertainty import Interval, Uncertainty
from didspec.stats.arrays import Array

# CR2 is computed only for comparison where it takes no more than this, a fraction of a second.
_CHEAP_OPERATIONS = 5e7
# A rough cost of CR2 for each row, by which a large sample is spared even the planning of it.
_OPERATIONS_PER_ROW = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Alternative:
    """The leading effect's interval under one setting of `vcov`."""

    vcov: str
    description: ErrorDescription
    interval: Interval


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedRegression:
    regression: Regression
    lead: int  # the effect that the alternatives are for
    interval: Interval  # its own
    alternatives: list[Alternative]
    treated_clusters: int | None
    effective_clusters: Array | None  # of each effect; with two ways, the smaller
    freedom: Array  # of each effect; under the wild bootstrap, CR2's
    corrected: Interval | None  # under CR2
    independent: Interval | None  # under HC1
    effective_under_shocks: float | None
    by_unit: Interval | None  # clustered by the units of a panel whose errors are not
    borrowed: Interval | None  # were a cluster that leaves no residual as noisy as the others


@dataclass(frozen=True, eq=False, kw_only=True)
class _Comparisons:
    """A fit's uncertainty under other kinds of error. None where a kind does not apply."""

    iid: Uncertainty | None
    hc1: Uncertainty | None
    single_ways: list[Uncertainty | None]  # CR1 by each of two ways alone
    cr1: Uncertainty | None
    cr2: Satterthwaite | None
    jackknife: Uncertainty | None
    by_unit: Uncertainty | None

    def by_vcov(self) -> list[tuple[str, Uncertainty]]:
        """Those that apply, in the table's order, each with the setting that gives it."""
        named = [("iid", self.iid), ("hc1", self.hc1)]
        named += [("robust", one_way) for one_way in self.single_ways]
        named += [("robust", self.cr1), ("cr2", self.cr2), ("jackknife", self.jackknife)]
        named.append(("robust", self.by_unit))
        return [(vcov, uncertainty) for vcov, uncertainty in named if uncertainty]


def check_regression(
    regression: Regression, context: Context, *, lead: int = 0, treated_clusters: int | None
) -> CheckedRegression:
    reported = regression.uncertainty
    comparisons = _compare(regression, context.rng(WILD_DRAWS))
    alternatives = _alternatives(regression, comparisons, lead)
    interval = next(
        alternative.interval
        for alternative in alternatives
        if alternative.description == reported.description
    )
    cr1 = comparisons.cr1
    cr2 = comparisons.cr2
    effective_under_shocks = None
    borrowed = None
    if cr2:
        contrast = reported.only(lead)
        effective_under_shocks = cr2.hat.leverage.effective_under_shocks(cr2.directions @ contrast)
        borrowed = with_unseen_noise(cr2, contrast, regression.level)
    return CheckedRegression(
        regression=regression,
        lead=lead,
        interval=interval,
        alternatives=alternatives,
        treated_clusters=treated_clusters,
        effective_clusters=cr1.effective_clusters if cr1 else None,
        freedom=_freedom_of_effects(regression, cr2),
        corrected=_interval(cr2, lead, regression.level),
        independent=_interval(comparisons.hc1, lead, regression.level),
        effective_under_shocks=effective_under_shocks,
        by_unit=_interval(comparisons.by_unit, lead, regression.level),
        borrowed=borrowed,
    )


def _compare(regression: Regression, rng: np.random.Generator) -> _Comparisons:
    problem = regression.problem
    fit = regression.fit
    reported = regression.uncertainty
    effect_count = len(reported.effects)

    def under(kind: kinds.ErrorKind) -> Uncertainty | None:
        if kind.describe() == reported.description:
            return reported
        if kind.residual_freedom(fit) < 1:
            return None
        return kind.assess(fit, effect_count, rng)

    def clustered_by(way: kinds.Clusters) -> Uncertainty | None:
        return under(kinds.Clustered(fixed=problem.fixed, clusters=[way]))

    hc1 = under(kinds.Robust(fixed=problem.fixed))
    iid = under(kinds.Iid(fixed=problem.fixed))
    ways = problem.clusters
    single_ways = [clustered_by(way) for way in ways] if len(ways) == 2 else []
    cr1 = under(problem.errors.as_kind(kinds.Clustered)) if ways else None
    cr2 = None
    if len(ways) == 1 and cr1 and cr1.effective_clusters is not None:
        cr2 = _cr2(regression, cr1.effective_clusters, rng)
    jackknife = None
    if cr2:
        jackknife = problem.errors.as_kind(Jackknife).from_hat(fit, effect_count, cr2.hat)
    by_unit = clustered_by(problem.unused_panel) if problem.unused_panel else None
    return _Comparisons(
        iid=iid,
        hc1=hc1,
        single_ways=single_ways,
        cr1=cr1,
        cr2=cr2,
        jackknife=jackknife,
        by_unit=by_unit,
    )


def _cr2(
    regression: Regression, effective: Array, rng: np.random.Generator
) -> Satterthwaite | None:
    """CR2, where it is at hand, cheap, or likely to differ from CR1."""
    if isinstance(regression.uncertainty, Satterthwaite):
        return regression.uncertainty
    likely_to_differ = effective.min() < ENOUGH_CLUSTERS
    rough_operations = len(regression.fit.residuals) * _OPERATIONS_PER_ROW
    if not likely_to_differ and rough_operations > _CHEAP_OPERATIONS:
        return None
    kind = regression.problem.errors.as_kind(BellMcCaffrey)
    plan = kind.plan(regression.fit)
    if not plan.fits_in_memory:
        return None
    if likely_to_differ or plan.operations <= _CHEAP_OPERATIONS:
        return kind.assess(regression.fit, len(effective), rng)
    return None


def _alternatives(
    regression: Regression, comparisons: _Comparisons, lead: int
) -> list[Alternative]:
    """The leading effect's interval under each kind that has one, the reported kind among them."""
    problem = regression.problem
    reported = regression.uncertainty
    candidates = comparisons.by_vcov()
    descriptions = [uncertainty.description for _, uncertainty in candidates]
    if reported.description not in descriptions:
        setting = problem.request.inference.vcov
        candidates.append((setting if isinstance(setting, str) else "conley", reported))
    alternatives = []
    for vcov, uncertainty in candidates:
        if problem.offset is not None and vcov in NOT_FOR_COUNTS:
            continue
        if interval := _interval(uncertainty, lead, regression.level):
            description = uncertainty.description
            alternatives.append(Alternative(vcov=vcov, description=description, interval=interval))
    return alternatives


def _interval(uncertainty: Uncertainty | None, effect: int, level: float) -> Interval | None:
    if uncertainty is None or not uncertainty.covariance[effect, effect] > 0:
        return None
    return uncertainty.interval(uncertainty.only(effect), level)


def _freedom_of_effects(regression: Regression, cr2: Satterthwaite | None) -> Array:
    """The wild bootstrap has no freedom of its own for each effect, so CR2's stand in."""
    uncertainty = regression.uncertainty
    if cr2 and regression.problem.request.inference.vcov == "wild":
        uncertainty = cr2
    effects = range(len(uncertainty.effects))
    return np.array([uncertainty.freedom(uncertainty.only(effect)) for effect in effects])
