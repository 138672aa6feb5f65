"""The `sites:` step: distance to the nearest site, time since it opened, and what the sites file says of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from didspec.columns import Column
from didspec.data.dataset import Dataset, Log, folded
from didspec.data.source import Read
from didspec.errors import DataError, Span, listing
from didspec.language import tree
from didspec.language.coordinates import check_coordinates
from didspec.language.evaluate import evaluate_constant
from didspec.language.values import as_numbers
from didspec.spatial import projection
from didspec.spatial.site_shapes import Geography, SitePlaces
from didspec.stats.arrays import Array
from didspec.transforms import site_timing
from didspec.transforms.site_table import Sites, SiteSource
from didspec.transforms.table import DataTable

PREFIX = "site_"
_SITE_COLUMNS = ("dist", "site", "second_dist")
_TIMING_COLUMNS = ("post", "event_time")
_SHAPE_COLUMNS = ("inside", "border_dist")


@dataclass(frozen=True, kw_only=True)
class LocateSites:
    """Finds each row's nearest site. `date` names a column of the sites or, with `at`, is the date."""

    source: SiteSource
    data_loc: tuple[tree.Node, ...]
    data_crs: str | None
    date: tree.Node | None
    time: tree.Node | None
    attributes: tuple[str, ...] = ()  # columns of the sites that the spec uses as site_<name>
    span: Span | None = field(default=None, repr=False)

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (*self.data_loc, self.time) if self.time else self.data_loc

    @property
    def outputs(self) -> tuple[str, ...]:
        shaped = self.source.file is not None and not self.source.loc
        return _SITE_COLUMNS + _TIMING_COLUMNS * bool(self.date) + _SHAPE_COLUMNS * shaped

    @property
    def reads(self) -> tuple[Read, ...]:
        own = (self.source.file,) if self.source.file else ()
        return (*own, *(file for step in self.source.steps for file in step.reads))

    def __str__(self) -> str:
        source = f"in {self.source.file.shown}" if self.source.file else f"at {self.source.at}"
        steps = f" ({'; '.join(map(str, self.source.steps))})" if self.source.steps else ""
        return (
            f"find the nearest site {source}{steps}, which adds {', '.join(self.outputs)} (distance: "
            f"{self.source.unit})"
        )

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        return self.around(self.source.load(files), table)

    def points(self, table: DataTable, sites: Sites, log: Log) -> Array:
        """The rows' coordinates, in the system that distances are measured in."""
        points = np.column_stack(
            [as_numbers(table.evaluate(node)[0], node) for node in self.data_loc]
        )
        unit, crs = self.source.unit, self.data_crs
        if crs is None and self.source.loc == self.data_loc:
            crs = self.source.crs
        try:
            projected = crs is not None and projection.system(crs).is_projected
            checked = "planar" if projected else "km" if crs else unit
            log.warnings += check_coordinates(points, checked, self.data_loc, table.origins.name)
            if crs is None:
                return points
            own = points if projected else points[:, ::-1]
            return (
                projection.transform(own, crs, sites.crs or crs)
                if unit == "planar"
                else projection.to_degrees(own, crs)
            )
        except DataError as error:
            raise error.located(self.span) from None

    def around(self, sites: Sites, table: DataTable) -> DataTable:
        log = Log([*table.notes, *sites.table.notes], [*table.warnings, *sites.table.warnings])
        points = self.points(table, sites, log)
        known = np.isfinite(points).all(axis=1)
        located = sites.places.locate(points if known.all() else points[known])

        def on_rows(values: Array, otherwise: float = np.nan) -> Array:
            spread = np.full(len(points), otherwise, dtype=values.dtype)
            spread[known] = values
            return spread

        nearest, second = on_rows(located.nearest, -1), on_rows(located.second)
        added = {
            "dist": Column(on_rows(located.distance)),
            "site": replace(sites.names.take_or_missing(nearest), categorical=True),
            "second_dist": Column(second),
        }
        if located.border is not None and "inside" in self.outputs:
            added |= {
                "inside": Column(on_rows(np.signbit(located.border) * 1.0)),
                "border_dist": Column(on_rows(located.border)),
            }
        own = {
            PREFIX + name: name
            for name in self.attributes
            if name in sites.table.columns and PREFIX + name not in table.columns
        }
        sites.table.raise_faults(sites.table.columns[name] for name in own.values())
        added |= {
            there: sites.table.columns[name].take_or_missing(nearest) for there, name in own.items()
        }
        undated, clock = np.zeros(len(sites.table), dtype=bool), None
        if self.date and self.time:
            time = table.evaluate(self.time)[0]
            opened = self._openings(sites, self.date, time, log)
            undated, clock = (
                opened.missing,
                site_timing.on_one_scale(time, self.time, opened, self.date, log),
            )
            added[site_timing.OPENED] = opened.take_or_missing(nearest)
            since = np.where(known, clock[0] - clock[1][nearest], np.nan)
            added["post"] = Column(
                np.where(known & ~np.isnan(clock[0]), since >= 0, np.nan), faults=time.faults
            )
            added["event_time"] = Column(since, faults=time.faults)
        if clash := [name for name in self.outputs if name in map(folded, table.header)]:
            log.warnings.append(
                f"sites: computes {listing(clash)}, and the data's own columns of the same name are not used."
            )
        cautions = [caution for node in self.inputs for caution in table.evaluate(node)[1]]
        cautions += dict.fromkeys(
            caution for listed in sites.table.cautions.values() for caution in listed
        )
        return replace(
            table.with_columns(added, cautions),
            header=[*table.header, *(PREFIX + name for name in sites.table.header)],
            notes=log.notes,
            warnings=log.warnings,
            hashes={**table.hashes, **sites.table.hashes},
            geography=Geography(
                points=points,
                places=sites.places,
                names=[sites.names.show(value) for value in sites.names.values],
                unit=self.source.unit,
                nearest=np.maximum(nearest, 0),
                second=second,
                plain=True,
                undated=undated,
            ),
            at_second_site={"dist": Column(second)},
            sites_within=partial(_count_within, sites.places, points, clock),
        )

    def _openings(self, sites: Sites, date: tree.Node, time: Column, log: Log) -> Column:
        if not isinstance(date, tree.Name):
            constant = evaluate_constant(date)
            return replace(
                constant, values=np.full(len(sites.table), constant.values), spelling=None
            )
        sites.table.require([date], "sites")
        sites.table.raise_faults([sites.table.columns[date.name]])
        return site_timing.openings(
            sites.table.columns[date.name], date, time, sites.table.origins, log
        )


def _count_within(
    places: SitePlaces, points: Array, clock: tuple[Array, Array] | None, reach: float
) -> Column:
    """`clock` holds the rows' times and the sites' dates."""
    known = np.isfinite(points).all(axis=1) & (~np.isnan(clock[0]) if clock else True)
    rows, sites = places.within(points[known], reach)
    rows = np.flatnonzero(known)[rows]
    counts = np.bincount(
        rows[clock[0][rows] >= clock[1][sites]] if clock else rows, minlength=len(points)
    )
    return Column(np.where(known, counts, np.nan))
