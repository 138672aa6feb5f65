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
from didspec.backends.shared.wording import (
    few_clusters,
    few_on_one_side,
)
from didspec.backends.tilting.numerics import tilting
from didspec.backends.tilting.numerics.moments import Basis, moment_basis
from didspec.backends.tilting.options import MOST_MOMENTS, TermOptions, TiltingOptions
from didspec.errors import EstimationError, SpecError, listing
from didspec.inference.uncertainty import Interval
from didspec.language import tree
from didspec.language.covariates import distinct_terms
from didspec.results import Outline, Table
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
ARMS = ("control", "treated")
FEW_EFFECTIVE_ROWS = 10
FEW_FOR_AN_INTERVAL = 50  # effective rows; with fewer, the sandwich error is noticeably too small


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltingData:
    sample: Sample[TiltingOptions]
    members: Sequence[Array]  # the rows of each arm
    basis: Basis
    powered: Array

    def by_arm(self, values: Array) -> list[Array]:
        return [values[rows] for rows in self.members]

    def arms(self, batched: bool = False) -> list[tilting.Arm]:
        outcome = self.sample.outcome - self.sample.outcome.mean()
        return [tilting.Arm.of(self.basis.values[rows], outcome[rows], batched) for rows in self.members]

    @property
    def weights(self) -> list[Array]:
        weights = self.sample.weights
        return self.by_arm(np.ones(len(self.sample)) if weights is None else weights / weights.mean())

    @property
    def clusters(self) -> list[Array] | None:
        clusters = self.sample.role("cluster")
        return None if clusters is None else self.by_arm(clusters.codes)

    def moment_name(self, source: int, power: int) -> str:
        name = self.sample.covariates.names[source]
        return self.sample.request.labels.get(name, name) + (f"^{power}" if power > 1 else "")

    @property
    def moment_names(self) -> list[str]:
        return list(map(self.moment_name, self.basis.source.tolist(), self.basis.power.tolist()))


def check_covariates(request: Request[TermOptions]) -> Request[TermOptions]:
    """Moves the call's own covariates in front of those after +."""
    terms = [*((covariate,) for covariate in request.options.covariates or ()), *request.covariates]
    if not terms:
        raise SpecError(
            f"{request.term} needs a covariate to balance", request.span, f"write {request.term}(x1, x2, ...)"
        )
    return replace(request, covariates=distinct_terms(terms, tree.Terms((), span=request.span)))


def form_arms(sample: Sample[TiltingOptions], estimand: str) -> tuple[TiltingData, Outline]:
    request, node = sample.request, sample.request.roles["treat"]
    treated, matrix = sample.binary(node, "treat"), sample.covariates
    members = [np.flatnonzero(~treated), np.flatnonzero(treated)]
    if treated.all() or not treated.any():
        side = 0 if treated.all() else 1
        raise EstimationError(
            f"the {ARMS[side]} arm is empty: {node} is never {side}", node.span, "check treat and where"
        )
    if np.ptp(sample.outcome) == 0:
        raise EstimationError(f"{request.outcome} never varies", request.outcome.span, "check the outcome and where:")
    powered = matrix.continuous & np.array([len(np.unique(column)) > 2 for column in matrix.values.T], dtype=bool)
    width = int(np.where(powered, request.options.moments, 1).sum())
    if width > MOST_MOMENTS or width * len(sample) > limits.COVARIATE_CELLS:
        cause = (
            f"{width:,} moments on {len(sample):,} rows are past the limit of {MOST_MOMENTS} moments and "
            f"{limits.COVARIATE_CELLS:,} cells"
        )
        raise EstimationError(cause, request.at("moments"), "balance fewer covariates, or lower moments")
    data = TiltingData(
        sample=sample,
        members=members,
        basis=moment_basis(matrix.values, powered, request.options.moments),
        powered=powered,
    )
    smaller, count = int(len(members[1]) < len(members[0])), len(data.basis.source)
    if len(members[smaller]) <= count + 1:
        cause = (
            f"the {ARMS[smaller]} arm has {len(members[smaller])} rows, too few to balance {count} moments and a "
            "constant"
        )
        raise EstimationError(cause, request.at("moments"), "balance fewer covariates, or lower moments")
    warnings, errors, name = [], "robust sandwich", None
    if lost := [column for at, column in enumerate(matrix.names) if at not in data.basis.source]:
        warnings.append(f"Dropped as constant or collinear with other covariates: {listing(lost, 20)}.")
    if cluster := request.roles.get("cluster"):
        name, clusters = request.name(cluster), sample.clusters(cluster)
        errors = f"sandwich, clustered by {name} ({clusters.size:,} clusters)"
        warnings += few_clusters(clusters.size, name)
        warnings += few_on_one_side(data.by_arm(clusters.codes), "One arm")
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
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class GlobalFit:
    tilted: tilting.Effects
    interval: Interval
    quasi_did: linear.Regression | None


def global_fit(data: TiltingData) -> GlobalFit:
    """IPT on the whole sample. Arms that do not overlap are refused."""
    request, weights = data.sample.request, [w[None] for w in data.weights]
    tilted = tilting.effects(data.arms(), weights, weights)
    if not tilted.solved[0]:
        raise _no_overlap(data)
    error = float(np.sqrt(tilting.variances(tilted.influence, data.clusters)[0]))
    if error <= 1e-11 * np.ptp(data.sample.outcome):
        cause = f"the covariates and the arms fit {request.outcome} exactly, so there is no standard error"
        raise EstimationError(
            cause,
            request.outcome.span,
            "check that no covariate repeats the outcome, and that each arm has several clusters",
        )
    return GlobalFit(
        tilted=tilted,
        interval=Interval.symmetric(tilted.estimate[0], error, request.inference.level),
        quasi_did=_quasi_did(data),
    )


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
        count = next((count for count in range(2, len(names)) if not balances(names[:count])), len(names))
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
        (term[0].value.span for term in request.covariates if ":".join(map(str, term)) == culprit), request.span
    )
    hint = "keep the range that both arms share with where:, lower moments, or remove the covariate"
    return EstimationError(f"the arms do not overlap in {culprit}{detail}, so no weights can balance them", span, hint)


def _quasi_did(data: TiltingData) -> linear.Regression | None:
    """The regression of the outcome on the treatment and t, if it can be estimated."""
    sample, request = data.sample, data.sample.request
    robust = replace(request, inference=request.inference.model_copy(update={"vcov": "robust"}))
    dense = np.column_stack([data.basis.values, sample.numbers(request.roles["treat"])])
    problem = linear.Problem(
        request=robust,
        outcome=sample.outcome,
        dense=dense,
        names=[*data.moment_names, "treat"],
        weights=sample.weights,
        clusters=linear.clusters_of(sample, request.roles.get("cluster")),
    )
    try:
        return linear.estimate(problem, ["treat"], request.span, Context())
    except EstimationError:
        return None
