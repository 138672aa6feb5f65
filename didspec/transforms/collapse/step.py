"""The `collapse:` step. Places are crossed with the periods that occur, or as `fill:` says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Column
from didspec.data.dataset import Dataset
from didspec.data.source import Read
from didspec.errors import DataError, Span, listing
from didspec.language import tree
from didspec.language.groups import groups_of
from didspec.transforms.codes import COLLAPSE_KEY_MISSING
from didspec.transforms.collapse import remarks
from didspec.transforms.collapse.cells import Cells, conditions_of
from didspec.transforms.collapse.layout import Axis, Layout, Planner, follows_from_place_and_time
from didspec.transforms.collapse.lineage import Lineage, names_in
from didspec.transforms.collapse.rows import Rows
from didspec.transforms.collapse.slots import Slots
from didspec.transforms.collapse.summaries import TOTALS, Summariser
from didspec.transforms.derive import Derive
from didspec.transforms.table import DISTANCE_SPAN, DataTable, Transform
from didspec.transforms.where import Where

_NEW_RULE = (
    "collapse crosses places with the periods that occur, works joins and derived columns out for "
    "empty cells, and takes a sum of unknown amounts as unknown."
)


@dataclass(frozen=True, kw_only=True)
class Collapse:
    by: tuple[tree.Name, ...]
    columns: Mapping[str, tree.Node]
    fill: bool | tuple[Axis, ...]
    roles: Mapping[str, tree.Node]
    earlier: Sequence[Transform] = field(default=(), repr=False)
    carried: tuple[tree.Name, ...] = ()  # other columns that the models use
    optional: frozenset[str] = frozenset()  # those of them that the models can do without
    span: Span | None = field(default=None, repr=False)
    reads: tuple[Read, ...] = ()

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (*self.by, *self.columns.values())

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def _keys(self) -> list[str]:
        return [key.name for key in self.by]

    @property
    def _where(self) -> tree.Node | None:
        return next((step.condition for step in self.earlier if isinstance(step, Where)), None)

    def __str__(self) -> str:
        summaries = listing(f"{name} = {node}" for name, node in self.columns.items())
        return f"collapse by {listing(self.by)} to {summaries}"

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        keyed, warnings = self._rows_with_keys(table)
        rows = Rows(keyed)
        lineage = Lineage(self.earlier, keyed, files)
        planner = Planner(self._keys, rows, lineage, self.roles)
        layout = self._layout(planner)
        slots = Slots(rows, lineage, layout, self._finer_times(rows, lineage, layout), self.span)
        cells = Cells(slots, self._keys, self._where if self.fill else None, self.span)
        summariser = Summariser(cells)
        columns = self._columns(summariser) | self._distance_spans(summariser, lineage)

        for name in sorted(lineage.ancestors(names_in([*self.inputs, *self.carried]))):
            warnings += table.cautions.get(name, ())
        warnings += [*summariser.warnings, *remarks.partial_periods(cells)]
        if self.fill is True:
            warnings += remarks.doubts_about(cells, planner.units)
        empty = np.count_nonzero(cells.is_empty)
        count = f"{len(rows):,} rows make {len(cells):,} cells, of which {empty:,} had no rows."
        return DataTable(
            columns=columns,
            origins=summariser.origins,
            header=list(columns),
            notes=[*table.notes, count, *remarks.notes_on(cells, summariser.sources)],
            warnings=list(dict.fromkeys(warnings)),
            changed_defaults=[*table.changed_defaults, _NEW_RULE],
            hashes=table.hashes,
            time_names=table.time_names,
            totals=self._totals(lineage),
            are_cells=True,
        )

    def _totals(self, lineage: Lineage) -> frozenset[str]:
        """The columns that hold a count or a sum, made here or by an earlier `derive`."""
        derives = [step for step in self.earlier if isinstance(step, Derive)]
        derived = {step.name for step in derives if _has_total(step.expression)}
        carried = {name for name in names_in(self.carried) if lineage.ancestors([name]) & derived}
        return frozenset(
            carried | {name for name, node in self.columns.items() if _has_total(node)}
        )

    def _rows_with_keys(self, table: DataTable) -> tuple[DataTable, list[Caution]]:
        table.require(self.inputs)
        keys = [table.columns[key] for key in self._keys]
        table.raise_faults(keys)
        _, known = groups_of(keys, len(table))
        if not known.any():
            raise DataError(f"no row has all of {listing(self.by)}", self.span, "check the keys")
        if known.all():
            return table, list(table.warnings)
        text = f"The collapse leaves out {table.origins.name(~known)}, where a key is missing."
        return table.take(np.flatnonzero(known)), [*table.warnings, COLLAPSE_KEY_MISSING.warn(text)]

    def _layout(self, planner: Planner) -> Layout:
        if isinstance(self.fill, tuple):
            return planner.as_listed(self.fill, self.span)
        if self.fill:
            return planner.by_rule()
        return Layout(axes=[tuple(self._keys)], periods=(), clock=frozenset())

    def _finer_times(self, rows: Rows, lineage: Lineage, layout: Layout) -> Axis:
        """The columns of time that something needs beside its place, and the period leaves open."""
        uses = [[key] for key in layout.worked_out]
        uses += [names_in([condition]) for condition in conditions_of(self._where)]
        uses += [[name] for name in names_in([*self.carried, *self.columns.values()])]
        times: set[str] = set()
        for names in uses:
            if set(names) <= set(layout.crossed):
                continue
            if follows_from_place_and_time(names, layout.places, layout.clock, rows, lineage):
                times |= lineage.bases(names) & layout.clock
        return tuple(name for name in sorted(times) if not rows.settle(layout.periods, name))

    def _distance_spans(self, summariser: Summariser, lineage: Lineage) -> dict[str, Column]:
        """Where the cells are bands of distance, the least and greatest in each."""
        if "dist" not in self.columns or "dist" not in lineage.ancestors(self._keys):
            return {}
        distance = (tree.Name("dist"),)
        return {
            span: summariser.summary(tree.Call(distance, statistic))
            for span, statistic in zip(DISTANCE_SPAN, ("least", "greatest"), strict=True)
        }

    def _columns(self, summariser: Summariser) -> dict[str, Column]:
        columns = {key.name: summariser.carried(key) for key in self.by}
        columns |= {name: summariser.summary(node) for name, node in self.columns.items()}
        for name in self.carried:
            try:
                if name.name not in self.columns:
                    columns[name.name] = summariser.carried(name)
            except DataError:
                if name.name not in self.optional:
                    raise
        return columns


def _has_total(node: tree.Node) -> bool:
    return any(isinstance(part, tree.Call) and part.name in TOTALS for part in tree.walk(node))
