"""did(d): the coefficient on a treatment column."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.arguments import COLUMN
from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.base.signature import Signature, Starter, argument
from didspec.backends.shared import linear
from didspec.backends.shared.charts import side_by_side
from didspec.backends.shared.wording import (
    describe,
    few_on_one_side,
)
from didspec.errors import EstimationError
from didspec.language import tree
from didspec.results import Chart, Findings, Outline, Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor


@dataclass(frozen=True, kw_only=True)
class DidOptions:
    d: tree.Node = argument(COLUMN, "The treatment, such as `treated * post`.", required=True, positional=True)


SIGNATURE = Signature(
    term="did",
    method="Regression difference-in-differences",
    summary="The coefficient on a treatment column: two-by-two, two-way fixed effects, or quasi-DID.",
    options=DidOptions,
    rows="`effect`",
    regression=True,
    starter=Starter(simulate="rings", formula="y ~ did((dist <= 0.75) * post) + I(dist <= 0.75) + post"),
)


@dataclass(frozen=True, kw_only=True)
class PreparedDid:
    sample: Sample[DidOptions]
    outline: Outline
    problem: linear.Problem


def prepare(sample: Sample[DidOptions]) -> PreparedDid:
    request, node = sample.request, sample.options.d
    sample = linear.drop_singletons(sample, request.fixed_effects)
    treatment, name = sample.numbers(node), request.name(node)
    if np.ptp(treatment) == 0:
        raise EstimationError(
            f"{node} is always {treatment[0]:g}", node.span, "the sample needs treated and untreated rows"
        )
    problem = linear.build_problem(sample, request.fixed_effects, request.roles.get("cluster"))
    problem = replace(problem, dense=np.column_stack([problem.dense, treatment]), names=[*problem.names, name])

    warnings, tables = [], {}
    if _is_staggered(treatment, problem):
        warnings.append(
            f"{name} changes at several dates. Two-way fixed effects can then give some effects a negative weight, "
            "and the coefficient can have the wrong sign where effects differ. fuzzy() compares changing groups with "
            "stable ones only."
        )
    if not request.fixed_effects and not request.covariates:
        warnings.append(
            "With no fixed effects and no covariates this compares levels, not changes. For a "
            "difference-in-differences add the group and the period, as in | group + period."
        )
    values = sample.factor(node)
    if values.size <= 10:
        columns = {"treatment": [sample.show(node, code) for code in range(values.size)], "rows": values.sums()}
        tables["cells"] = Table.of("Rows at each value of the treatment", columns)
    for clusters in problem.clusters:
        usual = values.codes == np.argmax(values.sums())
        warnings += few_on_one_side([clusters.factor.codes[side] for side in (usual, ~usual)], f"One side of {name}")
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
        warnings=warnings,
    )
    return PreparedDid(sample=sample, outline=problem.describe(outline), problem=problem)


def _is_staggered(treatment: Array, problem: linear.Problem) -> bool:
    """Whether the treatment is anything but a group's dose times a common switch, for every pair of fixed effects.

    The formula does not say which fixed effect is time. With a single date of change, one of the two factors (time)
    has at most two patterns of treatment: before and after.
    """
    fixed = problem.fixed
    pairs = [(a, b) for a in fixed for b in fixed if a is not b]
    return bool(pairs) and not any(_one_date(treatment, groups, periods) for groups, periods in pairs)


def _one_date(treatment: Array, groups: Factor, periods: Factor) -> bool:
    """Whether periods split in two so that each group's treatment is constant on each side."""
    lowest = np.full(groups.size, np.inf)
    np.minimum.at(lowest, groups.codes, treatment)
    raised = treatment > lowest[groups.codes]
    side = periods.codes == 1 if periods.size == 2 else (periods.sums(raised) > 0)[periods.codes]
    if side.all():
        return False
    return not Factor.of(2 * groups.codes + side, 2 * groups.size).varies(treatment).any()


def estimate(prepared: PreparedDid, context: Context) -> linear.Regression:
    return linear.estimate(prepared.problem, prepared.problem.names[-1:], prepared.sample.options.d.span)


def present(prepared: PreparedDid, regression: linear.Regression, context: Context) -> Findings:
    request = prepared.sample.request
    name, outcome = request.name(request.options.d), request.name(request.outcome)
    row = regression.row("effect", None, index=0, label=name)
    chart = Chart("Estimated effect", [side_by_side([row], f"Effect on {outcome}")], "The estimate and its interval.")
    sentence = describe(f"The effect of {name} on {outcome}", row, regression.level)
    return linear.with_regression(Findings(sentence=sentence, estimates=[row], charts={"effect": chart}), regression)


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
    check=linear.check_errors,
    prepare=prepare,
    estimate=estimate,
    present=present,
    designs=(),
    scorer=scorer,
)
