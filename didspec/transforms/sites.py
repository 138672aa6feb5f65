"""The `sites:` step: distance to the nearest site, and time since it opened."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from didspec.columns import Column, name_rows
from didspec.data.dataset import Dataset, Log, folded
from didspec.data.source import Read
from didspec.errors import DataError, Span, listing
from didspec.language import dates, tree
from didspec.language.coordinates import check_coordinates
from didspec.language.evaluate import evaluate_constant
from didspec.language.values import as_numbers, examples
from didspec.spatial import geometry
from didspec.stats.arrays import Array
from didspec.transforms.table import DataTable

_SITE_COLUMNS = ("dist", "site", "second_dist")
_TIMING_COLUMNS = ("post", "event_time")


@dataclass(frozen=True, kw_only=True)
class LocateSites:
    """Finds each row's nearest site. `loc`, `id` and `date` name columns of the file; with `at`, `date` is the date."""

    file: Read | None
    at: tuple[float, ...] | None
    loc: tuple[str, ...]
    data_loc: tuple[tree.Node, ...]
    id: str | None
    date: tree.Node | None
    time: tree.Node | None
    unit: str
    span: Span | None = field(default=None, repr=False)

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (*self.data_loc, self.time) if self.time else self.data_loc

    @property
    def outputs(self) -> tuple[str, ...]:
        return _SITE_COLUMNS + _TIMING_COLUMNS if self.date else _SITE_COLUMNS

    @property
    def reads(self) -> tuple[Read, ...]:
        return (self.file,) if self.file else ()

    def __str__(self) -> str:
        source = f"in {self.file.shown}" if self.file else f"at {self.at}"
        return f"find the nearest site {source}, which adds {', '.join(self.outputs)} (distance: {self.unit})"

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        file = files[self.file] if self.file else None
        log = Log(list(table.notes), list(table.warnings))
        evaluated = {node: table.evaluate(node) for node in self.inputs}
        inputs = {node: column for node, (column, _) in evaluated.items()}
        points = np.column_stack([as_numbers(inputs[node], node) for node in self.data_loc])
        log.warnings += check_coordinates(points, self.unit, self.data_loc, table.origins.name)
        sites = _site_coordinates(self, file, log)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        nearest = np.zeros(len(points), dtype=np.intp)
        dist, second = np.full((2, len(points)), np.nan)
        nearest[known], dist[known], second[known] = geometry.nearest_two(points[known], sites, self.unit)
        if clash := [name for name in self.outputs if name in map(folded, table.header)]:
            log.warnings.append(
                f"sites: computes {listing(clash)}, and the data's own columns of the same name are not used."
            )

        def of_nearest(values: Array) -> Array:
            return np.where(np.isnan(dist), np.nan, values[nearest])

        names = _site_names(self, file, len(sites))
        site = replace(names, values=of_nearest(names.values), categorical=True)
        added = {"dist": Column(dist), "site": site, "second_dist": Column(second)}
        undated = np.zeros(len(sites), dtype=bool)
        if self.date and self.time:
            time, opened = _on_one_scale(inputs[self.time], self.time, self.date, file, log)
            undated = np.isnan(opened)
            since = time - of_nearest(opened)
            faults = tuple(fault for column in inputs.values() for fault in column.faults)
            added["post"] = Column(np.where(np.isnan(time + dist), np.nan, since >= 0), faults=faults)
            added["event_time"] = Column(since, faults=faults)
        return replace(
            table.with_columns(added, [caution for _, cautions in evaluated.values() for caution in cautions]),
            notes=log.notes,
            warnings=log.warnings,
            hashes={**table.hashes, "sites": file.sha256} if file else table.hashes,
            geography=geometry.Geography(
                points=points,
                sites=sites,
                unit=self.unit,
                nearest=nearest,
                second=second,
                plain=True,
                undated=undated,
            ),
            at_second_site={"dist": Column(second)},
        )


def _site_names(step: LocateSites, file: Dataset | None, count: int) -> Column:
    if file is None or step.id is None:
        return Column(np.arange(1.0, count + 1))
    names = file.columns[step.id]
    if names.missing.any() or len(np.unique(names.values)) < count:
        hint = "give every site its own id, or remove id:"
        raise DataError(f"{step.id} does not name each site once", step.span, hint)
    return names


def _site_coordinates(step: LocateSites, file: Dataset | None, log: Log) -> Array:
    if file is None:
        sites = np.array([step.at], dtype=float)
        log.warnings += check_coordinates(
            sites, step.unit, [tree.Name("first"), tree.Name("second")], lambda _: "at", "at's ", step.span
        )
        return sites
    log.notes += [f"Sites: {note}" for note in file.log.notes]
    log.warnings += [f"Sites: {warning}" for warning in file.log.warnings]
    sites = np.column_stack([as_numbers(file.columns[name], tree.Name(name, span=step.span)) for name in step.loc])
    nodes = [tree.Name(name) for name in step.loc]
    log.warnings += check_coordinates(sites, step.unit, nodes, file.origins.name, "the sites' ", step.span)
    if (lost := ~np.isfinite(sites).all(axis=1)).any():
        cause = f"in {file.name}, there are no coordinates on {name_rows(file.row_numbers[lost])}"
        raise DataError(cause, step.span, "fill them in or remove those sites: rows near them would pass for untreated")
    if len(np.unique(sites, axis=0)) < len(sites):
        log.warnings.append("Some sites share their coordinates. Which of them counts as the nearest is arbitrary.")
    return sites


def _on_one_scale(
    time: Column, time_node: tree.Node, date: tree.Node, file: Dataset | None, log: Log
) -> tuple[Array, Array]:
    """The rows' times and the sites' openings, both in days or both in the time column's own unit."""
    opened = file.columns[date.name] if file and isinstance(date, tree.Name) else evaluate_constant(date)
    warn = log.warnings.append
    if file and opened.missing.any():
        warn(
            f"In {file.name}, {date} is missing on {name_rows(file.row_numbers[opened.missing])}. Those sites are "
            "taken never to open."
        )
    if file and (opened.kind == "number" or opened.counting or opened.is_decimals):
        zero = as_numbers(opened, date) == 0
        if zero.any() and (time.kind != "number" or np.fmin.reduce(time.values) > 0):
            opened = replace(opened, values=np.where(zero, np.nan, opened.values))
            warn(
                f"In {file.name}, {date} is 0 on {name_rows(file.row_numbers[zero])}. Those sites are taken "
                "never to open."
            )
    plain = all(column.kind == "number" or column.is_decimals for column in (time, opened))
    if plain and not (
        isinstance(time_node, tree.Name)
        and any(all(read(c) is not None for c in (time, opened)) for read in (dates.packed_days, dates.packed_months))
    ):
        return as_numbers(time, time_node), np.atleast_1d(as_numbers(opened, date))
    try:
        times, openings = dates.on_one_scale(time, opened, (time_node, date), warn)
        return times, np.atleast_1d(openings)
    except DataError as error:
        cause = f"{time_node} ({examples(time, 2)}) cannot be compared with the sites' date: {error.cause}"
        raise DataError(
            cause, error.place, "give both as dates, or both as years, as in time: year(sale_date)"
        ) from None
