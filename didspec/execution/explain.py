"""The plan in words, after checking it against the data. Nothing is estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.errors import DataError
from didspec.execution import subgroups
from didspec.execution.run import as_model_error, prepare_model
from didspec.execution.scan import open_data
from didspec.execution.workspace import Workspace
from didspec.planning import steps
from didspec.results import Drop, Failure, Model, Outline


@dataclass(frozen=True, kw_only=True)
class Explained:
    model: Model
    outline: Outline
    dropped: Sequence[Drop]


@dataclass(frozen=True, kw_only=True)
class Explanation:
    title: str
    rows_read: int
    steps: Sequence[tuple[str, Sequence[str]]]  # each step before the models, with what it detected
    models: Sequence[Explained | Failure]


def explain_plan(plan: steps.Plan) -> Explanation:
    space = open_data(plan)
    preparation = _preparation(space)
    model_steps = []
    for step in plan.models:
        model_steps += subgroups.split(space, step)
    models = [_explain_model(space, step) for step in model_steps]
    return Explanation(
        title=plan.title, rows_read=space.rows_read, steps=preparation, models=models
    )


def _preparation(space: Workspace) -> list[tuple[str, list[str]]]:
    """A heading and notes for the reading, and for each step after it."""
    read, *transforms = space.record
    kinds = ", ".join(f"{name} ({column.kind})" for name, column in space.dataset.columns.items())
    notes = [f"Columns used: {kinds}.", *read.notes]
    if space.holding:
        notes.append(space.holding)
    shown = [(f"{read.text}: {read.rows_out:,} rows", notes)]
    for step in transforms:
        counts = f"{step.rows_in:,} rows in, {step.rows_out:,} out."
        shown.append((step.text, [counts, *step.notes]))
    return shown


def _explain_model(space: Workspace, step: steps.ModelStep) -> Explained | Failure:
    try:
        prepared, outline = prepare_model(space, step)
        notes = [*_reading_of_time(prepared.sample), *outline.notes]
        notes = [*dict.fromkeys(notes), *_passed_over(space, step.request)]
        outline = replace(outline, notes=notes)
        return Explained(model=step.model, outline=outline, dropped=prepared.sample.dropped)
    except Exception as error:
        return Failure(step.model, as_model_error(error, step))


def _reading_of_time(sample: Sample) -> list[str]:
    if sample.request.roles.get("time") not in sample.columns:
        return []
    try:
        return [sample.clock.describe()]
    except DataError as error:
        return [f"{error.cause}, so this model only tells its periods apart."]


def _passed_over(space: Workspace, request: Request) -> list[str]:
    notes = []
    for role, node in request.passed_over.items():
        if not _serves_sites(space, role):
            notes.append(f"The role {role} ({node}) is passed over: this model has no use for it.")
    return notes


def _serves_sites(space: Workspace, role: str) -> bool:
    """Whether the sites step made this role or used it, so that it is not idle."""
    if not space.table.geography:
        return False
    return role == "site" or (role == "time" and "event_time" in space.table.columns)
