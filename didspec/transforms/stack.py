"""The `stack:` step: from wide to long."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from didspec import limits
from didspec.cautions import Caution
from didspec.columns import Column
from didspec.data.concatenation import concatenated
from didspec.data.dataset import Dataset, Log, matches
from didspec.data.source import Read
from didspec.errors import DataError, Span, listing
from didspec.language import tree
from didspec.transforms import codes
from didspec.transforms.stack_names import (
    Wide,
    all_parts,
    are_numbers,
    share_a_part,
    split_number,
    wide_columns,
)
from didspec.transforms.table import DataTable

_SHOWN_PARTS = 12  # a year of months


@dataclass(frozen=True, kw_only=True)
class Stack:
    columns: Mapping[str, tuple[str, ...]]  # for each new column, the wide ones or their patterns
    names: str
    used_later: frozenset[str] = field(default=frozenset(), repr=False)  # wide columns stay if so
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

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        table.require(self.inputs)
        try:
            wide = wide_columns(table, self.columns)
        except DataError as error:
            raise error.located(self.span) from None
        parts = all_parts(wide)
        rows = len(table)
        self._require_within_limit(rows, len(parts))
        log = self._log(table, wide, parts)

        # The long rows of each wide row stay together.
        part_starts = rows * np.arange(len(parts))
        order = np.add.outer(np.arange(rows), part_starts).ravel()
        added = {}
        for into, columns in wide.items():
            pieces = _pieces(table, columns, parts)
            advice = _narrowing(self.columns[into], pieces)
            added[into] = concatenated(pieces, into, self.span, log, advice).take(order)
        added[self.names] = _column_of(parts).take(order // rows)

        # To repeat every wide column on every long row would take the square of their number.
        spent = _stacked_names(wide) - self.used_later
        carried = {name: column for name, column in table.columns.items() if name not in spent}
        stacked = replace(table, columns=carried).take(order % rows).with_columns(added, ())
        return replace(
            stacked,
            notes=[*table.notes, *log.notes],
            warnings=[*table.warnings, *log.warnings],
            changed_defaults=[*table.changed_defaults, *log.changed_defaults],
        )

    def _require_within_limit(self, rows: int, columns: int) -> None:
        if rows * columns > limits.RESHAPED_ROWS:
            cause = (
                f"stacking {columns:,} columns of {rows:,} rows "
                f"is past the limit of {limits.RESHAPED_ROWS:,} rows"
            )
            raise DataError(cause, self.span, "stack fewer columns")

    def _log(self, table: DataTable, wide: Mapping[str, Wide], parts: Sequence[str]) -> Log:
        """What the user should know of the columns' names."""
        log = Log([f"{self.names} takes the values {listing(parts, _SHOWN_PARTS)}."])
        gaps = []
        for into, columns in wide.items():
            present = columns.by_part
            if absent := [part for part in parts if part not in present]:
                gaps.append(f"{into} has no column for {self.names} = {listing(absent)}.")
        if share_a_part(wide):
            log.notes += gaps
        else:
            text = " ".join([f"No value of {self.names} is in all the stacks.", *gaps])
            log.warnings.append(codes.STACKS_APART.warn(text))
        for into, columns in wide.items():
            if split := split_number(self.columns[into], columns):
                log.warnings.append(self._split_warning(*split, columns))

        unstacked = {name.strip() for name in table.header} - _stacked_names(wide)
        for name in self.outputs:
            if name in unstacked:
                text = (
                    f"The stack replaces the data's own column '{name}'. "
                    "To keep both, choose another name for into or names."
                )
                log.warnings.append(codes.STACK_COLUMN_CLASH.warn(text))
        if any(columns.mended for columns in wide.values()):
            log.changed_defaults.append(
                "A stack keeps the words and numbers in its columns' names whole."
            )
        return log

    def _split_warning(self, pattern: str, name: str, wide: Wide) -> Caution:
        text = (
            f"The pattern {pattern} splits a number: {self.names} is {wide.parts[name]} "
            f"for the column '{name}'. To keep the number whole, "
        )
        if pattern.partition("*")[2][:1].isdecimal():
            text += "let the * cover all its digits, or list the columns."
        else:
            text += f'write columns: ["{pattern}", "{name}"].'
        return codes.STACK_SPLITS_NUMBER.warn(text)


def _narrowing(written: Sequence[str], pieces: Mapping[str, Column]) -> str | None:
    """Advice for a pattern that catches text or dates beside columns of numbers."""
    others = [name for name, piece in pieces.items() if piece.kind != "number"]
    for pattern in written:
        caught = [name for name in others if matches(pattern, name)]
        if caught:
            return (
                f"the pattern {pattern} also fits {listing(caught)}: narrow it, or list the "
                "columns; if all belong in the stack, save them the same way"
            )
    return None


def _stacked_names(wide: Mapping[str, Wide]) -> set[str]:
    return set(chain.from_iterable(columns.parts for columns in wide.values()))


def _pieces(table: DataTable, wide: Wide, parts: Sequence[str]) -> dict[str, Column]:
    """The wide columns in order, with missing values for a part that has none."""
    absent = Column(np.full(len(table), np.nan))
    names = wide.by_part
    pieces = {}
    for part in parts:
        if part in names:
            pieces[names[part]] = table.columns[names[part]]
        else:
            pieces[f"the absent column for {part}"] = absent
    return pieces


def _column_of(parts: Sequence[str]) -> Column:
    if are_numbers(parts):
        return Column(np.array(parts, dtype=float))
    return Column.from_codes(np.arange(len(parts)), parts)
