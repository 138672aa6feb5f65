"""A column of numbers with separators, currency or percent signs, and its decimal mark."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from didspec.columns import Column
from didspec.data import codes, numerals
from didspec.data.context import ColumnContext
from didspec.data.identifiers import whole_ids
from didspec.data.spellings import Spellings
from didspec.errors import listing
from didspec.stats.arrays import Array


def read_numbers(spellings: Spellings, context: ColumnContext) -> Column:
    """For a column whose every value is a number under one decimal mark or the other."""
    is_value = pa.array(spellings.is_value)
    cells = spellings.cells.filter(is_value)
    bare = spellings.bare.filter(is_value)
    has_mark = numerals.matches(bare, r"^[^eE]*[.,][^eE]*$")
    possible_marks = _possible_marks(spellings, context)
    mark = possible_marks[0]
    if len(possible_marks) > 1 and has_mark.any():
        example = cells[int(np.argmax(has_mark))].as_py()
        mark = _settle_mark(example, context)
    values = numerals.to_numbers(bare, mark)

    currencies = numerals.currencies(cells)
    if len(currencies) > 1:
        cause = f"mixes currencies: {listing(currencies)}"
        raise context.error(cause, "convert them to one currency")
    is_percentage = numerals.matches(cells, "%$")
    if is_percentage.any():
        shares = _as_shares(values, is_percentage, spellings, context)
        return _over_rows(shares, spellings)
    if has_mark.any() or currencies:
        currency = f" in {currencies[0]}" if currencies else ""
        note = f"'{context.name}' holds numbers{currency} with the decimal mark '{mark}'."
        context.log.notes.append(note)
    if not currencies and numerals.matches(bare, r"^\d+$").all():
        ids = whole_ids(_cells_of_rows(bare, spellings), values, context)
        if ids is not None:
            return ids
    return _over_rows(values, spellings)


def _possible_marks(spellings: Spellings, context: ColumnContext) -> list[str]:
    """The decimal marks that can read every value. There is at least one."""
    declared_mark = context.reading.decimal
    fits_mark = spellings.fits_mark
    allowed = [mark for mark in fits_mark if declared_mark in (None, mark)]
    possible = [mark for mark in allowed if fits_mark[mark][spellings.is_value].all()]
    if possible:
        return possible
    best = declared_mark or max(fits_mark, key=lambda mark: spellings.rows_of(fits_mark[mark]))
    is_stray = spellings.is_value & ~fits_mark[best]
    raise context.stray_error(spellings.text, is_stray, f"numbers with the decimal mark '{best}'")


def _settle_mark(example: str, context: ColumnContext) -> str:
    """For a column in which every separator could be either: ask the file's other columns."""
    marks = context.marks_elsewhere()
    has_comma = "," in example
    if not has_comma and "." in marks:
        return "."
    # Semicolons between the cells suggest that the comma is taken for decimals.
    if not has_comma and not marks and context.delimiter != ";":
        return "."
    if marks == {"."}:
        return "."
    if marks == {","} and has_comma:
        return ","
    if marks == {","} and context.delimiter != ",":
        sentence = (
            f"In '{context.name}', the point in {example} is read as a thousands separator, "
            "since other columns have decimal commas."
        )
        context.log.warnings.append(codes.POINT_AS_THOUSANDS.warn(sentence))
        return ","
    cause = f"is ambiguous: in {example} the mark could separate thousands or decimals"
    raise context.error(cause, context.reading.option('decimal: "." or decimal: ","'))


def _as_shares(
    values: Array, is_percentage: Array, spellings: Spellings, context: ColumnContext
) -> Array:
    """Percentages over 100. Only a zero may go without its sign."""
    lacks_sign = ~is_percentage & (values != 0)
    if lacks_sign.any():
        is_stray = spellings.is_value.copy()
        is_stray[spellings.is_value] = lacks_sign
        raise context.stray_error(spellings.text, is_stray, "percentages")
    sentence = f"'{context.name}' holds percentages, read as shares: 12% is 0.12."
    context.log.warnings.append(codes.PERCENTAGES.warn(sentence))
    # Rounding to 15 digits gives the number that the share would be if it were typed.
    return np.array([float(f"{value / 100:.15g}") for value in values])


def _over_rows(values: Array, spellings: Spellings) -> Column:
    """The column of rows, from a number for each level that is a value."""
    level_values = np.full(len(spellings.is_value), np.nan)
    level_values[spellings.is_value] = values
    return Column(spellings.text.through(level_values))


def _cells_of_rows(bare: Any, spellings: Spellings) -> Any:
    """The cell of each row, from a cell for each level that is a value."""
    text = spellings.text
    level_cells = np.full(len(spellings.is_value), None, dtype=object)
    level_cells[spellings.is_value] = bare.to_pylist()
    level_of_row = np.nan_to_num(text.values).astype(np.intp)
    return pa.array(level_cells, pa.string()).take(pa.array(level_of_row, mask=text.missing))
