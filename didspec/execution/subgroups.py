"""A model's `by:`: a model for each subgroup, and the test that their leading estimates agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec import limits
from didspec.errors import DataError
from didspec.execution.workspace import Workspace
from didspec.inference.distributions import JointTest, joint_test
from didspec.language import tree
from didspec.language.values import as_condition
from didspec.planning.steps import ModelStep
from didspec.results import Failure, Model, Result
from didspec.stats.arrays import Array

_TINY = 1e-300  # keeps a subgroup with no scores from dividing by zero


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
    test = _equality_test(testable) if len(testable) > 1 else None
    if test:
        p_value = test.p_value
        note = f"Test that the {len(testable)} subgroups are equal: p = {p_value:.2g}."
    else:
        p_value = None
        note = (
            "There is no test that the subgroups are equal: it needs two estimates with errors, "
            "and enough clusters."
        )
    tested = []
    for outcome in outcomes:
        if isinstance(outcome, Result):
            diagnostics = {**outcome.diagnostics, "subgroups_equal_p": p_value}
            notes = [*outcome.notes, note]
            outcome = replace(outcome, diagnostics=diagnostics, notes=notes, scores=None)
        tested.append(outcome)
    return tested


def _equality_test(results: Sequence[Result]) -> JointTest | None:
    """The Wald test of Db = 0, where D takes the differences of neighbouring estimates.

    Their covariance is DVD', with V_jk = ρ_jk s_j s_k from the errors s and the correlations ρ.
    """
    leads = [result.estimates[result.lead] for result in results]
    estimates, errors = np.array([(lead.estimate, lead.std_error) for lead in leads]).T
    freedoms = np.array([lead.df or np.inf for lead in leads])
    correlations = _correlations(results)
    share_clusters = bool(np.count_nonzero(correlations) > len(leads))
    differences = np.diff(np.eye(len(leads)), axis=0)
    covariance = differences @ (correlations * np.outer(errors, errors)) @ differences.T
    freedom = _freedom(errors, freedoms, share_clusters)
    return joint_test(differences @ estimates, covariance, freedom, clustered=share_clusters)


def _freedom(errors: Array, freedoms: Array, share_clusters: bool) -> float | None:
    """Welch's (Σs²)² / Σ(s⁴/ν) for two independent estimates; otherwise the least ν, to be safe."""
    freedom = freedoms.min()
    if len(errors) == 2 and not share_clusters and np.isfinite(freedom):
        freedom = (errors**2).sum() ** 2 / (errors**4 / freedoms).sum()
    return None if np.isinf(freedom) else float(freedom)


def _correlations(results: Sequence[Result]) -> Array:
    """ρ_jk = Σ_g u_jg u_kg / (‖u_j‖ ‖u_k‖) over the clusters' scores u: zero if none is shared."""
    by_cluster = [_scores_by_cluster(result) for result in results]
    clusters = dict.fromkeys(cluster for of_result in by_cluster for cluster in of_result)
    scores = np.zeros((len(results), len(clusters)))
    for row, of_result in enumerate(by_cluster):
        scores[row] = [of_result.get(cluster, 0) for cluster in clusters]
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    scores /= np.maximum(lengths, _TINY)
    correlations: Array = scores @ scores.T
    np.fill_diagonal(correlations, 1)
    return correlations


def _scores_by_cluster(result: Result) -> dict[tuple[str, float], float]:
    """Keyed by the clustering's name too, since subgroups may be clustered differently."""
    if not result.scores:
        return {}
    name = result.scores.name
    return {(name, cluster): score for cluster, score in result.scores.scores.items()}
