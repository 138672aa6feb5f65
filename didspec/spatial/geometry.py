"""Distances between points: great-circle for [lat, lon], Euclidean for projected coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array

_EARTH_METRES = 6_371_008.8  # the mean radius
# Of (chord / radius)². The first term left out of the series is then under 3e-14 of the sum.
_SERIES_REACH = 2.5e-4
_CIRCLE_SIDES = 48  # a polygon with this many lies within 0.3% of its circle
_LEAST_COSINE = 0.05  # of the latitude, so that a map near a pole is stretched at most 20 times
METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048}


def _radius(unit: str) -> float:
    return _EARTH_METRES / METRES[unit]


def embed(points: Array, unit: str) -> Array:
    """Points in a space where straight lines order distances rightly, anywhere on the globe.

    R (cos φ cos λ, cos φ sin λ, sin φ), at the latitude φ and the longitude λ.
    """
    if unit == "planar":
        return points
    latitude, longitude = np.radians(points).T
    from_axis = np.cos(latitude)
    x = from_axis * np.cos(longitude)
    y = from_axis * np.sin(longitude)
    z = np.sin(latitude)
    sphere: Array = np.column_stack([x, y, z])
    sphere *= _radius(unit)
    return sphere


def arc(chords: Array, unit: str) -> Array:
    """Distance along the surface, from the chord c between embedded points: 2R asin(c / 2R)."""
    if unit == "planar":
        return chords
    diameter = 2 * _radius(unit)
    half_angle = np.arcsin(np.minimum(chords / diameter, 1))
    return np.asarray(diameter * half_angle)


def squared_arcs(squares: Array, unit: str, factor: float = 1.0) -> Array:
    """`factor` times the squared distance along the surface, from squared chords.

    Within some 100 km the series c² (1 + c² / 12R² + c⁴ / 90R⁴) is exact to 13 digits, and several
    times as quick as the arcsine.
    """
    ratio = 1 / _radius(unit) ** 2
    if squares.max(initial=0) * ratio > _SERIES_REACH:
        return np.asarray(factor * arc(np.sqrt(np.abs(squares)), unit) ** 2)
    series = squares * (factor * ratio**2 / 90)
    series += factor * ratio / 12
    series *= squares
    series += factor
    series *= squares
    return np.asarray(series)


def chord(distance: float, unit: str) -> float:
    """The inverse of `arc`."""
    if unit == "planar":
        return distance
    diameter = 2 * _radius(unit)
    half_angle = min(distance / diameter, np.pi / 2)
    return float(diameter * np.sin(half_angle))


def nearest_two(points: Array, sites: Array, unit: str) -> tuple[Array, Array, Array]:
    """Each point's nearest site, the distance to it, and that to the next (infinite if none)."""
    from scipy.spatial import KDTree

    site_tree = KDTree(embed(sites, unit))
    chords, indices = site_tree.query(embed(points, unit), k=2)
    second = arc(chords[:, 1], unit) if len(sites) > 1 else np.full(len(points), np.inf)
    return indices[:, 0], arc(chords[:, 0], unit), second


def circles(centres: Array, radii: Sequence[float], unit: str) -> Array:
    """Points around each centre at each radius, with a row of NaN between circles."""
    bearing = np.append(np.linspace(0, 2 * np.pi, _CIRCLE_SIDES + 1), np.nan)
    # The axes are centre, radius and bearing.
    first, second = centres.T[:, :, None, None]
    reach = np.asarray(radii)[:, None]
    if unit == "planar":
        x = first + reach * np.cos(bearing)
        y = second + reach * np.sin(bearing)
        return np.column_stack([x.ravel(), y.ravel()])
    latitude, longitude = _destination(first, second, reach / _radius(unit), bearing)
    return np.column_stack([latitude.ravel(), longitude.ravel()])


def _destination(
    latitude: Array, longitude: Array, angle: Array, bearing: Array
) -> tuple[Array, Array]:
    """The point, in degrees, that lies the angle δ away along a great circle at the bearing θ.

    sin φ′ = sin φ cos δ + cos φ sin δ cos θ
    λ′ = λ + atan2(sin θ sin δ cos φ, cos δ − sin φ sin φ′)
    """
    start = np.radians(latitude)
    end_sine = np.sin(start) * np.cos(angle) + np.cos(start) * np.sin(angle) * np.cos(bearing)
    end_sine = np.clip(end_sine, -1, 1)
    eastward = np.sin(bearing) * np.sin(angle) * np.cos(start)
    outward = np.cos(angle) - np.sin(start) * end_sine
    turn = np.arctan2(eastward, outward)
    return np.degrees(np.arcsin(end_sine)), longitude + np.degrees(turn)


@dataclass(frozen=True)
class FlatMap:
    """Longitude across and latitude up, stretched so that shapes are true near the middle."""

    middle: float | None  # the central longitude; None for planar coordinates
    aspect: float
    labels: tuple[str, str]
    unit: str

    def place(self, points: Array) -> tuple[Array, Array]:
        if self.middle is None:
            return points[:, 0], points[:, 1]
        east_of_middle = (points[:, 1] - self.middle + 180) % 360 - 180
        return east_of_middle + self.middle, points[:, 0]


def flat_map(points: Array, unit: str) -> FlatMap:
    if unit == "planar":
        return FlatMap(None, 1.0, ("First coordinate", "Second coordinate"), unit)
    # The mean of the directions, since that of the longitudes is wrong across the date line.
    directions = np.exp(1j * np.radians(points[:, 1]))
    middle = float(np.degrees(np.angle(directions.mean())))
    cosine = float(np.cos(np.radians(points[:, 0].mean())))
    aspect = 1 / max(cosine, _LEAST_COSINE)
    return FlatMap(middle, aspect, ("Longitude", "Latitude"), unit)
