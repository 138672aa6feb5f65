"""did(d): the coefficient on a treatment column."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.arguments import COLUMN
from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request, ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.base.signature import Signature, Starter, argument
from didspec.backends.did import codes
from didspec.backends.did.clustering import cluster_panel, count_treated_clusters, too_small
from didspec.backends.did.designs import DESIGNS
from didspec.backends.did.levels import levels_warning
from didspec.backends.did.units import panel_unit
from didspec.backends.shared import counts, linear
from didspec.backends.shared.charts import side_by_side
from didspec.backends.shared.counts import CountOptions
from didspec.backends.shared.descriptives import describe_arms
from didspec.backends.shared.error_checks import CheckedRegression, check_regression
from didspec.backends.shared.error_choice import check_errors
from didspec.backends.shared.panel.implied import PanelFactors, panel_factors
from didspec.backends.shared.panel.placebos import find_paths, swapped_paths
from didspec.backends.shared.panel.start_dates import is_staggered
from didspec.backends.shared.regression_findings import with_regression
from didspec.backends.shared.wording import describe, estimate_row
from didspec.cautions import Caution
from didspec.errors import EstimationError, Span
from didspec.inference.cluster_rules import FEW_TREATED
from didspec.language import tree
from didspec.results import Chart, Estimate, Findings, Outline, Table
from didspec.stats.arrays import Array

# A treatment with more values than this is a dose, and its rows are not counted by value.
_MOST_LISTED_VALUES = 10
_TIME_ADDS_NOTHING = "time= only tells the periods from the units. It adds no effects to the model."
_ASSUMPTIONS = (
    "Without the treatment, outcomes would differ only as the covariates and fixed effects "
    "describe (parallel trends).",
    "Where the treatment starts at several dates, its effect is the same for all groups and dates.",
)


@dataclass(frozen=True, kw_only=True)
class DidOptions(CountOptions):
    d: tree.Node = argument(
        COLUMN, "The treatment, such as `treated * post`.", required=True, positional=True
    )


SIGNATURE = Signature(
    term="did",
    method="Regression difference-in-differences",
    summary=(
        "The coefficient on a treatment column: two-by-two, two-way fixed effects, or quasi-DID."
    ),
    options=DidOptions,
    rows="`effect`",
    roles=("unit", "time"),
    lenient_roles=("unit", "time"),
    regression=True,
    starter=Starter(
        simulate="rings", formula="y ~ did((dist <= 0.75) * post) + I(dist <= 0.75) + post"
    ),
)


@dataclass(frozen=True, kw_only=True)
class PreparedDid:
    sample: Sample[DidOptions]
    outline: Outline
    problem: linear.Problem
    clustered_by_default: bool


def check(request: Request[DidOptions]) -> Request[DidOptions]:
    return counts.check_family(check_errors(request))


def prepare(sample: Sample[DidOptions]) -> PreparedDid:
    request = sample.request
    sample = counts.drop_separated(sample, request.fixed_effects)
    sample = linear.drop_singletons(sample, request.fixed_effects)
    node = sample.options.d
    treatment = sample.numbers(node)
    if np.ptp(treatment) == 0:
        cause = f"{node} is always {treatment[0]:g}"
        raise EstimationError(cause, node.span, "the sample needs treated and untreated rows")
    factors = panel_factors(sample)
    clustering = cluster_panel(_problem(sample, treatment), sample, factors)
    estimand = (
        f"The change in {request.name(request.outcome)} for one more unit of {request.name(node)}, "
        "holding the other terms fixed."
    )
    notes = list(clustering.notes)
    if "time" in request.written:
        notes.append(_TIME_ADDS_NOTHING)
    outline = Outline(
        estimand=estimand,
        assumptions=_ASSUMPTIONS,
        n=len(sample),
        tables=_outline_tables(sample),
        notes=notes,
        changed_defaults=clustering.changed_defaults,
        warnings=[*clustering.warnings, *_design_warnings(sample, treatment, factors)],
    )
    return PreparedDid(
        sample=sample,
        outline=clustering.problem.describe(outline),
        problem=clustering.problem,
        clustered_by_default=clustering.by_default,
    )


def _problem(sample: Sample[DidOptions], treatment: Array) -> linear.Problem:
    """The regression, with the treatment as its last column."""
    request = sample.request
    problem = linear.build_problem(sample, request.fixed_effects, request.roles.get("cluster"))
    return replace(
        problem,
        dense=np.column_stack([problem.dense, treatment]),
        names=[*problem.names, request.name(request.options.d)],
        offset=counts.offset_of(sample),
    )


def _design_warnings(
    sample: Sample[DidOptions], treatment: Array, factors: PanelFactors
) -> list[Caution]:
    request = sample.request
    warnings = []
    if is_staggered(sample, treatment, factors):
        text = (
            f"{request.name(request.options.d)} changes at several dates. Two-way fixed effects "
            "can then give some effects a negative weight, and the coefficient can have the wrong "
            "sign where effects differ. staggered() is made for a treatment that stays on, and "
            "fuzzy() for any other."
        )
        warnings.append(codes.STAGGERED_TIMING.warn(text))
    if caution := levels_warning(sample, request.options.d, factors):
        warnings.append(caution)
    return warnings


def _outline_tables(sample: Sample[DidOptions]) -> dict[str, Table]:
    node = sample.options.d
    values = sample.factor(node)
    if values.size > _MOST_LISTED_VALUES:
        return {}
    labels = [sample.show(node, code) for code in range(values.size)]
    columns = {"treatment": labels, "rows": values.sums()}
    return {"cells": Table.of("Rows at each value of the treatment", columns)}


def _regress(problem: linear.Problem, span: Span | None, context: Context) -> linear.Regression:
    return linear.estimate(problem, problem.names[-1:], span, context)


def estimate(prepared: PreparedDid, context: Context) -> CheckedRegression:
    span = prepared.sample.options.d.span
    try:
        regression = _regress(prepared.problem, span, context)
    except EstimationError:
        # Clusters that the user never asked for should not cost them the model.
        if not prepared.clustered_by_default:
            raise
        unclustered = replace(prepared.problem, clusters=())
        regression = _regress(unclustered, span, context)
    treated_clusters = count_treated_clusters(regression.problem)
    return check_regression(regression, context, treated_clusters=treated_clusters)


def present(prepared: PreparedDid, fit: CheckedRegression, context: Context) -> Findings:
    request = prepared.sample.request
    regression = fit.regression
    name = request.name(request.options.d)
    outcome = request.name(request.outcome)
    row = estimate_row("effect", None, fit.interval, label=name)
    panel = side_by_side([row], f"Effect on {outcome}")
    chart = Chart("Estimated effect", [panel], "The estimate and its interval.")
    tables = {} if context.brief else _descriptives(prepared.sample)
    scores = regression.cluster_scores(np.ones(1)) if context.joint else None
    findings = Findings(
        sentence=describe(f"The effect of {name} on {outcome}", row, regression.level),
        estimates=[row],
        tables=tables,
        charts={"effect": chart},
        scores=scores,
    )
    findings = _with_cluster_remarks(findings, prepared, fit)
    findings = with_regression(findings, fit)
    return counts.in_percent(findings, request.options)


def _descriptives(sample: Sample[DidOptions]) -> dict[str, Table]:
    """Only a binary treatment has arms to describe."""
    treatment = sample.columns[sample.options.d].values
    treated = treatment == 1
    if not np.all(treated | (treatment == 0)):
        return {}
    return {"descriptives": describe_arms(sample, treated, sample.role("unit"))}


def _with_cluster_remarks(
    findings: Findings, prepared: PreparedDid, fit: CheckedRegression
) -> Findings:
    if prepared.clustered_by_default and fit.regression.problem.clusters:
        changed = (
            "did clusters a panel when no cluster is given. vcov: robust gives the earlier errors."
        )
        findings = replace(findings, changed_defaults=[changed])
    elif prepared.clustered_by_default:
        (units,) = prepared.problem.clusters
        findings = replace(findings, warnings=[too_small(units.name, units.factor.size)])
    if fit.treated_clusters is not None and fit.treated_clusters <= FEW_TREATED:
        note = (
            "With so few treated clusters, staggered() and synth() borrow the noise from the "
            "controls."
        )
        findings = replace(findings, notes=[note])
    return findings


def placebos(
    prepared: PreparedDid, fit: CheckedRegression, relocation: Relocation | None
) -> Placebos:
    def leading(sample: Sample[DidOptions], context: Context) -> Estimate:
        regression = _regress(prepare(sample).problem, None, context)
        return regression.row("effect", None, index=0, label="")

    sample = prepared.sample
    roles = sample.request.roles
    factors = panel_factors(sample)
    unit = panel_unit(sample, sample.numbers(sample.options.d), factors)
    groups = sorted(factors.groups, key=lambda node: (-sample.factor(node).size, str(node)))
    units = [*ways_of(roles.get("cluster")), *ways_of(roles.get("unit"))]
    if unit:
        units.append(unit.node)
    units += groups
    covariates = [part.value for term in sample.request.covariates for part in term]
    binary = [node for node in covariates if sample.factor(node).size == 2]
    periods = [*factors.periods, *groups, *binary]
    paths = find_paths(sample, sample.options.d, units, periods)
    return swapped_paths(sample, sample.options.d, paths, leading)


def scorer(population: Population[DidOptions]) -> Scorer:
    """The truth is the mean effect on the rows that the formula calls treated, in any design."""
    node = population.sample.options.d
    effect = population.true("true_effect")
    treated = population.sample.binary(node, "to have a true value, the treatment")
    holds = treated.any() and population.true("exposed")[treated].all()
    population.require(holds, f"{node} marks rows in which the treatment is under way", node.span)
    truth = np.average(effect[treated], weights=population.weights[treated])
    return lambda result: [Score.of("effect", result.estimates, truth)]


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    placebos=placebos,
    prepare=prepare,
    estimate=estimate,
    present=present,
    designs=DESIGNS,
    scorer=scorer,
)
