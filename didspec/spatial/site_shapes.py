"""Sites as things that have a distance: points on a sphere or a plane, or shapes on the ellipsoid or a plane."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from didspec.spatial import geometry, projection
from didspec.stats.arrays import Array

_LONGEST_DEGREES = 0.005  # a segment this long sags 6 mm below the surface
_CHORD_ENOUGH = 200_000.0  # metres; up to here a chord is within 0.005% of the geodesic
_POINTS_AT_ONCE = 200_000
_DRAWN_VERTICES = 4_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Located:
    nearest: Array
    distance: Array
    second: Array
    border: Array | None = None  # the distance to the nearest site's edge, negative inside it


class SitePlaces(Protocol):
    @property
    def centres(self) -> Array:
        """A point on each site."""

    def locate(self, points: Array) -> Located: ...

    def within(self, points: Array, reach: float) -> tuple[Array, Array]:
        """Each pair of a point and a site that are within reach."""

    def outlines(self, sites: Array, radii: Sequence[float]) -> Array:
        """Lines at these distances from these sites, with a row of NaN between lines. At 0, the shapes themselves."""

    def moved(self, sites: Array, centres: Array) -> Self:
        """These sites alone, each moved whole to a new centre."""


@dataclass(frozen=True, eq=False)
class PointSites:
    centres: Array
    unit: str

    def locate(self, points: Array) -> Located:
        nearest, distance, second = geometry.nearest_two(points, self.centres, self.unit)
        return Located(nearest=nearest, distance=distance, second=second)

    def within(self, points: Array, reach: float) -> tuple[Array, Array]:
        from scipy.spatial import KDTree

        own, sites = (KDTree(geometry.embed(side, self.unit)) for side in (points, self.centres))
        pairs = own.sparse_distance_matrix(
            sites, geometry.chord(reach, self.unit) * (1 + 1e-12), output_type="ndarray"
        )
        return pairs["i"], pairs["j"]

    def outlines(self, sites: Array, radii: Sequence[float]) -> Array:
        return geometry.circles(
            self.centres[sites], [radius for radius in radii if radius], self.unit
        )

    def moved(self, sites: Array, centres: Array) -> PointSites:
        return PointSites(centres, self.unit)


def _unwrapped(shape: Any) -> Any:
    """A shape in longitude and latitude that crosses the date line, with longitudes from 0 to 360."""
    import shapely

    if all(
        np.all(~(((jumps := np.abs(np.diff(line[:, 0]))) > 180) & (jumps < 360)))
        for line in _lines(shape)
    ):
        return shape
    return shapely.transform(
        shape, lambda points: np.column_stack([points[:, 0] % 360, points[:, 1]])
    )


def _simple_parts(shapes: Any) -> tuple[Any, Array]:
    """Points, lines and polygons' boundaries, and the position of the shape that each belongs to."""
    import shapely

    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owners = owners[index]
    areas = shapely.get_dimensions(shapes) == 2
    borders, index = shapely.get_rings(shapes[areas], return_index=True)
    owners = np.concatenate([owners[~areas], owners[areas][index]])
    order = np.argsort(owners, kind="stable")
    return np.concatenate([shapes[~areas], borders])[order], owners[order]


def _lines(shape: Any) -> Iterator[Array]:
    import shapely

    return map(shapely.get_coordinates, _simple_parts(np.array([shape]))[0])


@dataclass(frozen=True, eq=False)
class ShapeSites:
    """`shapes` are in longitude and latitude, unless `unit` is planar. Points are [latitude, longitude], or [x, y]."""

    shapes: Any
    unit: str

    @staticmethod
    def of(shapes: Any, crs: str | None, unit: str) -> ShapeSites:
        import shapely

        if unit == "planar":
            return ShapeSites(shapes, unit)
        if crs and projection.system(crs).is_projected:
            # An edge is straight in the file's own system.
            shapes = shapely.segmentize(
                shapes, 500 / projection.system(crs).axis_info[0].unit_conversion_factor
            )
        shapes = shapely.transform(
            shapes, lambda points: projection.to_degrees(points, crs)[:, ::-1]
        )
        bounds = shapely.bounds(shapes)
        for at in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
            shapes[at] = _unwrapped(shapes[at])
        return ShapeSites(shapes, unit)

    def _flipped(self, points: Array) -> Array:
        return points if self.unit == "planar" else points[:, ::-1]

    def _embedded(self, points: Array) -> Array:
        return points if self.unit == "planar" else projection.on_ellipsoid(points)

    @cached_property
    def centres(self) -> Array:
        import shapely

        return self._flipped(shapely.get_coordinates(shapely.point_on_surface(self.shapes)))

    @cached_property
    def _segments(self) -> Any:
        import shapely

        from didspec.spatial.segments import Segments

        parts, owners = _simple_parts(
            self.shapes
            if self.unit == "planar"
            else shapely.segmentize(self.shapes, _LONGEST_DEGREES)
        )
        vertices, part = shapely.get_coordinates(parts, return_index=True)
        continues = np.append(np.diff(part) == 0, False)
        first = np.flatnonzero(continues | (np.bincount(part)[part] == 1))
        vertices = self._embedded(self._flipped(vertices))
        return Segments(vertices[first], vertices[first + continues[first]], owners[part[first]])

    def _containing(self, points: Array) -> tuple[Array, Array]:
        """Each pair of a point and a site whose area holds it."""
        import shapely

        areas, rows, sites = (
            np.flatnonzero(shapely.get_dimensions(self.shapes) == 2),
            [np.zeros(0, dtype=np.intp)],
            [np.zeros(0, dtype=np.intp)],
        )
        if len(areas):
            shapely.prepare(self.shapes[areas])
            tree, plane = shapely.STRtree(self.shapes[areas]), self._flipped(points)
            for turn in (0,) if self.unit == "planar" else (0, 360, -360):
                west, _, east, _ = shapely.total_bounds(self.shapes[areas])
                near = np.flatnonzero((plane[:, 0] + turn >= west) & (plane[:, 0] + turn <= east))
                for block in np.split(near, range(_POINTS_AT_ONCE, len(near), _POINTS_AT_ONCE)):
                    shifted = plane[block] + (turn, 0)
                    point, area = tree.query(shapely.points(shifted))
                    holds = shapely.intersects_xy(self.shapes[areas[area]], shifted[point])
                    rows.append(block[point[holds]])
                    sites.append(areas[area[holds]])
        return np.concatenate(rows), np.concatenate(sites)

    def locate(self, points: Array) -> Located:
        embedded = self._embedded(points)
        sites, places = self._segments.nearest_two(embedded)
        distances = np.linalg.norm(places - embedded, axis=2)
        if self.unit != "planar":
            for rank, far in enumerate(distances > _CHORD_ENOUGH):
                distances[rank, far] = (
                    projection.geodesics(embedded[far], places[rank, far]) if far.any() else 0
                )
            distances /= geometry.METRES[self.unit]
        distances[sites < 0] = np.inf
        rows, holders = self._containing(points)
        nearest, depth = sites[0].copy(), np.bincount(rows, minlength=len(points))
        nearest[rows] = holders
        own = nearest == sites[0]
        border = np.where(own | (nearest != sites[1]), distances[0], distances[1])
        return Located(
            nearest=nearest,
            distance=np.where(depth > 0, 0, distances[0]),
            second=np.where(depth > 1, 0, np.where(own, distances[1], distances[0])),
            border=np.where(depth > 0, -border, border),
        )

    def within(self, points: Array, reach: float) -> tuple[Array, Array]:
        chord = (
            reach
            if self.unit == "planar"
            else geometry.chord(reach * geometry.METRES[self.unit], "m")
        )
        batches, count = (
            [self._containing(points), *self._segments.within(self._embedded(points), chord)],
            len(self.shapes),
        )
        return np.divmod(
            np.unique(np.concatenate([np.unique(rows * count + sites) for rows, sites in batches])),
            count,
        )

    def _stretch(self, centre: Array) -> Array:
        """The lengths, in the unit of distance, of a step along each axis near this point."""
        if self.unit == "planar":
            return np.ones(2)
        degree = 111_195 / geometry.METRES[self.unit]
        return np.array([max(0.01, np.cos(np.radians(centre[0]))) * degree, degree])

    def outlines(self, sites: Array, radii: Sequence[float]) -> Array:
        import shapely

        lines = [np.zeros((0, 2))]
        for site in sites.tolist():
            stretch = self._stretch(self.centres[site])
            flat = shapely.transform(self.shapes[site], stretch.__rmul__)
            for radius in radii:
                shape = shapely.buffer(flat, radius) if radius else flat
                shape = shapely.simplify(
                    shape, shapely.length(shape) * len(sites) / _DRAWN_VERTICES / 50
                )
                lines += [
                    np.vstack([line / stretch, (np.nan, np.nan)])
                    for line in _lines(shape)
                    if len(line) > 1
                ]
        return self._flipped(np.vstack(lines))

    def moved(self, sites: Array, centres: Array) -> ShapeSites:
        import shapely

        vertices, index = shapely.get_coordinates(self.shapes[sites], return_index=True)
        scale = np.array(
            [
                self._stretch(old) / self._stretch(new)
                for old, new in zip(self.centres[sites], centres, strict=True)
            ]
        )
        shifted = (vertices - self._flipped(self.centres[sites])[index]) * scale[
            index
        ] + self._flipped(centres)[index]
        return replace(self, shapes=shapely.set_coordinates(self.shapes[sites].copy(), shifted))


@dataclass(frozen=True, eq=False, kw_only=True)
class Geography:
    """Coordinates behind a distance that `sites:` computed. Arrays cover all rows of the table."""

    points: Array
    places: SitePlaces
    names: Sequence[str]  # of the sites
    unit: str
    nearest: Array
    second: Array  # the model's distance expression, at the second-nearest site
    plain: bool  # that expression is `dist` itself
    undated: Array  # for each site, whether its date is missing

    @property
    def sites(self) -> Array:
        return self.places.centres
