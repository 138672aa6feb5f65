"""Tables whose columns already have types, given as Arrow arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from didspec.columns import Column
from didspec.data import numerals
from didspec.data.arrow_cells import (
    INEXACT_FROM,
    as_dates,
    as_days,
    as_floats,
    as_text,
    in_one_chunk,
    without_zero_decimals,
)
from didspec.data.cells import read_cells, with_number_options
from didspec.data.context import ColumnContext
from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.data.zones import read_moments
from didspec.errors import DataError
from didspec.stats.arrays import Array


def read_typed(
    header: Sequence[str],
    fetch: Callable[[list[int]], Sequence[Any]],
    reading: Reading,
    numbers: Array | None = None,
) -> Dataset:
    """`fetch` gives the Arrow arrays at some positions of the header.

    `numbers` places rows that were picked from a larger table.
    """
    log = Log()
    positions = match_header(header, reading, log)
    fetched = positions_to_fetch(positions)
    arrays = dict(zip(fetched, fetch(fetched), strict=True)) if header else {}
    row_count = len(arrays[fetched[0]]) if arrays else 0
    if not row_count:
        hint = "check the file or the filter that made the frame"
        raise DataError("the data have no rows", hint=hint)
    if numbers is None:
        numbers = np.arange(1, row_count + 1)
    texts = [cells for cells in arrays.values() if cells.type in (pa.string(), pa.large_string())]
    samples = [cells[: numerals.MARK_SAMPLE_ROWS] for cells in texts]
    marks = partial(numerals.marks_in_use, samples)
    columns = {}
    for name, position in positions.items():
        context = ColumnContext(name, reading, numbers, log, marks_elsewhere=marks, typed=True)
        columns[name] = _read_array(arrays[position], context)
    return Dataset(columns, list(header), numbers, log)


def positions_to_fetch(positions: dict[str, int]) -> list[int]:
    """Each wanted position once. If there is none, the first column serves to count the rows."""
    return sorted(set(positions.values())) or [0]


def _read_array(cells: Any, context: ColumnContext) -> Column:
    kind = cells.type
    if types.is_dictionary(kind):
        return _read_categories(in_one_chunk(cells), context)
    if types.is_run_end_encoded(kind):
        return _read_array(pc.run_end_decode(cells), context)
    if _is_bytes(kind):
        return _read_bytes(cells, context)
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return _read_text(pc.cast(cells, pa.large_string()), context)
    if types.is_timestamp(kind):
        return read_moments(cells, context)
    if types.is_date(kind):
        return as_dates(cells)
    if types.is_time(kind):
        return Column(as_days(cells, pa.time64("us")))
    if types.is_duration(kind):
        return Column(as_days(cells, pa.duration("us")))
    if _is_plain_number(kind) or types.is_decimal(kind) or types.is_null(kind):
        return _read_numbers(cells, context)
    raise context.error(f"has the type {kind}", "convert it to numbers, text or dates")


def _is_bytes(kind: Any) -> bool:
    plain_kinds = (pa.binary(), pa.large_binary(), pa.binary_view())
    return bool(kind in plain_kinds or types.is_fixed_size_binary(kind))


def _is_plain_number(kind: Any) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind))


def _read_numbers(cells: Any, context: ColumnContext) -> Column:
    kind = cells.type
    # Arrow's own cast of a decimal can miss the nearest double, and put 0.35 above 0.35.
    values = as_floats(pc.cast(cells, pa.string()) if types.is_decimal(kind) else cells)
    too_long = not types.is_floating(kind) and _largest_size(values) >= INEXACT_FROM
    if too_long or context.declared_text:
        words = pc.cast(_whole_as_integers(cells, values), pa.string())
        if too_long:
            words = without_zero_decimals(words)
        is_missing = pa.array(np.isnan(values))
        text = as_text(pc.if_else(is_missing, None, words))
        return replace(text, numeric=not context.declared_text)
    labels = {0.0: "false", 1.0: "true"} if types.is_boolean(kind) else {}
    column = Column(values, labels=labels, single=types.is_float32(kind))
    return with_number_options(column, context)


def _whole_as_integers(cells: Any, values: Array) -> Any:
    """Arrow would spell a long id that is stored as a float with an exponent."""
    if not types.is_floating(cells.type) or _largest_size(values) >= INEXACT_FROM:
        return cells
    is_missing = np.isnan(values)
    if np.any(values[~is_missing] % 1):
        return cells
    return pa.array(np.nan_to_num(values).astype(np.int64), mask=is_missing)


def _largest_size(values: Array) -> float:
    """The largest absolute value, found without a copy of the values."""
    highest = np.fmax.reduce(values)
    lowest = np.fmin.reduce(values)
    return float(max(highest, -lowest))


def _read_text(cells: Any, context: ColumnContext) -> Column:
    try:
        cells.validate(full=True)
    except pa.ArrowInvalid:  # its writer did not check that it is UTF-8
        return _read_bytes(cells, context)
    return read_cells(cells, context)


def _read_bytes(cells: Any, context: ColumnContext) -> Column:
    """As text if they are UTF-8. If not, as labels in the declared encoding or in hexadecimal."""
    cells = pc.cast(cells, pa.large_binary())
    try:
        words = pc.cast(cells, pa.large_string())
    except pa.ArrowInvalid:
        rows = zip(cells.to_pylist(), context.row_numbers, strict=True)
        labels = [_label(cell, row_number, context) for cell, row_number in rows]
        return as_text(pa.array(labels, pa.large_string()))
    return read_cells(words, context)


def _label(cell: bytes | None, row_number: int, context: ColumnContext) -> str | None:
    if cell is None:
        return None
    encoding = context.reading.encoding
    if not encoding:
        return cell.hex()
    try:
        return cell.decode(encoding)
    except LookupError:
        hint = "use a name such as utf-8, cp1252 or latin-1"
        raise DataError(f"unknown encoding '{encoding}'", hint=hint) from None
    except UnicodeError:
        hint = "name the right encoding, or none to read the bytes as labels in hexadecimal"
        raise context.error(f"is not in {encoding} on row {row_number}", hint) from None


def _read_categories(cells: Any, context: ColumnContext) -> Column:
    kind = cells.type.value_type
    if _is_plain_number(kind) or types.is_temporal(kind):
        column = _read_array(cells.dictionary_decode(), context)
        return replace(column, categorical=True)
    if kind == pa.binary_view():  # Arrow cannot pick from views
        cells = pa.DictionaryArray.from_arrays(cells.indices, cells.dictionary.cast(pa.binary()))
    if _is_bytes(kind) or types.is_decimal(kind):
        return _read_array(cells.dictionary_decode(), context)
    levels = [str(level) for level in cells.dictionary.to_pylist()]
    indices = pc.cast(cells.indices, pa.int64())
    level_codes = np.asarray(pc.fill_null(indices, -1))
    means_missing = np.isin(levels, context.reading.missing)
    if cells.dictionary.null_count:
        means_missing |= np.asarray(cells.dictionary.is_null())
        context.log.changed_defaults.append(f"The null category of '{context.name}' is missing.")
    means_missing = np.append(means_missing, True)  # for the code -1
    level_codes = np.where(means_missing[level_codes], -1, level_codes)
    if not cells.type.ordered:
        return Column.from_codes(level_codes, levels)
    values = np.where(level_codes < 0, np.nan, level_codes)
    return Column(values, "text", tuple(levels), ordered=True)
