"""Cells that look like numbers, but stay text because two of them could become one number."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from didspec.columns import Column
from didspec.data.arrow_cells import INEXACT_FROM, as_text
from didspec.data.context import ColumnContext
from didspec.stats.arrays import Array

# With more distinct cells, a column is taken for measurements unless two cells really do merge.
# That spares it a Python string for each.
_MOST_SPELLINGS = 100_000


def whole_ids(cells: Any, values: Array, context: ColumnContext) -> Column | None:
    """Whole numbers that would not survive as numbers, or that the source declared to be text."""
    if context.declared_dates:
        return None
    padded = _any_zero_padded(cells)
    too_long = bool(np.any(np.abs(values) >= INEXACT_FROM))
    if not (padded or too_long or context.typed):
        return None
    is_whole = pc.match_substring_regex(cells, r"^[+-]?\d+$")
    if not pc.all(is_whole).as_py():
        return None
    if not context.typed:
        why = "with leading zeros" if padded else "too long for numbers"
        context.log.notes.append(f"'{context.name}' holds ids {why}, kept as typed.")
    only_too_long = too_long and not padded and not context.typed
    return replace(as_text(cells), numeric=only_too_long)


def decimal_ids(cells: Any, values: Array) -> Column | None:
    """Decimals declared to be text, where numbers would lose a zero, as of the tract 4.10."""
    loses_zero = pc.match_substring_regex(cells, r"\.\d+0$|^0\d")
    if not pc.any(loses_zero).as_py():
        return None
    spellings = pc.count_distinct(cells).as_py()
    if spellings > _MOST_SPELLINGS and spellings == _count_distinct(values):
        return None
    text = as_text(cells)
    return replace(text, numeric=True) if text.is_decimals else None


def _any_zero_padded(cells: Any) -> bool:
    starts_with_zero = pc.starts_with(cells, "0")
    goes_on = pc.greater(pc.binary_length(cells), 1)
    is_padded = pc.and_(starts_with_zero, goes_on)
    return bool(pc.any(is_padded).as_py())


def _count_distinct(values: Array) -> int:
    present = values[~np.isnan(values)]
    return len(np.unique(present))
