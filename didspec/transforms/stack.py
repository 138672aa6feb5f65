"""The `stack:` step: from wide to long."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from didspec import limits
from didspec.columns import Column
from didspec.data.dataset import Dataset, matches
from didspec.data.many_files import concatenated
from didspec.data.source import Read
from didspec.errors import DataError, Span, listing, suggest
from didspec.language import tree
from didspec.transforms.table import DataTable

_SHOWN_PARTS = 12  # a year of months


def _shared_start(names: Sequence[str]) -> str:
    start = names[0]
    while not all(name.startswith(start) for name in names):
        start = start[:-1]
    return start


@dataclass(frozen=True, kw_only=True)
class Stack:
    columns: Mapping[str, tuple[str, ...]]  # for each new column, the wide ones or their patterns
    names: str
    span: Span | None = field(default=None, repr=False)
    reads: tuple[Read, ...] = ()

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        names = [name for name in self._written if "*" not in name]
        return tuple(tree.Name(name, span=self.span) for name in names)

    @property
    def patterns(self) -> tuple[str, ...]:
        return tuple(name for name in self._written if "*" in name)

    @property
    def _written(self) -> list[str]:
        return list(chain.from_iterable(self.columns.values()))

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*self.columns, self.names)

    def __str__(self) -> str:
        stacks = [f"{listing(written)} into {into}" for into, written in self.columns.items()]
        return f"stack {' and '.join(stacks)}, by {self.names}"

    def _wide(self, table: DataTable, written: tuple[str, ...]) -> dict[str, str]:
        """The wide columns, by the part that differs between their names."""
        listed = [name for name in written if "*" not in name]
        stem = _shared_start(listed).rstrip("0123456789") if len(listed) > 1 else ""
        wide = {name.removeprefix(stem) or name: name for name in listed}
        for pattern in written:
            if "*" in pattern:
                wide |= self._fitting(table, pattern)
        return wide

    def _fitting(self, table: DataTable, pattern: str) -> dict[str, str]:
        """The columns that fit a pattern, by what its * stands for."""
        fitting = {}
        for name in table.columns:
            if part := matches(pattern, name):
                fitting[part] = name
        if not fitting:
            hint = suggest(pattern, table.header, "columns", cutoff=1)
            raise DataError(f"no column fits {pattern}", self.span, hint)
        return fitting

    def _end_to_end(
        self, table: DataTable, into: str, wide: Mapping[str, str], parts: Sequence[str]
    ) -> Column:
        """The wide columns one after another, with missing values for a part that has none."""
        absent = Column(np.full(len(table), np.nan))
        pieces = {}
        for part in parts:
            if part in wide:
                pieces[wide[part]] = table.columns[wide[part]]
            else:
                pieces[part] = absent
        return concatenated(pieces, into, self.span)

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        table.require(self.inputs)
        wide = {into: self._wide(table, written) for into, written in self.columns.items()}
        parts = list(dict.fromkeys(chain.from_iterable(wide.values())))
        rows = len(table)
        if rows * len(parts) > limits.RESHAPED_ROWS:
            cause = (
                f"stacking {len(parts):,} columns of {rows:,} rows "
                f"is past the limit of {limits.RESHAPED_ROWS:,} rows"
            )
            raise DataError(cause, self.span, "stack fewer columns")
        # The long rows of each wide row stay together.
        part_starts = rows * np.arange(len(parts))
        order = np.add.outer(np.arange(rows), part_starts).ravel()
        added = {}
        for into in wide:
            added[into] = self._end_to_end(table, into, wide[into], parts).take(order)
        names = Column.from_codes(order // rows, parts)
        if names.is_numerals:
            names = Column(names.through([float(level) for level in names.levels]))
        added[self.names] = names
        stacked = table.take(order % rows).with_columns(added, ())
        note = f"{self.names} takes the values {listing(parts, _SHOWN_PARTS)}."
        return replace(stacked, notes=[*table.notes, note])
