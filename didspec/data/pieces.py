"""Large Parquet and CSV files in pieces, and the rows picked from those pieces as one table again."""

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
from didspec.data.formats import open_parquet
from didspec.data.frames import columns_of, read_typed
from didspec.errors import DataError
from didspec.stats.arrays import Array
from didspec.text import wide_encoding

BATCH_ROWS = 500_000
BATCH_BYTES = 32_000_000
_HEAD_BYTES = 1 << 20
_PARQUET, _TEXT = (".parquet", ".pq"), (".csv", ".tsv", ".txt")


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
    first: int
    rows: int

    def batches(self, reading: Reading) -> Iterator[Batch]:
        positions = sorted(set(match_header(self.header, reading, Log()).values())) or [0]
        first, names = self.first, [self.header[at] for at in positions]
        with self.path.open("rb") as file:
            for cells in open_parquet(file).iter_batches(
                BATCH_ROWS, list(self.groups), names, use_threads=False
            ):
                table, numbers = pa.Table.from_batches([cells]), np.arange(len(cells)) + first
                first += len(cells)
                yield Batch(
                    dataset=self.gather([table], numbers, reading), numbers=numbers, pick=table.take
                )
        if first != self.first + self.rows:
            raise DataError("it holds fewer rows than it declares", hint="check that it is whole")

    def gather(self, picked: Sequence[Any], numbers: Array, reading: Reading) -> Dataset:
        table = pa.concat_tables(picked)
        return read_typed(
            self.header,
            lambda ats: columns_of(table.select([self.header[at] for at in ats])),
            reading,
            numbers,
        )


@dataclass(frozen=True, kw_only=True)
class TextPiece:
    path: Path
    head: bytes  # the header, and what stands above it
    offset: int
    size: int
    first: int
    rows: int

    def batches(self, reading: Reading) -> Iterator[Batch]:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            text = file.read(self.size)
        text += b"" if text.endswith(b"\n") else b"\n"
        bounds = np.append(0, _row_ends(text))
        numbers = np.arange(len(bounds) - 1) + self.first

        def pick(rows: Array) -> bytes:
            spans = zip(bounds[rows].tolist(), bounds[rows + 1].tolist(), strict=True)
            return b"".join(text[start:end] for start, end in spans)

        yield Batch(dataset=self.gather([text], numbers, reading), numbers=numbers, pick=pick)

    def gather(self, picked: Sequence[Any], numbers: Array, reading: Reading) -> Dataset:
        return read_delimited(b"".join([self.head, *picked]), reading, numbers)


def _row_ends(text: bytes) -> Array:
    """The position after each line break that is outside quotes."""
    characters = np.frombuffer(text, np.uint8)
    breaks = np.flatnonzero(characters == ord("\n"))
    if b'"' in text:
        breaks = breaks[np.searchsorted(np.flatnonzero(characters == ord('"')), breaks) % 2 == 0]
    return breaks + 1


def comes_in_pieces(path: Path) -> bool:
    return path.suffix.lower() in (*_PARQUET, *_TEXT)


def split(path: Path, reading: Reading) -> Sequence[Piece]:
    return _split_parquet(path) if path.suffix.lower() in _PARQUET else _split_text(path, reading)


def rough_rows(path: Path) -> int:
    """The number of rows, which for text is judged from the first lines."""
    with path.open("rb") as file:
        if path.suffix.lower() in _PARQUET:
            return int(open_parquet(file).metadata.num_rows)
        start = file.read(_HEAD_BYTES)
    return path.stat().st_size * start.count(b"\n") // max(1, len(start))


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _split_parquet(path: Path) -> list[ParquetPiece]:
    with path.open("rb") as file:
        parquet = open_parquet(file)
        sizes = [parquet.metadata.row_group(at).num_rows for at in range(parquet.num_row_groups)]
        pieces = [
            ParquetPiece(
                path=path, header=parquet.schema_arrow.names, groups=range(0), first=1, rows=0
            )
        ]
    for at, size in enumerate(sizes):
        last = pieces[-1]
        if last.rows and last.rows + size > BATCH_ROWS:
            pieces.append(
                replace(last, groups=range(at, at + 1), first=last.first + last.rows, rows=size)
            )
        else:
            pieces[-1] = replace(
                last, groups=range(last.groups.start, at + 1), rows=last.rows + size
            )
    return pieces


def _split_text(path: Path, reading: Reading) -> list[TextPiece]:
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
        ends = _row_ends(start)
        if wide_encoding(start) or len(ends) < 2:
            raise DataError(
                "its encoding or its line ends hide where its rows end", hint="save it as UTF-8"
            )
        first = int(read_delimited(start[: ends[-1]], reading).row_numbers[0])
        head, pieces = start[: ends[first - 2]], list[TextPiece]()
        offset = file.seek(len(head))
        while text := file.read(BATCH_BYTES):
            ends = _row_ends(text)
            if len(text) < BATCH_BYTES:
                ends = np.union1d(ends, len(text))
            elif not len(ends):
                raise DataError(f"a quote on row {first} is never closed", hint="close it")
            size = int(ends[-1])
            pieces.append(
                TextPiece(
                    path=path, head=head, offset=offset, size=size, first=first, rows=len(ends)
                )
            )
            offset, first = file.seek(offset + size), first + len(ends)
    return pieces
