"""Cells that each hold a shape: WKB or WKT, also as databases extend and spell them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from didspec.data import curves
from didspec.data.cells import MISSING
from didspec.stats.arrays import Array

_SRID_PREFIX = re.compile(r"SRID\s*=\s*(-?\d{1,9})\s*;\s*", re.IGNORECASE)
_HEXADECIMAL = re.compile(r"(?:\\{1,2}x|0x)?(0[01][0-9a-f]*)", re.IGNORECASE)
_SRID_FLAG = 0x20000000  # in the type of an extended WKB, which the SRID then follows


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapeCells:
    geometries: Array  # None where the cell is empty or unreadable
    srids: Array  # the system that each cell names; 0 for none
    unreadable: Array
    closed: Array  # polygons whose last point was not their first

    @staticmethod
    def of(geometries: Array) -> ShapeCells:
        """From Shapely's own objects."""
        srids = np.zeros(len(geometries), dtype=int)
        no_rows = np.zeros(len(geometries), dtype=bool)
        return ShapeCells(geometries=geometries, srids=srids, unreadable=no_rows, closed=no_rows)

    def take(self, rows: Array) -> ShapeCells:
        return ShapeCells(
            geometries=self.geometries[rows],
            srids=self.srids[rows],
            unreadable=self.unreadable[rows],
            closed=self.closed[rows],
        )


def read_shape_cells(cells: Sequence[bytes | str | None]) -> ShapeCells:
    """Bytes are WKB. Text is WKT, or WKB in hexadecimal. Either may name an SRID."""
    import shapely

    plain = np.full(len(cells), None, dtype=object)
    srids = np.zeros(len(cells), dtype=int)
    for row, cell in enumerate(cells):
        plain[row], srids[row] = _without_srid(cell)
    is_filled = plain.astype(bool)

    geometries = _from_plain(plain, "ignore")
    closed = is_filled & shapely.is_missing(geometries)
    with suppress(ValueError):  # Shapely closes a ring from its release 2.1 on
        geometries[closed] = _from_plain(plain[closed], "fix")
    closed &= ~shapely.is_missing(geometries)
    may_be_curved = is_filled & shapely.is_missing(geometries)
    if may_be_curved.any():
        texts = [cell if isinstance(cell, str) else cell.hex() for cell in plain[may_be_curved]]
        geometries[may_be_curved] = curves.straightened(texts)
    is_collection = shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION
    for row in np.flatnonzero(is_collection).tolist():
        geometries[row] = curves.straightened_collection(geometries[row])
    unreadable = is_filled & shapely.is_missing(geometries)
    srids = np.maximum(srids, 0)  # older databases write −1 for none
    return ShapeCells(geometries=geometries, srids=srids, unreadable=unreadable, closed=closed)


def _without_srid(cell: bytes | str | None) -> tuple[bytes | str | None, int]:
    """Plain WKB or WKT, and the SRID that stood in it."""
    if not cell:
        return None, 0
    if isinstance(cell, bytes):
        return _plain_wkb(cell)
    if cell in MISSING:
        return None, 0
    srid = 0
    if prefix := _SRID_PREFIX.match(cell):
        srid = int(prefix[1])
        cell = cell[prefix.end() :]
    digits = _HEXADECIMAL.fullmatch(cell)
    if digits is None or len(digits[1]) % 2:
        return cell, srid
    wkb, inner_srid = _plain_wkb(bytes.fromhex(digits[1]))
    return wkb, srid or inner_srid


def _plain_wkb(cell: bytes) -> tuple[bytes, int]:
    """One byte gives the byte order, four the type, and four more the SRID if there is one."""
    order: Literal["little", "big"] = "little" if cell[0] else "big"
    shape_type = int.from_bytes(cell[1:5], order)
    if not shape_type & _SRID_FLAG:
        return cell, 0
    plain_type = (shape_type ^ _SRID_FLAG).to_bytes(4, order)
    srid = int.from_bytes(cell[5:9], order, signed=True)
    return cell[:1] + plain_type + cell[9:], srid


def _from_plain(cells: Array, on_invalid: str) -> Array:
    import shapely

    is_text = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    geometries = np.full(len(cells), None, dtype=object)
    geometries[is_text] = _parsed(partial(shapely.from_wkt, on_invalid=on_invalid), cells[is_text])
    geometries[~is_text] = _parsed(
        partial(shapely.from_wkb, on_invalid=on_invalid), cells[~is_text]
    )
    return geometries


def _parsed(parse: Callable[[Array], Any], cells: Array) -> Array:
    """None for each cell that Shapely cannot read. One curve makes it refuse a whole array."""
    try:
        return np.asarray(parse(cells))
    except NotImplementedError:
        if len(cells) == 1:
            return np.array([None])
    return np.concatenate([_parsed(parse, half) for half in np.array_split(cells, 2)])
