"""A path to a data set: picks the reader, unpacks archives within a limit, and hashes the file."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import lzma
import mmap
import os
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePath
from typing import IO, Any

import pyarrow as pa

from didspec import limits
from didspec.data import shape_files
from didspec.data.dataset import Dataset, Reading
from didspec.data.delimited import read_delimited
from didspec.data.formats import READERS
from didspec.errors import DataError, Span, SpecError, listing, suggest
from didspec.text import composed


def _open_zstd(file: IO[bytes]) -> Any:
    return pa.CompressedInputStream(pa.BufferReader(file.read()), "zstd")


_ESCAPES = dict(zip("\0\a\b\t\n\v\f\r\x1b\x85\u2028\u2029", "0abtnvfreNLP", strict=True))
_SIGNATURES = {
    b"\x1f\x8b": "gz",
    b"\x28\xb5\x2f\xfd": "zst",
    b"7z\xbc\xaf": "7z",
    b"Rar!\x1a": "rar",
    b"\x04\x22\x4d\x18": "lz4",
}
_COMPRESSED: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": _open_zstd,
}
_MAPPED_BYTES = 10_000_000
_REFUSED = (".pkl", ".pickle")


def read_file(
    path: Path, reading: Reading, span: Span | None = None, shown: str | None = None
) -> Dataset:
    """Reads the wanted columns. `shown` is the path as the user wrote it."""
    shown, path = shown or str(path), on_disk(path)
    if not os.path.isfile(path):
        raise _not_found(path, shown, span)
    with explained(shown, span):
        stamp = stamp_of(path)
        with path.open("rb") as file, path.open("rb") as hashed, ThreadPoolExecutor(1) as thread:
            digest = thread.submit(hashlib.file_digest, hashed, "sha256")
            dataset = _read_whole(file, path, reading)
            sha256 = digest.result().hexdigest()
        require_unchanged(path, stamp)
    return replace(dataset, name=path.name, sha256=sha256, is_file=True)


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def require_unchanged(path: Path, stamp: tuple[int, int]) -> None:
    if stamp_of(path) != stamp:
        raise DataError(
            "it changed while it was being read", hint="run again once it is written whole"
        )


@contextmanager
def explained(shown: str, span: Span | None) -> Iterator[None]:
    """Words any failure to read a file."""
    try:
        yield
    except SpecError as error:
        raise error.located(span) from None
    except DataError as error:
        raise DataError(
            f"cannot read {shown}: {error.cause}", error.place or span, error.hint
        ) from None
    except MemoryError:
        raise DataError(
            f"{shown} does not fit in memory", span, "save the columns that you need as Parquet"
        ) from None
    except Exception as error:  # each library has its own errors for a damaged file
        hint = (
            "check that you may read it, that it is whole, and that its extension names its format"
        )
        raise DataError(
            f"cannot read {shown}: {getattr(error, 'strerror', None) or error}", span, hint
        ) from error


def _read_whole(file: IO[bytes], path: Path, reading: Reading) -> Dataset:
    if path.suffix.lower() != ".shp":
        return _read(file, path.name, reading, path.stat().st_size)
    beside = sorted(
        own
        for own in path.parent.iterdir()
        if own.stem == path.stem and own.suffix.lower() in shape_files.SHAPEFILE_PARTS
    )
    parts = {own.name: own.read_bytes() for own in beside}
    hashes = {
        name: hashlib.sha256(content).hexdigest()
        for name, content in parts.items()
        if name != path.name
    }
    return replace(shape_files.read_shapefile(parts, reading), file_hashes=hashes)


def on_disk(path: Path) -> Path:
    """The path as the disk spells it, which may be with decomposed accents."""
    if os.path.exists(path) or str(path).isascii():
        return path
    folder = on_disk(path.parent) if path.parent != path else path
    names = os.listdir(folder) if os.path.isdir(folder) and os.access(folder, os.R_OK) else []
    return folder / next(
        (name for name in names if composed(name) == composed(path.name)), path.name
    )


def _not_found(path: Path, shown: str, span: Span | None) -> DataError:
    hint = "a path in a spec is relative to the spec; --data FILE gives another file"
    if escaped := [_ESCAPES[character] for character in shown if character in _ESCAPES]:
        hint = f"inside double quotes, YAML turned \\{escaped[0]} into a control character: use single quotes, or /"
    elif "://" in shown:
        hint = "didspec reads local files only: download it first"
    elif os.path.isdir(path.parent) and os.access(path.parent, os.R_OK):
        near = suggest(
            path.name,
            [
                file.name
                for file in path.parent.iterdir()
                if file.is_file() and file.suffix != ".yaml"
            ],
        )
        hint = near if near.startswith("did you") else hint
    return DataError(f"no file named {shown}", span, hint)


def _read(
    file: IO[bytes], name: str, reading: Reading, size: int, unpacked: bool = False
) -> Dataset:
    suffix = PurePath(name).suffix.lower()
    if suffix in _REFUSED:
        raise DataError(f"{suffix} files are not read", hint="save the table as Parquet or CSV")
    if suffix == ".tgz" and not unpacked:
        return _read(file, f"{PurePath(name).stem}.tar.gz", reading, size)
    if suffix == ".tar":
        with tarfile.open(fileobj=file, mode="r:") as bundle:
            member = _member([entry.name for entry in bundle if entry.isreg()], reading)
            options = replace(reading, sheet=None) if reading.sheet == member else reading
            if member.endswith(".tar") or not (inner := bundle.extractfile(member)):
                raise DataError("it holds another archive", hint="unpack it first")
            return _read(_unpack(inner, lambda: size), member, options, size, True)
    if suffix in (".zip", ".kmz", ".tgz", *_COMPRESSED) and unpacked:
        raise DataError("it holds another archive", hint="unpack it first")
    if suffix in _COMPRESSED:
        return _read(
            _unpack(_COMPRESSED[suffix](file), file.tell), PurePath(name).stem, reading, size, True
        )
    if suffix in (".zip", ".kmz") or (
        suffix in (".xlsx", ".xlsm", ".xlsb", ".ods") and zipfile.is_zipfile(file)
    ):
        archive = zipfile.ZipFile(file)
        _check_size(sum(member.file_size for member in archive.infolist()), size)
        names = [name for name in archive.namelist() if not PurePath(name).name.startswith(".")]
        if (
            suffix == ".zip"
            and reading.sheet is None
            and any(name.lower().endswith(".shp") for name in names)
        ):
            parts = {
                name: archive.read(name)
                for name in names
                if name.lower().endswith(shape_files.SHAPEFILE_PARTS)
            }
            return shape_files.read_shapefile(parts, reading)
        if suffix in (".zip", ".kmz"):
            member = _member(archive.namelist(), reading)
            options = replace(reading, sheet=None) if reading.sheet == member else reading
            return _read(_unpack(archive.open(member), file.tell), member, options, size, True)
    file.seek(0)
    if suffix in shape_files.SHAPE_READERS:
        return shape_files.SHAPE_READERS[suffix](file, reading)
    if suffix in (".parquet", ".pq", ".geoparquet") and (
        shaped := shape_files.read_geoparquet(file, reading)
    ):
        return shaped
    if shape_files.wants_shapes(reading):
        return shape_files.with_wkt(
            lambda options: _read_table(file, suffix, options, size, unpacked), reading
        )
    return _read_table(file, suffix, reading, size, unpacked)


def _read_table(
    file: IO[bytes], suffix: str, reading: Reading, size: int, unpacked: bool
) -> Dataset:
    file.seek(0)
    if suffix in READERS:
        return READERS[suffix](file, reading)
    start = file.read(8)
    file.seek(0)
    if kind := next(
        (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None
    ):
        hint = f"add .{kind} to its name" if f".{kind}" in _COMPRESSED else "unpack it first"
        raise DataError(f"it is packed as {kind}", hint=hint)
    # Mapping a large file spares a copy of it. A small one is read, which leaves no handle on it.
    mapped = size > _MAPPED_BYTES and not unpacked
    return read_delimited(
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if mapped else file.read(), reading
    )


def _member(entries: list[str], reading: Reading) -> str:
    names = [
        name
        for name in entries
        if not name.endswith("/") and not PurePath(name).name.startswith(".")
    ]
    tables = [
        name
        for name in names
        if PurePath(name).suffix.lower() in (".csv", ".tsv", ".kml", ".geojson", ".gpkg", *READERS)
    ] or names
    if reading.sheet in names:
        return reading.sheet
    if len(tables) != 1:
        raise DataError(
            f"it holds {len(tables)} tables ({listing(tables)})",
            hint=reading.option("sheet: with the file's name"),
        )
    return tables[0]


def _unpack(stream: IO[bytes], packed_so_far: Callable[[], int]) -> IO[bytes]:
    unpacked = io.BytesIO()
    while block := stream.read(1 << 24):
        _check_size(unpacked.tell() + len(block), packed_so_far())
        unpacked.write(block)
    unpacked.seek(0)
    return unpacked


def _check_size(unpacked: int, packed: int) -> None:
    most = min(
        limits.UNPACKED_BYTES, max(limits.UNPACKED_RATIO * packed, limits.UNPACKED_AT_ANY_RATIO)
    )
    if unpacked > most:
        cause = f"it unpacks to more than the limit of {most:,} bytes"
        raise DataError(cause, hint="unpack it yourself, or save it as Parquet")
