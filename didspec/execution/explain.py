"""The plan in words, after checking it against the data. Nothing is estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from didspec.backends.base.request import Request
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
    dataset = space.dataset
    kinds = ", ".join(f"{name} ({column.kind})" for name, column in dataset.columns.items())
    read, *others = space.record
    shown = [
        (
            f"{read.text}: {read.rows_out:,} rows",
            [f"Columns used: {kinds}.", *read.notes, *filter(None, [space.holding])],
        )
    ]
    shown += [
        (step.text, [f"{step.rows_in:,} rows in, {step.rows_out:,} out.", *step.notes])
        for step in others
    ]
    models: list[Explained | Failure] = []
    for step in [own for model in plan.models for own in subgroups.split(space, model)]:
        try:
            prepared, outline = prepare_model(space, step)
            outline = replace(outline, notes=[*outline.notes, *_passed_over(space, step.request)])
            models.append(
                Explained(model=step.model, outline=outline, dropped=prepared.sample.dropped)
            )
        except Exception as error:
            models.append(Failure(step.model, as_model_error(error, step)))
    return Explanation(title=plan.title, rows_read=space.rows_read, steps=shown, models=models)


def _passed_over(space: Workspace, request: Request) -> list[str]:
    return [
        f"The role {role} ({node}) is passed over: this model has no use for it."
        for role, node in request.passed_over.items()
        if not (
            space.table.geography
            and (role == "site" or (role == "time" and "event_time" in space.table.columns))
        )
    ]
