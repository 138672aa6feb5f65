"""Rows of text cells to a data set: finds the header, and counts the rows that are not data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from didspec.columns import EXCEL_EPOCH
from didspec.data import numerals, wonder
from didspec.data.cells import read_cells
from didspec.data.context import ColumnContext
from didspec.data.data_rows import data_rows
from didspec.data.dataset import Dataset, Log, Reading, folded, match_header, matches
from didspec.errors import DataError
from didspec.stats.arrays import Array

# Titles above a table are far shorter. A header further down needs `header_row`.
_HEAD_ROWS = 100
# Only so much of a cell is compared with the wanted names: a cell of data can be very long.
_LONGEST_NAME = 500
# A title fills a cell or two. A header may leave a few unnamed, such as that of the row names.
_HEADER_FILLED_SHARE = 0.75


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """What a file shows of how its cells are written."""

    delimiter: str | None = None
    epoch: int = EXCEL_EPOCH  # its number for 1 January 1970
    from_wonder: bool = False  # it is an export of CDC WONDER


@dataclass(frozen=True)
class HeaderRow:
    index: int
    named: int  # how many of the wanted columns and patterns it names
    filled: int  # how many of its cells hold something


def head_rows(reading: Reading) -> int:
    """How many rows are searched for the header."""
    return _HEAD_ROWS + (reading.header_row or 0)


def find_header(head: Sequence[Sequence[str]], reading: Reading) -> HeaderRow:
    """The row that names most of the wanted columns, or else the first nearly full row."""
    wanted = set(map(folded, reading.wanted))
    rows = [
        HeaderRow(index, _count_named(row, wanted, reading.patterns), _count_filled(row))
        for index, row in enumerate(head)
    ]
    filled_counts = [row.filled for row in rows if row.filled]
    if not filled_counts:
        raise DataError("the file is empty", hint="check that it was saved whole")
    if reading.header_row:
        if reading.header_row > len(rows):
            raise DataError(f"the file has no row {reading.header_row}", hint="correct header_row")
        return rows[reading.header_row - 1]
    if any(row.named for row in rows):
        return max(rows, key=lambda row: (row.named, row.filled))
    usual = float(np.median(filled_counts))
    return next(row for row in rows if row.filled >= _HEADER_FILLED_SHARE * usual)


def _count_named(row: Sequence[str], wanted: set[str], patterns: Sequence[str]) -> int:
    names = [cell[:_LONGEST_NAME] for cell in row]
    count = len(wanted.intersection(map(folded, names))) if wanted else 0
    for pattern in patterns:
        if any(matches(pattern, name) for name in names):
            count += 1
    return count


def _count_filled(row: Sequence[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def read_sheet(
    header: Sequence[str],
    body: Sequence[Any],
    row_numbers: Array,
    reading: Reading,
    log: Log,
    conventions: Conventions,
) -> Dataset:
    """`body` holds an array of text for each column."""
    match_header(header, reading, Log())  # an unknown column is named before any fault of the rows
    is_total = np.zeros(len(row_numbers), dtype=bool)
    if conventions.from_wonder:
        is_total = wonder.total_rows(body[0], row_numbers, log)
    is_data = data_rows(body, row_numbers, is_total, log)
    if not is_data.any():
        raise DataError("the file has a header but no rows", hint="check that it was saved whole")
    if not is_data.all():
        mask = pa.array(is_data)
        body = [cells.filter(mask) for cells in body]
    samples = [cells[: numerals.MARK_SAMPLE_ROWS] for cells in body]
    by_position = dict(enumerate(body))
    row_numbers = row_numbers[is_data]
    return read_columns(header, by_position, row_numbers, samples, reading, log, conventions)


def read_columns(
    header: Sequence[str],
    body: Mapping[int, Any],
    row_numbers: Array,
    samples: Sequence[Any],
    reading: Reading,
    log: Log,
    conventions: Conventions,
) -> Dataset:
    """Types the wanted columns of rows that are all data.

    `body` holds cells by their position in the header, and `samples` some cells of every column.
    """
    marks = cache(lambda: numerals.marks_in_use(samples))
    positions = match_header(header, reading, log)
    wanted_cells = [body[position] for position in positions.values()]
    new_context = partial(
        ColumnContext,
        delimiter=conventions.delimiter,
        marks_elsewhere=marks,
        epoch=conventions.epoch,
    )
    # A log for each column keeps the notes in the columns' order, whichever thread ends first.
    contexts = [new_context(name, reading, row_numbers, Log()) for name in positions]
    if conventions.from_wonder:
        wanted_cells = list(map(wonder.without_words, wanted_cells, contexts))
    with ThreadPoolExecutor() as threads:
        typed = threads.map(read_cells, wanted_cells, contexts)
        columns = dict(zip(positions, typed, strict=True))
    for context in contexts:
        log.notes += context.log.notes
        log.warnings += context.log.warnings
        log.changed_defaults += context.log.changed_defaults
    names = [name.strip() for name in header if name.strip()]
    return Dataset(columns, names, row_numbers, log)
