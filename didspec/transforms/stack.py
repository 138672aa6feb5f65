"""The `stack:` step: from wide to long."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from didspec import limits
from didspec.columns import Column
from didspec.data.dataset import Dataset, matches
from didspec.data.many_files import concatenated
from didspec.data.source import Read
from didspec.errors import DataError, Span, listing, suggest
from didspec.language import tree
from didspec.transforms.table import DataTable


def _shared_start(names: Sequence[str]) -> str:
    letters = itertools.takewhile(lambda own: len(set(own)) == 1, zip(*names, strict=False))
    return "".join(own[0] for own in letters)


@dataclass(frozen=True, kw_only=True)
class Stack:
    columns: Mapping[str, tuple[str, ...]]  # for each new column, the wide ones or their patterns
    names: str
    span: Span | None = field(default=None, repr=False)
    reads: tuple[Read, ...] = ()

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return tuple(
            tree.Name(name, span=self.span)
            for own in self.columns.values()
            for name in own
            if "*" not in name
        )

    @property
    def patterns(self) -> tuple[str, ...]:
        return tuple(name for own in self.columns.values() for name in own if "*" in name)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*self.columns, self.names)

    def __str__(self) -> str:
        parts = (f"{listing(own)} into {into}" for into, own in self.columns.items())
        return f"stack {' and '.join(parts)}, by {self.names}"

    def _wide(self, table: DataTable, written: tuple[str, ...]) -> dict[str, str]:
        """The wide columns, by what differs between their names."""
        listed = [name for name in written if "*" not in name]
        stem = _shared_start(listed).rstrip("0123456789") if len(listed) > 1 else ""
        found = {name.removeprefix(stem) or name: name for name in listed}
        for pattern in (name for name in written if "*" in name):
            own = {part: name for name in table.columns if (part := matches(pattern, name))}
            if not own:
                raise DataError(
                    f"no column fits {pattern}",
                    self.span,
                    suggest(pattern, table.header, "columns", cutoff=1),
                )
            found |= own
        return found

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        table.require(self.inputs)
        wide = {into: self._wide(table, written) for into, written in self.columns.items()}
        parts, rows = list(dict.fromkeys(part for own in wide.values() for part in own)), len(table)
        if rows * len(parts) > limits.RESHAPED_ROWS:
            cause = f"stacking {len(parts):,} columns of {rows:,} rows is past the limit of {limits.RESHAPED_ROWS:,} rows"
            raise DataError(cause, self.span, "stack fewer columns")
        order, absent = (
            np.arange(rows * len(parts)).reshape(len(parts), rows).T.ravel(),
            Column(np.full(rows, np.nan)),
        )
        added = {
            into: concatenated(
                {
                    own.get(part, part): table.columns.get(own.get(part, ""), absent)
                    for part in parts
                },
                into,
                self.span,
            ).take(order)
            for into, own in wide.items()
        }
        names = Column.from_codes(order // rows, parts)
        added[self.names] = (
            Column(names.through([float(level) for level in names.levels]))
            if names.is_numerals
            else names
        )
        note = f"{self.names} takes the values {listing(parts, 12)}."
        return replace(table.take(order % rows).with_columns(added, ()), notes=[*table.notes, note])
