"""The `sites:` step: each row's nearest site, its distance, its date and its attributes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Column
from didspec.data.dataset import Dataset, Log, folded
from didspec.data.source import Read
from didspec.errors import DataError, Span, listing
from didspec.language import tree
from didspec.language.codes import SWAPPED_COORDINATES
from didspec.language.evaluate import evaluate_constant
from didspec.spatial.site_shapes import Geography, Located, SitePlaces
from didspec.stats.arrays import Array
from didspec.transforms import codes, site_timing
from didspec.transforms.row_places import RowPlaces
from didspec.transforms.site_checks import check_overlap
from didspec.transforms.site_table import Sites, SiteSource
from didspec.transforms.table import DataTable

PREFIX = "site_"
_SITE_COLUMNS = ("dist", "site", "second_dist")
_TIMING_COLUMNS = ("post", "event_time")
_SHAPE_COLUMNS = ("inside", "border_dist")


@dataclass(frozen=True, eq=False)
class _Clock:
    """The rows' times and the sites' dates, on one scale."""

    times: Array
    openings: Array


@dataclass(frozen=True, kw_only=True)
class LocateSites:
    """Finds each row's nearest site.

    `date` names a column of the sites or, with `at`, is the date.
    """

    source: SiteSource
    data_loc: tuple[tree.Node, ...]
    data_crs: str | None
    date: tree.Node | None
    time: tree.Node | None
    attributes: tuple[str, ...] = ()  # columns of the sites that the spec uses as site_<name>
    span: Span | None = field(default=None, repr=False)

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        coordinates = self._row_places.inputs
        return (*coordinates, self.time) if self.time else coordinates

    @property
    def _row_places(self) -> RowPlaces:
        shared_crs = self.source.crs if self.source.loc == self.data_loc else None
        return RowPlaces(
            loc=self.data_loc, crs=self.data_crs, shared_crs=shared_crs, unit=self.source.unit
        )

    @property
    def outputs(self) -> tuple[str, ...]:
        outputs: tuple[str, ...] = _SITE_COLUMNS
        if self.date:
            outputs += _TIMING_COLUMNS
        if self._has_shapes:
            outputs += _SHAPE_COLUMNS
        return outputs

    @property
    def _has_shapes(self) -> bool:
        return self.source.file is not None and not self.source.loc

    @property
    def reads(self) -> tuple[Read, ...]:
        files = [self.source.file] if self.source.file else []
        for step in self.source.steps:
            files += step.reads
        return tuple(files)

    def __str__(self) -> str:
        source = f"in {self.source.file.shown}" if self.source.file else f"at {self.source.at}"
        if self.source.steps:
            source += f" ({'; '.join(map(str, self.source.steps))})"
        added = ", ".join(self.outputs)
        return f"find the nearest site {source}, which adds {added} (distance: {self.source.unit})"

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        sites = self.source.load(files)
        located = self.around(sites, table)
        if table.is_piece or located.geography is None:
            return located
        distances = located.columns["dist"].values
        declared = bool(self.source.crs and self.data_crs)
        try:
            warnings = check_overlap(located.geography, distances, sites.table.origins, declared)
        except DataError as error:
            raise error.located(self.span) from None
        if any(caution.code == SWAPPED_COORDINATES.name for caution in located.warnings):
            return located  # the columns' names have told the cause already
        return replace(located, warnings=[*located.warnings, *warnings])

    def points(self, table: DataTable, sites: Sites, log: Log) -> Array:
        """The rows' coordinates, in the system that distances are measured in."""
        try:
            return self._row_places.points(table, sites.crs, log)
        except DataError as error:
            raise error.located(self.span) from None

    def around(self, sites: Sites, table: DataTable) -> DataTable:
        log = Log([*table.notes, *sites.table.notes], [*table.warnings, *sites.table.warnings])
        points = self.points(table, sites, log)
        located = _locate_rows(sites.places, points)
        added = self._distances(sites, located)
        added |= self._attributes(sites, table, located.nearest)

        undated = np.zeros(len(sites.table), dtype=bool)
        clock = None
        if self.date and self.time:
            time, _ = table.evaluate(self.time)
            opened = self._openings(sites, self.date, time, log)
            undated = opened.missing
            clock = _Clock(*site_timing.on_one_scale(time, self.time, opened, self.date, log))
            added[site_timing.OPENED] = opened.take_or_missing(located.nearest)
            added |= _timing(clock, located.nearest, time)
        log.warnings += self._clashes(table)

        geography = Geography(
            points=points,
            places=sites.places,
            names=[sites.names.show(value) for value in sites.names.values],
            unit=self.source.unit,
            nearest=np.maximum(located.nearest, 0),
            second=located.second,
            plain=True,
            undated=undated,
        )
        site_header = [PREFIX + name for name in sites.table.header]
        return replace(
            table.with_columns(added, self._cautions(sites, table)),
            header=[*table.header, *site_header],
            notes=log.notes,
            warnings=log.warnings,
            changed_defaults=[
                *table.changed_defaults,
                *sites.table.changed_defaults,
                *log.changed_defaults,
            ],
            hashes={**table.hashes, **sites.table.hashes},
            geography=geography,
            at_second_site={"dist": Column(located.second)},
            sites_within=partial(_count_within, sites.places, points, clock),
        )

    def _distances(self, sites: Sites, located: Located) -> dict[str, Column]:
        columns = {
            "dist": Column(located.distance),
            "site": replace(sites.names.take_or_missing(located.nearest), categorical=True),
            "second_dist": Column(located.second),
        }
        if located.border is not None and self._has_shapes:
            # By the sign bit, a point on the border itself, at −0, is inside.
            inside = np.where(located.nearest < 0, np.nan, np.signbit(located.border))
            columns["inside"] = Column(inside)
            columns["border_dist"] = Column(located.border)
        return columns

    def _attributes(self, sites: Sites, table: DataTable, nearest: Array) -> dict[str, Column]:
        """The nearest site's columns, except where the data have their own of that name."""
        columns = {}
        for name in self.attributes:
            if name in sites.table.columns and PREFIX + name not in table.columns:
                attribute = sites.table.columns[name]
                sites.table.raise_faults([attribute])
                columns[PREFIX + name] = attribute.take_or_missing(nearest)
        return columns

    def _openings(self, sites: Sites, date: tree.Node, time: Column, log: Log) -> Column:
        if not isinstance(date, tree.Name):
            constant = evaluate_constant(date)
            for_every_site = np.full(len(sites.table), constant.values)
            return replace(constant, values=for_every_site, spelling=None)
        sites.table.require([date], "sites")
        opened = sites.table.columns[date.name]
        sites.table.raise_faults([opened])
        return site_timing.openings(opened, date, time, sites.table.origins, log)

    def _clashes(self, table: DataTable) -> list[Caution]:
        header = set(map(folded, table.header))
        clashing = [name for name in self.outputs if name in header]
        if not clashing:
            return []
        text = (
            f"sites: computes {listing(clashing)}, "
            "and the data's own columns of the same name are not used."
        )
        return [codes.SITE_COLUMN_CLASH.warn(text)]

    def _cautions(self, sites: Sites, table: DataTable) -> list[Caution]:
        """The warnings that the new columns inherit, from the rows' inputs and from the sites."""
        cautions = []
        for node in self.inputs:
            _, of_input = table.evaluate(node)
            cautions += of_input
        of_sites = chain.from_iterable(sites.table.cautions.values())
        return [*cautions, *dict.fromkeys(of_sites)]


def _locate_rows(places: SitePlaces, points: Array) -> Located:
    """A row without coordinates has the nearest site −1, and missing distances."""
    known = np.isfinite(points).all(axis=1)
    located = places.locate(points if known.all() else points[known])

    def on_rows(values: Array, otherwise: float = np.nan) -> Array:
        spread = np.full(len(points), otherwise, dtype=values.dtype)
        spread[known] = values
        return spread

    return Located(
        nearest=on_rows(located.nearest, -1),
        distance=on_rows(located.distance),
        second=on_rows(located.second),
        border=None if located.border is None else on_rows(located.border),
    )


def _timing(clock: _Clock, nearest: Array, time: Column) -> dict[str, Column]:
    """Near a site that never opens, `post` is 0 and `event_time` is missing."""
    has_site = nearest >= 0
    since = np.where(has_site, clock.times - clock.openings[nearest], np.nan)
    post = np.where(has_site & ~np.isnan(clock.times), since >= 0, np.nan)
    return {
        "post": Column(post, faults=time.faults),
        "event_time": Column(since, faults=time.faults),
    }


def _count_within(places: SitePlaces, points: Array, clock: _Clock | None, reach: float) -> Column:
    """The sites within reach of each row; with a clock, those that are open by the row's time."""
    known = np.isfinite(points).all(axis=1)
    if clock:
        known &= ~np.isnan(clock.times)
    rows, sites = places.within(points[known], reach)
    rows = np.flatnonzero(known)[rows]
    if clock:
        rows = rows[clock.times[rows] >= clock.openings[sites]]
    counts = np.bincount(rows, minlength=len(points))
    return Column(np.where(known, counts, np.nan))
