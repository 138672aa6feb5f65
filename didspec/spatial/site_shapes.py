"""Sites as things that have a distance, and the simplest kind: points on a sphere or a plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from didspec.spatial import geometry
from didspec.stats.arrays import Array

_ROUNDING_MARGIN = 1 + 1e-12  # so that a site at exactly the reach is within it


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
        """Lines at these distances from these sites, with a row of NaN between lines.

        At 0, the shapes themselves.
        """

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

        point_tree = KDTree(geometry.embed(points, self.unit))
        site_tree = KDTree(geometry.embed(self.centres, self.unit))
        chord = geometry.chord(reach, self.unit) * _ROUNDING_MARGIN
        pairs = point_tree.sparse_distance_matrix(site_tree, chord, output_type="ndarray")
        return pairs["i"], pairs["j"]

    def outlines(self, sites: Array, radii: Sequence[float]) -> Array:
        drawn_radii = [radius for radius in radii if radius]
        return geometry.circles(self.centres[sites], drawn_radii, self.unit)

    def moved(self, sites: Array, centres: Array) -> PointSites:
        return PointSites(centres, self.unit)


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
