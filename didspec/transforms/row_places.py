"""Where the rows are: their coordinates, in the system that the sites are measured in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.data.dataset import Log
from didspec.data.shape_files import SHAPE_CRS, SHAPE_XY
from didspec.errors import DataError
from didspec.language import tree
from didspec.language.coordinates import check_coordinates
from didspec.language.values import as_numbers
from didspec.spatial import projection
from didspec.stats.arrays import Array
from didspec.transforms import codes
from didspec.transforms.site_checks import overridden
from didspec.transforms.table import DataTable


@dataclass(frozen=True, kw_only=True)
class RowPlaces:
    """The rows' system is the first there is of `crs`, their shapes' own, and `shared_crs`."""

    loc: tuple[tree.Node, ...]
    crs: str | None
    shared_crs: str | None  # that of the sites, where both tables name their columns alike
    unit: str

    @property
    def _are_shapes(self) -> bool:
        return tuple(map(str, self.loc)) == SHAPE_XY

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        if self._are_shapes:
            return (*self.loc, tree.Name(SHAPE_CRS, span=self.loc[0].span))
        return self.loc

    def points(self, table: DataTable, sites_crs: str | None, log: Log) -> Array:
        """[latitude, longitude], or with planar distances [x, y] in the sites' system."""
        stored_crs = self._stored_crs(table)
        log.warnings += overridden("data_crs", self.crs, stored_crs, "data")
        crs = self.crs or stored_crs or self.shared_crs
        is_planar = self.unit == "planar"
        in_degrees = projection.system(crs).is_geographic if crs else not is_planar
        loc = self.loc
        if in_degrees and self._are_shapes:
            loc = loc[::-1]
            if self.crs or not is_planar:
                correction = "The data's shape_x is read as longitude, and shape_y as latitude."
                log.changed_defaults.append(correction)
        points = np.column_stack([_numbers(table, node) for node in loc])
        # The check needs to know only whether these are degrees.
        checked_unit = "km" if in_degrees else "planar"
        log.warnings += check_coordinates(points, checked_unit, loc, table.origins.name)
        if crs is None:
            return points
        x_first = points[:, ::-1] if in_degrees else points
        if not is_planar:
            return projection.to_degrees(x_first, crs)
        if sites_crs is not None:
            return self._moved(x_first, crs, sites_crs, log)
        if in_degrees:
            self._report_planar_degrees(log)
        return x_first

    def _stored_crs(self, table: DataTable) -> str | None:
        if not self._are_shapes:
            return None
        systems = table.columns[SHAPE_CRS]
        known = systems.values[~systems.missing]
        return systems.show(known[0]) if len(known) else None

    def _moved(self, points: Array, crs: str, sites_crs: str, log: Log) -> Array:
        if projection.are_same(crs, sites_crs):
            return points
        systems = f"from {projection.name_of(crs)} to {projection.name_of(sites_crs)}"
        sentence = f"The rows are converted {systems}, the system of the sites."
        log.notes.append(sentence)
        if self.crs is None:
            log.changed_defaults.append(sentence)
        return projection.transform(points, crs, sites_crs)

    def _report_planar_degrees(self, log: Log) -> None:
        """GeoJSON is in degrees unless it says otherwise, though it may hold a small grid."""
        if self.crs:
            cause = "the data are in degrees, and distance_unit is planar"
            raise DataError(cause, hint="choose mi, km, m or ft")
        text = "The data's shapes are in degrees, and so is dist, since distance_unit is planar."
        log.warnings.append(codes.PLANAR_DEGREES.warn(text))


def _numbers(table: DataTable, node: tree.Node) -> Array:
    column, _ = table.evaluate(node)
    return as_numbers(column, node)
