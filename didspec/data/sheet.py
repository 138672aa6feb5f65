"""Rows of text cells to a data set: finds the header, and counts the rows that are not data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import name_rows
from didspec.data import codes, numerals
from didspec.data.cells import read_cells
from didspec.data.context import ColumnContext
from didspec.data.dataset import Dataset, Log, Reading, folded, match_header, matches
from didspec.errors import DataError
from didspec.stats.arrays import Array

# Titles above a table are far shorter. A header further down needs `header_row`.
_HEAD_ROWS = 100
# Only so much of a cell is compared with the wanted names: a cell of data can be very long.
_LONGEST_NAME = 500
# A title fills a cell or two. A header may leave a few unnamed, such as that of the row names.
_HEADER_FILLED_SHARE = 0.75
# Notes under a table are few. A longer run of rows with one cell is left in as data.
_MOST_FOOTNOTES = 20
# Enough of a footnote to recognise it.
_FOOTNOTE_LETTERS = 60
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)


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
    delimiter: str | None = None,
) -> Dataset:
    """`body` holds an array of text for each column."""
    match_header(header, reading, Log())  # an unknown column is named before any fault of the rows
    is_data = _data_rows(body, row_numbers, log)
    if not is_data.any():
        raise DataError("the file has a header but no rows", hint="check that it was saved whole")
    if not is_data.all():
        mask = pa.array(is_data)
        body = [cells.filter(mask) for cells in body]
    samples = [cells[: numerals.MARK_SAMPLE_ROWS] for cells in body]
    by_position = dict(enumerate(body))
    return read_columns(header, by_position, row_numbers[is_data], samples, reading, log, delimiter)


def read_columns(
    header: Sequence[str],
    body: Mapping[int, Any],
    row_numbers: Array,
    samples: Sequence[Any],
    reading: Reading,
    log: Log,
    delimiter: str | None,
) -> Dataset:
    """Types the wanted columns of rows that are all data.

    `body` holds cells by their position in the header, and `samples` some cells of every column.
    """
    marks = cache(lambda: numerals.marks_in_use(samples))
    positions = match_header(header, reading, log)
    wanted_cells = [body[position] for position in positions.values()]
    # A log for each column keeps the notes in the columns' order, whichever thread ends first.
    contexts = [
        ColumnContext(name, reading, row_numbers, Log(), delimiter=delimiter, marks_elsewhere=marks)
        for name in positions
    ]
    with ThreadPoolExecutor() as threads:
        typed = threads.map(read_cells, wanted_cells, contexts)
        columns = dict(zip(positions, typed, strict=True))
    for context in contexts:
        log.notes += context.log.notes
        log.warnings += context.log.warnings
    names = [name.strip() for name in header if name.strip()]
    return Dataset(columns, names, row_numbers, log)


def filled_rows(body: Sequence[Any]) -> Array:
    """Rows with something in at least one of these columns."""
    filled = np.zeros(len(body[0]), dtype=bool)
    for cells in body:
        filled |= np.asarray(_filled_cells(cells))
        if filled.all():
            break
    return filled


def _filled_cells(cells: Any) -> Any:
    if cells.type == pa.float64():
        return cells.is_valid()
    lengths = pc.binary_length(pc.ascii_trim_whitespace(cells))
    return pc.greater(lengths, 0)


def is_ordinary_row(cells: Sequence[str]) -> bool:
    """Whether a row is surely neither empty, a footnote nor a total."""
    words = [cell.strip() for cell in cells if cell.strip()]
    return len(words) > 1 and not _is_comment(words[0]) and not _says_total(words[0])


def _is_comment(word: str) -> bool:
    return word.startswith("# ")


def _says_total(word: str) -> bool:
    return _TOTAL.fullmatch(word.rstrip(":")) is not None


def _data_rows(body: Sequence[Any], row_numbers: Array, log: Log) -> Array:
    """The rows that are neither empty, nor totals or footnotes at the end."""
    is_data = filled_rows(body)
    last_filled = row_numbers[is_data].max(initial=0)
    is_gap = ~is_data & (row_numbers < last_filled)
    if is_gap.any():
        log.notes.append(f"Passed over as empty: {name_rows(row_numbers[is_gap])}.")
    last_rows = np.flatnonzero(is_data)[-_MOST_FOOTNOTES:]
    for index in last_rows[::-1]:
        row = [cells[index].as_py().strip() for cells in body]
        filled = [position for position, word in enumerate(row) if word]
        first_word = row[filled[0]]
        where = f"Row {row_numbers[index]}"
        if _says_total(first_word) and _occurs_once(first_word, body[filled[0]]):
            sentence = f"{where} starts with '{first_word}', and is passed over as a summary row."
            log.warnings.append(codes.SUMMARY_ROW.warn(sentence))
        elif len(body) > 1 and _is_footnote(first_word, len(filled)):
            beginning = first_word[:_FOOTNOTE_LETTERS]
            log.notes.append(f"{where} is passed over as a footnote: {beginning}")
        else:
            break
        is_data[index] = False
    return is_data


def _occurs_once(word: str, cells: Any) -> bool:
    is_word = pc.equal(pc.utf8_trim_whitespace(cells), word)
    return bool(pc.sum(is_word).as_py() == 1)


def _is_footnote(first_word: str, filled_cells: int) -> bool:
    has_letter = re.search(r"[^\W\d]", first_word) is not None
    return has_letter and (filled_cells == 1 or _is_comment(first_word))
