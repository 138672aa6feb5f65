"""The plan in words, after checking it against the data. Nothing is estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from didspec.execution.run import as_model_error, prepare_model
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
    space = Workspace.open(plan)
    dataset = space.dataset
    kinds = ", ".join(f"{name} ({column.kind})" for name, column in dataset.columns.items())
    rows = len(dataset.row_numbers)
    reading = (f"read {dataset.name}: {rows:,} rows", [f"Columns used: {kinds}.", *space.table.notes])
    models: list[Explained | Failure] = []
    for step in plan.models:
        try:
            prepared, outline = prepare_model(space, step)
            models.append(Explained(model=step.model, outline=outline, dropped=prepared.sample.dropped))
        except Exception as error:
            models.append(Failure(step.model, as_model_error(error, step)))
    return Explanation(
        title=plan.title, rows_read=rows, steps=[reading, *((str(step), ()) for step in plan.transforms)], models=models
    )
