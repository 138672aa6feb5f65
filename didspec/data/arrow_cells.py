"""Arrow arrays to columns, where there is nothing to decide."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import Column
from didspec.stats.arrays import Array

# From here on a double cannot hold every whole number, so two ids could become one.
INEXACT_FROM = 2**53
_MICROSECONDS_PER_DAY = 86_400e6
_FIXED_OFFSET = re.compile(r"[+-]([01]\d|2[0-3]):?[0-5]\d")


def in_one_chunk(cells: Any) -> Any:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def without_zero_decimals(cells: Any) -> Any:
    """Text such as 12.0 or 12. as 12."""
    return pc.replace_substring_regex(cells, r"\.0*$", "")


def as_floats(cells: Any) -> Array:
    floats = pc.cast(cells, pa.float64(), safe=False)
    return np.asarray(floats.to_numpy(zero_copy_only=False))


def as_days(cells: Any, microsecond_type: Any) -> Array:
    """Timestamps, times or durations in days. `microsecond_type` is their type in that unit."""
    cells = pc.cast(cells, microsecond_type, safe=False)
    microseconds = pc.cast(cells, pa.int64())
    return as_floats(microseconds) / _MICROSECONDS_PER_DAY


def as_dates(cells: Any) -> Column:
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        cells = _by_own_clock(cells)
    return Column(as_days(cells, pa.timestamp("us")), "date")


def _by_own_clock(cells: Any) -> Any:
    zone = cells.type.tz
    if not _FIXED_OFFSET.fullmatch(zone):
        return pc.local_timestamp(cells)
    # Not every release of Arrow takes an offset for a zone.
    offset = datetime.datetime.strptime(zone, "%z").utcoffset()
    in_utc = pc.cast(cells, pa.timestamp("us"), safe=False)
    return pc.add(in_utc, pa.scalar(offset, pa.duration("us")))


def as_text(cells: Any, ordered: bool = True) -> Column:
    """Text as it stands. Without `ordered` the levels stay as they appear, which is quicker."""
    encoded = pc.dictionary_encode(in_one_chunk(cells))
    levels = encoded.dictionary.to_pylist()
    if not ordered:
        return Column(as_floats(encoded.indices), "text", levels)
    level_codes = np.asarray(pc.fill_null(encoded.indices, -1))
    return Column.from_codes(level_codes, levels)


def level_of_row(text: Column) -> Array:
    """The position of each row's level, or -1 where it is missing."""
    return np.asarray(np.nan_to_num(text.values, nan=-1).astype(np.intp))
