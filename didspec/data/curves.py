"""Shapes with arcs, which Shapely cannot hold, as short straight edges. GDAL draws them."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from didspec.stats.arrays import Array

_CURVE = re.compile("CIRCULARSTRING|CURVE|MULTISURFACE", re.IGNORECASE)
_SHAPE_CHARACTERS = re.compile(r"[A-Za-z0-9\s(),.+-]+")
_GDAL_SETTINGS = {
    "OGR_ARC_STEPSIZE": "0.5",  # degrees; an edge is then within 0.001% of the radius from its arc
    "OGR_CSV_MAX_LINE_SIZE": "-1",
}


def straightened(cells: Sequence[str]) -> Array:
    """The shape of each cell of WKT or hexadecimal WKB, or None where it holds none."""
    import pyogrio.raw
    import shapely

    lines = ["position,shape"]
    for position, cell in enumerate(cells):
        checked = " ".join(cell.split()) if _SHAPE_CHARACTERS.fullmatch(cell) else ""
        lines.append(f'{position},"{checked}"')
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("curves.csv", "\n".join(lines))
    with _drawing_finely(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, _, wkb, _ = pyogrio.raw.read(
            packed.getvalue(), force_2d=True, GEOM_POSSIBLE_NAMES="shape", KEEP_GEOM_COLUMNS="NO"
        )
    return np.asarray(shapely.from_wkb(wkb, on_invalid="ignore"))


@contextmanager
def _drawing_finely() -> Iterator[None]:
    import pyogrio

    earlier = {name: pyogrio.get_gdal_config_option(name) for name in _GDAL_SETTINGS}
    pyogrio.set_gdal_config_options(_GDAL_SETTINGS)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(earlier)


def straightened_collection(collection: Any) -> Any:
    """Neither library looks for arcs inside a collection, so its members go one by one."""
    import shapely

    text = shapely.to_wkt(collection, rounding_precision=-1)
    if not _CURVE.search(text):
        return collection
    members = straightened(_members(text))
    if shapely.is_missing(members).any():
        return None
    return shapely.GeometryCollection(list(map(straightened_collection, members)))


def _members(collection: str) -> list[str]:
    """The WKT of each member."""
    inside = collection[collection.index("(") + 1 : -1]
    members = []
    start = 0
    depth = 0
    for mark in re.finditer("[(),]", inside):
        depth += {"(": 1, ")": -1, ",": 0}[mark[0]]
        if mark[0] == "," and depth == 0:
            members.append(inside[start : mark.start()])
            start = mark.end()
    return [*members, inside[start:]]
