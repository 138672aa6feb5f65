"""Sites that are lines, polygons or points in a coordinate system, on the ellipsoid or a plane."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from didspec.spatial import geometry, projection
from didspec.spatial.site_shapes import Located
from didspec.stats.arrays import Array

_LONGEST_DEGREES = 0.005  # a segment this long sags 6 mm below the surface
_LONGEST_METRES = 500  # about the same length, for edges in a projected system
_CHORD_ENOUGH = 200_000.0  # metres; up to here a chord is within 0.005% of the geodesic
_POINTS_AT_ONCE = 200_000  # bounds the memory of shapely's objects, one for each point
_METRES_IN_DEGREE = 111_195  # of latitude, on the sphere of the mean radius
_LEAST_COSINE = 0.01  # of the latitude, so that a step east keeps some length at the poles
# Outlines are simplified to keep maps small. Were this many vertices spread evenly over all the
# sites' outlines, a line could be off by a fiftieth of their spacing.
_DRAWN_VERTICES = 4_000
_TOLERANCES_IN_SPACING = 50
_AREA = 2  # shapely's dimension of a polygon


@dataclass(frozen=True, eq=False)
class ShapeSites:
    """`shapes` are in longitude and latitude, unless `unit` is planar.

    Points are [latitude, longitude], or [x, y].
    """

    shapes: Any
    unit: str

    @staticmethod
    def of(shapes: Any, crs: str | None, unit: str) -> ShapeSites:
        import shapely

        def to_longitude_latitude(points: Array) -> Array:
            return projection.to_degrees(points, crs)[:, ::-1]

        if unit == "planar":
            return ShapeSites(shapes, unit)
        if crs and projection.system(crs).is_projected:
            # An edge is straight in the file's own system.
            metres_in_unit = projection.system(crs).axis_info[0].unit_conversion_factor
            shapes = shapely.segmentize(shapes, _LONGEST_METRES / metres_in_unit)
        shapes = shapely.transform(shapes, to_longitude_latitude)
        west, _, east, _ = shapely.bounds(shapes).T
        for site in np.flatnonzero(east - west > 180):
            shapes[site] = _unwrapped(shapes[site])
        return ShapeSites(shapes, unit)

    def _flipped(self, points: Array) -> Array:
        """From the order of the points' coordinates to that of the shapes', or back."""
        return points if self.unit == "planar" else points[:, ::-1]

    def _embedded(self, points: Array) -> Array:
        return points if self.unit == "planar" else projection.on_ellipsoid(points)

    @cached_property
    def centres(self) -> Array:
        import shapely

        on_surface = shapely.point_on_surface(self.shapes)
        return self._flipped(shapely.get_coordinates(on_surface))

    @cached_property
    def _segments(self) -> Any:
        import shapely

        from didspec.spatial.segments import Segments

        shapes = self.shapes
        if self.unit != "planar":
            shapes = shapely.segmentize(shapes, _LONGEST_DEGREES)
        parts, site_of_part = _simple_parts(shapes)
        vertices, part_of_vertex = shapely.get_coordinates(parts, return_index=True)
        continues = np.append(np.diff(part_of_vertex) == 0, False)
        is_lone_point = np.bincount(part_of_vertex)[part_of_vertex] == 1
        starts = np.flatnonzero(continues | is_lone_point)
        ends = starts + continues[starts]
        vertices = self._embedded(self._flipped(vertices))
        return Segments(vertices[starts], vertices[ends], site_of_part[part_of_vertex[starts]])

    def _containing(self, points: Array) -> tuple[Array, Array]:
        """Each pair of a point and a site whose area holds it."""
        import shapely

        no_pairs = np.zeros(0, dtype=np.intp)
        area_sites = np.flatnonzero(shapely.get_dimensions(self.shapes) == _AREA)
        if not len(area_sites):
            return no_pairs, no_pairs
        areas = self.shapes[area_sites]
        shapely.prepare(areas)
        tree = shapely.STRtree(areas)
        west, _, east, _ = shapely.total_bounds(areas)
        plane = self._flipped(points)
        # A longitude may be written a whole turn away from those of the shapes.
        turns = (0,) if self.unit == "planar" else (0, 360, -360)
        rows = [no_pairs]
        sites = [no_pairs]
        for turn in turns:
            across = plane[:, 0] + turn
            near = np.flatnonzero((across >= west) & (across <= east))
            for block in np.split(near, range(_POINTS_AT_ONCE, len(near), _POINTS_AT_ONCE)):
                shifted = plane[block] + (turn, 0)
                point, area = tree.query(shapely.points(shifted))
                holds = shapely.intersects_xy(areas[area], shifted[point])
                rows.append(block[point[holds]])
                sites.append(area_sites[area[holds]])
        return np.concatenate(rows), np.concatenate(sites)

    def _nearest_edges(self, points: Array) -> tuple[Array, Array]:
        """(2, point): the two sites whose edges are nearest, and the distances to those edges."""
        embedded = self._embedded(points)
        sites, places = self._segments.nearest_two(embedded)
        distances = np.linalg.norm(places - embedded, axis=2)
        if self.unit != "planar":
            for rank, far in enumerate(distances > _CHORD_ENOUGH):
                if far.any():
                    distances[rank, far] = projection.geodesics(embedded[far], places[rank, far])
            distances /= geometry.METRES[self.unit]
        distances[sites < 0] = np.inf
        return sites, distances

    def locate(self, points: Array) -> Located:
        """A site that holds a point is its nearest, at the distance 0, whichever edge is nearer."""
        (first_site, second_site), (first_edge, second_edge) = self._nearest_edges(points)
        rows, holders = self._containing(points)
        holder_count = np.bincount(rows, minlength=len(points))
        inside = holder_count > 0
        nearest = first_site.copy()
        nearest[rows] = holders
        is_first = nearest == first_site
        is_second = ~is_first & (nearest == second_site)
        border = np.where(is_second, second_edge, first_edge)
        other_edge = np.where(is_first, second_edge, first_edge)
        return Located(
            nearest=nearest,
            distance=np.where(inside, 0, first_edge),
            second=np.where(holder_count > 1, 0, other_edge),
            border=np.where(inside, -border, border),
        )

    def within(self, points: Array, reach: float) -> tuple[Array, Array]:
        chord = reach
        if self.unit != "planar":
            chord = geometry.chord(reach * geometry.METRES[self.unit], "m")
        batches = [self._containing(points), *self._segments.within(self._embedded(points), chord)]
        # A pair may recur. Coded as one number, it is easily kept once.
        site_count = len(self.shapes)
        coded = [np.unique(rows * site_count + sites) for rows, sites in batches]
        pairs = np.unique(np.concatenate(coded))
        return np.divmod(pairs, site_count)

    def _stretch(self, centre: Array) -> Array:
        """The lengths, in the unit of distance, of a step along each axis near this point."""
        if self.unit == "planar":
            return np.ones(2)
        degree = _METRES_IN_DEGREE / geometry.METRES[self.unit]
        cosine = max(_LEAST_COSINE, np.cos(np.radians(centre[0])))
        return np.array([cosine * degree, degree])

    def outlines(self, sites: Array, radii: Sequence[float]) -> Array:
        import shapely

        pieces = [np.zeros((0, 2))]
        for site in sites.tolist():
            stretch = self._stretch(self.centres[site])
            flat = shapely.transform(self.shapes[site], stretch.__rmul__)
            for radius in radii:
                outline = shapely.buffer(flat, radius) if radius else flat
                spacing = shapely.length(outline) * len(sites) / _DRAWN_VERTICES
                outline = shapely.simplify(outline, spacing / _TOLERANCES_IN_SPACING)
                for line in _lines(outline):
                    if len(line) > 1:
                        pieces.append(np.vstack([line / stretch, (np.nan, np.nan)]))
        return self._flipped(np.vstack(pieces))

    def moved(self, sites: Array, centres: Array) -> ShapeSites:
        """Each shape keeps its size on the ground, whatever its new latitude."""
        import shapely

        old_centres = self.centres[sites]
        moves = zip(old_centres, centres, strict=True)
        scales = np.array([self._stretch(old) / self._stretch(new) for old, new in moves])
        vertices, owners = shapely.get_coordinates(self.shapes[sites], return_index=True)
        offsets = vertices - self._flipped(old_centres)[owners]
        shifted = offsets * scales[owners] + self._flipped(centres)[owners]
        return replace(self, shapes=shapely.set_coordinates(self.shapes[sites].copy(), shifted))


def _unwrapped(shape: Any) -> Any:
    """A shape in degrees; if it crosses the date line, with longitudes from 0 to 360."""
    import shapely

    def eastward(points: Array) -> Array:
        return np.column_stack([points[:, 0] % 360, points[:, 1]])

    if any(map(_crosses_date_line, _lines(shape))):
        return shapely.transform(shape, eastward)
    return shape


def _crosses_date_line(line: Array) -> bool:
    # A jump of a whole turn is an edge that is meant to go around the globe.
    jumps = np.abs(np.diff(line[:, 0]))
    return bool(np.any((jumps > 180) & (jumps < 360)))


def _simple_parts(shapes: Any) -> tuple[Any, Array]:
    """Points, lines and polygons' boundaries, and the position of the shape that each is from."""
    import shapely

    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, collection_of_part = shapely.get_parts(shapes, return_index=True)
        owners = owners[collection_of_part]
    is_area = shapely.get_dimensions(shapes) == _AREA
    borders, area_of_border = shapely.get_rings(shapes[is_area], return_index=True)
    parts = np.concatenate([shapes[~is_area], borders])
    owners = np.concatenate([owners[~is_area], owners[is_area][area_of_border]])
    order = np.argsort(owners, kind="stable")
    return parts[order], owners[order]


def _lines(shape: Any) -> Iterator[Array]:
    import shapely

    parts, _ = _simple_parts(np.array([shape]))
    return map(shapely.get_coordinates, parts)
