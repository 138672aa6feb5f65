"""Exports of CDC WONDER: their footer of notes, their totals, and their words for no number."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import name_rows
from didspec.data import codes, numerals
from didspec.data.context import ColumnContext
from didspec.data.dataset import Log, folded
from didspec.data.encoding import Bytes
from didspec.errors import DataError, counted, listing
from didspec.stats.arrays import Array

_FIRST_HEADER = re.compile(rb'"?Notes"?([,;\t])')
_RULE = re.compile(rb'\n"?---"?[,;\t]*\r?\n')
_NO_NUMBER = ("Suppressed", "Unreliable", "Missing", "Not Applicable", "Not Available")
# Some of its databases give a rate of few deaths, and flag it.
_FLAG = r" *\(Unreliable\)$"


def without_footer(content: Bytes, log: Log) -> bytes | None:
    """An export's text above its notes, which need not be valid CSV. None for any other file."""
    first_header = _FIRST_HEADER.match(content)
    rule = _RULE.search(content) if first_header else None
    if first_header is None or rule is None:
        return None
    table = content[: rule.start() + 1]
    footer = content[rule.start() + 1 :]
    first_line = table.count(b"\n") + 1
    _require_only_notes(footer, first_header[1], first_line)
    lines = counted(footer.count(b"\n"), "line")
    log.notes.append(f"The CDC's notes are passed over: {lines}, from line {first_line}.")
    return table


def _require_only_notes(footer: bytes, delimiter: bytes, first_line: int) -> None:
    """A row of data leaves the column of notes empty, and so starts with the delimiter."""
    for number, line in enumerate(footer.split(b"\n"), start=first_line):
        cells = line.removeprefix(b'""')
        if cells.startswith(delimiter) and cells.strip(delimiter + b' "\r'):
            cause = f"line {number} holds data, below the notes that begin on line {first_line}"
            hint = "keep each export in its own file, and read them all with a path like cdc_*.txt"
            raise DataError(cause, hint=hint)


def is_export_header(header: Sequence[str]) -> bool:
    """Whether Notes comes first, and some column has a twin, as Year has in Year Code."""
    names = list(map(folded, header))
    return names[0] == "notes" and any(f"{name} code" in names for name in names)


def total_rows(notes: Any, row_numbers: Array, log: Log) -> Array:
    """The rows that the column of notes marks as totals. One follows each group."""
    is_total = numerals.matches(notes, r"^\s*Total\s*$")
    if is_total.any():
        log.notes.append(f"Passed over as totals: {name_rows(row_numbers[is_total])}.")
    if is_total.sum() > 1:
        log.changed_defaults.append("The totals in an export of CDC WONDER are not read as data.")
    return is_total


def without_words(cells: Any, context: ColumnContext) -> Any:
    """A column of numbers with its words for no number made empty. Any other stays as it is."""
    if context.declared_text:
        return cells
    trimmed = pc.utf8_trim_whitespace(cells)
    is_word = pc.is_in(trimmed, pa.array(_NO_NUMBER))
    figures = pc.replace_substring_regex(pc.if_else(is_word, "", trimmed), _FLAG, "")
    is_declared = np.asarray(pc.is_in(trimmed, pa.array(context.reading.missing, pa.string())))
    is_label = numerals.matches(figures, r"\pL\pL\pL") & ~is_declared
    if is_label.any():
        return cells
    is_withheld = np.asarray(is_word) & ~is_declared
    if is_withheld.any():
        _warn_of_withheld(trimmed, is_withheld, context)
    is_flagged = numerals.matches(trimmed, _FLAG)
    if is_flagged.any():
        rows = name_rows(context.row_numbers[is_flagged])
        context.log.notes.append(f"'{context.name}' is flagged as unreliable, and read, on {rows}.")
    return pc.if_else(is_declared, "", figures)


def _warn_of_withheld(cells: Any, is_withheld: Array, context: ColumnContext) -> None:
    words = sorted(pc.unique(cells.filter(pa.array(is_withheld))).to_pylist())
    rows = name_rows(context.row_numbers[is_withheld])
    sentence = f"'{context.name}' is read as missing where the CDC wrote {listing(words)}: {rows}."
    if {"Suppressed", "Unreliable"}.intersection(words):
        sentence += " It withholds small counts and their rates, so those left are the larger ones."
    context.log.warnings.append(codes.WITHHELD_CELLS.warn(sentence))
