"""Cells that look like numbers, but stay text because two of them could become one number."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import Column
from didspec.data import codes, numerals
from didspec.data.arrow_cells import INEXACT_FROM, as_text, in_one_chunk
from didspec.data.context import ColumnContext
from didspec.stats.arrays import Array

# With more distinct cells, a column is taken for measurements unless two cells really do merge.
# That spares it a Python string for each.
_MOST_SPELLINGS = 100_000
# So many cells show that a column holds measurements.
_TRIAL_CELLS = 200
# Below this share of rows, it is quicker to pick out the numbers that repeat than to compare all.
_FEW_REPEATS = 0.2
# Programs write an exponent with a point or a sign. Without either, it is likely part of an id.
_LIKE_AN_EXPONENT = r"^\d+[eE]\d+$"
# With such an exponent, with leading zeros, or too long for a number.
_LIKE_AN_ID = rf"{_LIKE_AN_EXPONENT}|^0\d+$|^\d{{16,}}$"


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


def merged_ids(cells: Any, numbers: Column, context: ColumnContext) -> Column | None:
    """The cells as text, where as `numbers` two ids could be one, as 12E3 and 12000 are.

    The text still counts as numbers wherever numbers are needed.
    """
    if numbers.kind != "number" or numbers.labels:
        return None
    if not context.typed and not _may_be_ids(cells):
        return None
    if not _may_start_ids(cells, numbers) and not _may_merge(cells, numbers.values):
        return None
    cells = pc.if_else(pa.array(numbers.missing), None, pc.utf8_trim_whitespace(cells))
    are_ids = _are_ids_with_e(cells)
    are_declared_ids = are_ids and context.typed
    some_merge = pc.count_distinct(cells).as_py() > _count_distinct(numbers.values)
    if not (some_merge or are_declared_ids):
        return None
    text = as_text(cells)
    if not (text.is_decimals or are_ids):
        return None
    if some_merge:
        first, second = _first_merged(text, numbers)
        sentence = f"In '{context.name}', {first!r} and {second!r} count as different labels."
        context.log.changed_defaults.append(sentence)
        differ_by_zeros = first.isdecimal() and second.isdecimal()  # `near_repeats` names those
        if not (are_declared_ids or differ_by_zeros):
            declare = context.reading.option(f"text: [{context.name}]")
            advice = f"If they are one, correct the data; if not, {declare}"
            context.log.warnings.append(codes.SIMILAR_LABELS.warn(f"{sentence} {advice}"))
    return replace(text, numeric=text.is_decimals)


def _may_start_ids(cells: Any, numbers: Column) -> bool:
    """A quick test that `_are_ids_with_e` needs: the first numbers have no point and no sign."""
    is_signed_or_decimal = numerals.matches(cells[:_TRIAL_CELLS], r"[.+-]")
    return not np.any(is_signed_or_decimal & ~np.isnan(numbers.values[:_TRIAL_CELLS]))


def _may_merge(cells: Any, values: Array) -> bool:
    """False if each number has one spelling. Only a number that repeats can have two."""
    is_compared = ~np.isnan(values)
    in_order = np.sort(_bits(values[is_compared]))
    repeats = in_order[1:][in_order[1:] == in_order[:-1]]
    if not len(repeats):
        return False
    distinct = len(in_order) - len(repeats)
    if len(repeats) < _FEW_REPEATS * len(values):
        repeated = np.unique(repeats)
        is_compared = np.asarray(pc.is_in(pa.array(_bits(values)), pa.array(repeated)))
        distinct = len(repeated)
    if not is_compared.all():
        cells = cells.filter(pa.array(is_compared))
    return bool(pc.count_distinct(cells).as_py() > distinct)


def _are_ids_with_e(cells: Any) -> bool:
    """Whether all are digits, and some have an E among them, as a CUSIP can."""
    if not numerals.matches(cells, _LIKE_AN_EXPONENT).any():
        return False
    is_id = pc.match_substring_regex(cells, rf"^\d+$|{_LIKE_AN_EXPONENT}")
    return bool(pc.all(is_id).as_py())


def _may_be_ids(cells: Any) -> bool:
    """For cells with no declared type: whole numbers, some spelled as only an id would be."""
    # Only an exponent, or a word such as NaN, gets such cells past `whole_ids`.
    cells = cells.drop_null()  # a missing cell keeps its bytes, such as NA
    has_letter = np.any(_characters_of(cells) >= ord("A"))
    if not has_letter or not numerals.matches(cells, _LIKE_AN_ID).any():
        return False
    return not numerals.matches(cells, r"\.\d").any()


def _characters_of(cells: Any) -> Array:
    """The bytes of all cells, which are far quicker to search than the cells."""
    text_buffer = in_one_chunk(cells).buffers()[2]
    return np.frombuffer(text_buffer or b"", np.uint8)


def _first_merged(text: Column, numbers: Column) -> tuple[str, str]:
    present = ~text.missing
    number_of_level = np.empty(len(text.levels))
    number_of_level[text.values[present].astype(np.intp)] = numbers.values[present]
    order = np.argsort(_bits(number_of_level), kind="stable")
    in_order = _bits(number_of_level)[order]
    first = int(np.argmax(in_order[1:] == in_order[:-1]))
    return text.levels[order[first]], text.levels[order[first + 1]]


def _any_zero_padded(cells: Any) -> bool:
    starts_with_zero = pc.starts_with(cells, "0")
    goes_on = pc.greater(pc.binary_length(cells), 1)
    is_padded = pc.and_(starts_with_zero, goes_on)
    return bool(pc.any(is_padded).as_py())


def _count_distinct(values: Array) -> int:
    present = values[~np.isnan(values)]
    return len(np.unique(_bits(present)))


def _bits(values: Array) -> Array:
    """Equal where the numbers are, but for −0, which rounding makes and which is no second id."""
    return values.view(np.int64)
