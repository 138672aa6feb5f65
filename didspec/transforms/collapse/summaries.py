"""The columns of the cells: carried from the rows, or statistics of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Column, Fault
from didspec.errors import DataError, counted
from didspec.language import tree
from didspec.language.evaluate import arguments_of, evaluate_constant
from didspec.language.groups import STATISTICS, looks_across_rows, summarise
from didspec.stats.arrays import Array
from didspec.transforms.codes import JOIN_UNMATCHED
from didspec.transforms.collapse import codes
from didspec.transforms.collapse.cells import Cells
from didspec.transforms.collapse.lineage import names_in
from didspec.transforms.collapse.remarks import ways_to_know
from didspec.transforms.site_timing import OPENED
from didspec.transforms.table import DataTable

TOTALS = ("count", "sum")  # the statistics that an empty cell has


class Summariser:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.slots = cells.slots
        self.rows = cells.slots.rows
        self.origins = self.rows.table.origins.take(cells.pick(self.slots.example))
        self.sources: dict[str, str] = {}  # how each column is known in the empty cells
        self.warnings: list[Caution] = []

    def carried(self, name: tree.Name) -> Column:
        self.rows.table.require([name])
        if not self.rows.settle(self.slots.layout.identifying, name.name):
            hint = f"add it to by, or summarise it under columns:, as in {name}: mean({name})"
            if OPENED in self.slots.lineage.ancestors([name.name]):
                hint = (
                    "a site's date falls within a period. Set the role time to the key that holds "
                    "the period, such as month: date(year(day), month(day), 1), first under derive:"
                )
            raise DataError(f"{name} varies within the cells of the collapse", name.span, hint)
        values = self.cells.sorted(self.slots.values(name.name))
        if self.cells.is_empty.any() and values.source and not values.unknown.any():
            self.sources[name.name] = values.source
        recipe = self.slots.lineage.recipes.get(name.name)
        lacking = int((values.column.missing & self.cells.is_empty & ~values.unknown).sum())
        if lacking and recipe and recipe.is_join:
            text = f"{name} {recipe.source}, which has none for {counted(lacking, 'empty cell')}."
            self.warnings.append(JOIN_UNMATCHED.warn(text))
        return self._with_unknown(values.column, values.unknown, name)

    def _with_unknown(self, column: Column, unknown: Array, node: tree.Node) -> Column:
        if not unknown.any():
            return column
        bases = sorted(self.slots.lineage.bases(names_in([node])))
        culprits = [base for base in bases if self.slots.values(base).unknown.any()]
        (name, *_) = names_in([node]) or [str(node)]
        hint = ways_to_know(name, isinstance(node, tree.Call), culprits, self.slots.layout)
        fault = Fault(unknown, f"nothing says what {node} is", node.span, hint, in_empty_cells=True)
        return replace(column, faults=(*column.faults, fault))

    def summary(self, node: tree.Node) -> Column:
        """An expression in statistics of the rows, such as sum(x) / count()."""
        columns = {}

        def named(part: tree.Node) -> tree.Node:
            if isinstance(part, tree.Call) and part.name in STATISTICS:
                columns[str(part)] = self._statistic(part)
            elif isinstance(part, tree.Name):
                columns[str(part)] = self.carried(part)
            else:
                return tree.rebuild(part, named)
            return tree.Name(str(part), span=part.span)

        in_statistics = named(node)
        table = DataTable(columns=columns, origins=self.origins, header=(), are_cells=True)
        return table.evaluate(in_statistics)[0]

    def _statistic(self, call: tree.Call) -> Column:
        nodes, keywords = arguments_of(call)
        if keywords:
            cause = f"under collapse:, {call.name} takes no by="
            raise DataError(cause, call.span, "the collapse's own by gives the groups")
        arguments = [self.rows.table.evaluate(node)[0] for node in nodes[:1]]
        arguments += map(evaluate_constant, nodes[1:])
        self.rows.table.raise_faults(arguments)
        every_row = np.ones(len(self.rows), dtype=bool)
        statistic = summarise(call, arguments, self.cells.of_row, every_row)
        if call.name == "sum":
            self._warn_of_missing_amounts(call, arguments[0], statistic)
        empty = self.cells.is_empty
        if call.name in TOTALS or not empty.any():
            return statistic
        if call.name == "sd":
            return self._with_unknown(statistic, empty, call)
        if "dist" in self.slots.lineage.ancestors(names_in(nodes[:1])):
            supplied = self._distance_of_place(call, arguments)
            unknown = empty & np.isnan(supplied)
        else:
            supplied, unknown = self._single_value(nodes[0], statistic)
        filled = replace(statistic, values=np.where(empty, supplied, statistic.values))
        return self._with_unknown(filled, unknown, call)

    def _single_value(self, node: tree.Node, statistic: Column) -> tuple[Array, Array]:
        """The one value that any row of an empty cell would have had, and where that is unknown."""
        nothing = (np.full(len(self.cells), np.nan), self.cells.is_empty)
        if looks_across_rows(node):
            return nothing
        values = self.cells.sorted(self.slots.evaluate(node))
        if values.column.kind != statistic.kind:
            return nothing
        if values.column.kind != "text":
            return values.column.values, values.unknown
        position = {level: index for index, level in enumerate(statistic.levels)}
        recoded = values.column.through(
            [position.get(text, np.nan) for text in values.column.levels]
        )
        return recoded, values.unknown | (np.isnan(recoded) & ~values.column.missing)

    def _distance_of_place(self, call: tree.Call, arguments: list[Column]) -> Array:
        """Over all periods of the same place, or else over all places in the same ring."""
        places = self.slots.layout.places
        lineage = self.slots.lineage
        bands = [key for key in places if "dist" in lineage.ancestors([key])]
        every_row = np.ones(len(self.rows), dtype=bool)
        distances = np.full(len(self.cells), np.nan)
        for keys in (places, bands or places):
            groups = self.rows.groups(keys)
            of_groups = summarise(call, arguments, groups, every_row).values
            alike = self.cells.pick(self.slots.rows_alike(keys))
            supplied = np.where(alike < 0, np.nan, of_groups[groups.codes[alike]])
            distances = np.where(np.isnan(distances), supplied, distances)
        return distances

    def _warn_of_missing_amounts(self, call: tree.Call, amounts: Column, sums: Column) -> None:
        if not amounts.missing.any():
            return
        unknown = int(np.count_nonzero(sums.missing))
        partial = int(np.count_nonzero(self.cells.of_row.sums(amounts.missing))) - unknown
        effects = []
        if unknown:
            effects.append(f"is missing in {counted(unknown, 'cell')} with no known amount")
        if partial:
            effects.append(f"holds only the known amounts in {counted(partial, 'cell')}")
        place = self.rows.table.origins.name(amounts.missing)
        text = f"{call.parts[0]} is missing on {place}, so {call} {', and '.join(effects)}."
        self.warnings.append(codes.SUM_INCOMPLETE.warn(text))
