"""Coordinate systems, through pyproj. Degrees are [latitude, longitude]; a system's own coordinates are [x, y]."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from didspec.errors import DataError, missing_extra
from didspec.stats.arrays import Array

DEGREES = "OGC:CRS84"
_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014


@cache
def system(crs: str) -> Any:
    try:
        import pyproj
    except ImportError:
        raise missing_extra("a coordinate system", "pyogrio shapely pyproj", "geo") from None
    try:
        return pyproj.CRS.from_user_input(int(crs) if crs.isdecimal() else crs)
    except pyproj.exceptions.CRSError:
        raise DataError(
            f"unknown coordinate system '{crs[:80]}'", hint="give its code, such as EPSG:2926"
        ) from None


@cache
def _transformer(source: str, target: str) -> Any:
    import pyproj

    pyproj.network.set_network_enabled(False)
    return pyproj.Transformer.from_crs(system(source), system(target), always_xy=True)


def transform(points: Array, source: str, target: str) -> Array:
    if system(source) == system(target):
        return points
    moved = np.column_stack(_transformer(source, target).transform(*points.T))
    if np.isinf(moved).any():
        x, y = points[np.argmax(np.isinf(moved).any(axis=1))]
        raise DataError(
            f"the point ({x:g}, {y:g}) is not in {system(source).name}",
            hint="check crs, and that x comes before y",
        )
    return moved


def to_degrees(points: Array, crs: str | None) -> Array:
    """From [x, y]. With no system, the coordinates must be degrees already."""
    if crs is None and (np.abs(np.nan_to_num(points)).max(axis=0, initial=0) > (360, 90)).any():
        raise DataError(
            "the shapes have no coordinate system, and are not in degrees",
            hint="give crs or data_crs under sites:, such as EPSG:2926",
        )
    return np.asarray((points if crs is None else transform(points, crs, DEGREES))[:, ::-1])


def on_ellipsoid(degrees: Array) -> Array:
    """Metres from the Earth's centre, on WGS 84."""
    latitude, longitude = np.radians(degrees).T
    sine, cosine = np.sin(latitude), np.cos(latitude)
    normal = _EQUATOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    across = normal * cosine
    return np.column_stack(
        [
            across * np.cos(longitude),
            across * np.sin(longitude),
            normal * (1 - _ECCENTRICITY_SQUARED) * sine,
        ]
    )


def geodesics(start: Array, end: Array) -> Array:
    """Metres along the ellipsoid between points that lie on it."""
    import pyproj

    def degrees(points: Array) -> tuple[Array, Array]:
        x, y, z = points.T
        return np.degrees(np.arctan2(y, x)), np.degrees(
            np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
        )

    return np.asarray(pyproj.Geod(ellps="WGS84").inv(*degrees(start), *degrees(end))[2])
