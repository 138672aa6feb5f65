"""What ipt and gipt share: the arms, their moments, and the global fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec import limits
from didspec.backends.base.context import Context
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.shared import linear
from didspec.backends.shared.wording import few_clusters, few_on_one_side
from didspec.backends.tilting.numerics import scores, tilting
from didspec.backends.tilting.numerics.moments import Basis, moment_basis
from didspec.backends.tilting.options import MOST_MOMENTS, TermOptions, TiltingOptions
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.errors import EstimationError, SpecError, listing
from didspec.inference.cluster_rules import FEW_ON_ONE_SIDE
from didspec.inference.uncertainty import Interval
from didspec.language import tree
from didspec.language.covariates import distinct_terms
from didspec.results import ClusterScores, Outline, Table
from didspec.stats.arrays import Array

GRAHAM = (
    'Graham, Pinto and Egel (2012), "Inverse Probability Tilting for Moment Condition Models with Missing Data", '
    "Review of Economic Studies."
)
ASSUMPTIONS = (
    "Treatment is as good as random given the covariates, and the arms overlap.",
    "Either the propensity score is logistic in the balanced moments, or the outcome's means are linear in them.",
    "Treated rows are compared with all others. An effect of the area or of the period is not removed unless the "
    "covariates remove it.",
)
_COMMON_TREND = "Without the treatment, the area would have changed everywhere as much as the rows outside it did."
ARMS = ("control", "treated")
FEW_EFFECTIVE_ROWS = 10
_CLUSTERS_IN_AN_ARM = 3  # from here on, the correction by each arm's shares covers
FEW_FOR_AN_INTERVAL = 50  # effective rows; with fewer, the sandwich error is noticeably too small


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltingData:
    sample: Sample[TiltingOptions]
    members: Sequence[Array]  # the rows of each arm
    basis: Basis
    powered: Array
    names: Sequence[str]  # of the columns that the basis is made from
    outside: TiltingData | None = None  # in a difference-in-differences, the rows beyond the area

    @property
    def corrects(self) -> bool:
        return self.sample.request.inference.vcov != "robust"

    @property
    def pools_shares(self) -> bool:
        return self.sample.options.shares == "pooled"

    def by_arm(self, values: Array) -> list[Array]:
        return [values[rows] for rows in self.members]

    def arms(self, batched: bool = False) -> list[tilting.Arm]:
        outcome = self.sample.outcome - self.sample.outcome.mean()
        return [
            tilting.Arm.of(self.basis.values[rows], outcome[rows], batched) for rows in self.members
        ]

    @property
    def weights(self) -> list[Array]:
        weights = self.sample.weights
        return self.by_arm(
            np.ones(len(self.sample)) if weights is None else weights / weights.mean()
        )

    @property
    def clusters(self) -> list[Array] | None:
        clusters = self.sample.role("cluster")
        return None if clusters is None else self.by_arm(clusters.codes)

    def moment_name(self, source: int, power: int) -> str:
        name = self.names[source]
        return self.sample.request.labels.get(name, name) + (f"^{power}" if power > 1 else "")

    @property
    def moment_names(self) -> list[str]:
        return list(map(self.moment_name, self.basis.source.tolist(), self.basis.power.tolist()))


def check_covariates(request: Request[TermOptions]) -> Request[TermOptions]:
    """Moves the call's own covariates in front of those after +."""
    terms = [*((covariate,) for covariate in request.options.covariates or ()), *request.covariates]
    if not terms:
        raise SpecError(
            f"{request.term} needs a covariate to balance",
            request.span,
            f"write {request.term}(x1, x2, ...)",
        )
    if "treat" in request.roles:
        request = request.without("group", "post")
    elif not ("group" in request.roles and "post" in request.roles):
        hint = (
            "add it under design:, as in design: {treat: column}; or give group and post for a "
            "difference-in-differences"
        )
        raise SpecError(f"{request.term} needs the role treat", request.span, hint)
    return replace(request, covariates=distinct_terms(terms, tree.Terms((), span=request.span)))


def treatment_name(request: Request[TiltingOptions]) -> str:
    if "treat" in request.roles:
        return request.name(request.roles["treat"])
    return f"{request.name(request.roles['group'])} × {request.name(request.roles['post'])}"


def form_arms(sample: Sample[TiltingOptions], estimand: str) -> tuple[TiltingData, Outline]:
    """The treated and the control rows; or, with group and post, the area's later and earlier rows."""
    request = sample.request
    if "treat" in request.roles:
        data, outline = _form_arms(sample, estimand)
        if _is_area_by_period(request):
            warning = (
                f"{treatment_name(request)} looks like an area times a period. Tilting compares it with all "
                "other rows, "
                "so a common trend reads as an effect. For a difference-in-differences, give the roles group and post "
                "in place of treat."
            )
            outline = replace(outline, warnings=[*outline.warnings, warning])
        return data, outline
    group, by_post = (
        request.roles["group"],
        replace(request, roles={**request.roles, "treat": request.roles["post"]}),
    )
    inside = sample.binary(group, "group")
    sample.binary(request.roles["post"], "post")
    if inside.all() or not inside.any():
        cause = f"a difference-in-differences needs rows inside and outside the area, but {group} is always {inside[0]:d}"
        raise EstimationError(cause, group.span, "check group and where")
    (data, outline), (outside, beyond) = (
        _form_arms(replace(sample.drop(rows, "on the other side"), request=by_post), estimand)
        for rows in (~inside, inside)
    )
    counts = {
        "period": ("before", "after"),
        "inside": map(len, data.members),
        "outside": map(len, outside.members),
    }
    return replace(data, outside=outside), replace(
        outline,
        estimand=f"{estimand} It is after against before inside the area, less the same outside it.",
        assumptions=(
            _COMMON_TREND,
            "Before and after overlap in the covariates, on both sides.",
            ASSUMPTIONS[1],
        ),
        n=len(sample),
        tables={"cells": Table.of("Rows on each side, in each period", counts)},
        warnings=list(dict.fromkeys([*outline.warnings, *beyond.warnings])),
    )


def _is_area_by_period(request: Request[TiltingOptions]) -> bool:
    node = request.definition(request.roles["treat"])
    product = (
        isinstance(node, tree.Operation)
        and node.operator in ("*", "and")
        and all(map(tree.names_in, node.parts))
    )
    return product or {"group", "post"} <= set(request.passed_over)


def _form_arms(sample: Sample[TiltingOptions], estimand: str) -> tuple[TiltingData, Outline]:
    request, node = sample.request, sample.request.roles["treat"]
    treated, matrix = sample.binary(node, "treat"), sample.covariates
    members = [np.flatnonzero(~treated), np.flatnonzero(treated)]
    if treated.all() or not treated.any():
        side = 0 if treated.all() else 1
        raise EstimationError(
            f"the {ARMS[side]} arm is empty: {node} is never {side}",
            node.span,
            "check treat and where",
        )
    if np.ptp(sample.outcome) == 0:
        raise EstimationError(
            f"{request.outcome} never varies", request.outcome.span, "check the outcome and where:"
        )
    powered = matrix.continuous & np.array(
        [len(np.unique(column)) > 2 for column in matrix.values.T], dtype=bool
    )
    width = int(np.where(powered, request.options.moments, 1).sum())
    if width > MOST_MOMENTS or width * len(sample) > limits.COVARIATE_CELLS:
        cause = (
            f"{width:,} moments on {len(sample):,} rows are past the limit of {MOST_MOMENTS} moments and "
            f"{limits.COVARIATE_CELLS:,} cells"
        )
        raise EstimationError(
            cause, request.at("moments"), "balance fewer covariates, or lower moments"
        )
    data = TiltingData(
        sample=sample,
        members=members,
        basis=moment_basis(matrix.values, powered, request.options.moments, matrix.rounding),
        powered=powered,
        names=matrix.names,
    )
    smaller, count = int(len(members[1]) < len(members[0])), len(data.basis.source)
    if len(members[smaller]) <= count + 1:
        cause = (
            f"the {ARMS[smaller]} arm has {len(members[smaller])} rows, too few to balance {count} moments and a "
            "constant"
        )
        raise EstimationError(
            cause, request.at("moments"), "balance fewer covariates, or lower moments"
        )
    warnings, errors, name = [], ErrorDescription(Method.SANDWICH), None
    if lost := [column for at, column in enumerate(matrix.names) if at not in data.basis.source]:
        warnings.append(
            f"Dropped as constant or collinear with other covariates: {listing(lost, 20)}."
        )
    if cluster := request.roles.get("cluster"):
        name, clusters = request.name(cluster), sample.clusters(cluster)
        errors = ErrorDescription(Method.SANDWICH, (Clustering(name, clusters.size),))
        warnings += [] if data.corrects else few_clusters(clusters.size, name)
        enough = _CLUSTERS_IN_AN_ARM if data.corrects and not data.pools_shares else FEW_ON_ONE_SIDE
        warnings += few_on_one_side(data.by_arm(clusters.codes), "One arm", enough)
    changed = []
    if data.corrects:
        errors = replace(errors, leverage_corrected=True)
        changed.append(
            "Tilting's errors are corrected for leverage. vcov: robust gives the earlier ones."
        )
        if cluster and not data.pools_shares:
            changed.append(
                "A cluster's share is taken in each arm. shares=pooled gives the earlier errors."
            )
    cells = Table.of("Rows in each arm", {"arm": ARMS, "rows": list(map(len, members))})
    notes = [f"Balanced: {listing(data.moment_names, 12)}."]
    return data, Outline(
        estimand=estimand,
        assumptions=ASSUMPTIONS,
        errors=errors,
        n=len(sample),
        tables={"cells": cells},
        notes=notes,
        warnings=warnings,
        cluster=name,
        clusters=sample.clusters(cluster).size if cluster else None,
        changed_defaults=changed,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class GlobalFit:
    tilted: tilting.Effects
    interval: Interval
    quasi_did: linear.Regression | None
    outside: Interval | None = None  # what a difference-in-differences has taken off


def difference(inside: Interval, outside: Interval | None, level: float) -> Interval:
    """Of two independent estimates, with Welch's degrees of freedom."""
    if outside is None:
        return inside
    variance = inside.error**2 + outside.error**2
    spread = sum(part.error**4 / part.freedom for part in (inside, outside) if part.freedom)
    return Interval.symmetric(
        inside.estimate - outside.estimate,
        variance**0.5,
        level,
        variance**2 / spread if spread else None,
    )


def global_fit(data: TiltingData, whole: Sample[TiltingOptions]) -> GlobalFit:
    """IPT on all rows. Arms that do not overlap are refused."""
    tilted, interval = tilt_all(data)
    outside = tilt_all(data.outside)[1] if data.outside else None
    interval = difference(interval, outside, whole.request.inference.level)
    return GlobalFit(
        tilted=tilted, interval=interval, quasi_did=_quasi_did(data, whole), outside=outside
    )


def tilt_all(data: TiltingData) -> tuple[tilting.Effects, Interval]:
    request, weights = data.sample.request, [w[None] for w in data.weights]
    tilted = tilting.effects(data.arms(), weights, weights, leverage=data.corrects)
    if not tilted.solved[0]:
        raise _no_overlap(data)
    error = float(np.sqrt(tilting.variances(tilted.influence, data.clusters)[0]))
    freedom = None
    if data.corrects and (clusters := data.clusters):
        size = data.sample.factor(request.roles["cluster"]).size
        mass = scores.by_cluster(weights if data.pools_shares else tilted.weights, clusters, size)
        shares = scores.cluster_shares(mass, data.pools_shares)
        error = float(
            np.linalg.norm(
                scores.corrected(scores.by_cluster(tilted.influence, clusters, size), shares)
            )
        )
        (freedom,) = scores.share_freedom(shares, data.pools_shares)
    if error <= 1e-11 * np.ptp(data.sample.outcome):
        cause = f"the covariates and the arms fit {request.outcome} exactly, so there is no standard error"
        raise EstimationError(
            cause,
            request.outcome.span,
            "check that no covariate repeats the outcome, and that each arm has several clusters",
        )
    return tilted, Interval.symmetric(tilted.estimate[0], error, request.inference.level, freedom)


def cluster_scores(data: TiltingData, summed: Array) -> ClusterScores | None:
    clusters = data.sample.role("cluster")
    if clusters is None:
        return None
    return ClusterScores.of(str(data.sample.request.roles["cluster"]), clusters.levels, summed)


def _no_overlap(data: TiltingData) -> EstimationError:
    """Names a covariate that cannot be balanced alone, or else the first that cannot be with those before it."""
    request, weights = data.sample.request, [w[None] for w in data.weights]
    owners = np.array(data.sample.covariates.terms)[data.basis.source]
    names = list(dict.fromkeys(owners.tolist()))

    def balances(chosen: Sequence[str]) -> bool:
        arms = [
            tilting.Arm.of(part[:, np.isin(owners, chosen)], np.zeros(len(part)), False)
            for part in data.by_arm(data.basis.values)
        ]
        return bool(tilting.effects(arms, weights, weights).solved[0])

    culprit = next((name for name in names if not balances([name])), None)
    detail = ""
    if culprit is None:
        count = next(
            (count for count in range(2, len(names)) if not balances(names[:count])), len(names)
        )
        culprit, detail = names[count - 1], f", jointly with {listing(names[: count - 1])}"
    else:
        for source in np.unique(data.basis.source[owners == culprit]):
            control, treated = data.by_arm(data.sample.covariates.values[:, source])
            if not detail or 0 in (np.ptp(control), np.ptp(treated)):
                name = data.sample.covariates.names[source]
                detail = (
                    f" ({name} runs from {control.min():.4g} to {control.max():.4g} among controls, and from "
                    f"{treated.min():.4g} to {treated.max():.4g} among the treated)"
                )
    span = next(
        (term[0].value.span for term in request.covariates if ":".join(map(str, term)) == culprit),
        request.span,
    )
    hint = "keep the range that both arms share with where:, lower moments, or remove the covariate"
    return EstimationError(
        f"the arms do not overlap in {culprit}{detail}, so no weights can balance them", span, hint
    )


def _quasi_did(data: TiltingData, sample: Sample[TiltingOptions]) -> linear.Regression | None:
    """The regression of the outcome on the treatment and t, if it can be estimated."""
    request = sample.request
    robust = replace(request, inference=request.inference.model_copy(update={"vcov": "robust"}))
    columns, names = [data.basis.applied_to(sample.covariates.values)], data.moment_names
    if data.outside:
        group, post = (1.0 * sample.binary(request.roles[role], role) for role in ("group", "post"))
        columns, names = [*columns, group, post, group * post], [*names, "group", "post"]
    else:
        columns.append(1.0 * sample.binary(request.roles["treat"], "treat"))
    dense = np.column_stack(columns)
    problem = linear.Problem(
        request=robust,
        outcome=sample.outcome,
        dense=dense,
        names=[*names, "treat"],
        weights=sample.weights,
        clusters=linear.clusters_of(sample, request.roles.get("cluster")),
    )
    try:
        return linear.estimate(problem, ["treat"], request.span, Context())
    except EstimationError:
        return None
