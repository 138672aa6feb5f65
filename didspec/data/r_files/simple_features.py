"""The shapes of the package sf, as WKB with their coordinate system."""

from __future__ import annotations

import struct

import numpy as np

from didspec.data.r_files.objects import RObject
from didspec.errors import DataError
from didspec.stats.arrays import Array

_WKB_NUMBERS = {
    "POINT": 1,
    "LINESTRING": 2,
    "POLYGON": 3,
    "MULTIPOINT": 4,
    "MULTILINESTRING": 5,
    "MULTIPOLYGON": 6,
    "GEOMETRYCOLLECTION": 7,
    "CIRCULARSTRING": 8,
    "COMPOUNDCURVE": 9,
    "CURVEPOLYGON": 10,
    "MULTICURVE": 11,
    "MULTISURFACE": 12,
}
# Without heights, these are their flat counterparts.
_FLAT_TYPES = {"TRIANGLE": "POLYGON", "TIN": "MULTIPOLYGON", "POLYHEDRALSURFACE": "MULTIPOLYGON"}
# The parts of any other collection name their own types.
_TYPE_OF_PARTS = {"MULTILINESTRING": "LINESTRING", "MULTIPOLYGON": "POLYGON"}


def to_wkb(shapes: RObject) -> list[bytes | None]:
    return [None if shape.kind == "NULL" else _wkb(shape) for shape in shapes.values]


def coordinate_system(shapes: RObject) -> str | None:
    """sf stores WKT. Before its version 0.9 it stored an EPSG number and a PROJ string."""
    crs = shapes.attributes.get("crs")
    fields = crs.fields() if crs and crs.kind == "list" else {}
    if "epsg" in fields and fields["epsg"].kind != "character":
        (number,) = fields["epsg"].floats()
        if not np.isnan(number):
            return f"EPSG:{number:.0f}"
    definitions = RObject("list", attributes=fields)
    stated = [*definitions.words("wkt"), *definitions.words("proj4string")]
    return next(filter(None, stated), None)


def _wkb(shape: RObject, type_name: str | None = None) -> bytes:
    type_name = type_name or _type_of(shape)
    if type_name == "POINT":
        return _point(shape.floats())
    if type_name in ("LINESTRING", "CIRCULARSTRING"):
        return _heading(type_name) + _line(shape)
    if type_name == "POLYGON":
        parts = [_line(ring) for ring in shape.values]
    elif type_name == "MULTIPOINT":
        parts = [_point(point) for point in _points(shape)]
    else:
        parts = [_wkb(part, _TYPE_OF_PARTS.get(type_name)) for part in shape.values]
    return _heading(type_name) + struct.pack("<I", len(parts)) + b"".join(parts)


def _type_of(shape: RObject) -> str:
    for name in shape.classes:
        if name in _WKB_NUMBERS or name in _FLAT_TYPES:
            return _FLAT_TYPES.get(name, name)
    cause = f"its shapes include one of the unknown class {' '.join(shape.classes) or shape.kind}"
    raise DataError(cause, hint="in R, write a GeoPackage with sf::st_write()")


def _heading(type_name: str) -> bytes:
    return struct.pack("<BI", 1, _WKB_NUMBERS[type_name])


def _point(coordinates: Array) -> bytes:
    return _heading("POINT") + struct.pack("<2d", *coordinates[:2])


def _line(matrix: RObject) -> bytes:
    points = _points(matrix)
    return struct.pack("<I", len(points)) + points.astype("<f8").tobytes()


def _points(matrix: RObject) -> Array:
    """x and y, without height or measure."""
    return matrix.floats().reshape(matrix.shape, order="F")[:, :2]
