"""Coordinate systems, through pyproj.

Degrees are [latitude, longitude]; a system's own coordinates are [x, y].
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from didspec.errors import DataError, missing_extra
from didspec.stats.arrays import Array

DEGREES = "OGC:CRS84"
LARGEST_LATITUDE = 90
LARGEST_LONGITUDE = 360  # some sources count from 0 to 360
# The ellipsoid of WGS 84: its radius at the equator in metres, and e².
_EQUATOR = 6_378_137.0
_ECCENTRICITY_SQUARED = 0.00669437999014
_SHOWN_CHARACTERS = 80  # a system may be given as pages of WKT


@cache
def system(crs: str) -> Any:
    try:
        import pyproj
    except ImportError:
        raise missing_extra("a coordinate system", "pyogrio shapely pyproj", "geo") from None
    try:
        return pyproj.CRS.from_user_input(int(crs) if crs.isdecimal() else crs)
    except pyproj.exceptions.CRSError:
        cause = f"unknown coordinate system '{crs[:_SHOWN_CHARACTERS]}'"
        raise DataError(cause, hint="give its code, such as EPSG:2926") from None


@cache
def _transformer(source: str, target: str) -> Any:
    import pyproj

    pyproj.network.set_network_enabled(False)
    return pyproj.Transformer.from_crs(system(source), system(target), always_xy=True)


def transform(points: Array, source: str, target: str) -> Array:
    if system(source) == system(target):
        return points
    moved = np.column_stack(_transformer(source, target).transform(*points.T))
    lost = np.isinf(moved).any(axis=1)
    if lost.any():
        x, y = points[np.argmax(lost)]
        cause = f"the point ({x:g}, {y:g}) is not in {system(source).name}"
        raise DataError(cause, hint="check crs, and that x comes before y")
    return moved


def to_degrees(points: Array, crs: str | None) -> Array:
    """From [x, y]. With no system, the coordinates must be degrees already."""
    if crs is not None:
        return np.asarray(transform(points, crs, DEGREES)[:, ::-1])
    largest = np.abs(np.nan_to_num(points)).max(axis=0, initial=0)
    if (largest > (LARGEST_LONGITUDE, LARGEST_LATITUDE)).any():
        cause = "the shapes have no coordinate system, and are not in degrees"
        raise DataError(cause, hint="give crs or data_crs under sites:, such as EPSG:2926")
    return np.asarray(points[:, ::-1])


def on_ellipsoid(degrees: Array) -> Array:
    """Metres from the Earth's centre, on WGS 84.

    N (cos φ cos λ, cos φ sin λ, (1 − e²) sin φ), where N = a / √(1 − e² sin² φ).
    """
    latitude, longitude = np.radians(degrees).T
    sine = np.sin(latitude)
    normal = _EQUATOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    from_axis = normal * np.cos(latitude)
    x = from_axis * np.cos(longitude)
    y = from_axis * np.sin(longitude)
    z = normal * (1 - _ECCENTRICITY_SQUARED) * sine
    return np.column_stack([x, y, z])


def geodesics(start: Array, end: Array) -> Array:
    """Metres along the ellipsoid between points that lie on it."""
    import pyproj

    ellipsoid = pyproj.Geod(ellps="WGS84")
    _, _, metres = ellipsoid.inv(*_longitude_latitude(start), *_longitude_latitude(end))
    return np.asarray(metres)


def _longitude_latitude(points: Array) -> tuple[Array, Array]:
    """The inverse of `on_ellipsoid`: tan λ = y / x, and tan φ = z / ((1 − e²) √(x² + y²))."""
    x, y, z = points.T
    longitude = np.arctan2(y, x)
    latitude = np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
    return np.degrees(longitude), np.degrees(latitude)
