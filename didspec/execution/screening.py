"""One piece of a large file: which of its rows must be held, and the counts of the others."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Column
from didspec.data.dataset import Dataset
from didspec.data.files import explained, stamp_of
from didspec.data.many_files import Member, with_partitions
from didspec.data.pieces import Batch, Piece
from didspec.errors import DidspecError
from didspec.execution.side_inputs import SideInputs
from didspec.execution.sieve import Sieve, Tally
from didspec.language.coordinates import may_have_failed
from didspec.planning.steps import Plan
from didspec.stats.arrays import Array
from didspec.transforms.join import SHOWN_UNMATCHED, Join
from didspec.transforms.sites import LocateSites
from didspec.transforms.table import DataTable

# Readers settle a file's conventions on the first thousand rows below its header, and look for
# footnotes among its last.
FIRST_ROWS = 2_000
_END_ROWS = 25
_MOST_LEVELS = 500  # a row for each of more, such as ids, would leave too few rows out


@dataclass(frozen=True, kw_only=True)
class Scan:
    plan: Plan
    side: SideInputs
    members: Sequence[Member]


@dataclass(frozen=True, kw_only=True)
class Task:
    member: int
    stamp: tuple[int, int]
    piece: Piece


@dataclass(frozen=True, eq=False, kw_only=True)
class Screened:
    """What is left of a batch."""

    picked: Any
    numbers: Array
    held: Array  # positions among its rows of data
    left_out: int
    tallies: Mapping[Hashable, Tally]
    unmatched: Mapping[str, int]
    warnings: Sequence[Caution]  # the reader's
    # A batch is typed on its own. Its witnesses are a few rows as it read them, to compare with
    # the gathered table.
    witnesses: Array
    testimony: Mapping[str, Sequence[str]]


def screen_if_visible(scan: Scan, task: Task) -> list[Screened] | DidspecError | None:
    """None on a worker that does not share the file."""
    with suppress(OSError):
        if stamp_of(scan.members[task.member].path) == task.stamp:
            return screen(scan, task)
    return None


def screen(scan: Scan, task: Task) -> list[Screened] | DidspecError:
    member = scan.members[task.member]
    read = scan.plan.read

    def batches() -> Iterator[Batch]:
        with explained(member.name, read.span):
            yield from task.piece.batches(member.reading(read.reading))

    try:
        return [_screen_batch(scan, task.member, batch) for batch in batches()]
    except DidspecError as error:
        return error.with_traceback(None)


def testimony(table: DataTable, plan: Plan, rows: Array) -> dict[str, list[str]]:
    """Every column and every condition on these rows, in words."""
    columns = dict(table.columns)
    for step in plan.models:
        if step.where:
            columns[str(step.where)], _ = table.evaluate(step.where)
    return {name: _in_words(column, rows) for name, column in columns.items()}


def _in_words(column: Column, rows: Array) -> list[str]:
    return ["" if np.isnan(value) else str(column.plain(value)) for value in column.values[rows]]


def _screen_batch(scan: Scan, member: int, batch: Batch) -> Screened:
    plan = scan.plan
    dataset = replace(batch.dataset, name=scan.members[member].name, is_file=True)
    warnings = list(dataset.log.warnings)
    member_of_row = np.broadcast_to(member, len(dataset.row_numbers))
    dataset = with_partitions(dataset, scan.members, member_of_row, plan.read.reading)
    table, held, unmatched = _run_steps(scan, dataset)

    sieves = _sieves(plan, table)
    for sieve in sieves.values():
        held |= sieve.needed()
        held[sieve.examples()] = True
    witnesses = _witnesses(dataset, table)
    held[witnesses] = True
    held |= dataset.row_numbers <= FIRST_ROWS
    unheld = ~held

    # Rows that the reader passed over go along, so that it can say so again.
    picked = np.ones(len(batch.numbers), dtype=bool)
    picked[dataset.row_numbers[unheld] - batch.numbers[0]] = False
    return Screened(
        picked=batch.pick(np.flatnonzero(picked)),
        numbers=batch.numbers[picked],
        held=np.flatnonzero(held),
        left_out=int(np.count_nonzero(unheld)),
        tallies={selection: sieve.tally(unheld) for selection, sieve in sieves.items()},
        unmatched={role: int(np.count_nonzero(rows & unheld)) for role, rows in unmatched.items()},
        warnings=warnings,
        witnesses=dataset.row_numbers[witnesses],
        testimony=testimony(table, plan, witnesses),
    )


def _run_steps(scan: Scan, dataset: Dataset) -> tuple[DataTable, Array, dict[str, Array]]:
    """The table after the steps, the rows that their warnings name, and each join's unmatched."""
    files = scan.side.of_transforms
    table = replace(DataTable.of(dataset), is_piece=True, time_names=scan.plan.time_names)
    named = np.zeros(len(dataset.row_numbers), dtype=bool)
    unmatched = {}
    for step in scan.plan.transforms:
        if isinstance(step, Join):
            unmatched[step.role] = step.match(table, files[step.file])[0] < 0
            shown = np.flatnonzero(unmatched[step.role])[:SHOWN_UNMATCHED]
            named[shown] = True
        if isinstance(step, LocateSites):
            coordinates = [table.evaluate(node)[0].values for node in step.data_loc]
            named |= may_have_failed(np.column_stack(coordinates))
        table = step.apply(table, files)
    return table, named, unmatched


def _sieves(plan: Plan, table: DataTable) -> dict[Hashable, Sieve]:
    """One for each selection of rows that the models make."""
    models = {step.selection: step for step in plan.models}
    nodes = dict.fromkeys(node for step in models.values() for node in step.inputs)
    columns = {node: table.evaluate(node)[0] for node in nodes}
    sieves: dict[Hashable, Sieve] = {}
    for selection, step in models.items():
        inputs = {node: columns[node] for node in step.inputs}
        sieves[selection] = Sieve(table, step, inputs)
    return sieves


def _witnesses(dataset: Dataset, table: DataTable) -> Array:
    """The rows at both ends, and the telling rows of each column that was read or made."""
    count = len(dataset.row_numbers)
    first_rows = np.arange(min(count, _END_ROWS))
    last_rows = np.arange(max(0, count - _END_ROWS), count)
    made = [column for name, column in table.columns.items() if name not in dataset.columns]
    telling = [_telling_rows(column) for column in (*dataset.columns.values(), *made)]
    return np.unique(np.concatenate([first_rows, last_rows, *telling]))


def _telling_rows(column: Column) -> Array:
    """Rows that decide how a column is read and described.

    They hold its extremes, a fraction, a text with a leading zero, and each of a few words or
    labels.
    """
    values = column.values
    rows = [_first(values == np.fmin.reduce(values)), _first(values == np.fmax.reduce(values))]
    if column.kind == "number":
        rows.append(_first(values > np.floor(values)))
    padded = [code for code, level in enumerate(column.levels) if level.startswith("0")]
    if padded:
        rows.append(_first(values == padded[0]))
    if 0 < len(column.levels or column.labels) <= _MOST_LEVELS:
        _, firsts = np.unique(values, return_index=True)
        rows += firsts[:_MOST_LEVELS].tolist()
    return np.array(rows)


def _first(rows: Array) -> int:
    """The first of these rows, or row 0 if there is none."""
    return int(np.argmax(rows))
