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
def is_known(crs: str) -> bool:
    try:
        system(crs)
    except DataError:
        return False
    return True


def name_of(crs: str) -> str:
    return str(system(crs).name) if is_known(crs) else crs[:_SHOWN_CHARACTERS]


def are_same(given: str, stored: str) -> bool:
    """Whatever the order of their axes, since coordinates are always [x, y] here."""
    return is_known(stored) and system(given).equals(system(stored), ignore_axis_order=True)


def of_srid(srid: int) -> str:
    """A database numbers systems as the EPSG does, and as Esri does where the EPSG has none."""
    codes = [f"EPSG:{srid}", f"ESRI:{srid}"]
    return next(filter(is_known, codes), f"SRID={srid}")


@cache
def standard_name(crs: str) -> str | None:
    """One name for a system, however a file spells it. None for a GeoPackage's undefined ones."""
    if not is_known(crs):
        return crs
    if system(crs).name.lower().startswith("undefined"):
        return None
    if are_same(DEGREES, crs):
        return DEGREES
    identifier = system(crs).to_json_dict().get("id", {})
    code = f"{identifier.get('authority')}:{identifier.get('code')}"
    return code if identifier and are_same(crs, code) else crs


@cache
def _transformer(source: str, target: str) -> Any:
    import pyproj

    pyproj.network.set_network_enabled(False)
    try:
        return pyproj.Transformer.from_crs(system(source), system(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        cause = f"the coordinate system {name_of(source)} cannot be turned into {name_of(target)}"
        hint = "give the true one as crs or data_crs; for one local grid, set distance_unit: planar"
        raise DataError(cause, hint=hint) from None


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
    beyond = beyond_degrees(points)
    if beyond.any():
        raise not_degrees_error(points[beyond], "the shapes have no coordinate system, and")
    return np.asarray(points[:, ::-1])


def beyond_degrees(points: Array) -> Array:
    """The points [x, y] that cannot be a longitude and a latitude."""
    return np.asarray((np.abs(points) > (LARGEST_LONGITUDE, LARGEST_LATITUDE)).any(axis=1))


def not_degrees_error(points: Array, subject: str) -> DataError:
    x, y = points[0]
    cause = f"{subject} are not in degrees: one is at ({x:.7g}, {y:.7g})"
    hint = "give crs or data_crs under sites:, such as EPSG:2926"
    if not beyond_degrees(points[:, ::-1]).any():
        hint = f"the coordinates may be swapped, since a shape has longitude first; if not, {hint}"
    return DataError(cause, hint=hint)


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
