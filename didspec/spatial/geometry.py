"""Distances between points: great-circle for [lat, lon], Euclidean for projected coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array

_EARTH_METRES = 6_371_008.8  # the mean radius
_SERIES_REACH = (
    2.5e-4  # of (chord / radius)²; the first term left out is then under 3e-14 of the sum
)
METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048}


def _radius(unit: str) -> float:
    return _EARTH_METRES / METRES[unit]


def embed(points: Array, unit: str) -> Array:
    """Points in a space where straight lines order distances rightly, across the date line and at the poles too."""
    if unit == "planar":
        return points
    latitude, longitude = np.radians(points).T
    across = np.cos(latitude)
    sphere: Array = np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )
    return sphere * _radius(unit)


def arc(chords: Array, unit: str) -> Array:
    """Distance along the surface, from the straight line between embedded points: 2R asin(c / 2R)."""
    if unit == "planar":
        return chords
    return np.asarray(2 * _radius(unit) * np.arcsin(np.minimum(chords / (2 * _radius(unit)), 1)))


def squared_arcs(squares: Array, unit: str, factor: float = 1.0) -> Array:
    """`factor` times the squared distance along the surface, from squared chords.

    Within some 100 km a short series is exact to 13 digits, and several times as quick as the arcsine.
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
    return float(2 * _radius(unit) * np.sin(min(distance / (2 * _radius(unit)), np.pi / 2)))


def nearest_two(points: Array, sites: Array, unit: str) -> tuple[Array, Array, Array]:
    """Each point's nearest site, the distance to it, and the distance to the next (infinite if there is no other)."""
    from scipy.spatial import KDTree

    chords, indices = KDTree(embed(sites, unit)).query(embed(points, unit), k=2)
    second = arc(chords[:, 1], unit) if len(sites) > 1 else np.full(len(points), np.inf)
    return indices[:, 0], arc(chords[:, 0], unit), second


def circles(centres: Array, radii: Sequence[float], unit: str) -> Array:
    """Points around each centre at each radius, with a row of NaN between circles."""
    bearing = np.append(np.linspace(0, 2 * np.pi, 49), np.nan)
    first, second = centres.T[:, :, None, None]
    reach = np.asarray(radii)[:, None]
    if unit == "planar":
        return np.column_stack(
            [(first + reach * np.cos(bearing)).ravel(), (second + reach * np.sin(bearing)).ravel()]
        )
    start, angle = np.radians(first), reach / _radius(unit)
    sine = np.clip(
        np.sin(start) * np.cos(angle) + np.cos(start) * np.sin(angle) * np.cos(bearing), -1, 1
    )
    turn = np.arctan2(
        np.sin(bearing) * np.sin(angle) * np.cos(start), np.cos(angle) - np.sin(start) * sine
    )
    return np.column_stack(
        [np.degrees(np.arcsin(sine)).ravel(), (second + np.degrees(turn)).ravel()]
    )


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
        return (points[:, 1] - self.middle + 180) % 360 - 180 + self.middle, points[:, 0]


def flat_map(points: Array, unit: str) -> FlatMap:
    if unit == "planar":
        return FlatMap(None, 1.0, ("First coordinate", "Second coordinate"), unit)
    middle = float(np.degrees(np.angle(np.exp(1j * np.radians(points[:, 1])).mean())))
    return FlatMap(
        middle,
        1 / max(float(np.cos(np.radians(points[:, 0].mean()))), 0.05),
        ("Longitude", "Latitude"),
        unit,
    )
