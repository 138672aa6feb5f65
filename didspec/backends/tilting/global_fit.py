"""IPT on all rows, and the regression that is shown beside it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.shared import linear
from didspec.backends.tilting.arms import TiltingData
from didspec.backends.tilting.numerics import scores, tilting
from didspec.backends.tilting.options import TiltingOptions
from didspec.backends.tilting.overlap import no_overlap
from didspec.errors import EstimationError
from didspec.inference import arm_shares
from didspec.inference.cluster_rules import difference_freedom
from didspec.inference.uncertainty import Interval
from didspec.results import ClusterScores
from didspec.stats.arrays import Array

EXACT_FIT = 1e-11  # of the outcome's range; a standard error below it is rounding alone


@dataclass(frozen=True, eq=False, kw_only=True)
class GlobalFit:
    tilted: tilting.Effects
    interval: Interval
    quasi_did: linear.Regression | None
    outside: Interval | None = None  # what a difference-in-differences has taken off


def global_fit(data: TiltingData, whole: Sample[TiltingOptions]) -> GlobalFit:
    """Arms that do not overlap are refused."""
    tilted, interval = tilt_all(data)
    outside = None
    if data.outside:
        _, outside = tilt_all(data.outside)
        interval = difference(interval, outside, whole.request.inference.level)
    quasi_did = _quasi_did(data, whole)
    return GlobalFit(tilted=tilted, interval=interval, quasi_did=quasi_did, outside=outside)


def finite_freedom(freedom: float) -> float | None:
    """As an `Interval` takes it: None for the normal distribution."""
    return None if np.isinf(freedom) else float(freedom)


def difference(inside: Interval, outside: Interval, level: float) -> Interval:
    """Of two independent estimates, with Welch's degrees of freedom."""
    estimate = inside.estimate - outside.estimate
    variance = inside.error**2 + outside.error**2
    freedom = difference_freedom(
        inside.error, inside.freedom or np.inf, outside.error, outside.freedom or np.inf
    )
    return Interval.symmetric(estimate, variance**0.5, level, finite_freedom(float(freedom)))


def tilt_all(data: TiltingData) -> tuple[tilting.Effects, Interval]:
    request = data.sample.request
    weights = data.global_weights
    tilted = tilting.effects(data.arms(), weights, weights, leverage=data.corrects)
    if not tilted.solved[0]:
        raise no_overlap(data)
    error, freedom = _error_and_freedom(data, tilted)
    if error <= EXACT_FIT * np.ptp(data.sample.outcome):
        cause = (
            f"the covariates and the arms fit {request.outcome} exactly, so there is no standard "
            "error"
        )
        hint = "check that no covariate repeats the outcome, and that each arm has several clusters"
        raise EstimationError(cause, request.outcome.span, hint)
    return tilted, Interval.symmetric(tilted.estimate[0], error, request.inference.level, freedom)


def _error_and_freedom(data: TiltingData, tilted: tilting.Effects) -> tuple[float, float | None]:
    clusters = data.clusters
    if clusters is None or not data.corrects:
        (variance,) = scores.variances(tilted.influence, clusters)
        return float(np.sqrt(variance)), None
    cluster_count = data.sample.factor(data.sample.request.roles["cluster"]).size
    weights = data.global_weights if data.pools_shares else tilted.weights
    mass = scores.by_cluster(weights, clusters, cluster_count)
    shares = arm_shares.cluster_shares(mass, data.pools_shares)
    by_arm = scores.by_cluster(tilted.influence, clusters, cluster_count)
    error = float(np.linalg.norm(arm_shares.share_corrected(by_arm, shares)))
    (freedom,) = arm_shares.arm_freedom(shares, data.pools_shares)
    return error, freedom


def cluster_scores(data: TiltingData, summed: Array) -> ClusterScores | None:
    clusters = data.sample.role("cluster")
    if clusters is None:
        return None
    return ClusterScores.of(str(data.sample.request.roles["cluster"]), clusters.levels, summed)


def _quasi_did(data: TiltingData, sample: Sample[TiltingOptions]) -> linear.Regression | None:
    """The regression of the outcome on the treatment and t, if it can be estimated."""
    request = sample.request
    columns = [data.basis.applied_to(sample.covariates.values)]
    names = data.moment_names
    if data.outside:
        group = 1.0 * sample.binary(request.roles["group"], "group")
        post = 1.0 * sample.binary(request.roles["post"], "post")
        columns += [group, post, group * post]
        names += ["group", "post", "treat"]
    else:
        columns.append(1.0 * sample.binary(request.roles["treat"], "treat"))
        names.append("treat")
    robust = request.inference.model_copy(update={"vcov": "robust"})
    problem = linear.Problem(
        request=replace(request, inference=robust),
        outcome=sample.outcome,
        dense=np.column_stack(columns),
        names=names,
        weights=sample.weights,
        clusters=linear.clusters_of(sample, request.roles.get("cluster")),
    )
    try:
        return linear.estimate(problem, ["treat"], request.span, Context())
    except EstimationError:
        return None
