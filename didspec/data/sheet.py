"""Rows of text cells to a data set: finds the header, and counts the rows that are not data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import name_rows
from didspec.data import numerals
from didspec.data.cells import CellReader
from didspec.data.dataset import Dataset, Log, Reading, folded, match_header, matches
from didspec.errors import DataError
from didspec.stats.arrays import Array

HEAD_ROWS = 100
_MOST_FOOTNOTES = 20
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)


def find_header(head: Sequence[Sequence[str]], reading: Reading) -> tuple[int, tuple[int, int]]:
    """The row that names most of the wanted columns, and its score. With none named, the first nearly full row."""
    wanted = set(map(folded, reading.wanted))
    named = [
        len(wanted.intersection(folded(cell[:500]) for cell in row)) if wanted else 0
        for row in head
    ]
    for pattern in reading.patterns:
        named = [
            count + any(matches(pattern, cell[:500]) for cell in row)
            for count, row in zip(named, head, strict=True)
        ]
    filled = [sum(bool(cell.strip()) for cell in row) for row in head]
    if not any(filled):
        raise DataError("the file is empty", hint="check that it was saved whole")
    if reading.header_row:
        if reading.header_row > len(head):
            raise DataError(f"the file has no row {reading.header_row}", hint="correct header_row")
        index = reading.header_row - 1
    elif any(named):
        index = max(range(len(head)), key=lambda row: (named[row], filled[row]))
    else:
        usual = float(np.median([count for count in filled if count]))
        index = next(row for row, count in enumerate(filled) if count >= 0.75 * usual)
    return index, (named[index], filled[index])


def read_sheet(
    header: Sequence[str],
    body: Sequence[Any],
    row_numbers: Array,
    reading: Reading,
    log: Log,
    delimiter: str | None = None,
) -> Dataset:
    """`body` holds an array of text for each column."""
    match_header(header, reading, Log())
    kept = _data_rows(body, row_numbers, log)
    if not kept.any():
        raise DataError("the file has a header but no rows", hint="check that it was saved whole")
    rows = dict(enumerate(body if kept.all() else (cells.filter(pa.array(kept)) for cells in body)))
    return read_columns(
        header,
        rows,
        row_numbers[kept],
        [cells[:1000] for cells in rows.values()],
        reading,
        log,
        delimiter,
    )


def read_columns(
    header: Sequence[str],
    body: Mapping[int, Any],
    row_numbers: Array,
    samples: Sequence[Any],
    reading: Reading,
    log: Log,
    delimiter: str | None,
) -> Dataset:
    """Types the wanted columns of rows that are all data. `samples` holds some cells of every column."""
    marks = cache(lambda: numerals.marks_in_use(samples))
    positions = match_header(header, reading, log)
    readers = [CellReader(reading, row_numbers, Log(), delimiter, marks) for _ in positions]
    with ThreadPoolExecutor() as threads:
        columns = list(
            threads.map(
                CellReader.column, readers, positions, (body[at] for at in positions.values())
            )
        )
    for reader in readers:
        log.notes += reader.log.notes
        log.warnings += reader.log.warnings
    return Dataset(
        dict(zip(positions, columns, strict=True)),
        [name.strip() for name in header if name.strip()],
        row_numbers,
        log,
    )


def filled_rows(body: Sequence[Any]) -> Array:
    """Rows with something in at least one of these columns."""
    filled = np.zeros(len(body[0]), dtype=bool)
    for cells in body:
        numeric = cells.type == pa.float64()
        filled |= np.asarray(
            cells.is_valid()
            if numeric
            else pc.greater(pc.binary_length(pc.ascii_trim_whitespace(cells)), 0)
        )
        if filled.all():
            break
    return filled


def is_ordinary_row(cells: Sequence[str]) -> bool:
    """Whether a row is surely neither empty, a footnote nor a total."""
    words = [cell.strip() for cell in cells if cell.strip()]
    return (
        len(words) > 1
        and not words[0].startswith("# ")
        and not _TOTAL.fullmatch(words[0].rstrip(":"))
    )


def _data_rows(body: Sequence[Any], row_numbers: Array, log: Log) -> Array:
    kept = filled_rows(body)
    if (empty := ~kept & (row_numbers < row_numbers[kept].max(initial=0))).any():
        log.notes.append(f"Passed over as empty: {name_rows(row_numbers[empty])}.")
    for index in np.flatnonzero(kept)[: -_MOST_FOOTNOTES - 1 : -1]:
        filled = [(cells, word) for cells in body if (word := cells[index].as_py().strip())]
        cells, word = filled[0]
        if (
            _TOTAL.fullmatch(word.rstrip(":"))
            and pc.sum(pc.equal(pc.utf8_trim_whitespace(cells), word)).as_py() == 1
        ):
            log.warnings.append(
                f"Row {row_numbers[index]} starts with '{word}', and is passed over as a summary row."
            )
        elif (
            len(body) > 1
            and (len(filled) == 1 or word.startswith("# "))
            and re.search(r"[^\W\d]", word)
        ):
            log.notes.append(f"Row {row_numbers[index]} is passed over as a footnote: {word[:60]}")
        else:
            break
        kept[index] = False
    return kept
