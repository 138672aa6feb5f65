"""Every combination that a layout crosses, and what each column is there.

A slot is one such combination. Where something depends on both the place and a time finer than
the period, a cell has a slot for each such time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec import limits
from didspec.columns import Column
from didspec.errors import DataError, Span, listing
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine
from didspec.transforms.collapse.layout import Axis, Layout, without
from didspec.transforms.collapse.lineage import Lineage, Recipe, names_in
from didspec.transforms.collapse.rows import Rows
from didspec.transforms.site_timing import OPENED
from didspec.transforms.sites import PREFIX
from didspec.transforms.table import DataTable

_MOST_TIMED_SLOTS = 5_000_000  # 40 MB for each column
_NO_ROW = -1


@dataclass(frozen=True, eq=False)
class Values:
    column: Column
    unknown: Array  # where nothing says what it is; the column is missing there
    source: str = ""  # in words


class Slots:
    """Arrays hold a row of each cell that has rows, and then the slots."""

    def __init__(
        self, rows: Rows, lineage: Lineage, layout: Layout, times: Axis, span: Span | None
    ) -> None:
        """`times` are the columns of the clock that the periods do not settle, if any is needed."""
        self.rows = rows
        self.lineage = lineage
        self.layout = layout
        self.cells = rows.groups(layout.identifying)
        self.seen = rows.examples(layout.identifying)
        self.times = times
        self.thinned = False
        self._axes = _with_times(layout, times)
        self._example_rows = self._crossed(times, span)
        self._values: dict[str, Values] = {}

    def __len__(self) -> int:
        return len(self.example)

    @property
    def example(self) -> Array:
        """A row of the same place, by which a message can name it."""
        return self._example_rows[self._axes[0][0]]

    def _crossed(self, times: Axis, span: Span | None) -> dict[str, Array]:
        """For each crossed column, a row that holds its value."""
        examples = [self.rows.examples(axis) for axis in self._axes]
        if times:
            examples[-1] = self._affordable(examples[-1], math.prod(map(len, examples[:-1])))
        count = math.prod(map(len, examples))
        if count > limits.RESHAPED_ROWS:
            cause = (
                f"filling in {listing(self.layout.crossed)} would make {count:,} cells, "
                f"past the limit of {limits.RESHAPED_ROWS:,}"
            )
            raise DataError(cause, span, "use coarser keys, or set fill: false")
        needed = np.ones([len(of_axis) for of_axis in examples], dtype=bool)
        if not times:
            # Each cell then has one slot, which a cell with rows can do without.
            needed[tuple(self.rows.groups(axis).codes[self.seen] for axis in self._axes)] = False
        example_rows: dict[str, Array] = {}
        for axis, of_axis, chosen in zip(self._axes, examples, np.nonzero(needed), strict=True):
            example_rows |= dict.fromkeys(axis, np.concatenate([self.seen, of_axis[chosen]]))
        return example_rows

    def _affordable(self, times: Array, places: int) -> Array:
        """Of too many times, each period's first and last, and others at even steps."""
        if len(times) * places <= _MOST_TIMED_SLOTS:
            return times
        self.thinned = True
        coarse = [key for key in self._axes[-1] if key in self.layout.crossed]
        period = self.rows.groups(coarse).codes[times]
        kept = np.diff(period, prepend=-1) != 0
        kept |= np.diff(period, append=-1) != 0
        kept[:: math.ceil(len(times) * places / _MOST_TIMED_SLOTS)] = True
        return np.asarray(times[kept])

    def values(self, name: str) -> Values:
        if name not in self._values:
            self._values[name] = self._find(name)
        return self._values[name]

    def _find(self, name: str) -> Values:
        """By the column's recipe; or else from the rows, where that says more."""
        if name in self._example_rows:
            return self._copied(name, self._example_rows[name], "")
        recipe = self.lineage.recipes.get(name)
        made = self._made(recipe) if recipe else None
        if made and not made.unknown.any():
            return made
        settled = self._settled(name)
        return made if made and made.unknown.sum() <= settled.unknown.sum() else settled

    def _copied(self, name: str, source_rows: Array, source: str) -> Values:
        column = self.rows.table.columns[name].take_or_missing(source_rows)
        return Values(column, source_rows == _NO_ROW, source)

    def evaluate(self, node: tree.Node) -> Values:
        recipe = Recipe(
            inputs={name: name for name in names_in([node])},
            make=lambda inputs: inputs.evaluate(node)[0],
            source="",
        )
        return self._made(recipe)

    def _made(self, recipe: Recipe) -> Values:
        inputs = {name: self.values(held_in) for name, held_in in recipe.inputs.items()}
        unknown = np.zeros(len(self), dtype=bool)
        for given in inputs.values():
            unknown |= given.unknown
        table = DataTable(
            columns={name: given.column for name, given in inputs.items()},
            origins=self.rows.table.origins.take(self.example),
            header=(),
            time_names=self.rows.table.time_names,
        )
        known_rows = np.where(unknown, _NO_ROW, np.arange(len(self)))
        column = replace(recipe.make(table), spelling=None).take_or_missing(known_rows)
        return Values(column, unknown, recipe.source)

    def _settled(self, name: str) -> Values:
        """From the rows that share some keys with a slot, if those keys settle the column."""
        source_rows = np.full(len(self), _NO_ROW)
        source_rows[: len(self.seen)] = self.seen
        source = ""
        for keys in self._coarser_keys(name):
            if not self.rows.settle(keys, name):
                continue
            source_rows = np.where(source_rows == _NO_ROW, self.rows_alike(keys), source_rows)
            source = source or (f"is that of its {listing(keys)}" if keys else "never varies")
            if not (source_rows == _NO_ROW).any():
                break
        return self._copied(name, source_rows, source)

    def _coarser_keys(self, name: str) -> list[Axis]:
        """Sets of keys that a column may belong to, from the one that the rows bear out best.

        A set under which no two cells fall together bears out nothing.
        """
        crossed = self.layout.crossed
        of_sites_file = name == OPENED or name.startswith(PREFIX)
        if of_sites_file and "site" in crossed and self.rows.settle(["site"], name):
            return [("site",)]
        candidates: list[Sequence[str]] = [(), self.layout.places, self.layout.periods]
        candidates += self.layout.axes
        candidates += [(key,) for key in crossed]
        candidates += [without(crossed, key) for key in crossed]
        distinct = {tuple(sorted(keys)) for keys in candidates}
        telling = [keys for keys in distinct if self.rows.count(*keys) < self.cells.size]
        return sorted(telling, key=lambda keys: (self.rows.count(*keys), len(keys), keys))

    def groups_alike(self, keys: Sequence[str]) -> Factor:
        """The seen cells and the slots, grouped by these crossed keys."""
        factors = []
        for key in keys:
            of_rows = self.rows.groups([key])
            factors.append(Factor(of_rows.codes[self._example_rows[key]], of_rows.levels))
        return combine(factors or [Factor.constant(len(self))])

    def rows_alike(self, keys: Sequence[str]) -> Array:
        """A row that agrees in these crossed keys, where there is one."""
        groups = self.groups_alike(keys)
        row_of_group = np.full(groups.size, _NO_ROW)
        row_of_group[groups.codes[: len(self.seen)]] = self.seen
        return np.asarray(row_of_group[groups.codes])


def _with_times(layout: Layout, times: Axis) -> list[Axis]:
    """The axes, with the times added to that of the periods, which then comes last."""
    axes = list(layout.axes)
    if not times:
        return axes
    timed = [axis for axis in axes if set(axis) & set(layout.periods)]
    periods = timed[-1] if timed else ()
    return [*(axis for axis in axes if axis != periods), (*periods, *times)]
