"""did(d): the coefficient on a treatment column."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.arguments import COLUMN
from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.base.signature import Signature, Starter, argument
from didspec.backends.did.designs import DESIGNS
from didspec.backends.shared import counts, linear
from didspec.backends.shared.charts import side_by_side
from didspec.backends.shared.counts import CountOptions
from didspec.backends.shared.descriptives import describe_arms
from didspec.backends.shared.error_checks import CheckedRegression, check_regression
from didspec.backends.shared.error_choice import check_errors
from didspec.backends.shared.panel.implied import panel_factors, panel_unit
from didspec.backends.shared.panel.placebos import find_paths, swapped_paths
from didspec.backends.shared.panel.start_dates import is_staggered
from didspec.backends.shared.regression_findings import with_regression
from didspec.backends.shared.wording import (
    describe,
    estimate_row,
)
from didspec.errors import EstimationError, counted
from didspec.language import tree
from didspec.results import Chart, Estimate, Findings, Outline, Table

_FEWEST_CLUSTERS = 4
_CLUSTERS_A_PANEL = ("auto", "cr2", "jackknife", "wild")


@dataclass(frozen=True, kw_only=True)
class DidOptions(CountOptions):
    d: tree.Node = argument(
        COLUMN, "The treatment, such as `treated * post`.", required=True, positional=True
    )


SIGNATURE = Signature(
    term="did",
    method="Regression difference-in-differences",
    summary="The coefficient on a treatment column: two-by-two, two-way fixed effects, or quasi-DID.",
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


def prepare(sample: Sample[DidOptions]) -> PreparedDid:
    request, node = sample.request, sample.options.d
    sample = linear.drop_singletons(
        counts.drop_separated(sample, request.fixed_effects), request.fixed_effects
    )
    treatment, name = sample.numbers(node), request.name(node)
    if np.ptp(treatment) == 0:
        raise EstimationError(
            f"{node} is always {treatment[0]:g}",
            node.span,
            "the sample needs treated and untreated rows",
        )
    factors = panel_factors(sample)
    problem = linear.build_problem(sample, request.fixed_effects, request.roles.get("cluster"))
    problem = replace(
        problem,
        dense=np.column_stack([problem.dense, treatment]),
        names=[*problem.names, name],
        offset=counts.offset_of(sample),
    )
    notes, warnings, tables = [], [], {}
    unit, by_default = None if problem.clusters else panel_unit(sample, factors), False
    if unit and sample.factor(unit).size < _FEWEST_CLUSTERS:
        if request.inference.vcov in _CLUSTERS_A_PANEL:
            warnings.append(_too_small(request.name(unit), sample.factor(unit).size))
    elif unit and request.inference.vcov in _CLUSTERS_A_PANEL:
        problem, by_default = replace(problem, clusters=linear.clusters_of(sample, unit)), True
        part = (
            "the role unit"
            if "unit" in request.roles
            else "the first fixed effect that is not a period"
        )
        notes.append(
            f"No cluster is given, so errors are clustered by {request.name(unit)}, {part}."
        )
    elif unit:
        problem = replace(problem, unused_panel=linear.clusters_of(sample, unit)[0])
    if is_staggered(sample, treatment, factors):
        warnings.append(
            f"{name} changes at several dates. Two-way fixed effects can then give some effects a negative weight, "
            "and the coefficient can have the wrong sign where effects differ. staggered() is made for a treatment "
            "that stays on, and fuzzy() for any other."
        )
    if not request.fixed_effects and not request.covariates:
        warnings.append(
            "With no fixed effects and no covariates this compares levels, not changes. For a "
            "difference-in-differences add the group and the period, as in | group + period."
        )
    values = sample.factor(node)
    if values.size <= 10:
        columns = {
            "treatment": [sample.show(node, code) for code in range(values.size)],
            "rows": values.sums(),
        }
        tables["cells"] = Table.of("Rows at each value of the treatment", columns)
    outline = Outline(
        estimand=f"The change in {request.name(request.outcome)} for one more unit of {name}, holding the other "
        "terms fixed.",
        assumptions=(
            "Without the treatment, outcomes would differ only as the covariates and fixed effects describe "
            "(parallel trends).",
            "Where the treatment starts at several dates, its effect is the same for all groups and dates.",
        ),
        n=len(sample),
        tables=tables,
        notes=notes,
        warnings=warnings,
    )
    return PreparedDid(
        sample=sample,
        outline=problem.describe(outline),
        problem=problem,
        clustered_by_default=by_default,
    )


def _too_small(name: str, count: int) -> str:
    return (
        f"With {counted(count, 'value')} of {name}, the data are too small to cluster by it. These errors take the "
        "rows to be independent, and are too small if the rows of one share shocks."
    )


def _treated_clusters(problem: linear.Problem) -> int | None:
    """The clusters with a treated row. Those that are always treated count only if their level is not absorbed."""
    treatment, counts = problem.dense[:, -1], []
    untreated = 0 if (treatment == 0).any() else treatment.min()
    for clusters in (way.factor for way in problem.clusters):
        absorbed = any(not fixed.varies(clusters.codes).any() for fixed in problem.fixed)
        rows = clusters.varies(treatment) if absorbed else treatment != untreated
        counts.append(int(np.count_nonzero(clusters.sums(rows))))
    return min(counts, default=None)


def estimate(prepared: PreparedDid, context: Context) -> CheckedRegression:
    problem, span = prepared.problem, prepared.sample.options.d.span
    try:
        regression = linear.estimate(problem, problem.names[-1:], span, context)
    except EstimationError:
        if not prepared.clustered_by_default:
            raise
        regression = linear.estimate(
            replace(problem, clusters=()), problem.names[-1:], span, context
        )
    return check_regression(
        regression, context, treated_clusters=_treated_clusters(regression.problem)
    )


def present(prepared: PreparedDid, fit: CheckedRegression, context: Context) -> Findings:
    request, regression = prepared.sample.request, fit.regression
    name, outcome = request.name(request.options.d), request.name(request.outcome)
    row = estimate_row("effect", None, fit.interval, label=name)
    chart = Chart(
        "Estimated effect",
        [side_by_side([row], f"Effect on {outcome}")],
        "The estimate and its interval.",
    )
    sentence = describe(f"The effect of {name} on {outcome}", row, regression.level)
    warnings, changed = [], []
    if prepared.clustered_by_default and regression.problem.clusters:
        changed.append(
            "did clusters a panel when no cluster is given. vcov: robust gives the earlier errors."
        )
    elif prepared.clustered_by_default:
        (clusters,) = prepared.problem.clusters
        warnings.append(_too_small(clusters.name, clusters.factor.size))
    if fit.treated_clusters is not None and fit.treated_clusters <= 2:
        notes = [
            "With so few treated clusters, staggered() and synth() borrow the noise from the controls."
        ]
    else:
        notes = []
    findings = Findings(
        notes=notes,
        sentence=sentence,
        estimates=[row],
        charts={"effect": chart},
        warnings=warnings,
        changed_defaults=changed,
    )
    treatment = prepared.sample.columns[request.options.d].values
    if not context.brief and np.all((treatment == 0) | (treatment == 1)):
        arms = describe_arms(prepared.sample, treatment == 1, prepared.sample.role("unit"))
        findings = replace(findings, tables={"descriptives": arms})
    findings = replace(
        findings, scores=regression.cluster_scores(np.ones(1)) if context.joint else None
    )
    return counts.in_percent(with_regression(findings, fit), request.options)


def placebos(
    prepared: PreparedDid, fit: CheckedRegression, relocation: Relocation | None
) -> Placebos:
    def leading(sample: Sample[DidOptions], context: Context) -> Estimate:
        problem = prepare(sample).problem
        return linear.estimate(problem, problem.names[-1:], None, context).row(
            "effect", None, index=0, label=""
        )

    sample = prepared.sample
    roles = sample.request.roles
    factors = panel_factors(sample)
    units = [*ways_of(roles.get("cluster")), *ways_of(roles.get("unit")), *factors.groups]
    covariates = [part.value for term in sample.request.covariates for part in term]
    binary = [node for node in covariates if sample.factor(node).size == 2]
    periods = [*factors.periods, *factors.groups, *binary]
    paths = find_paths(sample, sample.options.d, units, periods)
    return swapped_paths(sample, sample.options.d, paths, leading)


def scorer(population: Population[DidOptions]) -> Scorer:
    """The truth is the mean effect on the rows that the formula calls treated, in any design with such effects."""
    node, effect = population.sample.options.d, population.true("true_effect")
    treated = population.sample.binary(node, "to have a true value, the treatment")
    holds = treated.any() and population.true("exposed")[treated].all()
    population.require(holds, f"{node} marks rows in which the treatment is under way", node.span)
    truth = np.average(effect[treated], weights=population.weights[treated])
    return lambda result: [Score.of("effect", result.estimates, truth)]


BACKEND = Backend(
    signature=SIGNATURE,
    check=lambda request: counts.check_family(check_errors(request)),
    placebos=placebos,
    prepare=prepare,
    estimate=estimate,
    present=present,
    designs=DESIGNS,
    scorer=scorer,
)
