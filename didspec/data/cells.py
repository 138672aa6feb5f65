"""A column of text cells to numbers, dates or text.

Cells as programs write them are cast here, all at once. The rest go to `spelled`, which reads each
distinct one. Whatever is ambiguous is an error that names its option.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import EXCEL_EPOCH, Column
from didspec.data import numerals
from didspec.data.arrow_cells import (
    INEXACT_FROM,
    as_dates,
    as_text,
    in_one_chunk,
    without_zero_decimals,
)
from didspec.data.context import ColumnContext
from didspec.data.dataset import Reading
from didspec.data.identifiers import decimal_ids, merged_ids, whole_ids
from didspec.data.spelled import read_spelled
from didspec.stats.arrays import Array

MISSING = (
    "",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "#NA",
    "<NA>",
    ".",
    "NaN",
    "nan",
    "NaT",
    "NULL",
    "null",
    "\\N",
    "#NULL!",
)
# A quick way is tried on so many cells first, so that it costs little where it does not apply.
_TRIAL_CELLS = 200
# 1 March 1900. Excel counts a 29 February that never was, so earlier numbers are off by a day.
_FIRST_EXCEL_DATE = 61
# 31 December 9999, the last date that Excel has.
_LAST_EXCEL_DATE = 2_958_465


def read_cells(cells: Any, context: ColumnContext) -> Column:
    """`cells` is an Arrow array of text, or of numbers that the file's parser has read already."""
    declared_missing = context.reading.missing
    if cells.type == pa.float64():
        values = np.asarray(cells.to_numpy())
        return with_number_options(Column(values), context)
    if context.declared_text:
        return as_text(_trimmed(cells, missing=("", *declared_missing)))
    column = None if declared_missing else _read_plain(cells, context)
    if column is None:
        column = _read_words(cells, context)
    if column is None:
        cells = _trimmed(cells, missing=(*MISSING, *declared_missing))
        column = _read_plain(cells, context)
    if column is None:
        column = read_spelled(as_text(cells, ordered=False), context)
    column = with_number_options(column, context)
    return merged_ids(cells, column, context) or column


def with_number_options(column: Column, context: ColumnContext) -> Column:
    """Applies `missing:` and `dates:` to numbers, however the source held them."""
    if column.kind != "number":
        return column
    for code in context.reading.missing:
        with suppress(ValueError):
            is_code = column.values == column.as_stored(float(code))
            column = replace(column, values=np.where(is_code, np.nan, column.values))
    if not context.declared_dates:
        return column
    first_date = _FIRST_EXCEL_DATE if context.epoch == EXCEL_EPOCH else 0
    if np.any((column.values < first_date) | (column.values > _LAST_EXCEL_DATE)):
        raise context.error("holds numbers that are not Excel dates", "remove it from dates:")
    return Column(context.days_since_1970(column.values), "date")


def has_plain_decimals(name: str, sample: Any, reading: Reading) -> bool:
    """Whether a column's first cells settle that it holds numbers with a point, such as 0.25."""
    if reading.decimal == "," or reading.lists(reading.text, name):
        return False
    has_point = numerals.matches(sample, r"^-?\d+\.\d+$")
    is_ambiguous = numerals.matches(sample, numerals.THOUSANDS_OR_DECIMAL)
    return bool(np.any(has_point & ~is_ambiguous))


def _trimmed(cells: Any, missing: tuple[str, ...]) -> Any:
    """Cells without the spaces around them, and null where they are one of `missing`."""
    cells = pc.utf8_trim_whitespace(cells)
    is_missing = pc.is_in(cells, pa.array(missing, cells.type))
    return pc.if_else(is_missing, pa.scalar(None, cells.type), cells)


def _read_words(cells: Any, context: ColumnContext) -> Column | None:
    """The quick way for cells without digits. Words repeat, so each distinct one is read once."""
    if numerals.matches(cells[:_TRIAL_CELLS], r"\d|^\W*$").any():
        return None
    encoded = pc.dictionary_encode(in_one_chunk(cells), null_encoding="encode")
    if numerals.matches(encoded.dictionary, r"\d|(?i:\binf(inity)?\b)").any():
        return None
    words = _trimmed(encoded.dictionary, missing=(*MISSING, *context.reading.missing))
    column = read_spelled(as_text(words, ordered=False), context)
    word_of_row = encoded.indices.to_numpy()
    return replace(column, values=column.values.take(word_of_row))


def _read_plain(cells: Any, context: ColumnContext) -> Column | None:
    """The quick way, for numbers and ISO dates as programs write them."""
    counts = None if context.typed else _read_counts(cells)
    if counts is not None:
        return counts
    try:
        values = np.asarray(_cast_after_trial(cells, pa.float64()))
    except pa.ArrowInvalid:
        return _read_iso_dates(cells)
    if _any_point(cells[:_TRIAL_CELLS]) or _any_point(cells):
        return _read_decimals(cells, values, context)
    return whole_ids(cells, values, context) or Column(values)


def _cast_after_trial(cells: Any, arrow_type: Any) -> Any:
    pc.cast(cells[:_TRIAL_CELLS], arrow_type)
    return pc.cast(cells, arrow_type)


def _read_counts(cells: Any) -> Column | None:
    """Small whole numbers in bare digits, which need no check for ids or decimal marks."""
    with suppress(pa.ArrowInvalid):
        counts = _cast_after_trial(cells, pa.uint32())
        counts = pc.cast(counts, pa.float64())
        values = np.asarray(counts)
        if _are_bare_digits(cells, values):
            return Column(values)
    return None


def _are_bare_digits(cells: Any, values: Array) -> bool:
    """Whether cells that Arrow read as these whole numbers have no leading zeros and no 0x.

    That is so if they hold as many characters as the values have digits, and no letter.
    """
    cells = in_one_chunk(cells)
    if cells.null_count or cells.offset or not len(cells):
        return False
    most_digits = len(f"{values.max():.0f}")
    digit_count = len(values)
    for power in range(1, most_digits):
        digit_count += int(np.count_nonzero(values >= 10**power))
    byte_count = pc.sum(pc.binary_length(cells)).as_py()
    text_buffer = cells.buffers()[2]
    characters = np.frombuffer(text_buffer, np.uint8)[:byte_count]
    return bool(len(characters) == digit_count and characters.max() <= ord("9"))


def _read_iso_dates(cells: Any) -> Column | None:
    with suppress(pa.ArrowInvalid):
        if numerals.matches(cells[:_TRIAL_CELLS], r"^\d{4}-\d\d-\d\d").any():
            return as_dates(pc.cast(cells, pa.timestamp("us")))
    return None


def _read_decimals(cells: Any, values: Array, context: ColumnContext) -> Column | None:
    """Cells that were cast to `values` with the point as decimal mark. None if it may not be."""
    largest = np.fmax.reduce(np.abs(values))
    if largest >= INEXACT_FROM:
        ids = whole_ids(without_zero_decimals(cells), values, context)
        if ids is not None:
            return ids
    declared_mark = context.reading.decimal
    if declared_mark == ",":
        return None
    if declared_mark is None and _all_ambiguous(cells[:_TRIAL_CELLS]) and _all_ambiguous(cells):
        return None
    ids = decimal_ids(cells, values) if context.typed else None
    return ids or Column(values)


def _any_point(cells: Any) -> bool:
    has_point = pc.match_substring(cells, ".")
    return bool(pc.any(has_point).as_py())


def _all_ambiguous(cells: Any) -> bool:
    """Whether no cell shows if its point sets off thousands or decimals."""
    is_ambiguous = pc.match_substring_regex(cells, numerals.THOUSANDS_OR_DECIMAL)
    return bool(pc.all(is_ambiguous, min_count=0).as_py())
