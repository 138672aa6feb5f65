"""A model's `by:`: one model for each subgroup, and the test that their leading estimates are equal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec import limits
from didspec.errors import DataError
from didspec.execution.workspace import Workspace
from didspec.inference.distributions import joint_test
from didspec.language import tree
from didspec.language.values import as_condition
from didspec.planning.steps import ModelStep
from didspec.results import Failure, Result, Scalar
from didspec.stats.arrays import Array


def split(space: Workspace, step: ModelStep) -> list[ModelStep]:
    if step.by is None:
        return [step]
    column = space.table.evaluate(step.by)[0]
    used = ~column.missing
    if step.where is not None:
        used &= as_condition(space.table.evaluate(step.where)[0], step.where) == 1
    values, model, steps = np.unique(column.values[used]), step.model, []
    if not 0 < len(values) <= limits.SUBGROUPS:
        cause = (
            f"by must have from 1 to {limits.SUBGROUPS} values, and {step.by} has {len(values):,}"
        )
        raise DataError(
            cause, step.by.span, f"group them, as in cut({step.by}, [...]), and check where"
        )
    shown = [column.show(value) for value in values]
    variable = f"({step.by})" if isinstance(step.by, tree.Operation) else str(step.by)
    for value, text in zip(values.tolist(), shown, strict=True):
        cell = {
            **model.cell,
            variable: text if shown.count(text) == 1 else str(column.plain(value)),
        }
        name, suffix = (
            model.grid or model.name,
            f"[{', '.join(f'{key}={own}' for key, own in cell.items())}]",
        )
        label = model.label.removesuffix(model.name.removeprefix(name))
        steps.append(
            replace(
                step,
                subgroup=value,
                model=replace(
                    model, name=name + suffix, label=label + suffix, grid=name, cell=cell
                ),
            )
        )
    return steps


def _correlations(results: Sequence[Result]) -> Array:
    """Zero for subgroups that share no cluster."""
    keys = list(
        dict.fromkeys(
            (result.scores.name, key)
            for result in results
            if result.scores
            for key in result.scores.scores
        )
    )
    scores = np.array(
        [
            [
                r.scores.scores.get(key, 0) if r.scores and r.scores.name == name else 0
                for name, key in keys
            ]
            for r in results
        ],
        dtype=float,
    )
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
    return np.where(np.eye(len(results), dtype=bool), 1, scores @ scores.T)


def with_equality_test(outcomes: Sequence[Result | Failure]) -> list[Result | Failure]:
    results = [
        own for own in outcomes if isinstance(own, Result) and own.estimates[own.lead].std_error
    ]
    rows, test = [result.estimates[result.lead] for result in results], None
    note = "There is no test that the subgroups are equal: it needs two estimates with errors, and enough clusters."
    if len(rows) > 1:
        estimates, errors = np.array([(row.estimate, row.std_error) for row in rows]).T
        gaps, correlations = np.diff(np.eye(len(rows)), axis=0), _correlations(results)
        freedoms = np.array([row.df or np.inf for row in rows])
        shared = bool(np.count_nonzero(correlations) > len(rows))
        # Welch's freedom for two independent estimates; otherwise the cautious choice.
        welch = len(rows) == 2 and not shared and np.isfinite(freedoms.min())
        freedom = float(
            (errors**2).sum() ** 2 / (errors**4 / freedoms).sum() if welch else freedoms.min()
        )
        covariance = gaps @ (correlations * np.outer(errors, errors)) @ gaps.T
        test = joint_test(
            gaps @ estimates, covariance, None if np.isinf(freedom) else freedom, clustered=shared
        )
    diagnostics: dict[str, Scalar] = {"subgroups_equal_p": test.p_value if test else None}
    if test:
        note = f"Test that the {len(rows)} subgroups are equal: p = {test.p_value:.2g}."
    return [
        replace(
            own,
            diagnostics={**own.diagnostics, **diagnostics},
            notes=[*own.notes, note],
            scores=None,
        )
        if isinstance(own, Result)
        else own
        for own in outcomes
    ]
