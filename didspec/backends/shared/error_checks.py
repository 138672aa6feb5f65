"""How far a regression's errors can be trusted: its effective clusters, and its interval under other kinds."""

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

_CHEAP_OPERATIONS = 5e7


@dataclass(frozen=True, eq=False, kw_only=True)
class Alternative:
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


def check_regression(
    regression: Regression, context: Context, *, lead: int = 0, treated_clusters: int | None
) -> CheckedRegression:
    problem, fit, own, level = (
        regression.problem,
        regression.fit,
        regression.uncertainty,
        regression.level,
    )
    count, rng, contrast = len(own.effects), context.rng(WILD_DRAWS), own.only(lead)

    def under(kind: kinds.ErrorKind) -> Uncertainty | None:
        if kind.describe() == own.description:
            return own
        return kind.assess(fit, count, rng) if kind.residual_freedom(fit) >= 1 else None

    hc1 = under(kinds.Robust(fixed=problem.fixed))
    others = [("iid", under(kinds.Iid(fixed=problem.fixed))), ("hc1", hc1)]
    cr2, by_unit, effective = None, None, None
    if len(problem.clusters) == 2:
        others += [
            ("robust", under(kinds.Clustered(fixed=problem.fixed, clusters=[way])))
            for way in problem.clusters
        ]
    if problem.clusters and (cr1 := under(problem.errors.as_kind(kinds.Clustered))):
        others.append(("robust", cr1))
        effective = cr1.effective_clusters
    if (
        len(problem.clusters) == 1
        and effective is not None
        and (cr2 := _cr2(regression, effective, rng))
    ):
        others += [
            ("cr2", cr2),
            ("jackknife", problem.errors.as_kind(Jackknife).from_hat(fit, count, cr2.hat)),
        ]
    if problem.unused_panel:
        by_unit = under(kinds.Clustered(fixed=problem.fixed, clusters=[problem.unused_panel]))
        others.append(("robust", by_unit))
    if not any(other and other.description == own.description for _, other in others):
        vcov = problem.request.inference.vcov
        others.append((vcov if isinstance(vcov, str) else "conley", own))

    def interval(uncertainty: Uncertainty | None) -> Interval | None:
        if uncertainty is None or not uncertainty.covariance[lead, lead] > 0:
            return None
        return uncertainty.interval(contrast, level)

    alternatives = [
        Alternative(vcov=vcov, description=other.description, interval=result)
        for vcov, other in others
        if other
        and (result := interval(other))
        and (problem.offset is None or vcov not in NOT_FOR_COUNTS)
    ]
    counting = cr2 if cr2 and problem.request.inference.vcov == "wild" else own
    return CheckedRegression(
        regression=regression,
        lead=lead,
        interval=next(
            other.interval for other in alternatives if other.description == own.description
        ),
        alternatives=alternatives,
        treated_clusters=treated_clusters,
        effective_clusters=effective,
        freedom=np.array([counting.freedom(own.only(index)) for index in range(count)]),
        corrected=interval(cr2),
        independent=interval(hc1),
        effective_under_shocks=cr2.hat.leverage.effective_under_shocks(cr2.directions @ contrast)
        if cr2
        else None,
        by_unit=interval(by_unit),
        borrowed=with_unseen_noise(cr2, contrast, level) if cr2 else None,
    )


def _cr2(
    regression: Regression, effective: Array, rng: np.random.Generator
) -> Satterthwaite | None:
    """CR2, where it is at hand, cheap, or likely to differ from CR1."""
    if isinstance(regression.uncertainty, Satterthwaite):
        return regression.uncertainty
    kind = regression.problem.errors.as_kind(BellMcCaffrey)
    if (
        effective.min() >= ENOUGH_CLUSTERS
        and len(regression.fit.residuals) * 100 > _CHEAP_OPERATIONS
    ):
        return None
    plan = kind.plan(regression.fit)
    if plan.fits_in_memory and (
        effective.min() < ENOUGH_CLUSTERS or plan.operations <= _CHEAP_OPERATIONS
    ):
        return kind.assess(regression.fit, len(effective), rng)
    return None
