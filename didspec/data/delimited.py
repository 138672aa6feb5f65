"""CSV and its relatives."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import mmap
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from didspec.data.cells import MISSING, has_plain_decimals
from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.data.sheet import (
    HEAD_ROWS,
    filled_rows,
    find_header,
    is_ordinary_row,
    read_columns,
    read_sheet,
)
from didspec.errors import DataError, counted
from didspec.stats.arrays import Array
from didspec.text import decode_not_utf8, wide_encoding

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
Bytes = bytes | mmap.mmap
_HEAD_BYTES = 1 << 20
_LONGEST_CELL = 2**31 - 1
_CHUNK_ROWS = 50_000


def read_delimited(raw: Bytes, reading: Reading, numbers: Array | None = None) -> Dataset:
    """`numbers` places the rows below the header, where they were picked from a larger file."""
    log = Log()
    csv.field_size_limit(_LONGEST_CELL)
    data = _to_utf8(raw, reading, log)
    if re.search(rb"\r[^\n]", data[:_HEAD_BYTES]):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    if data[-1:] != b"\n":
        data = data[:].rstrip(b"\x1a") + b"\n"
    stream = data if isinstance(data, mmap.mmap) else io.BytesIO(data)
    first = list(
        itertools.islice(iter(stream.readline, b""), HEAD_ROWS + (reading.header_row or 0))
    )
    lines = [line.decode("utf-8", "replace") for line in first]
    delimiter, at, head = _detect_layout(lines, reading)
    log.notes.append(f"Cells are separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    if at:
        log.notes.append(f"The header is row {at + 1}; what is above it is not read as data.")
    rows = _rows(iter(lines[at:]), delimiter, strict=False)
    header, start = next(rows), at + rows.line_num
    following = [row for row in head[start:] if len(row) > 1]
    if following and all(len(row) == len(header) + 1 and row[-1].strip() for row in following):
        names = [row[0] for row in following]
        if len(set(names)) == len(names) and (lines[start].startswith('"') or _count_up(names)):
            header = ["", *header]
            log.notes.append("The first column has no name, and is read as R's row names.")
    positions = match_header(header, reading, Log())
    offset = sum(map(len, first[:start]))
    samples = [
        pa.array([row[at] for row in following if at < len(row)], pa.string())
        for at in range(len(header))
    ]
    body = None
    if delimiter != " " and not any(f'{delimiter} "' in line for line in lines):
        last: list[str] = next(
            _rows(
                iter([data[data.rfind(b"\n", 0, -1) + 1 :].decode("utf-8", "replace")]),
                delimiter,
                False,
            ),
            [],
        )
        if positions and is_ordinary_row(last):
            # The quick way parses only the columns in use, and those with plain decimals straight to numbers.
            types = {
                at: pa.float64() if has_plain_decimals(name, samples[at], reading) else pa.string()
                for name, at in positions.items()
            }
            body = _read_regular(data, offset, delimiter, len(header), types)
            if (
                body
                and filled_rows(list(body.values())).all()
                and not any(map(_has_long_numbers, body.values()))
            ):
                return read_columns(
                    header,
                    body,
                    _numbered(next(iter(body.values())), start, numbers),
                    samples,
                    reading,
                    log,
                    delimiter,
                )
        body = _read_regular(
            data, offset, delimiter, len(header), dict.fromkeys(range(len(header)), pa.string())
        )
    columns = (
        list(body.values())
        if body
        else _read_irregular(io.BytesIO(data[offset:]), delimiter, len(header), start, log)
    )
    return read_sheet(
        header, columns, _numbered(columns[0], start, numbers), reading, log, delimiter
    )


def _numbered(cells: Any, start: int, numbers: Array | None) -> Array:
    if numbers is not None and len(numbers) != len(cells):
        raise DataError(
            "its rows cannot be told apart by counting quotes", hint="save it as Parquet"
        )
    return np.arange(len(cells)) + start + 1 if numbers is None else numbers


def _has_long_numbers(cells: Any) -> bool:
    """Numbers that may be ids whose last digits were lost in parsing."""
    return bool(cells.type == pa.float64() and (pc.max(cells).as_py() or 0) >= 2**53)


def _count_up(names: list[str]) -> bool:
    return names == [str(number + 1) for number in range(len(names))]


def _to_utf8(content: Bytes, reading: Reading, log: Log) -> Bytes:
    if (
        not reading.encoding
        and b"\0" not in content[:_HEAD_BYTES]
        and np.frombuffer(content, np.uint8).max(initial=0) < 128
    ):
        return content
    raw = content[:]
    encoding = wide_encoding(raw) or reading.encoding
    if encoding is None or raw.startswith(codecs.BOM_UTF8):
        if b"\0" in raw[:_HEAD_BYTES]:
            raise DataError(
                "it is not a text file",
                hint="give it the extension of its format, such as .parquet or .dta",
            )
        with suppress(UnicodeDecodeError):
            raw.decode("utf-8")
            while raw.startswith(codecs.BOM_UTF8):
                raw = raw[3:]
            return raw
        log.warnings.append(
            "The file is not UTF-8, and is read as Windows-1252. If accented letters look wrong, "
            f"{reading.option('encoding')}"
        )
        return decode_not_utf8(raw).encode()
    try:
        converted = raw.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise DataError(
            f"unknown encoding '{encoding}'", hint="use a name such as utf-8, cp1252 or shift_jis"
        ) from None
    except UnicodeError as error:
        raise DataError(
            f"it is not in {encoding}: {error}", hint=reading.option("the right encoding")
        ) from None
    log.notes.append(f"The encoding is {encoding}.")
    return converted


def _rows(lines: Iterator[str], delimiter: str, strict: bool) -> Any:
    stripped = (line.strip(" \r\n") + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(stripped, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _detect_layout(lines: list[str], reading: Reading) -> tuple[str, int, list[list[str]]]:
    """The delimiter, the header's line, and the first lines as cells."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\r?\n', lines[0], re.IGNORECASE)
    given = {"tab": "\t", "\\t": "\t", "space": " "}.get(reading.delimiter or "", reading.delimiter)
    if given is not None and (len(given) != 1 or not given.isascii() or given in '"\r\n'):
        raise DataError(
            f"the delimiter '{given}' is not one plain character",
            hint='write ";", "tab" or the like',
        )
    options = []
    for delimiter in [given] if given else [declared[1]] if declared else _DELIMITERS:
        try:
            head: list[list[str]] = [
                next(_rows(iter([line]), delimiter, strict=False), []) for line in lines
            ]
        except csv.Error:
            continue
        head[0] = [] if declared else head[0]
        at, (named, filled) = find_header(head, reading)
        agreeing = sum(len(row) - len(head[at]) in (0, 1) for row in head[at:]) if filled > 1 else 0
        options.append(
            (
                (named, agreeing > (len(head) - at) / 2, delimiter != " ", filled),
                delimiter,
                at,
                head,
            )
        )
    if not options:
        raise DataError(
            "its first lines are not rows of cells", hint="check that this is a CSV file"
        )
    return max(options, key=lambda option: option[0])[1:]


def _read_regular(
    data: Bytes, offset: int, delimiter: str, width: int, types: dict[int, Any]
) -> dict[int, Any] | None:
    """The columns at these positions, or None unless they have these types and every line is one full row."""
    named = {str(at): kind for at, kind in types.items()}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[offset:]),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(width)))),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=named,
                include_columns=list(named),
                null_values=MISSING,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    # An unclosed quote swallows the rows after it without complaint.
    if data.find(b'"', offset) >= 0 and table.num_rows != data[offset:].count(b"\n"):
        return None
    return dict(zip(types, table.columns, strict=True))


def _read_irregular(
    stream: io.BytesIO, delimiter: str, width: int, skipped: int, log: Log
) -> list[Any]:
    """The same for rows that are short, end in spare delimiters, or hold line breaks."""
    rows = _rows(io.TextIOWrapper(stream, "utf-8", newline=""), delimiter, strict=True)
    chunks: list[list[Any]] = [[pa.array([], pa.string())] for _ in range(width)]
    short: list[int] = []

    def squared() -> Iterator[list[str]]:
        line = skipped
        try:
            for row in rows:
                if any(cell.strip() for cell in row[width:]):
                    hint = f"put quotes around a cell that holds '{delimiter}', or give every column a name"
                    raise DataError(
                        f"line {line + 1} has {len(row)} cells, and the header has {width}",
                        hint=hint,
                    )
                if 1 < len(row) < width:
                    short.append(line + 1)
                line = skipped + rows.line_num
                yield row[:width] + [""] * (width - len(row))
        except csv.Error:
            hint = 'close it; a quote inside a quoted cell is written twice ("")'
            raise DataError(
                f"a quote on line {line + 1} is not closed where its cell ends", hint=hint
            ) from None

    source = squared()
    while block := list(itertools.islice(source, _CHUNK_ROWS)):
        for chunk, cells in zip(chunks, zip(*block, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    if short:
        log.warnings.append(
            f"{counted(len(short), 'line')}, first line {short[0]}, had fewer cells than the header. The last cells "
            "are read as missing."
        )
    return [pa.chunked_array(chunk) for chunk in chunks]
