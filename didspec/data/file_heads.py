"""What can be known of one of several files without reading its rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from didspec.data.dataset import Log, Reading
from didspec.data.encoding import HEAD_BYTES, as_utf8_lines
from didspec.data.formats import open_parquet
from didspec.data.layout import detect_layout
from didspec.errors import DataError
from didspec.text import wide_encoding

PARQUET = (".parquet", ".pq")
_TEXT = (".csv", ".tsv", ".txt")
# How the readers end their refusal of a file that is whole, and holds no data.
_NO_ROWS = ("the data have no rows", "a header but no rows", "file is empty", "sheet is empty")


def says_no_rows(error: DataError) -> bool:
    return error.cause.endswith(_NO_ROWS)


def empty_files(paths: Mapping[str, Path]) -> tuple[str, ...]:
    """Those that plainly have no rows. A damaged one is left for its reader to refuse."""
    empty = []
    only_lines = {}
    headers = set()
    for name, path in paths.items():
        with suppress(OSError, pa.ArrowException):
            if not path.is_file():
                continue
            if not path.stat().st_size or _is_empty_parquet(path):
                empty.append(name)
            elif path.suffix.lower() in _TEXT:
                lines = _head(path).strip().splitlines()
                if len(lines) > 1:
                    headers.add(lines[0])
                elif lines and path.stat().st_size < HEAD_BYTES:
                    only_lines[name] = lines[0]
    empty += [name for name, line in only_lines.items() if line in headers]
    return tuple(sorted(empty))


def _is_empty_parquet(path: Path) -> bool:
    if path.suffix.lower() not in PARQUET:
        return False
    with path.open("rb") as file:
        return not open_parquet(file).metadata.num_rows


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def header_of(path: Path, reading: Reading) -> Sequence[str] | None:
    """None where it takes reading the whole file."""
    if path.suffix.lower() in PARQUET:
        with path.open("rb") as file:
            return list(open_parquet(file).schema_arrow.names)
    if path.suffix.lower() not in _TEXT:
        return None
    head = _head(path)
    whole_lines = head[: head.rfind(b"\n") + 1]
    if wide_encoding(head) or not whole_lines.strip():
        return None
    content = as_utf8_lines(whole_lines, reading, Log())
    return detect_layout(content, reading, Log()).header
