"""Which rows of a sheet are data, and which are empty, totals or notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import name_rows
from didspec.data import codes, numerals
from didspec.data.dataset import Log
from didspec.stats.arrays import Array

# Notes under a table are few. A longer run of rows with one cell is left in as data,
# unless a rule or an empty row sets it apart.
_MOST_FOOTNOTES = 20
# Enough of a footnote to recognise it.
_FOOTNOTE_LETTERS = 60
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean", re.IGNORECASE)
# All that Python's `strip` removes. The last of them is the ideographic space.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
# A line drawn between a table and its notes.
_RULE = r"^\s*[-_=*]{3,}\s*$"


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
    lengths = pc.binary_length(pc.utf8_trim(cells, _SPACES))
    return pc.greater(lengths, 0)


def is_ordinary_row(cells: Sequence[str]) -> bool:
    """Whether a row is surely neither empty, a footnote nor a total."""
    words = [cell.strip() for cell in cells if cell.strip()]
    return len(words) > 1 and not _is_comment(words[0]) and not _says_total(words[0])


def _is_comment(word: str) -> bool:
    return word.startswith("# ")


def _says_total(word: str) -> bool:
    return _TOTAL.fullmatch(word.rstrip(":")) is not None


def data_rows(body: Sequence[Any], row_numbers: Array, is_total: Array, log: Log) -> Array:
    """The rows that are neither empty, nor marked by `is_total`, nor totals or notes at the end."""
    is_data = filled_rows(body)
    footer_start = _footer_start(body, is_data)
    if footer_start is not None:
        rows = name_rows(row_numbers[footer_start:][is_data[footer_start:]])
        log.notes.append(f"Passed over as notes under the table: {rows}.")
        is_data[footer_start:] = False
    last_filled = row_numbers[is_data].max(initial=0)
    is_gap = ~is_data & (row_numbers < last_filled)
    if is_gap.any():
        log.notes.append(f"Passed over as empty: {name_rows(row_numbers[is_gap])}.")
    is_data &= ~is_total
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


def _footer_start(body: Sequence[Any], is_filled: Array) -> int | None:
    """The row that sets notes apart: a rule, or an empty row above a long run of them.

    Notes fill the first column alone.
    """
    if len(body) == 1:
        return None
    table_rows = np.flatnonzero(filled_rows(body[1:]))
    if not len(table_rows):
        return None
    below_table = int(table_rows[-1]) + 1
    first_cells = body[0][below_table:]
    is_rule = numerals.matches(first_cells, _RULE)
    if is_rule.any():
        return below_table + int(np.argmax(is_rule))
    is_long = is_filled[below_table:].sum() > _MOST_FOOTNOTES
    if not is_long or is_filled[below_table]:
        return None
    sentences = numerals.matches(first_cells, r"\pL\S* \S+ \S+ \S").sum()
    return below_table if 2 * sentences > is_filled[below_table:].sum() else None


def _occurs_once(word: str, cells: Any) -> bool:
    is_word = pc.equal(pc.utf8_trim_whitespace(cells), word)
    return bool(pc.sum(is_word).as_py() == 1)


def _is_footnote(first_word: str, filled_cells: int) -> bool:
    has_letter = re.search(r"[^\W\d]", first_word) is not None
    return has_letter and (filled_cells == 1 or _is_comment(first_word))
