"""CSV and its relatives, each read by the quickest of three ways that its rows allow."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from didspec.data import codes, wonder
from didspec.data.arrow_cells import INEXACT_FROM
from didspec.data.cells import MISSING, has_plain_decimals
from didspec.data.data_rows import filled_rows, is_ordinary_row
from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.data.encoding import Bytes, as_utf8_lines
from didspec.data.layout import Layout, detect_layout, parse_line, parse_rows
from didspec.data.sheet import Conventions, read_columns, read_sheet
from didspec.errors import DataError, counted
from didspec.stats.arrays import Array

# The most that Python's parser allows on every platform. Its default refuses a long shape as WKT.
_LONGEST_CELL = 2**31 - 1
# Rows pass to Arrow in blocks, since as Python strings they take far more memory.
_BLOCK_ROWS = 50_000


def read_delimited(raw: Bytes, reading: Reading, numbers: Array | None = None) -> Dataset:
    """`numbers` places the rows below the header, where they were picked from a larger file."""
    log = Log()
    csv.field_size_limit(_LONGEST_CELL)
    content = as_utf8_lines(raw, reading, log)
    above_footer = wonder.without_footer(content, log)
    content = above_footer or content
    layout = detect_layout(content, reading, log)
    header = layout.header
    positions = match_header(header, reading, Log())
    from_wonder = above_footer is not None or wonder.is_export_header(header)
    conventions = Conventions(delimiter=layout.delimiter, from_wonder=from_wonder)

    wanted = None if from_wonder else _parse_wanted(content, layout, positions, reading)
    if wanted:
        first_column = next(iter(wanted.values()))
        numbers = _row_numbers(len(first_column), layout, numbers)
        return read_columns(header, wanted, numbers, layout.samples, reading, log, conventions)
    body = _parse_all(content, layout, log)
    numbers = _row_numbers(len(body[0]), layout, numbers)
    return read_sheet(header, body, numbers, reading, log, conventions)


def _row_numbers(row_count: int, layout: Layout, given: Array | None) -> Array:
    if given is None:
        return np.arange(row_count) + layout.lines_above + 1
    if len(given) != row_count:
        cause = "its rows cannot be told apart by counting quotes"
        raise DataError(cause, hint="save it as Parquet")
    return given


def _parse_wanted(
    content: Bytes, layout: Layout, positions: Mapping[str, int], reading: Reading
) -> dict[int, Any] | None:
    """The quick way: only the columns in use, and those with plain decimals straight to numbers.

    None if some row may not be data, since only the other columns could tell.
    """
    if layout.padded:
        return None
    last_row = parse_line(_last_line(content), layout.delimiter)
    if not positions or not is_ordinary_row(last_row):
        return None
    types = {}
    for name, position in positions.items():
        is_decimal = has_plain_decimals(name, layout.samples[position], reading)
        types[position] = pa.float64() if is_decimal else pa.string()
    wanted = _parse_regular(content, layout, types)
    if not wanted:
        return None
    columns = list(wanted.values())
    if not filled_rows(columns).all() or any(map(_has_long_numbers, columns)):
        return None
    return wanted


def _last_line(content: Bytes) -> str:
    start = content.rfind(b"\n", 0, -1) + 1
    return content[start:].decode("utf-8", "replace")


def _has_long_numbers(cells: Any) -> bool:
    """Numbers that may be ids whose last digits were lost in parsing."""
    if cells.type != pa.float64():
        return False
    largest = pc.max(pc.abs(cells)).as_py()
    return largest is not None and largest >= INEXACT_FROM


def _parse_all(content: Bytes, layout: Layout, log: Log) -> list[Any]:
    """Every column, as text."""
    if not layout.padded:
        types = dict.fromkeys(range(len(layout.header)), pa.string())
        if body := _parse_regular(content, layout, types):
            return list(body.values())
    return _parse_irregular(content, layout, log)


def _parse_regular(
    content: Bytes, layout: Layout, types: Mapping[int, Any]
) -> dict[int, Any] | None:
    """The columns at these positions, if they have these types and every line is one full row."""
    names = [str(position) for position in range(len(layout.header))]
    named_types = {str(position): arrow_type for position, arrow_type in types.items()}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[layout.offset :]),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=named_types,
                include_columns=list(named_types),
                null_values=MISSING,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    # An unclosed quote swallows the rows after it without complaint.
    has_quotes = content.find(b'"', layout.offset) >= 0
    if has_quotes and table.num_rows != content[layout.offset :].count(b"\n"):
        return None
    return dict(zip(types, table.columns, strict=True))


def _parse_irregular(content: Bytes, layout: Layout, log: Log) -> list[Any]:
    """Every column, from rows that are short, end in spare delimiters, or hold line breaks."""
    rows = _full_rows(content, layout, log)
    column_chunks = [[pa.array([], pa.string())] for _ in layout.header]
    while block := list(itertools.islice(rows, _BLOCK_ROWS)):
        block_columns = zip(*block, strict=True)
        for chunks, cells in zip(column_chunks, block_columns, strict=True):
            chunks.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(chunks) for chunks in column_chunks]


def _full_rows(content: Bytes, layout: Layout, log: Log) -> Iterator[list[str]]:
    """The rows at the header's width. Short ones are warned of once the last has been read."""
    width = len(layout.header)
    delimiter = layout.delimiter
    lines = io.TextIOWrapper(io.BytesIO(content[layout.offset :]), "utf-8", newline="")
    parser = parse_rows(lines, delimiter, strict=True)
    short_lines = []
    line = layout.lines_above + 1  # on which the next row starts
    try:
        for row in parser:
            if any(cell.strip() for cell in row[width:]):
                cause = f"line {line} has {len(row)} cells, and the header has {width}"
                hint = (
                    f"put quotes around a cell that holds '{delimiter}', "
                    "or give every column a name"
                )
                raise DataError(cause, hint=hint)
            if 1 < len(row) < width:
                short_lines.append(line)
            line = layout.lines_above + parser.line_num + 1
            yield row[:width] + [""] * (width - len(row))
    except csv.Error:
        cause = f"a quote on line {line} is not closed where its cell ends"
        hint = 'close it; a quote inside a quoted cell is written twice ("")'
        raise DataError(cause, hint=hint) from None
    if short_lines:
        sentence = (
            f"{counted(len(short_lines), 'line')}, first line {short_lines[0]}, "
            "had fewer cells than the header. The last cells are read as missing."
        )
        log.warnings.append(codes.SHORT_LINES.warn(sentence))
