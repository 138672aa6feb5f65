"""What ipt and gipt share: the arms, their moments, and the global fit."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from didspec import limits
from didspec.backends import linear
from didspec.backends.arguments import Kind, number, several
from didspec.backends.sample import Request, Sample
from didspec.backends.signature import Parameter
from didspec.backends.wording import few_clusters, few_on_one_side, with_error
from didspec.errors import EstimationError, SpecError, listing
from didspec.language import tree
from didspec.language.covariates import distinct_terms, read_covariate
from didspec.results import Chart, Estimate, Layer, Outline, Panel, Table
from didspec.stats import tilting
from didspec.stats.arrays import Array
from didspec.stats.moments import Basis, moment_basis

BALANCED = Parameter(
    "covariates",
    several(Kind("a covariate", read_covariate), 0, limits.TILTING_COLUMNS),
    "What to balance. Any after + are balanced too.",
    positional=True,
    variadic=True,
)
MOMENTS = Parameter(
    "moments", number(1, limits.POLYNOMIAL_DEGREE, whole=True), "The powers of each covariate to balance.", "2"
)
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
_MOST_DRAWN_MOMENTS = 25


@dataclass(frozen=True, eq=False)
class TiltingData:
    sample: Sample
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


def check_covariates(request: Request) -> Request:
    """Moves the call's own covariates in front of those after +."""
    terms = [*((covariate,) for covariate in request["covariates"] or ()), *request.covariates]
    if not terms:
        raise SpecError(
            f"{request.term} needs a covariate to balance", request.span, f"write {request.term}(x1, x2, ...)"
        )
    return replace(request, covariates=distinct_terms(terms, tree.Terms((), span=request.span)))


def prepare(sample: Sample, estimand: str) -> tuple[TiltingData, Outline]:
    request, node = sample.request, sample.request.roles["treat"]
    treated, matrix = sample.binary(node, "treat"), sample.covariates
    members = [np.flatnonzero(~treated), np.flatnonzero(treated)]
    for side in (side for side in (0, 1) if not len(members[side])):
        raise EstimationError(
            f"the {ARMS[side]} arm is empty: {node} is never {side}", node.span, "check treat and where"
        )
    if np.ptp(sample.outcome) == 0:
        raise EstimationError(f"{request.outcome} never varies", request.outcome.span, "check the outcome and where:")
    powered = matrix.continuous & np.array([len(np.unique(column)) > 2 for column in matrix.values.T], dtype=bool)
    width = int(np.where(powered, request["moments"], 1).sum())
    if width > limits.TILTING_COLUMNS or width * len(sample) > limits.COVARIATE_CELLS:
        cause = (
            f"{width:,} moments on {len(sample):,} rows are past the limit of {limits.TILTING_COLUMNS} moments and "
            f"{limits.COVARIATE_CELLS:,} cells"
        )
        raise EstimationError(cause, request.at("moments"), "balance fewer covariates, or lower moments")
    data = TiltingData(sample, members, moment_basis(matrix.values, powered, request["moments"]), powered)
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
        estimand,
        ASSUMPTIONS,
        errors,
        len(sample),
        tables={"cells": cells},
        notes=notes,
        warnings=warnings,
        cluster=name,
    )


def global_fit(data: TiltingData) -> tuple[tilting.Effects, Estimate]:
    """IPT on the whole sample. Arms that do not overlap are refused."""
    request, weights = data.sample.request, [w[None] for w in data.weights]
    found = tilting.effects(data.arms(), weights, weights)
    if not found.solved[0]:
        raise _no_overlap(data)
    error = float(np.sqrt(tilting.variances(found.influence, data.clusters)[0]))
    if error <= 1e-11 * np.ptp(data.sample.outcome):
        cause = f"the covariates and the arms fit {request.outcome} exactly, so there is no standard error"
        raise EstimationError(
            cause,
            request.outcome.span,
            "check that no covariate repeats the outcome, and that each arm has several clusters",
        )
    return found, with_error("ate", None, found.estimate[0], error, request.inference.level, None, "Average effect")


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


def coefficient_table(data: TiltingData, found: tilting.Effects) -> Table:
    terms, matrix = data.basis.to_own_scale()
    columns: dict[str, object] = {"term": ["constant", *(data.moment_name(*term) for term in terms)]}
    for side, sign in ((1, 1), (0, -1)):
        influence = tilting.delta_influence(data.arms(), [w[None] for w in data.weights], found, side)
        columns[ARMS[side]] = sign * matrix @ found.tilts[side].delta[0]
        columns[f"{ARMS[side]}_std_error"] = np.sqrt(
            tilting.variances([matrix @ part for part in influence], data.clusters)
        )
    note = (
        "On the covariates' own scale. The control arm's are negated, so that both read as logit coefficients of the "
        "propensity score."
    )
    return Table.of("Tilting coefficients of the global fit", columns, note)


def balance_chart(names: Sequence[str], before: Array, after: Array, x_label: str) -> Chart:
    shown = np.sort(np.argsort(-np.abs(before), kind="stable")[:_MOST_DRAWN_MOMENTS])
    places = -np.arange(len(shown), dtype=float)
    layers = [
        Layer("vline", [0], colour=None),
        Layer("points", before[shown], places, label="Before", colour=1),
        Layer("points", after[shown], places, label="After tilting"),
    ]
    ticks = [(float(place), names[at]) for place, at in zip(places, shown.tolist(), strict=True)]
    caption = "Powers are of the centred covariate." + (
        f" The {len(shown)} least balanced moments are shown." if len(shown) < len(names) else ""
    )
    return Chart("Balance of the moments", [Panel(x_label, "", layers, y_ticks=ticks)], caption)


def quasi_did(data: TiltingData) -> list[Estimate]:
    """The regression of the outcome on the treatment and t, if it can be estimated."""
    sample, request = data.sample, data.sample.request
    robust = replace(request, inference=request.inference.model_copy(update={"vcov": "robust"}))
    dense = np.column_stack([data.basis.values, sample.numbers(request.roles["treat"])])
    problem = linear.Problem(
        robust,
        sample.outcome,
        dense,
        [*data.moment_names, "treat"],
        (),
        (),
        sample.weights,
        sample.role("cluster"),
        None,
    )
    with suppress(EstimationError):
        return [linear.estimate(problem, ["treat"], request.span).row("quasi_did", None, 0, "Quasi-DID")]
    return []


def comparison_table(rows: Sequence[Estimate]) -> Table:
    records = [
        {
            "method": row.label,
            **{name: getattr(row, name) for name in ("estimate", "std_error", "conf_low", "conf_high")},
        }
        for row in rows
    ]
    return Table.from_rows(
        "Beside other estimators",
        records,
        "Quasi-DID regresses the outcome on the treatment and the same moments.",
        printed=True,
    )
