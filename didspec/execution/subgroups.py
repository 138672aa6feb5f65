"""A model's `by:`: a model for each subgroup, and the test that their leading estimates agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec import limits
from didspec.descriptions import Method
from didspec.errors import DataError
from didspec.execution.subgroup_covariance import has_second_way, joint_covariances
from didspec.execution.workspace import Workspace
from didspec.inference.distributions import JointTest, joint_test
from didspec.language import tree
from didspec.language.values import as_condition
from didspec.planning.steps import ModelStep
from didspec.results import Failure, Model, Result
from didspec.stats.arrays import Array


def split(space: Workspace, step: ModelStep) -> list[ModelStep]:
    if step.by is None:
        return [step]
    column, _ = space.table.evaluate(step.by)
    used = ~column.missing
    if step.where is not None:
        condition, _ = space.table.evaluate(step.where)
        used &= as_condition(condition, step.where) == 1
    values = np.unique(column.values[used])
    if not 0 < len(values) <= limits.SUBGROUPS:
        cause = (
            f"by must have from 1 to {limits.SUBGROUPS} values, and {step.by} has {len(values):,}"
        )
        hint = f"group them, as in cut({step.by}, [...]), and check where"
        raise DataError(cause, step.by.span, hint)
    shown = [column.show(value) for value in values]
    variable = f"({step.by})" if isinstance(step.by, tree.Operation) else str(step.by)
    steps = []
    for value, text in zip(values.tolist(), shown, strict=True):
        if shown.count(text) > 1:
            text = str(column.plain(value))
        model = _subgroup_model(step.model, variable, text)
        steps.append(replace(step, subgroup=value, model=model))
    return steps


def _subgroup_model(model: Model, variable: str, value: str) -> Model:
    """The model as a cell of a grid, with `variable` as one more of the grid's axes."""
    cell = {**model.cell, variable: value}
    settings = ", ".join(f"{axis}={setting}" for axis, setting in cell.items())
    suffix = f"[{settings}]"
    grid = model.grid or model.name
    grid_suffix = model.name.removeprefix(grid)
    label = model.label.removesuffix(grid_suffix)
    return replace(model, name=grid + suffix, label=label + suffix, grid=grid, cell=cell)


def with_equality_test(outcomes: Sequence[Result | Failure]) -> list[Result | Failure]:
    results = [outcome for outcome in outcomes if isinstance(outcome, Result)]
    testable = [result for result in results if result.estimates[result.lead].std_error]
    test = None
    changed = []
    if len(testable) > 1:
        covariances = joint_covariances(testable)
        test = _equality_test(testable, covariances)
        if _share_clusters(covariances) and has_second_way(testable):
            changed.append("The test that subgroups are equal allows for a second cluster.")
    p_value = test.p_value if test else None
    note = _note(testable, p_value)
    tested = []
    for outcome in outcomes:
        if isinstance(outcome, Result):
            outcome = replace(
                outcome,
                diagnostics={**outcome.diagnostics, "subgroups_equal_p": p_value},
                notes=[*outcome.notes, note],
                changed_defaults=[*(outcome.changed_defaults or ()), *changed],
                scores=None,
            )
        tested.append(outcome)
    return tested


def _note(results: Sequence[Result], p_value: float | None) -> str:
    if p_value is None:
        return (
            "There is no test that the subgroups are equal: it needs two estimates with errors, "
            "and enough clusters."
        )
    note = f"Test that the {len(results)} subgroups are equal: p = {p_value:.2g}."
    if any(map(_has_unseen_dependence, results)):
        note += " It takes them to be independent, even where they share clusters or places."
    errors = [result.error_description for result in results if result.error_description]
    if any(kind.method is Method.WILD or kind.calibrating_placebos for kind in errors):
        note += " It rests on the standard errors, and not on the wild draws or the placebos."
    return note


def _has_unseen_dependence(result: Result) -> bool:
    """Whether the errors allow for shared shocks, and the model gives no scores to trace them."""
    errors = result.error_description
    if result.scores or errors is None:
        return False
    return bool(errors.clusters or errors.kernel or result.cluster)


def _share_clusters(covariances: Sequence[Array]) -> bool:
    return any(np.triu(covariance, 1).any() for covariance in covariances)


def _equality_test(results: Sequence[Result], covariances: Sequence[Array]) -> JointTest | None:
    """The Wald test of Db = 0, where D takes the differences of neighbouring estimates.

    Their covariance is DVD'. A two-way V can be too small, or not positive, so the test is the
    weakest of those by both ways and by each alone.
    """
    leads = [result.estimates[result.lead] for result in results]
    estimates, errors = np.array([(lead.estimate, lead.std_error) for lead in leads]).T
    freedoms = np.array([lead.df or np.inf for lead in leads])
    share_clusters = _share_clusters(covariances)
    if not share_clusters:
        covariances = [np.diag(errors**2)]
    freedom = _freedom(errors, freedoms, share_clusters)
    differences = np.diff(np.eye(len(leads)), axis=0)
    tests = []
    for covariance in covariances:
        of_differences = differences @ covariance @ differences.T
        if np.diag(of_differences).min() <= 0:
            continue
        if test := joint_test(differences @ estimates, of_differences, freedom, share_clusters):
            tests.append(test)
    return max(tests, key=lambda test: test.p_value, default=None)


def _freedom(errors: Array, freedoms: Array, share_clusters: bool) -> float | None:
    """Welch's (Σs²)² / Σ(s⁴/ν) for two independent estimates; otherwise the least ν, to be safe."""
    freedom = freedoms.min()
    if len(errors) == 2 and not share_clusters and np.isfinite(freedom):
        freedom = (errors**2).sum() ** 2 / (errors**4 / freedoms).sum()
    return None if np.isinf(freedom) else float(freedom)
