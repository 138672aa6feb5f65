"""Which rows a model keeps, and for each of the others the first reason to leave it out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from didspec import limits
from didspec.cautions import Caution
from didspec.columns import Column
from didspec.errors import DataError
from didspec.execution.misreads import vanished_groups
from didspec.language import tree
from didspec.language.values import as_condition, as_numbers
from didspec.planning.steps import ModelStep
from didspec.results import Drop
from didspec.stats.arrays import Array
from didspec.transforms.table import DataTable

# Rows by their subgroup and their reason. The subgroup is None for rows that left before they
# had one.
Tally = Counter[tuple[float | str | None, str]]
_ELSEWHERE = "in another subgroup"
_HINT = "correct those rows, or leave them out with where:"


def _excusing_empty_cells(
    table: DataTable, step: ModelStep, columns: Mapping[tree.Node, Column]
) -> Mapping[tree.Node, Column]:
    """An empty cell has no mean price, so a model of prices needs nothing else there either.

    An outcome made from a count is another matter: to drop its empty cells would drop its zeros.
    """
    outcome = step.request.outcome
    unknown = [fault.rows for fault in columns[outcome].faults if fault.in_empty_cells]
    if not unknown or any(name.name in table.totals for name in tree.names_in(outcome)):
        return columns
    excused = np.logical_or.reduce(unknown)
    excusing = {}
    for node, column in columns.items():
        faults = [
            replace(fault, rows=fault.rows & ~excused) if fault.in_empty_cells else fault
            for fault in column.faults
        ]
        excusing[node] = replace(column, faults=tuple(faults))
    return excusing


class Sieve:
    """`columns` holds the value of each of the step's inputs on the table."""

    def __init__(
        self, table: DataTable, step: ModelStep, columns: Mapping[tree.Node, Column]
    ) -> None:
        self.table = table
        self.step = step
        self.columns = _excusing_empty_cells(table, step, columns)
        self.kept = np.ones(len(table), dtype=bool)
        self.reasons: list[str] = []
        self._reason_of_row = np.zeros(len(table), dtype=np.int16)
        # Each expression with missing values, the rows lost to it, and the rows then left.
        self._lost: list[tuple[tree.Node, Array, Array]] = []
        self._select()
        self._selecting_reasons = len(self.reasons)  # those of where and by, which come first
        self._drop_missing()
        self._check_sizes()
        self._check_weights()

    def _drop(self, rows: Array, reason: str) -> None:
        leaving = rows & self.kept
        if leaving.any():
            self._reason_of_row[leaving] = len(self.reasons)
            self.kept = self.kept & ~leaving
        self.reasons.append(reason)

    def _select(self) -> None:
        step = self.step
        if step.where is not None:
            where = self.columns[step.where]
            self.table.raise_faults([where], self.kept)
            condition = as_condition(where, step.where)
            self._drop(condition == 0, f"not meeting where: {step.where}")
            self._drop(np.isnan(condition), "where is missing")
        if step.by is not None:
            by = self.columns[step.by]
            self.table.raise_faults([by], self.kept)
            self._drop(by.missing, f"missing {step.by}")
            if step.subgroup is not None:
                self._drop(by.values != step.subgroup, _ELSEWHERE)

    def _drop_missing(self) -> None:
        for node in self.step.expressions:
            if node in self.step.optional:
                continue
            lost = self.columns[node].missing & self.kept
            for fault in self.columns[node].faults:
                lost &= ~fault.rows
            self._drop(lost, f"missing {node}")
            if lost.any():
                self._lost.append((node, lost, self.kept))
        used = [self.columns[node] for node in self.step.expressions]
        self.table.raise_faults(used, self.kept)

    def _check_sizes(self) -> None:
        largest = limits.LARGEST_VALUE
        for node in self.step.expressions:
            if node in self.step.optional:
                continue
            too_large = (np.abs(self.columns[node].values) > largest) & self.kept
            if too_large.any():
                rows = self.table.origins.name(too_large)
                cause = f"{node} is infinite or above {largest:g} in size on {rows}"
                raise DataError(cause, node.span, _HINT)

    def _check_weights(self) -> None:
        node = self.step.request.roles.get("weights")
        if not node:
            return
        weights = as_numbers(self.columns[node], node)
        negative = (weights < 0) & self.kept
        if negative.any():
            rows = self.table.origins.name(negative)
            cause = f"weights cannot be negative, but {node} is on {rows}"
            raise DataError(cause, node.span, _HINT)
        self._drop(weights == 0, "zero weight")

    def _beyond(self) -> Array:
        request = self.step.request
        if request.distance is None or self.columns[request.distance].kind != "number":
            return np.zeros(len(self.table), dtype=bool)
        column = self.columns[request.distance]
        distance = column.values if column.meant is None else column.meant
        return np.asarray(distance > column.as_stored(request.reach))

    def _selected(self) -> Array:
        """The rows that pass where and by, whether or not a later reason drops them."""
        return np.asarray(self.kept | (self._reason_of_row >= self._selecting_reasons))

    def vanished(self) -> list[Caution]:
        """Warnings of groups within reach that missing values remove whole."""
        request = self.step.request
        cautions = []
        for node, lost, left in self._lost:
            if node != request.distance:
                near = ~self._beyond()
                lost = lost & near
                left = left & near
            if lost.any():
                cautions += vanished_groups(request, self.columns, lost, left, node)
        return cautions

    def needed(self) -> Array:
        """The rows that a scan must hold: those within reach, kept or lost to missing values."""
        return np.asarray(self._selected() & ~self._beyond())

    def examples(self) -> Array:
        """A row of each subgroup, since one that has no row within reach is still reported."""
        selected = np.flatnonzero(self._selected())
        if self.step.by is None:
            return selected[:1]
        subgroups = self.columns[self.step.by].values[selected]
        _, firsts = np.unique(subgroups, return_index=True)
        return selected[firsts]

    def tally(self, rows: Array) -> Tally:
        """Counts these rows, none of which is needed."""
        reasons = [*self.reasons, self.step.request.beyond_reach]
        reason_of_row = np.where(self.kept, len(self.reasons), self._reason_of_row)[rows]
        counts = np.bincount(reason_of_row)
        early_reasons = self._selecting_reasons if self.step.by else len(counts)
        tally: Tally = Counter()
        for reason, count in enumerate(counts[:early_reasons]):
            tally[None, reasons[reason]] = int(count)
        if not self.step.by:
            return tally

        by = self.columns[self.step.by]
        has_subgroup = reason_of_row >= early_reasons
        subgroups, subgroup_of_row = np.unique(by.values[rows][has_subgroup], return_inverse=True)
        cell_of_row = subgroup_of_row * len(reasons) + reason_of_row[has_subgroup]
        cells, cell_counts = np.unique(cell_of_row, return_counts=True)
        for cell, count in zip(cells, cell_counts, strict=True):
            subgroup, reason = divmod(cell, len(reasons))
            tally[by.plain(subgroups[subgroup]), reasons[reason]] += int(count)
        return tally

    def dropped(self, unheld: Tally) -> tuple[Drop, ...]:
        """The counts, with those of the rows that a scan left out."""
        step = self.step
        counts = dict.fromkeys([*self.reasons, step.request.beyond_reach], 0)
        held_counts = np.bincount(self._reason_of_row[~self.kept]).tolist()
        for position, count in enumerate(held_counts):
            counts[self.reasons[position]] += count
        this_subgroup = None
        if step.by and step.subgroup is not None:
            this_subgroup = self.columns[step.by].plain(step.subgroup)
        for (subgroup, reason), count in unheld.items():
            if subgroup in (None, this_subgroup):
                counts[reason] += count
            else:
                counts[_ELSEWHERE] += count
        return tuple(Drop(reason, count) for reason, count in counts.items() if count)
