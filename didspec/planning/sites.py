"""The `sites:` step: distance to the nearest site, and time since it opened."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.sample import Geography
from didspec.columns import Column, name_rows
from didspec.data.dataset import Dataset, folded
from didspec.errors import DataError, Span, listing
from didspec.language import tree
from didspec.language.evaluate import evaluate, evaluate_constant
from didspec.language.values import as_days, as_numbers, examples
from didspec.planning import steps
from didspec.stats import geometry
from didspec.stats.arrays import Array


@dataclass(eq=False)
class Located:
    """What the step found. `at_second` holds dist, and what is derived from it, as at the second-nearest site."""

    base: Geography
    at_second: dict[str, Column]
    sha256: str

    def _uses_distance(self, node: tree.Node) -> bool:
        return any(name.name in self.at_second for name in tree.names_in(node))

    def follow(self, step: steps.Derive, columns: Mapping[str, Column]) -> None:
        if self._uses_distance(step.expression):
            self.at_second[step.name] = evaluate(step.expression, {**columns, **self.at_second}, lambda _: None)
        else:
            self.at_second.pop(step.name, None)
        if step.name == "dist":
            self.base = replace(self.base, plain=False)

    def geography(self, dist: tree.Node, columns: Mapping[str, Column]) -> Geography | None:
        """For a model whose distance comes from the sites."""
        if not self._uses_distance(dist):
            return None
        second = evaluate(dist, {**columns, **self.at_second}, lambda _: None).values
        return replace(self.base, second=second, plain=self.base.plain and dist == tree.Name("dist"))


def locate(
    step: steps.LocateSites, file: Dataset | None, inputs: Sequence[Column], data: Dataset
) -> tuple[Located, dict[str, Column]]:
    """`inputs` are the data's two coordinates and, with a date, its time."""
    log = data.log
    points = np.column_stack([as_numbers(column, node) for column, node in zip(inputs, step.data_loc, strict=False)])
    _check(points, step.unit, [str(node) for node in step.data_loc], step.data_loc[0].span)
    sites = _site_coordinates(step, file, data)
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    nearest = np.zeros(len(points), dtype=np.intp)
    dist, second = np.full((2, len(points)), np.nan)
    nearest[known], dist[known], second[known] = geometry.nearest_two(points[known], sites, step.unit)
    if step.unit != "planar" and (origin := (points == 0).all(axis=1)).any():
        log.warnings.append(
            f"The coordinates are exactly (0, 0) on {name_rows(data.row_numbers[origin])}, which usually marks a "
            "failed geocode."
        )
    if clash := [name for name in step.outputs if name in map(folded, data.header)]:
        log.warnings.append(
            f"sites: computes {listing(clash)}, and the data's own columns of the same name are not used."
        )

    def of_nearest(column: Column) -> Column:
        return replace(column, values=np.where(np.isnan(dist), np.nan, column.values[nearest]))

    names = file.columns[step.id] if file and step.id else Column(np.arange(1.0, len(sites) + 1))
    if file and step.id and (names.missing.any() or len(np.unique(names.values)) < len(sites)):
        raise DataError(
            f"{step.id} does not name each site once", step.span, "give every site its own id, or remove id:"
        )
    added = {"dist": Column(dist), "site": replace(of_nearest(names), categorical=True), "second_dist": Column(second)}
    staggered = False
    if step.date and step.time:
        time, opened = _on_one_scale(inputs[2], step.time, step.date, file, data)
        staggered = len(np.unique(opened[~np.isnan(opened)])) > 1
        since = time - of_nearest(Column(opened)).values
        faults = tuple(fault for column in inputs for fault in column.faults)
        added |= {
            "post": Column(np.where(np.isnan(since), np.nan, since >= 0), faults=faults),
            "event_time": Column(since, faults=faults),
        }
    base = Geography(points, sites, step.unit, nearest, second, True, staggered)
    return Located(base, {"dist": Column(second)}, file.sha256 if file else ""), added


def _check(points: Array, unit: str, names: Sequence[str], span: Span | None) -> None:
    try:
        geometry.check_coordinates(points, unit, names)
    except DataError as error:
        raise error.located(span) from None


def _site_coordinates(step: steps.LocateSites, file: Dataset | None, data: Dataset) -> Array:
    if file is None:
        sites = np.array([step.at], dtype=float)
        _check(sites, step.unit, ["the first value of at", "the second"], step.span)
        return sites
    data.log.notes += [f"Sites: {note}" for note in file.log.notes]
    data.log.warnings += [f"Sites: {warning}" for warning in file.log.warnings]
    sites = np.column_stack([as_numbers(file.columns[name], tree.Name(name, span=step.span)) for name in step.loc])
    _check(sites, step.unit, [f"the sites' {name}" for name in step.loc], step.span)
    if (lost := ~np.isfinite(sites).all(axis=1)).any():
        cause = f"in {file.name}, there are no coordinates on {name_rows(file.row_numbers[lost])}"
        raise DataError(cause, step.span, "fill them in or remove those sites: rows near them would pass for untreated")
    if len(np.unique(sites, axis=0)) < len(sites):
        data.log.warnings.append(
            "Some sites share their coordinates. Which of them counts as the nearest is arbitrary."
        )
    if step.unit != "planar" and (origin := (sites == 0).all(axis=1)).any():
        data.log.warnings.append(
            f"In {file.name}, the coordinates are exactly (0, 0) on {name_rows(file.row_numbers[origin])}."
        )
    return sites


def _on_one_scale(
    time: Column, time_node: tree.Node, date: tree.Node, file: Dataset | None, data: Dataset
) -> tuple[Array, Array]:
    """The rows' times and the sites' openings, both in days or both in the time column's own unit."""
    opened = file.columns[date.name] if file and isinstance(date, tree.Name) else evaluate_constant(date)
    warn = data.log.warnings.append
    if file and opened.missing.any():
        warn(
            f"In {file.name}, {date} is missing on {name_rows(file.row_numbers[opened.missing])}. Rows nearest to "
            "those sites have no post."
        )
    if all(column.kind == "number" or column.is_numerals for column in (time, opened)):
        return as_numbers(time, time_node), np.atleast_1d(as_numbers(opened, date))
    try:
        return as_days(time, time_node, warn), np.atleast_1d(as_days(opened, date, warn))
    except DataError as error:
        cause = f"{time_node} ({examples(time, 2)}) cannot be compared with the sites' date: {error.cause}"
        raise DataError(
            cause, error.place, "give both as dates, or both as years, as in time: year(sale_date)"
        ) from None
