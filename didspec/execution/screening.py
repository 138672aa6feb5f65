"""One piece of a large file: which of its rows must be held, and the counts of the others."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Column
from didspec.data.files import explained, stamp_of
from didspec.data.many_files import Member, with_partitions
from didspec.data.pieces import Batch, Piece
from didspec.errors import DidspecError
from didspec.execution.sieve import Sieve, Tally
from didspec.execution.workspace import SideInputs
from didspec.language import tree
from didspec.language.coordinates import may_have_failed
from didspec.planning.steps import Plan
from didspec.stats.arrays import Array
from didspec.transforms.join import SHOWN_UNMATCHED, Join
from didspec.transforms.sites import LocateSites
from didspec.transforms.table import DataTable

FIRST_ROWS = (
    2_000  # readers settle a file's conventions on the first thousand rows below its header
)
_END_ROWS = 25  # and look for footnotes among its last
_MOST_LEVELS = 500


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
    # A batch is typed on its own. Its witnesses are a few rows as it read them, to compare with the gathered table.
    witnesses: Array
    testimony: Mapping[str, Sequence[str]]


def screen_if_visible(scan: Scan, task: Task) -> list[Screened] | DidspecError | None:
    """None on a worker that does not share the file."""
    with suppress(OSError):
        if stamp_of(scan.members[task.member].path) == task.stamp:
            return screen(scan, task)
    return None


def screen(scan: Scan, task: Task) -> list[Screened] | DidspecError:
    member, read = scan.members[task.member], scan.plan.read

    def batches() -> Iterator[Batch]:
        with explained(member.name, read.span):
            yield from task.piece.batches(member.reading(read.reading))

    try:
        return [_screen_batch(scan, task.member, batch) for batch in batches()]
    except DidspecError as error:
        return error.with_traceback(None)


def testimony(table: DataTable, plan: Plan, rows: Array) -> dict[str, list[str]]:
    """Every column and every condition on these rows, in words."""
    conditions = {
        str(step.where): table.evaluate(step.where)[0] for step in plan.models if step.where
    }
    return {
        name: ["" if np.isnan(value) else str(column.plain(value)) for value in column.values[rows]]
        for name, column in {**table.columns, **conditions}.items()
    }


def _screen_batch(scan: Scan, member: int, batch: Batch) -> Screened:
    plan, files, count = scan.plan, scan.side.of_transforms, len(batch.dataset.row_numbers)
    dataset = replace(batch.dataset, name=scan.members[member].name, is_file=True)
    warnings = list(dataset.log.warnings)
    dataset = with_partitions(
        dataset, scan.members, np.broadcast_to(member, count), plan.read.reading
    )
    table, held, unmatched = (
        replace(DataTable.of(dataset), is_piece=True),
        np.zeros(count, dtype=bool),
        {},
    )
    witnesses = [np.arange(min(count, _END_ROWS)), np.arange(max(0, count - _END_ROWS), count)]
    witnesses += map(_telling_rows, table.columns.values())
    for step in plan.transforms:
        if isinstance(step, Join):
            unmatched[step.role] = step.match(table, files[step.file])[0] < 0
            held[np.flatnonzero(unmatched[step.role])[:SHOWN_UNMATCHED]] = True
        if isinstance(step, LocateSites):
            held |= may_have_failed(
                np.column_stack([table.evaluate(node)[0].values for node in step.data_loc])
            )
        table = step.apply(table, files)
    witnesses += [
        _telling_rows(own) for name, own in table.columns.items() if name not in dataset.columns
    ]

    models = {step.selection: step for step in plan.models}
    nodes = dict.fromkeys(node for step in models.values() for node in step.inputs)
    columns: dict[tree.Node, Column] = {node: table.evaluate(node)[0] for node in nodes}
    sieves = {
        key: Sieve(table, step, {node: columns[node] for node in step.inputs})
        for key, step in models.items()
    }
    for sieve in sieves.values():
        held |= sieve.needed()
        held[sieve.examples()] = True
    witness_rows = np.unique(np.concatenate(witnesses))
    held[witness_rows] = True
    held |= dataset.row_numbers <= FIRST_ROWS

    # Rows that the reader passed over go along, so that it can say so again.
    picked = np.ones(len(batch.numbers), dtype=bool)
    picked[dataset.row_numbers[~held] - batch.numbers[0]] = False
    return Screened(
        picked=batch.pick(np.flatnonzero(picked)),
        numbers=batch.numbers[picked],
        held=np.flatnonzero(held),
        left_out=int(np.count_nonzero(~held)),
        tallies={key: sieve.tally(~held) for key, sieve in sieves.items()},
        unmatched=Counter(
            {role: int(np.count_nonzero(rows & ~held)) for role, rows in unmatched.items()}
        ),
        warnings=warnings,
        witnesses=dataset.row_numbers[witness_rows],
        testimony=testimony(table, plan, witness_rows),
    )


def _telling_rows(column: Column) -> Array:
    """Rows that decide how a column is read and described: its extremes, and each of a few words or labels."""
    values = column.values
    rows = [int(np.argmax(values == pick.reduce(values))) for pick in (np.fmin, np.fmax)]
    if column.kind == "number":
        rows.append(int(np.argmax(values > np.floor(values))))
    if padded := [at for at, level in enumerate(column.levels) if level.startswith("0")][:1]:
        rows.append(int(np.argmax(values == padded[0])))
    if 0 < len(column.levels or column.labels) <= _MOST_LEVELS:
        rows += np.unique(values, return_index=True)[1][:_MOST_LEVELS].tolist()
    return np.array(rows)
