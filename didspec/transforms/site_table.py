"""The sites themselves: their table after its own steps, their names, and their places."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Column, Fault, Origins
from didspec.data.dataset import Dataset, Shapes, folded
from didspec.data.shape_files import SHAPE_XY, TYPE_OF_DIMENSION, require_degrees, require_geo
from didspec.data.source import Read
from didspec.errors import DataError, Span, counted
from didspec.language import tree
from didspec.language.coordinates import check_coordinates
from didspec.language.values import as_numbers
from didspec.spatial import projection
from didspec.spatial.shapes import ShapeSites
from didspec.spatial.site_shapes import PointSites, SitePlaces
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize
from didspec.transforms import codes
from didspec.transforms.site_checks import overridden
from didspec.transforms.table import DataTable, Transform
from didspec.transforms.where import Where

_FEATURE = "the feature's position"


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites:
    table: DataTable  # a row for each site
    names: Column
    places: SitePlaces
    crs: str | None

    def moved(self, sites: Array, centres: Array) -> Sites:
        return replace(
            self,
            table=self.table.take(sites),
            names=self.names.take(sites),
            places=self.places.moved(sites, centres),
        )


@dataclass(frozen=True, kw_only=True)
class SiteSource:
    """A file of sites, or the one site `at`. Without `loc`, the file's shapes are the sites."""

    file: Read | None
    at: tuple[float, ...] | None
    steps: tuple[Transform, ...]
    loc: tuple[tree.Name, ...]
    id: tree.Name | None
    crs: str | None
    unit: str
    span: Span | None = field(default=None, repr=False)

    def load(self, files: Mapping[Read, Dataset]) -> Sites:
        try:
            return self._load(files)
        except DataError as error:
            raise error.located(self.span) from None

    def _load(self, files: Mapping[Read, Dataset]) -> Sites:
        if self.file is None:
            return self._one_site()
        file = files[self.file]
        table = DataTable(columns=file.columns, origins=file.origins, header=file.header)
        table = table.with_file("sites", file)
        positions = Column(np.arange(len(table), dtype=float))
        table = table.with_columns({_FEATURE: positions}, ())
        for step in self._steps_in_order(file):
            table.require(step.inputs, "sites")
            table = step.apply(table, files)
        table.require(self.loc, "sites")
        if self.id:
            table.require([self.id], "sites")
        if file.shapes is not None and self._is_at_inner_points(file):
            return self._inner_points(table, file.shapes)
        if self.loc or file.shapes is None:
            return self._points(table, self.loc)
        return self._shapes(table, file.shapes)

    def _is_at_inner_points(self, file: Dataset) -> bool:
        """Whether `loc` names the stored coordinates of the shapes, and no column of the file."""
        in_header = [name for name in map(folded, file.header) if name in SHAPE_XY]
        return tuple(node.name for node in self.loc) == SHAPE_XY == tuple(in_header)

    def _inner_points(self, table: DataTable, file: Shapes) -> Sites:
        """Points that are [x, y] in the file's own system."""
        warnings = overridden("crs", self.crs, file.crs, "sites file")
        table = replace(table, warnings=[*table.warnings, *warnings])
        crs = self.crs or file.crs
        in_degrees = projection.system(crs).is_geographic if crs else self.unit != "planar"
        if in_degrees and self.unit != "planar":
            correction = "The sites' shape_x is read as longitude, and shape_y as latitude."
            table = replace(table, changed_defaults=[*table.changed_defaults, correction])
        loc = self.loc[::-1] if in_degrees else self.loc
        return replace(self, crs=crs)._points(table, loc)

    def _one_site(self) -> Sites:
        loc = (tree.Name("at's first value"), tree.Name("its second"))
        columns = {}
        for node, value in zip(loc, self.at or (), strict=True):
            columns[node.name] = Column(np.array([value]))
        origins = Origins.in_file("at", np.ones(1, dtype=int))
        return self._points(DataTable(columns=columns, origins=origins, header=()), loc)

    def _steps_in_order(self, file: Dataset) -> list[Transform]:
        """A where on the file's own columns goes first, so the sites it drops need no match."""
        unchanged = set(file.columns)
        for step in self.steps:
            unchanged -= set(step.outputs)
        early = [step for step in self.steps if _filters_on(step, unchanged)]
        later = [step for step in self.steps if not _filters_on(step, unchanged)]
        return early + later

    def _names(self, table: DataTable) -> Column:
        if self.id is None:
            positions = table.columns.get(_FEATURE)
            return Column(positions.values + 1 if positions else np.ones(1))
        names = table.columns[self.id.name]
        if names.missing.any():
            cause = f"{self.id} is missing on {table.origins.name(names.missing)}"
            raise DataError(cause, self.id.span, "give every site an id, or remove id:")
        return names

    def _points(self, table: DataTable, loc: tuple[tree.Name, ...]) -> Sites:
        names = self._names(table)
        points = np.column_stack([as_numbers(table.columns[node.name], node) for node in loc])
        lost = ~np.isfinite(points).all(axis=1)
        if lost.any():
            cause = f"there are no coordinates on {table.origins.name(lost)}"
            hint = "fill them in or remove those sites: rows near them would pass for untreated"
            raise DataError(cause, self.span, hint)
        self._require_distinct(names, table.origins)

        self._refuse_planar_degrees(self.crs)
        projected = self.crs is not None and not projection.system(self.crs).is_geographic
        checked_unit = "planar" if projected else self.unit
        owner = "the sites' " if self.file else ""
        name_rows = table.origins.name
        warnings = check_coordinates(points, checked_unit, loc, name_rows, owner, self.span)
        if len(np.unique(points, axis=0)) < len(points):
            text = (
                "Some sites share their coordinates. "
                "Which of them counts as the nearest is arbitrary."
            )
            warnings.append(codes.SITES_COINCIDE.warn(text))
        table = replace(table, warnings=[*table.warnings, *warnings])

        places: SitePlaces = PointSites(points, self.unit)
        if self.crs is not None:
            require_geo()
            import shapely

            x_first = points if checked_unit == "planar" else points[:, ::-1]
            places = ShapeSites.of(shapely.points(x_first), self.crs, self.unit)
        return Sites(table=table, names=names, places=places, crs=self.crs)

    def _refuse_planar_degrees(self, crs: str | None) -> None:
        if self.unit == "planar" and crs and projection.system(crs).is_geographic:
            cause = "the sites are in degrees, and distance_unit is planar"
            raise DataError(cause, self.span, "choose mi, km, m or ft")

    def _require_distinct(self, names: Column, origins: Origins) -> None:
        groups = factorize(names.values)
        if groups.size == len(origins):
            return
        rows = groups.codes == np.argmax(groups.sums() > 1)
        repeated = names.show(names.values[rows][0])
        cause = f"{self.id} does not name each site once: {repeated} is on {origins.name(rows)}"
        hint = "give every site its own id, keep one with where:, or remove id:"
        raise DataError(cause, self.span, hint)

    def _shapes(self, table: DataTable, file: Shapes) -> Sites:
        import shapely

        positions = table.columns[_FEATURE].values.astype(np.intp)
        shapes = file.geometries[positions]
        empty = shapely.is_missing(shapes)
        if empty.any():
            cause = f"the shape is empty or unreadable on {table.origins.name(empty)}"
            hint = "correct it, or leave it out with where: not missing(shape_type)"
            raise DataError(cause, self.span, hint)
        warnings = self._shape_warnings(shapes, file.crs)
        table = replace(table, warnings=[*table.warnings, *warnings])
        names = self._names(table)
        crs = self.crs or file.crs
        self._refuse_planar_degrees(crs)
        if crs and projection.system(crs).is_geographic:
            _require_degrees(shapes, table.origins)
        if not crs and self.unit != "planar":
            require_degrees(shapely.get_coordinates(shapes), "sites")
        groups = factorize(names.values)
        if groups.size < len(table):
            _, first_features = np.unique(groups.codes, return_index=True)
            shapes = _one_shape_each(shapes, groups)
            table = _one_row_each(table, groups, first_features, names)
            names = names.take(first_features)
        places = ShapeSites.of(shapes, crs, self.unit)
        return Sites(table=table, names=names, places=places, crs=crs)

    def _shape_warnings(self, shapes: Any, file_crs: str | None) -> list[Caution]:
        import shapely

        warnings = overridden("crs", self.crs, file_crs, "sites file")
        dimensions, counts = np.unique(shapely.get_dimensions(shapes), return_counts=True)
        if len(dimensions) > 1:
            kinds = [TYPE_OF_DIMENSION[dimension] for dimension in dimensions]
            held = list(map(counted, counts.tolist(), kinds))
            choices = " or ".join(f'where: shape_type == "{kind}"' for kind in kinds)
            text = (
                f"The sites mix {', '.join(held[:-1])} and {held[-1]}. "
                f"To keep one kind, write {choices} under sites:."
            )
            warnings.append(codes.MIXED_SHAPES.warn(text))
        return warnings


def _require_degrees(shapes: Any, origins: Origins) -> None:
    import shapely

    vertices, owners = shapely.get_coordinates(shapes, return_index=True)
    beyond = projection.beyond_degrees(np.round(vertices))  # a world map may overshoot a pole
    if beyond.any():
        rows = origins.name(np.isin(np.arange(len(shapes)), owners[beyond]))
        raise projection.not_degrees_error(vertices[beyond], f"the shapes on {rows}")


def _filters_on(step: Transform, columns: set[str]) -> bool:
    """Whether a step is a where that needs these columns alone."""
    if not isinstance(step, Where):
        return False
    return all(name.name in columns for name in tree.names_in(step.condition))


def _one_shape_each(shapes: Any, groups: Factor) -> Any:
    """The union of each site's features."""
    import shapely

    by_site = shapes[np.argsort(groups.codes, kind="stable")]
    ends = np.cumsum(groups.sums())
    unions = []
    for features in np.split(by_site, ends[:-1]):
        unions.append(shapely.union_all(features) if len(features) > 1 else features[0])
    return np.array(unions)


def _one_row_each(table: DataTable, groups: Factor, first: Array, names: Column) -> DataTable:
    """The row of each site's first feature.

    A column that differs among a site's features gets a fault: an error only if it is used.
    """
    merged = table.take(first)
    columns = dict(merged.columns)
    for name, column in table.columns.items():
        comparable = np.nan_to_num(column.values, nan=np.inf)
        varies = groups.sums(groups.varies(comparable)) > 0
        if varies.any():
            site = names.show(groups.levels[np.argmax(varies)])
            cause = f"{name} differs among the features of the site {site}, which starts"
            fault = Fault(varies, cause, None, "give them one value, or their own ids")
            columns[name] = replace(columns[name], faults=(*columns[name].faults, fault))
    note = f"{len(table):,} features make {groups.size:,} sites."
    return replace(merged, columns=columns, notes=[*table.notes, note])
