"""What the first lines of a text file show: its delimiter, its header, and where its rows begin."""

from __future__ import annotations

import csv
import io
import itertools
import mmap
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from didspec.data.dataset import Log, Reading
from didspec.data.encoding import Bytes
from didspec.data.sheet import HeaderRow, find_header, head_rows
from didspec.errors import DataError

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}
# Excel's way to name the delimiter, on a line of its own above the table.
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\r?\n', re.IGNORECASE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    delimiter: str
    header: Sequence[str]
    lines_above: int  # above the first row of data, with the header's own
    offset: int  # of that row, in bytes
    samples: Sequence[Any]  # the first cells of each column
    padded: bool  # with spaces that only Python's parser skips: between cells, or before a quote


@dataclass(frozen=True)
class _Split:
    """The first lines, cut into cells at one delimiter."""

    delimiter: str
    rows: list[list[str]]
    header: HeaderRow

    def merit(self) -> tuple[int, bool, bool, int]:
        """What speaks for this delimiter, weightiest first. Spaces also stand between words."""
        return self.header.named, self._is_regular(), self.delimiter != " ", self.header.filled

    def _is_regular(self) -> bool:
        """Whether most rows have as many cells as the header, or one more for a row name."""
        if self.header.filled <= 1:
            return False
        table = self.rows[self.header.index :]
        width = len(table[0])
        agreeing = sum(len(row) in (width, width + 1) for row in table)
        return agreeing > len(table) / 2


def parse_rows(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    """A `csv.reader` of these lines."""
    if delimiter == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def parse_line(line: str, delimiter: str) -> list[str]:
    return next(parse_rows([line], delimiter, strict=False), [])


def detect_layout(content: Bytes, reading: Reading, log: Log) -> Layout:
    stream = content if isinstance(content, mmap.mmap) else io.BytesIO(content)
    raw_lines = list(itertools.islice(iter(stream.readline, b""), head_rows(reading)))
    lines = [line.decode("utf-8", "replace") for line in raw_lines]
    split = _best_split(lines, reading)
    delimiter = split.delimiter
    header_line = split.header.index
    log.notes.append(f"Cells are separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    if header_line:
        note = f"The header is row {header_line + 1}; what is above it is not read as data."
        log.notes.append(note)

    # A quoted name may hold line breaks, so the header is parsed again across lines.
    parser = parse_rows(lines[header_line:], delimiter, strict=False)
    header = next(parser)
    lines_above = header_line + parser.line_num
    first_rows = [row for row in split.rows[lines_above:] if len(row) > 1]
    if first_rows and _has_row_names(first_rows, len(header), lines[lines_above]):
        header = ["", *header]
        log.notes.append("The first column has no name, and is read as R's row names.")
    space_before_quote = any(f'{delimiter} "' in line for line in lines)
    return Layout(
        delimiter=delimiter,
        header=header,
        lines_above=lines_above,
        offset=sum(map(len, raw_lines[:lines_above])),
        samples=[_cells_at(position, first_rows) for position in range(len(header))],
        padded=delimiter == " " or space_before_quote,
    )


def _best_split(lines: Sequence[str], reading: Reading) -> _Split:
    sep_line = _SEP_LINE.fullmatch(lines[0])
    if reading.delimiter is not None:
        delimiters = [_declared_delimiter(reading.delimiter)]
    elif sep_line:
        delimiters = [sep_line[1]]
    else:
        delimiters = list(_DELIMITERS)
    splits = []
    for delimiter in delimiters:
        try:
            rows = [parse_line(line, delimiter) for line in lines]
        except csv.Error:
            continue
        if sep_line:
            rows[0] = []
        splits.append(_Split(delimiter, rows, find_header(rows, reading)))
    if not splits:
        hint = "check that this is a CSV file"
        raise DataError("its first lines are not rows of cells", hint=hint)
    return max(splits, key=_Split.merit)


def _declared_delimiter(option: str) -> str:
    delimiter = _DELIMITER_WORDS.get(option, option)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        cause = f"the delimiter '{delimiter}' is not one plain character"
        raise DataError(cause, hint='write ";", "tab" or the like')
    return delimiter


def _has_row_names(rows: Sequence[Sequence[str]], header_width: int, first_line: str) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table leaves them."""
    if not all(len(row) == header_width + 1 and row[-1].strip() for row in rows):
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names):
        return False
    counting_up = [str(number + 1) for number in range(len(names))]
    return first_line.startswith('"') or names == counting_up


def _cells_at(position: int, rows: Sequence[Sequence[str]]) -> Any:
    cells = [row[position] for row in rows if position < len(row)]
    return pa.array(cells, pa.string())
