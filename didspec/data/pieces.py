"""Large Parquet and CSV files in pieces, and the rows picked from them as one table again."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.data.delimited import read_delimited
from didspec.data.encoding import HEAD_BYTES
from didspec.data.formats import open_parquet
from didspec.data.frames import columns_of
from didspec.data.typed import positions_to_fetch, read_typed
from didspec.errors import DataError
from didspec.stats.arrays import Array
from didspec.text import wide_encoding

# A worker holds one batch at a time, so these bound its memory: for Parquet, and for text.
BATCH_ROWS = 500_000
BATCH_BYTES = 32_000_000
_PARQUET = (".parquet", ".pq")
_TEXT = (".csv", ".tsv", ".txt")


@dataclass(frozen=True, eq=False, kw_only=True)
class Batch:
    dataset: Dataset  # typed on its own
    numbers: Array  # of all its rows in the file, also those that are not data
    pick: Callable[[Array], Any]  # the untyped cells of the rows at these positions


class Piece(Protocol):
    @property
    def rows(self) -> int: ...

    def batches(self, reading: Reading) -> Iterator[Batch]: ...

    def gather(self, picked: Sequence[Any], numbers: Array, reading: Reading) -> Dataset:
        """Types what was picked from all pieces of this file, together."""


@dataclass(frozen=True, kw_only=True)
class ParquetPiece:
    path: Path
    header: Sequence[str]
    groups: range
    first_row: int
    rows: int

    def batches(self, reading: Reading) -> Iterator[Batch]:
        positions = match_header(self.header, reading, Log())
        names = [self.header[position] for position in positions_to_fetch(positions)]
        next_row = self.first_row
        with self.path.open("rb") as file:
            parquet = open_parquet(file)
            groups = list(self.groups)
            for cells in parquet.iter_batches(BATCH_ROWS, groups, names, use_threads=False):
                table = pa.Table.from_batches([cells])
                numbers = np.arange(len(cells)) + next_row
                next_row += len(cells)
                dataset = self.gather([table], numbers, reading)
                yield Batch(dataset=dataset, numbers=numbers, pick=table.take)
        if next_row != self.first_row + self.rows:
            raise DataError("it holds fewer rows than it declares", hint="check that it is whole")

    def gather(self, picked: Sequence[Any], numbers: Array, reading: Reading) -> Dataset:
        table = pa.concat_tables(picked)

        def fetch(positions: list[int]) -> list[Any]:
            names = [self.header[position] for position in positions]
            return columns_of(table.select(names))

        return read_typed(self.header, fetch, reading, numbers)


@dataclass(frozen=True, kw_only=True)
class TextPiece:
    path: Path
    head: bytes  # the header, and what stands above it
    offset: int
    size: int
    first_row: int
    rows: int

    def batches(self, reading: Reading) -> Iterator[Batch]:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            text = file.read(self.size)
        if not text.endswith(b"\n"):
            text += b"\n"
        bounds = np.append(0, _row_ends(text))
        numbers = np.arange(len(bounds) - 1) + self.first_row

        def pick(rows: Array) -> bytes:
            starts = bounds[rows].tolist()
            ends = bounds[rows + 1].tolist()
            return b"".join(text[start:end] for start, end in zip(starts, ends, strict=True))

        yield Batch(dataset=self.gather([text], numbers, reading), numbers=numbers, pick=pick)

    def gather(self, picked: Sequence[Any], numbers: Array, reading: Reading) -> Dataset:
        return read_delimited(b"".join([self.head, *picked]), reading, numbers)


def _row_ends(text: bytes) -> Array:
    """The position after each line break that is outside quotes."""
    characters = np.frombuffer(text, np.uint8)
    breaks = np.flatnonzero(characters == ord("\n"))
    if b'"' in text:
        quotes = np.flatnonzero(characters == ord('"'))
        quotes_before = np.searchsorted(quotes, breaks)
        breaks = breaks[quotes_before % 2 == 0]
    return breaks + 1


def comes_in_pieces(path: Path) -> bool:
    return path.suffix.lower() in (*_PARQUET, *_TEXT)


def split(path: Path, reading: Reading) -> Sequence[Piece]:
    return _split_parquet(path) if path.suffix.lower() in _PARQUET else _split_text(path, reading)


def rough_rows(path: Path) -> int:
    """The number of rows, which for text is judged from the first lines."""
    with path.open("rb") as file:
        if path.suffix.lower() in _PARQUET:
            try:
                return int(open_parquet(file).metadata.num_rows)
            except pa.ArrowNotImplementedError:
                return 0  # it has a type that Arrow lacks, so it cannot be scanned
        start = file.read(HEAD_BYTES)
    return path.stat().st_size * start.count(b"\n") // max(1, len(start))


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _split_parquet(path: Path) -> list[ParquetPiece]:
    """Runs of row groups, each within a batch's rows unless one group alone is larger."""
    with path.open("rb") as file:
        parquet = open_parquet(file)
        header = parquet.schema_arrow.names
        metadata = parquet.metadata
        sizes = [metadata.row_group(group).num_rows for group in range(parquet.num_row_groups)]
    pieces = []
    piece = ParquetPiece(path=path, header=header, groups=range(0), first_row=1, rows=0)
    for group, size in enumerate(sizes):
        if piece.rows and piece.rows + size > BATCH_ROWS:
            pieces.append(piece)
            next_row = piece.first_row + piece.rows
            piece = replace(piece, groups=range(group, group), first_row=next_row, rows=0)
        groups = range(piece.groups.start, group + 1)
        piece = replace(piece, groups=groups, rows=piece.rows + size)
    return [*pieces, piece]


def _split_text(path: Path, reading: Reading) -> list[TextPiece]:
    pieces = []
    with path.open("rb") as file:
        head, next_row = _head_of(file.read(HEAD_BYTES), reading)
        offset = len(head)
        file.seek(offset)
        while text := file.read(BATCH_BYTES):
            ends = _row_ends(text)
            if len(text) < BATCH_BYTES:
                ends = np.union1d(ends, len(text))  # the last row needs no line break
            elif not len(ends):
                raise DataError(f"a quote on row {next_row} is never closed", hint="close it")
            size = int(ends[-1])
            piece = TextPiece(
                path=path, head=head, offset=offset, size=size, first_row=next_row, rows=len(ends)
            )
            pieces.append(piece)
            next_row += piece.rows
            offset += size
            file.seek(offset)
    return pieces


def _head_of(start: bytes, reading: Reading) -> tuple[bytes, int]:
    """What stands above a file's first row of data, and that row's number."""
    ends = _row_ends(start)
    if wide_encoding(start) or len(ends) < 2:
        cause = "its encoding or its line ends hide where its rows end"
        raise DataError(cause, hint="save it as UTF-8")
    whole_rows = start[: ends[-1]]
    first_row = int(read_delimited(whole_rows, reading).row_numbers[0])
    rows_above = first_row - 1
    return start[: ends[rows_above - 1]], first_row
