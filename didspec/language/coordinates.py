"""The one check of coordinates, for everything that uses them: their order, their range, and failed geocodes."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from didspec.errors import DataError, Span
from didspec.language.tree import Node
from didspec.stats.arrays import Array

_LATITUDE = re.compile(r"(?<![a-z])(lat|latitude|latit)(?![a-z])|lat(itude)?$")
_LONGITUDE = re.compile(r"(?<![a-z])(lon|long|lng|longitude)(?![a-z])|(lon|lng|long|longitude)$")
_FAILURE_CODES = (0, -1, -9, -99, -999, -9_999, 999, 9_999)
_FAR = 10  # times the extent of the other rows


def check_coordinates(
    points: Array,
    unit: str,
    nodes: Sequence[Node],
    name_rows: Callable[[Array], str],
    owner: str = "",
    span: Span | None = None,
) -> list[str]:
    """Raises for what cannot be coordinates, and returns warnings of what probably is not."""
    names, warnings = [f"{owner}{node}" for node in nodes], []
    failed = _failed(points, unit)
    if unit != "planar":
        _check_range(points, names, failed, name_rows, span or nodes[0].span)
        first, second = (str(node).lower() for node in nodes)
        if (_LONGITUDE.search(first) and _LATITUDE.search(second)) or (first, second) == ("x", "y"):
            warnings.append(
                f"{names[0]} is read as latitude and {names[1]} as longitude, so the distances are probably "
                "wrong. Swap "
                f"them: [{nodes[1]}, {nodes[0]}]."
            )
    if failed.any():
        example = ", ".join(f"{value:g}" for value in points[np.argmax(failed)])
        warnings.append(
            f"The coordinates are exactly ({example}) on {name_rows(failed)}, which usually marks a failed geocode."
        )
    return warnings


def may_have_failed(points: Array) -> Array:
    """Rows with a coordinate that geocoders use as a code."""
    return np.asarray(np.isin(points, _FAILURE_CODES).any(axis=1))


def _failed(points: Array, unit: str) -> Array:
    """Rows at (0, 0) on the globe; and rows with a code such as 0 or −999 that lie far from all others."""
    coded = may_have_failed(points)
    failed = (points == 0).all(axis=1) & (unit != "planar")
    others = points[~coded & np.isfinite(points).all(axis=1)] if coded.any() else points[:0]
    if len(others) > max(1, coded.sum()) and points.shape[1] == 2:
        low, high = others.min(axis=0), others.max(axis=0)
        reach = _FAR * (high - low).max()
        failed |= coded & ((points < low - reach) | (points > high + reach)).any(axis=1)
    return np.asarray(failed)


def _check_range(
    points: Array,
    names: Sequence[str],
    failed: Array,
    name_rows: Callable[[Array], str],
    span: Span | None,
) -> None:
    sizes = np.abs(np.nan_to_num(points))
    beyond = (sizes[:, 0] > 90) | (sizes[:, 1] > 360)
    if not beyond.any():
        return
    if failed[beyond].all():
        code = points[np.argmax(beyond), np.argmax(sizes[np.argmax(beyond)])]
        cause = f"{names[0]} and {names[1]} are not degrees on {name_rows(beyond)}"
        raise DataError(
            cause,
            span,
            f'if {code:g} marks a failed geocode, add missing: ["{code:g}"] beside the path',
        )
    latitude, longitude = sizes.max(axis=0)
    if max(latitude, longitude) > 360:
        cause = (
            f"{names[0]} and {names[1]} reach {latitude:g} and {longitude:g}, which are not degrees"
        )
        raise DataError(cause, span, "for projected coordinates set distance_unit to planar")
    cause = f"{names[0]} is read as latitude, but reaches {latitude:g}, beyond ±90"
    raise DataError(
        cause,
        span,
        f"the columns may be swapped: latitude comes first, as in [{names[1]}, {names[0]}]",
    )
