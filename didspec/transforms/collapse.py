"""The `collapse:` step: from rows to cells, with those that could have had rows and have none."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from didspec import limits
from didspec.columns import Column
from didspec.data.dataset import Dataset, Log
from didspec.data.source import Read
from didspec.errors import DataError, Span, listing
from didspec.language import dates, tree
from didspec.language.evaluate import arguments_of, evaluate_constant
from didspec.language.groups import STATISTICS, groups_of, looks_across_rows, summarise
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize
from didspec.transforms.codes import COLLAPSE_KEY_MISSING
from didspec.transforms.site_timing import OPENED, timing
from didspec.transforms.table import DataTable

# Two keys cross if at least this share of their pairs occur; otherwise one lies within the other.
_CROSSED = 0.5


@dataclass(frozen=True, kw_only=True)
class Collapse:
    by: tuple[tree.Name, ...]
    columns: Mapping[str, tree.Node]
    fill: bool
    carried: tuple[tree.Name, ...] = ()  # other columns that the models use
    optional: frozenset[str] = frozenset()  # those of them that the models can do without
    derived: Mapping[str, tree.Node]
    time: tree.Node | None
    span: Span | None = field(default=None, repr=False)
    reads: tuple[Read, ...] = ()

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (*self.by, *self.columns.values())

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def __str__(self) -> str:
        summaries = listing(f"{name} = {node}" for name, node in self.columns.items())
        return f"collapse by {listing(self.by)} to {summaries}"

    def sources_of(self, node: tree.Node) -> set[str]:
        """The columns behind an expression, through those that are derived."""
        found = set()
        pending = [name.name for name in tree.names_in(node)]
        while pending:
            name = pending.pop()
            if name not in found and name in self.derived:
                pending += [own.name for own in tree.names_in(self.derived[name])]
            found.add(name)
        return found

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        table.require(self.inputs)
        table.raise_faults(table.columns[key.name] for key in self.by)
        _, known = groups_of([table.columns[key.name] for key in self.by], len(table))
        warnings = list(table.warnings)
        if not known.any():
            raise DataError(f"no row has all of {listing(self.by)}", self.span, "check the keys")
        if not known.all():
            text = f"The collapse leaves out {table.origins.name(~known)}, where a key is missing."
            warnings.append(COLLAPSE_KEY_MISSING.warn(text))
        cells = _Cells(self, table.take(np.flatnonzero(known)))
        columns = {key.name: cells.column(key) for key in self.by}
        columns |= {name: cells.summary(node) for name, node in self.columns.items()}
        for name in self.carried:
            try:
                columns.setdefault(name.name, cells.column(name))
            except DataError:
                if name.name not in self.optional:
                    raise
        names = set().union(*map(self.sources_of, (*self.inputs, *self.carried)))
        warnings += [caution for name in sorted(names) for caution in table.cautions.get(name, ())]
        empty = np.count_nonzero(cells.sizes == 0)
        note = f"{known.sum():,} rows make {cells.count:,} cells, of which {empty:,} had no rows."
        return DataTable(
            columns=columns,
            origins=cells.rows.origins.take(cells.example),
            header=list(columns),
            notes=[*table.notes, note],
            warnings=[*warnings, *cells.log.warnings],
            hashes=table.hashes,
        )


def _cross(left: dict[str, Array], right: dict[str, Array], span: Span | None) -> dict[str, Array]:
    """Every pairing of two sets of keys' combinations."""
    a, b = (len(next(iter(side.values()), [0])) for side in (left, right))
    if a * b > limits.RESHAPED_ROWS:
        cause = (
            f"filling in {listing([*left, *right])} would make {a * b:,} cells, "
            f"past the limit of {limits.RESHAPED_ROWS:,}"
        )
        raise DataError(cause, span, "use coarser keys, or set fill: false")
    return {
        **{name: np.repeat(codes, b) for name, codes in left.items()},
        **{name: np.tile(codes, a) for name, codes in right.items()},
    }


class _Cells:
    """The cells of a collapse, and how any column comes to have a value in each."""

    def __init__(self, step: Collapse, rows: DataTable) -> None:
        self.step = step
        self.rows = rows
        self.log = Log()
        self.keys = {key.name: factorize(rows.columns[key.name].values) for key in step.by}
        self._known: dict[str, Column] = {}
        self.times = self._time_keys()
        self.places = [
            name for name in self.keys if name not in self.times and name not in self._implied()
        ]
        self.codes = self._possible() if step.fill else self._seen(list(self.keys))
        self.count = len(next(iter(self.codes.values())))
        of_rows, of_cells = self._matching(list(self.codes))
        position = of_cells.pick(np.arange(self.count))
        self.of_row = Factor.of(position[of_rows.codes], self.count)
        self.sizes = self.of_row.sums()
        # An empty cell is named in messages by a row of the same place.
        alike, own = self._matching(self.places[:1])
        self.example = np.where(
            self.sizes > 0,
            self.of_row.pick(np.arange(len(rows))),
            alike.pick(np.arange(len(rows)))[own.codes],
        )

    def _is_relative(self, name: str) -> bool:
        """Whether a key counts from the sites' dates."""
        return OPENED in self.rows.columns and bool(
            {"post", "event_time"} & self.step.sources_of(tree.Name(name))
        )

    def _time_keys(self) -> list[str]:
        step = self.step
        clock = step.sources_of(step.time) if step.time else set()
        keys = [
            name
            for name in self.keys
            if not self._is_relative(name)
            and (dates.unit_of(self.rows.columns[name]) or clock & step.sources_of(tree.Name(name)))
        ]
        return (
            keys or [name for name in self.keys if self._is_relative(name)] or list(self.keys)[-1:]
        )

    def _implied(self) -> list[str]:
        """Keys such as post that follow from the site and the period."""
        return [name for name in self.keys if name not in self.times and self._is_relative(name)]

    def _seen(self, names: Sequence[str]) -> dict[str, Array]:
        combined = combine([self.keys[name] for name in names])
        return {name: combined.pick(self.keys[name].codes) for name in names}

    def _possible(self) -> dict[str, Array]:
        """Each place in each period. Keys within each other keep the combinations that occur."""
        nests = [[name] for name in self.places]
        for a, b in itertools.combinations(self.places, 2):
            pairs = combine([self.keys[a], self.keys[b]]).size
            if pairs < _CROSSED * self.keys[a].size * self.keys[b].size or pairs == max(
                self.keys[a].size, self.keys[b].size
            ):
                merged = [name for nest in nests if a in nest or b in nest for name in nest]
                nests = [*(nest for nest in nests if not set(nest) & set(merged)), merged]
        codes: dict[str, Array] = {}
        for nest in [*nests, self.times]:
            codes = _cross(codes, self._seen(nest), self.step.span)
        for name in (
            name for name in self.times if self._is_relative(name) and "site" in self.places
        ):
            # A site has only the event periods that the data's window gives it.
            sites = self.keys["site"]
            periods = self.keys[name].codes
            first = np.full(sites.size, periods.max())
            last = np.zeros(sites.size, dtype=np.intp)
            np.minimum.at(first, sites.codes, periods)
            np.maximum.at(last, sites.codes, periods)
            inside = (codes[name] >= first[codes["site"]]) & (codes[name] <= last[codes["site"]])
            codes = {key: values[inside] for key, values in codes.items()}
        order = np.lexsort([codes[name] for name in reversed(self.keys) if name in codes])
        return {name: values[order] for name, values in codes.items()}

    def _matching(self, names: Sequence[str]) -> tuple[Factor, Factor]:
        """The rows and the cells, grouped alike by these keys."""
        both = [
            Factor(
                np.concatenate([self.keys[name].codes, self.codes[name]]), self.keys[name].levels
            )
            for name in names
        ]
        groups = combine(both or [Factor.constant(len(self.rows) + self.count)])
        return Factor(groups.codes[: len(self.rows)], groups.levels), Factor(
            groups.codes[len(self.rows) :], groups.levels
        )

    def _coarser(self) -> list[list[str]]:
        """Sets of keys that a value may depend on alone."""
        return [own for own in (*([name] for name in self.codes), self.places, self.times) if own]

    def _constant(self, column: Column) -> Column | None:
        """The column's value in each cell, if some keys settle it.

        An empty cell that they do not reach is missing.
        """
        values = np.nan_to_num(column.values, nan=np.inf)
        for names in [*self._coarser(), list(self.codes)]:
            of_rows, of_cells = self._matching(names)
            if not of_rows.varies(values).any():
                return column.take_or_missing(
                    np.where(of_rows.sums() > 0, of_rows.pick(np.arange(len(values))), -1)[
                        of_cells.codes
                    ]
                )
        return None

    def _evaluate(self, node: tree.Node) -> Column:
        columns = {name.name: self.column(name) for name in tree.names_in(node)}
        return DataTable(
            columns=columns, origins=self.rows.origins.take(self.example), header=()
        ).evaluate(node)[0]

    def column(self, name: tree.Name) -> Column:
        if name.name not in self._known:
            self._known[name.name] = self._carry(name)
        return self._known[name.name]

    def _carry(self, name: tree.Name) -> Column:
        step = self.step
        self.rows.require([name])
        column = self.rows.columns[name.name]
        if name.name in self.codes:
            return column.take(
                self.keys[name.name].pick(np.arange(len(self.rows)))[self.codes[name.name]]
            )
        found = self._constant(column)
        definition = step.derived.get(name.name)
        if found is None or self._is_relative(name.name):
            with suppress(DataError):
                if (
                    name.name in ("post", "event_time")
                    and OPENED in self.rows.columns
                    and step.time
                    and not definition
                ):
                    return self._timing(name.name)
                if (
                    definition
                    and not looks_across_rows(definition)
                    and name not in tree.names_in(definition)
                ):
                    return self._evaluate(definition)
        if found is None:
            hint = f"add it to by, or summarise it under columns:, as in {name}: mean({name})"
            raise DataError(f"{name} varies within the cells of the collapse", name.span, hint)
        return found

    def _timing(self, name: str) -> Column:
        assert self.step.time is not None
        opened = self.column(tree.Name(OPENED))
        return timing(
            self._evaluate(self.step.time),
            self.step.time,
            opened,
            tree.Name("the sites' date"),
            Log(),
        )[name]

    def summary(self, node: tree.Node) -> Column:
        """An expression in statistics of the rows, such as sum(x) / count()."""
        columns = {}

        def named(part: tree.Node) -> tree.Node:
            if isinstance(part, tree.Call) and part.name in STATISTICS:
                columns[str(part)] = self._statistic(part)
            elif isinstance(part, tree.Name):
                columns[str(part)] = self.column(part)
            else:
                return tree.rebuild(part, named)
            return tree.Name(str(part), span=part.span)

        return DataTable(
            columns=columns, origins=self.rows.origins.take(self.example), header=()
        ).evaluate(named(node))[0]

    def _statistic(self, call: tree.Call) -> Column:
        values, keywords = arguments_of(call)
        if keywords:
            raise DataError(
                f"under collapse:, {call.name} takes no by=",
                call.span,
                "the collapse's own by gives the groups",
            )
        arguments = (
            [self.rows.evaluate(values[0])[0], *map(evaluate_constant, values[1:])]
            if values
            else []
        )
        self.rows.raise_faults(arguments)
        everything = np.ones(len(self.rows), dtype=bool)
        found = summarise(call, arguments, self.of_row, everything)
        if call.name in ("count", "sum", "sd") or self.sizes.all():
            return found
        # An empty cell has no prices, but it has a distance, and whatever its keys settle.
        filled = found.values
        sources = self.step.sources_of(values[0])
        if "dist" in sources:
            widest = sorted(
                self.places, key=lambda name: "dist" not in self.step.sources_of(tree.Name(name))
            )
            for names in (self.places, widest[:1]):
                of_rows, of_cells = self._matching(names)
                filled = np.where(
                    np.isnan(filled),
                    summarise(call, arguments, of_rows, everything).values[of_cells.codes],
                    filled,
                )
        elif isinstance(values[0], tree.Name) and arguments[0].kind == found.kind:
            with suppress(DataError):
                filled = np.where(self.sizes == 0, self.column(values[0]).values, filled)
        return replace(found, values=filled)
