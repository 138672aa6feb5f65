"""The table after the spec's steps, as a data frame to look at."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from didspec.cautions import Caution, sort_out
from didspec.columns import Column
from didspec.data.labels import is_yes_no
from didspec.errors import DidspecError, SpecError, suggest
from didspec.execution import codes, subgroups
from didspec.execution.run import prepare_model
from didspec.execution.scan import open_data
from didspec.execution.workspace import Workspace
from didspec.planning import steps
from didspec.stats.arrays import Array
from didspec.transforms.table import DataTable, is_internal

if TYPE_CHECKING:
    import pandas as pd

_MILLISECONDS_IN_DAY = 86_400_000
_LARGEST_EXACT_WHOLE = 2**53


@dataclass(frozen=True, eq=False)
class PreparedTable:
    frame: pd.DataFrame
    warnings: list[Caution]


def whole_table(plan: steps.Plan) -> PreparedTable:
    """Every row, also of a file that a run would only scan."""
    table = Workspace.open(plan).table
    rows = np.arange(len(table))
    warnings = list(table.warnings)
    for of_column in table.cautions.values():
        warnings += of_column
    # That an empty cell has no mean goes without saying.
    summaries = plan.transforms[-1].outputs if plan.transforms else ()
    for name, column in table.columns.items():
        for fault in column.faults:
            if np.any(fault.rows) and not (fault.in_empty_cells and name in summaries):
                text = f"{table.fault_cause(fault, fault.rows)}. The table is missing there."
                warnings.append(codes.UNDEFINED_VALUES.warn(text))
    return PreparedTable(_frame(table, rows, rows), sort_out(dict.fromkeys(warnings)).warnings)


def model_rows(plan: steps.Plan, name: str) -> PreparedTable:
    """The rows that pass a model's checks, indexed by their positions in the whole table."""
    space = open_data(plan)
    step = _model_named(space, plan, name)
    try:
        prepared, outline = prepare_model(space, step)
    except DidspecError as error:
        raise error.located(step.request.span) from None
    rows = prepared.sample.rows
    return PreparedTable(_frame(space.table, rows, space.positions(rows)), list(outline.warnings))


def _model_named(space: Workspace, plan: steps.Plan, name: str) -> steps.ModelStep:
    models = {}
    for step in plan.models:
        for subgroup in subgroups.split(space, step):
            models[subgroup.model.name] = subgroup
    if name not in models:
        raise SpecError(f"no model named '{name}'", hint=suggest(name, models, "models"))
    return models[name]


def _frame(table: DataTable, rows: Array, index: Array) -> pd.DataFrame:
    import pandas as pd

    shown = {name: column for name, column in table.columns.items() if not is_internal(name)}
    columns = {name: _plain_values(column.take(rows)) for name, column in shown.items()}
    return pd.DataFrame(columns, index=pd.Index(index))


def _plain_values(column: Column) -> Any:
    if column.kind == "text":
        texts = np.array([*column.levels, None], dtype=object)
        return texts[np.nan_to_num(column.values, nan=-1).astype(np.intp)]
    if column.kind == "date":
        return _moments(column.values)
    are_booleans = set(column.labels.values()) <= {"true", "false"} and is_yes_no(column)
    if column.labels and not are_booleans:
        return _categories(column)
    values = column.values
    is_whole = np.all(np.abs(values) <= _LARGEST_EXACT_WHOLE) and np.all(values % 1 == 0)
    return values.astype(np.int64) if is_whole else values


def _moments(days: Array) -> Array:
    """To the millisecond, since a count of days keeps no more."""
    milliseconds = np.round(np.nan_to_num(days) * _MILLISECONDS_IN_DAY)
    moments = milliseconds.astype(np.int64).astype("datetime64[ms]").astype("datetime64[us]")
    return np.where(np.isnan(days), np.datetime64("NaT", "us"), moments)


def _categories(column: Column) -> pd.Categorical:
    """In the order of the codes. A label that several codes share is followed by each code."""
    import pandas as pd

    present = np.unique(column.values[~column.missing])
    labels = [column.show(code) for code in present]
    uses = Counter(labels)
    names = [
        label if uses[label] == 1 else f"{label} ({column.plain(code)})"
        for label, code in zip(labels, present, strict=True)
    ]
    positions = np.where(column.missing, -1, np.searchsorted(present, column.values))
    return pd.Categorical.from_codes(positions, names)
