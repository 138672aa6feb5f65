"""The one check of coordinates: their order, their range, and failed geocodes."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from didspec.cautions import Caution
from didspec.errors import DataError, Span
from didspec.language import codes
from didspec.language.tree import Node
from didspec.spatial.projection import LARGEST_LATITUDE, LARGEST_LONGITUDE
from didspec.stats.arrays import Array

_LATITUDE = re.compile(r"(?<![a-z])(lat|latitude|latit)(?![a-z])|lat(itude)?$")
_LONGITUDE = re.compile(r"(?<![a-z])(lon|long|lng|longitude)(?![a-z])|(lon|lng|long|longitude)$")
_FAILURE_CODES = (0, -1, -9, -99, -999, -9_999, 999, 9_999)
# A code may be a real coordinate too, unless it lies this many times the others' extent from them.
_FAR = 10


def check_coordinates(
    points: Array,
    unit: str,
    nodes: Sequence[Node],
    name_rows: Callable[[Array], str],
    owner: str = "",
    span: Span | None = None,
) -> list[Caution]:
    """Raises for what cannot be coordinates, and returns warnings of what probably is not."""
    names = [f"{owner}{node}" for node in nodes]
    warnings = []
    failed = _failed(points, unit)
    if unit != "planar":
        _check_range(points, names, failed, name_rows, span or nodes[0].span)
        if _named_as_swapped(nodes):
            text = (
                f"{names[0]} is read as latitude and {names[1]} as longitude, "
                f"so the distances are probably wrong. Swap them: [{nodes[1]}, {nodes[0]}]."
            )
            warnings.append(codes.SWAPPED_COORDINATES.warn(text))
    if failed.any():
        example = ", ".join(f"{value:g}" for value in points[np.argmax(failed)])
        text = (
            f"The coordinates are exactly ({example}) on {name_rows(failed)}, "
            "which usually marks a failed geocode."
        )
        warnings.append(codes.FAILED_GEOCODE.warn(text))
    return warnings


def _named_as_swapped(nodes: Sequence[Node]) -> bool:
    first, second = (str(node).lower() for node in nodes)
    if (first, second) == ("x", "y"):
        return True
    return bool(_LONGITUDE.search(first) and _LATITUDE.search(second))


def may_have_failed(points: Array) -> Array:
    """Rows with a coordinate that geocoders use as a code."""
    return np.asarray(np.isin(points, _FAILURE_CODES).any(axis=1))


def _failed(points: Array, unit: str) -> Array:
    """Rows at (0, 0) on the globe, and rows with a code such as −999 that lie far from the rest."""
    coded = may_have_failed(points)
    failed: Array = (points == 0).all(axis=1) & (unit != "planar")
    if not coded.any() or points.shape[1] != 2:
        return failed
    sound = points[~coded & np.isfinite(points).all(axis=1)]
    if len(sound) > coded.sum():
        low = sound.min(axis=0)
        high = sound.max(axis=0)
        reach = _FAR * (high - low).max()
        outside = (points < low - reach) | (points > high + reach)
        failed |= coded & outside.any(axis=1)
    return failed


def _check_range(
    points: Array,
    names: Sequence[str],
    failed: Array,
    name_rows: Callable[[Array], str],
    span: Span | None,
) -> None:
    sizes = np.abs(np.nan_to_num(points))
    beyond = (sizes[:, 0] > LARGEST_LATITUDE) | (sizes[:, 1] > LARGEST_LONGITUDE)
    if not beyond.any():
        return
    if failed[beyond].all():
        row = np.argmax(beyond)
        code = points[row, np.argmax(sizes[row])]
        cause = f"{names[0]} and {names[1]} are not degrees on {name_rows(beyond)}"
        hint = f'if {code:g} marks a failed geocode, add missing: ["{code:g}"] beside the path'
        raise DataError(cause, span, hint)
    latitude, longitude = sizes.max(axis=0)
    if max(latitude, longitude) > LARGEST_LONGITUDE:
        reached = f"{latitude:g} and {longitude:g}"
        cause = f"{names[0]} and {names[1]} reach {reached}, which are not degrees"
        hint = (
            "for projected coordinates set distance_unit to planar, "
            "or under sites: give their system as crs or data_crs"
        )
        raise DataError(cause, span, hint)
    cause = f"{names[0]} is read as latitude, but reaches {latitude:g}, beyond ±90"
    hint = f"the columns may be swapped: latitude comes first, as in [{names[1]}, {names[0]}]"
    raise DataError(cause, span, hint)
