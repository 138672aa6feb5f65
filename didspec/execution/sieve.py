"""Which rows a model keeps, and for each of the others the first reason to leave it out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from didspec import limits
from didspec.columns import Column
from didspec.errors import DataError
from didspec.execution.misreads import vanished_groups
from didspec.language import tree
from didspec.language.values import as_condition, as_numbers
from didspec.planning.steps import ModelStep
from didspec.results import Drop
from didspec.stats.arrays import Array
from didspec.transforms.table import DataTable

# Rows by their subgroup and their reason. The subgroup is None for rows that left before they had one.
Tally = Counter[tuple[float | str | None, str]]
_ELSEWHERE = "in another subgroup"
_HINT = "correct those rows, or leave them out with where:"


class Sieve:
    """`columns` holds the value of each of the step's inputs on the table."""

    def __init__(
        self, table: DataTable, step: ModelStep, columns: Mapping[tree.Node, Column]
    ) -> None:
        self.table, self.step, self.columns = table, step, columns
        self.kept = np.ones(len(table), dtype=bool)
        self.reasons: list[str] = []
        self._reason_of_row = np.zeros(len(table), dtype=np.int16)
        self._lost: list[
            tuple[tree.Node, Array, Array]
        ] = []  # to missing values, with the rows then left
        self._select()
        self._selected = len(self.reasons)
        self._drop_missing()
        self._check_sizes()

    def _drop(self, rows: Array, reason: str) -> None:
        if (leaving := rows & self.kept).any():
            self._reason_of_row[leaving] = len(self.reasons)
            self.kept = self.kept & ~leaving
        self.reasons.append(reason)

    def _select(self) -> None:
        step, columns = self.step, self.columns
        if step.where is not None:
            self.table.raise_faults([columns[step.where]], self.kept)
            condition = as_condition(columns[step.where], step.where)
            self._drop(condition == 0, f"not meeting where: {step.where}")
            self._drop(np.isnan(condition), "where is missing")
        if step.by is not None:
            self.table.raise_faults([columns[step.by]], self.kept)
            self._drop(columns[step.by].missing, f"missing {step.by}")
            if step.subgroup is not None:
                self._drop(columns[step.by].values != step.subgroup, _ELSEWHERE)

    def _drop_missing(self) -> None:
        for node in self.step.expressions:
            if node not in self.step.optional:
                lost = self.columns[node].missing & self.kept
                for fault in self.columns[node].faults:
                    lost &= ~fault.rows
                self._drop(lost, f"missing {node}")
                if lost.any():
                    self._lost.append((node, lost, self.kept))
        self.table.raise_faults([self.columns[node] for node in self.step.expressions], self.kept)

    def _check_sizes(self) -> None:
        step, name = self.step, self.table.origins.name
        for node in step.expressions:
            too_large = (np.abs(self.columns[node].values) > limits.LARGEST_VALUE) & self.kept
            if node not in step.optional and too_large.any():
                cause = f"{node} is infinite or above {limits.LARGEST_VALUE:g} in size on {name(too_large)}"
                raise DataError(cause, node.span, _HINT)
        if weighting := step.request.roles.get("weights"):
            weights = as_numbers(self.columns[weighting], weighting)
            if (negative := (weights < 0) & self.kept).any():
                cause = f"weights cannot be negative, but {weighting} is on {name(negative)}"
                raise DataError(cause, weighting.span, _HINT)
            self._drop(weights == 0, "zero weight")

    def _beyond(self) -> Array:
        request = self.step.request
        if request.distance is None or self.columns[request.distance].kind != "number":
            return np.zeros(len(self.table), dtype=bool)
        column = self.columns[request.distance]
        distance = column.values if column.meant is None else column.meant
        return np.asarray(distance > column.as_stored(request.reach))

    def vanished(self) -> list[str]:
        """Warnings of groups within reach that missing values remove whole."""
        warnings, request = [], self.step.request
        for node, lost, left in self._lost:
            if node != request.distance:
                near = ~self._beyond()
                lost, left = lost & near, left & near
            if lost.any():
                warnings += vanished_groups(request, self.columns, lost, left, node)
        return warnings

    def needed(self) -> Array:
        """The rows that a scan must hold: those within reach that the model keeps, or loses to missing values."""
        return np.asarray((self.kept | (self._reason_of_row >= self._selected)) & ~self._beyond())

    def examples(self) -> Array:
        """A row of each subgroup, since one that has no row within reach is still reported."""
        selected = np.flatnonzero(self.kept | (self._reason_of_row >= self._selected))
        if self.step.by is None:
            return selected[:1]
        return selected[
            np.unique(self.columns[self.step.by].values[selected], return_index=True)[1]
        ]

    def tally(self, rows: Array) -> Tally:
        """Counts these rows, none of which is needed."""
        reasons = [*self.reasons, self.step.request.beyond_reach]
        found = np.where(self.kept, len(self.reasons), self._reason_of_row)[rows]
        counts = np.bincount(found)
        early = self._selected if self.step.by else len(counts)
        tally: Tally = Counter(
            {(None, reasons[at]): int(count) for at, count in enumerate(counts[:early])}
        )
        if self.step.by:
            column, late = self.columns[self.step.by], found >= early
            values, codes = np.unique(column.values[rows][late], return_inverse=True)
            for cell, count in zip(
                *np.unique(codes * len(reasons) + found[late], return_counts=True), strict=True
            ):
                tally[column.plain(values[cell // len(reasons)]), reasons[cell % len(reasons)]] += (
                    int(count)
                )
        return tally

    def dropped(self, unheld: Tally) -> tuple[Drop, ...]:
        """The counts, with those of the rows that a scan left out."""
        step, counts = self.step, dict.fromkeys([*self.reasons, self.step.request.beyond_reach], 0)
        for at, count in enumerate(np.bincount(self._reason_of_row[~self.kept]).tolist()):
            counts[self.reasons[at]] += count
        own = (
            self.columns[step.by].plain(step.subgroup)
            if step.by and step.subgroup is not None
            else None
        )
        for (subgroup, reason), count in unheld.items():
            counts[reason if subgroup in (None, own) else _ELSEWHERE] += count
        return tuple(Drop(reason, count) for reason, count in counts.items() if count)
