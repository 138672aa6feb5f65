"""The cells of a collapse: those with rows, and the empty ones that its slots add."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from didspec.errors import DataError, Span, listing
from didspec.language import tree
from didspec.language.groups import looks_across_rows
from didspec.language.values import as_condition
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize
from didspec.transforms.collapse.rows import comparable
from didspec.transforms.collapse.slots import Slots, Values


def conditions_of(where: tree.Node | None) -> Iterator[tree.Node]:
    """The parts of a filter that are joined by `and`, and that a row can answer alone."""
    if isinstance(where, tree.Operation) and where.operator == "and":
        for part in where.parts:
            yield from conditions_of(part)
    elif where is not None and not looks_across_rows(where):
        calls = {part.name for part in tree.walk(where) if isinstance(part, tree.Call)}
        if "sites_within" not in calls:
            yield where


class Cells:
    """They are sorted by their keys."""

    def __init__(
        self, slots: Slots, keys: Sequence[str], where: tree.Node | None, span: Span | None
    ) -> None:
        self.slots = slots
        layout = slots.layout
        seen = len(slots.seen)
        worked_out = [slots.values(key).column for key in layout.worked_out]
        of_keys = [factorize(comparable(column.values)) for column in worked_out]
        identity = combine([slots.groups_alike(layout.crossed), *of_keys])
        has_rows = np.zeros(identity.size, dtype=bool)
        has_rows[identity.codes[:seen]] = True
        empty = ~has_rows[identity.codes]
        for column in worked_out:
            empty &= ~column.missing
        if slots.thinned and worked_out:
            _require_every_cell(identity, seen, layout.worked_out, span)
        meeting = self._meeting(where)
        possible = empty & meeting
        self.lengths = _lengths(slots, identity, meeting & (empty | has_rows[identity.codes]))
        self.filtered_out = _count(identity, empty) - _count(identity, possible)
        # The slots of the empty cells, and which of those cells each belongs to.
        self._empty_slots = np.flatnonzero(possible)
        self._empty = factorize(identity.codes[possible])
        self._positions = np.concatenate([np.arange(seen), self._empty.pick(self._empty_slots)])
        sort_keys = [self._at_cells(slots.values(key)).column.values for key in reversed(keys)]
        self._order = np.lexsort([comparable(values) for values in sort_keys])
        cell_of_seen = np.argsort(self._order)[:seen]
        self.of_row = Factor.of(cell_of_seen[slots.cells.codes], len(self))
        self.is_empty = self._order >= seen

    def __len__(self) -> int:
        return len(self._positions)

    def _meeting(self, where: tree.Node | None) -> Array:
        """A slot that the filter rules out can have no row. One that it cannot judge stays."""
        meeting = np.ones(len(self.slots), dtype=bool)
        for condition in conditions_of(where):
            answer = self.slots.evaluate(condition)
            meeting &= answer.unknown | (as_condition(answer.column, condition) == 1)
        return meeting

    def _at_cells(self, values: Values) -> Values:
        """Unknown in an empty cell whose slots do not agree."""
        slots = self._empty_slots
        doubtful = values.unknown[slots] | self._empty.varies(
            comparable(values.column.values[slots])
        )
        unknown = np.concatenate([np.zeros(len(self.slots.seen)), self._empty.sums(doubtful)]) > 0
        column = values.column.take_or_missing(np.where(unknown, -1, self._positions))
        return replace(values, column=column, unknown=unknown)

    def sorted(self, values: Values) -> Values:
        """From the slots to the cells."""
        unsorted = self._at_cells(values)
        column = unsorted.column.take(self._order)
        return replace(unsorted, column=column, unknown=unsorted.unknown[self._order])

    def pick(self, of_slots: Array) -> Array:
        return np.asarray(of_slots[self._positions[self._order]])


def _lengths(slots: Slots, identity: Factor, kept: Array) -> Array:
    """From the first time to the last that each cell could hold, where one column gives those."""
    if len(slots.times) != 1 or not slots.layout.worked_out:
        return np.zeros(0)
    times = slots.values(slots.times[0]).column.values
    kept = kept & ~np.isnan(times)
    cells = factorize(identity.codes[kept])
    first = np.full(cells.size, np.inf)
    last = np.full(cells.size, -np.inf)
    np.minimum.at(first, cells.codes, times[kept])
    np.maximum.at(last, cells.codes, times[kept])
    return np.asarray(last - first)


def _count(identity: Factor, chosen: Array) -> int:
    return int(np.count_nonzero(identity.sums(chosen)))


def _require_every_cell(
    identity: Factor, seen: int, keys: Sequence[str], span: Span | None
) -> None:
    """Too few times were tried, if they do not even reach the cells that have rows."""
    if not np.isin(identity.codes[:seen], identity.codes[seen:]).all():
        cause = f"the times are too many to work out {listing(keys)} in every place"
        hint = f"use a coarser time, or cross {listing(keys)} with the places under fill:"
        raise DataError(cause, span, hint)
