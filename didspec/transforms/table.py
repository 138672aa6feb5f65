"""The table that steps pass on, and what a step is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Protocol

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Column, Fault, Origins
from didspec.data.dataset import Dataset, Reading, unknown_column
from didspec.data.source import Read
from didspec.errors import DataError, counted
from didspec.language import tree
from didspec.language.dates import as_clock
from didspec.language.evaluate import evaluate
from didspec.spatial.site_shapes import Geography
from didspec.stats.arrays import Array

_INTERNAL = "`"  # no spec can name a column that holds it


def internal(name: str) -> str:
    """The name of a column that steps keep for each other."""
    return _INTERNAL + name + _INTERNAL


def is_internal(name: str) -> bool:
    return name.startswith(_INTERNAL) and name.endswith(_INTERNAL)


DISTANCE_SPAN = (internal("least dist"), internal("greatest dist"))  # of a collapse's cells


@dataclass(frozen=True, eq=False, kw_only=True)
class DataTable:
    columns: Mapping[str, Column]
    origins: Origins
    header: Sequence[str]  # every column of the source, read or not
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()
    changed_defaults: Sequence[str] = ()  # see Log
    joined_by: Mapping[str, str] = field(default_factory=dict)  # the role of each column's join
    are_cells: bool = False  # the rows are those of a collapse
    totals: frozenset[str] = frozenset()  # a collapse's columns that hold a count or a sum
    # For each column, the warnings for the models that use it.
    cautions: Mapping[str, Sequence[Caution]] = field(default_factory=dict)
    hashes: Mapping[str, str] = field(default_factory=dict)  # of the other files that steps read
    geography: Geography | None = None
    # dist, and the columns derived from it, were each row's second-nearest site its nearest.
    at_second_site: Mapping[str, Column] = field(default_factory=dict)
    # For each join, its unmatched rows that a scan left out.
    unheld: Mapping[str, int] = field(default_factory=dict)
    time_names: frozenset[str] = frozenset()  # the columns that are the role time
    is_piece: bool = False  # of a larger table, so that what it lacks may be elsewhere
    sites_within: Callable[[float], Column] | None = None

    @staticmethod
    def of(dataset: Dataset) -> DataTable:
        return DataTable(
            columns=dataset.columns,
            origins=dataset.origins,
            header=dataset.header,
            notes=dataset.log.notes,
            warnings=dataset.log.warnings,
            changed_defaults=dataset.log.changed_defaults,
            hashes={f"data {name}": sha256 for name, sha256 in dataset.file_hashes.items()},
        )

    def __len__(self) -> int:
        return len(self.origins)

    def evaluate(self, node: tree.Node) -> tuple[Column, list[Caution]]:
        """An expression's value on every row, and the warnings that come with it."""
        self.require([node])
        cautions: list[Caution] = []
        for name in tree.names_in(node):
            cautions += self.cautions.get(name.name, ())
        node, columns = self._with_site_counts(node)
        column = evaluate(node, self._with_clocks(node, columns), cautions.append)
        if column.values.ndim == 0:
            column = replace(column, values=np.full(len(self), column.values), spelling=None)
        return column, cautions

    def _with_clocks(self, node: tree.Node, columns: Mapping[str, Column]) -> Mapping[str, Column]:
        """Where the role time is compared with a date, its own dates may stand for periods."""
        if isinstance(node, tree.Name):
            return columns
        used = self.time_names.intersection(name.name for name in tree.names_in(node))
        return {**columns, **{name: as_clock(columns[name]) for name in used}}

    def _with_site_counts(self, node: tree.Node) -> tuple[tree.Node, Mapping[str, Column]]:
        """The expression with a column in place of each sites_within(), and all the columns."""
        columns = dict(self.columns)

        def named(part: tree.Node) -> tree.Node:
            if isinstance(part, tree.Call) and part.name == "sites_within" and self.sites_within:
                reach = float(str(part.parts[0]))
                columns[str(part)] = self.sites_within(reach)
                return tree.Name(str(part), span=part.span)
            return tree.rebuild(part, named)

        return named(node), columns

    def require(self, nodes: Iterable[tree.Node], section: str = "data") -> None:
        for name in chain.from_iterable(map(tree.names_in, nodes)):
            if name.name not in self.columns:
                known = [*self.header, *self.columns]
                raise unknown_column(name.name, name.span, known, Reading(section=section))

    def take(self, rows: Array) -> DataTable:
        """These rows, in this order. What is known of sites does not follow them."""
        columns = {
            name: self._take_with_faults(column, rows) for name, column in self.columns.items()
        }
        return replace(
            self,
            columns=columns,
            origins=self.origins.take(rows),
            geography=None,
            at_second_site={},
            sites_within=None,
        )

    def _take_with_faults(self, column: Column, rows: Array) -> Column:
        faults = []
        for fault in column.faults:
            on_every_row = np.broadcast_to(fault.rows, len(self))
            faults.append(replace(fault, rows=on_every_row[rows]))
        return replace(column.take(rows), faults=tuple(faults))

    def raise_faults(self, columns: Iterable[Column], used: Array | bool = True) -> None:
        for column in columns:
            for fault in column.faults:
                rows = np.broadcast_to(fault.rows & used, len(self))
                if rows.any():
                    raise DataError(self.fault_cause(fault, rows), fault.span, fault.hint)

    def fault_cause(self, fault: Fault, rows: Array) -> str:
        rows = np.broadcast_to(rows, len(self))
        if fault.in_empty_cells:
            return f"{fault.cause} in {counted(int(rows.sum()), 'empty cell')} of the collapse"
        if self.are_cells:
            return f"{fault.cause} in {counted(int(rows.sum()), 'cell')} of the collapse"
        return f"{fault.cause} on {self.origins.name(rows)}"

    def with_file(self, role: str, file: Dataset) -> DataTable:
        """With the hash of another file that a step read, and what its reader said."""
        hashes = {**self.hashes, role: file.sha256}
        for name, sha256 in file.file_hashes.items():
            hashes[f"{role} {name}"] = sha256
        notes = [f"{file.name}: {note}" for note in file.log.notes]
        warnings = [warning.about(file.name) for warning in file.log.warnings]
        return replace(
            self,
            hashes=hashes,
            notes=[*self.notes, *notes],
            warnings=[*self.warnings, *warnings],
            changed_defaults=[*self.changed_defaults, *file.log.changed_defaults],
        )

    def evaluate_at_second_site(self, node: tree.Node) -> Column | None:
        """The value of an expression in dist, were each row's second-nearest site its nearest."""
        if not any(name.name in self.at_second_site for name in tree.names_in(node)):
            return None
        node, columns = self._with_site_counts(node)
        return evaluate(node, {**columns, **self.at_second_site}, lambda _: None)

    def with_columns(self, added: Mapping[str, Column], cautions: Sequence[Caution]) -> DataTable:
        return replace(
            self,
            columns={**self.columns, **added},
            cautions={**self.cautions, **dict.fromkeys(added, cautions)},
        )


class Transform(Protocol):
    """A step on the table. Its text is what `explain` shows."""

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        """The expressions that it evaluates."""

    @property
    def outputs(self) -> tuple[str, ...]:
        """The columns that it adds."""

    @property
    def reads(self) -> tuple[Read, ...]:
        """The other files that it needs. They are read once, so that workers need no disk."""

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        """The table after this step. The one given is not changed."""
