"""The sites themselves: their table after its own steps, their names, and their places."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from didspec.columns import Column, Fault, Origins
from didspec.data.dataset import Dataset, Shapes
from didspec.data.shape_files import require_geo
from didspec.data.source import Read
from didspec.errors import DataError, Span
from didspec.language import tree
from didspec.language.coordinates import check_coordinates
from didspec.language.values import as_numbers
from didspec.spatial import projection
from didspec.spatial.site_shapes import PointSites, ShapeSites, SitePlaces
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize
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
            loc = (tree.Name("at's first value"), tree.Name("its second"))
            columns = {
                node.name: Column(np.array([value]))
                for node, value in zip(loc, self.at or (), strict=True)
            }
            return self._points(
                DataTable(
                    columns=columns, origins=Origins.in_file("at", np.ones(1, dtype=int)), header=()
                ),
                loc,
            )
        file = files[self.file]
        table = DataTable(columns=file.columns, origins=file.origins, header=file.header).with_file(
            "sites", file
        )
        table = table.with_columns({_FEATURE: Column(np.arange(len(table), dtype=float))}, ())
        # A where on the file's own columns goes first, so that sites which it drops need no match in a join.
        own = set(file.columns).difference(*(step.outputs for step in self.steps))
        early = [
            s
            for s in self.steps
            if isinstance(s, Where) and {n.name for n in tree.names_in(s.condition)} <= own
        ]
        for step in (*early, *(step for step in self.steps if step not in early)):
            table.require(step.inputs, "sites")
            table = step.apply(table, files)
        table.require([*self.loc, *([self.id] if self.id else [])], "sites")
        return (
            self._points(table, self.loc)
            if self.loc or file.shapes is None
            else self._shapes(table, file.shapes)
        )

    def _names(self, table: DataTable) -> Column:
        if self.id is None:
            own = table.columns.get(_FEATURE)
            return Column(own.values + 1 if own else np.ones(1))
        names = table.columns[self.id.name]
        if names.missing.any():
            raise DataError(
                f"{self.id} is missing on {table.origins.name(names.missing)}",
                self.id.span,
                "give every site an id, or remove id:",
            )
        return names

    def _points(self, table: DataTable, loc: tuple[tree.Name, ...]) -> Sites:
        names, points = (
            self._names(table),
            np.column_stack([as_numbers(table.columns[node.name], node) for node in loc]),
        )
        if (lost := ~np.isfinite(points).all(axis=1)).any():
            cause = f"there are no coordinates on {table.origins.name(lost)}"
            raise DataError(
                cause,
                self.span,
                "fill them in or remove those sites: rows near them would pass for untreated",
            )
        groups = factorize(names.values)
        if groups.size < len(table):
            rows = groups.codes == np.argmax(groups.sums() > 1)
            cause = (
                f"{self.id} does not name each site once: {names.show(names.values[rows][0])} is on "
                f"{table.origins.name(rows)}"
            )
            raise DataError(
                cause, self.span, "give every site its own id, keep one with where:, or remove id:"
            )
        projected = self.crs is not None and projection.system(self.crs).is_projected
        warnings = check_coordinates(
            points,
            "planar" if projected else self.unit,
            loc,
            table.origins.name,
            "the sites' " * bool(self.file),
            self.span,
        )
        if len(np.unique(points, axis=0)) < len(points):
            warnings.append(
                "Some sites share their coordinates. Which of them counts as the nearest is arbitrary."
            )
        places: SitePlaces = PointSites(points, self.unit)
        if self.crs is not None:
            require_geo()
            import shapely

            places = ShapeSites.of(
                shapely.points(points if projected or self.unit == "planar" else points[:, ::-1]),
                self.crs,
                self.unit,
            )
        return Sites(
            table=replace(table, warnings=[*table.warnings, *warnings]),
            names=names,
            places=places,
            crs=self.crs,
        )

    def _shapes(self, table: DataTable, file: Shapes) -> Sites:
        import shapely

        shapes, warnings = (
            file.geometries[table.columns[_FEATURE].values.astype(np.intp)],
            list(table.warnings),
        )
        if (empty := shapely.is_missing(shapes)).any():
            cause = f"the shape is empty or unreadable on {table.origins.name(empty)}"
            raise DataError(
                cause, self.span, "correct it, or leave it out with where: not missing(shape_type)"
            )
        if (
            self.crs
            and file.crs
            and not projection.system(self.crs).equals(
                projection.system(file.crs), ignore_axis_order=True
            )
        ):
            warnings.append(
                f"crs overrides the sites file's own coordinate system, {projection.system(file.crs).name}."
            )
        if len(np.unique(shapely.get_dimensions(shapes))) > 1:
            warnings.append(
                "The sites mix points, lines or polygons. To keep one kind, write "
                'where: shape_type == "line" under sites:.'
            )
        names, crs = self._names(table), self.crs or file.crs
        if self.unit == "planar" and crs and projection.system(crs).is_geographic:
            raise DataError(
                "the sites are in degrees, and distance_unit is planar",
                self.span,
                "choose mi, km, m or ft",
            )
        groups = factorize(names.values)
        if groups.size < len(table):
            first = Factor(groups.codes[::-1], groups.levels).pick(np.arange(len(table))[::-1])
            members = np.split(
                shapes[np.argsort(groups.codes, kind="stable")], np.cumsum(groups.sums())[:-1]
            )
            shapes = np.array(
                [shapely.union_all(own) if len(own) > 1 else own[0] for own in members]
            )
            table, names = _one_row_each(table, groups, first, names), names.take(first)
        return Sites(
            table=replace(table, warnings=warnings),
            names=names,
            places=ShapeSites.of(shapes, crs, self.unit),
            crs=crs,
        )


def _one_row_each(table: DataTable, groups: Factor, first: Array, names: Column) -> DataTable:
    """A column that differs among a site's features becomes a fault, which is an error only if it is used."""
    merged = table.take(first)
    columns = dict(merged.columns)
    for name, column in table.columns.items():
        if (
            varies := groups.sums(groups.varies(np.nan_to_num(column.values, nan=np.inf))) > 0
        ).any():
            cause = (
                f"{name} differs among the features of the site {names.show(groups.levels[np.argmax(varies)])}, "
                "which starts"
            )
            fault = Fault(varies, cause, None, "give them one value, or their own ids")
            columns[name] = replace(columns[name], faults=(*columns[name].faults, fault))
    return replace(
        merged,
        columns=columns,
        notes=[*table.notes, f"{len(table):,} features make {groups.size:,} sites."],
    )
