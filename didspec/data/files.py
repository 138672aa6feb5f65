"""A path to a data set: finds the file, picks its reader, and hashes it."""

from __future__ import annotations

import hashlib
import mmap
import os
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePath
from typing import IO

from didspec.data import archives
from didspec.data.dataset import Dataset, Reading
from didspec.data.delimited import read_delimited
from didspec.data.formats import READERS
from didspec.data.gdal_formats import SHAPE_READERS, SHAPEFILE_PARTS, read_shapefile
from didspec.data.shape_files import read_geoparquet, wants_shapes, with_wkt
from didspec.errors import DataError, Span, SpecError, nearest, suggest
from didspec.text import composed

# The letter that follows a backslash in YAML to give each control character.
_ESCAPES = dict(zip("\0\a\b\t\n\v\f\r\x1b\x85\u2028\u2029", "0abtnvfreNLP", strict=True))
# Mapping a larger file spares a copy of it. A smaller one is read, which leaves no handle on it.
_MAPPED_BYTES = 10_000_000
# Reading these would run the code that they hold.
_REFUSED = (".pkl", ".pickle")
_ZIP_ARCHIVES = (".zip", ".kmz")
_ZIPPED_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".ods")


def read_file(
    path: Path, reading: Reading, span: Span | None = None, shown: str | None = None
) -> Dataset:
    """Reads the wanted columns. `shown` is the path as the user wrote it."""
    shown = shown or str(path)
    path = on_disk(path)
    if not os.path.isfile(path):
        raise DataError(f"no file named {shown}", span, _hint_for_absent(path, shown))
    with explained(shown, span):
        stamp = stamp_of(path)
        with path.open("rb") as file, path.open("rb") as hashed, ThreadPoolExecutor(1) as thread:
            digest = thread.submit(hashlib.file_digest, hashed, "sha256")
            if path.suffix.lower() == ".shp":
                dataset = _read_with_companions(path, reading)
            else:
                dataset = _read(file, path.name, reading, path.stat().st_size)
            sha256 = digest.result().hexdigest()
        require_unchanged(path, stamp)
    return replace(dataset, name=path.name, sha256=sha256, is_file=True)


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def require_unchanged(path: Path, stamp: tuple[int, int]) -> None:
    if stamp_of(path) != stamp:
        hint = "run again once it is written whole"
        raise DataError("it changed while it was being read", hint=hint)


@contextmanager
def explained(shown: str, span: Span | None) -> Iterator[None]:
    """Words any failure to read a file."""
    try:
        yield
    except SpecError as error:
        raise error.located(span) from None
    except DataError as error:
        place = error.place or span
        raise DataError(f"cannot read {shown}: {error.cause}", place, error.hint) from None
    except MemoryError:
        hint = "save the columns that you need as Parquet"
        raise DataError(f"{shown} does not fit in memory", span, hint) from None
    except Exception as error:  # each library has its own errors for a damaged file
        reason = getattr(error, "strerror", None) or error
        hint = (
            "check that you may read it, that it is whole, and that its extension names its format"
        )
        raise DataError(f"cannot read {shown}: {reason}", span, hint) from error


def on_disk(path: Path) -> Path:
    """The path as the disk spells it, which may be with decomposed accents."""
    if os.path.exists(path) or str(path).isascii():
        return path
    folder = on_disk(path.parent) if path.parent != path else path
    if _can_list(folder):
        for name in os.listdir(folder):
            if composed(name) == composed(path.name):
                return folder / name
    return folder / path.name


def _can_list(folder: Path) -> bool:
    return os.path.isdir(folder) and os.access(folder, os.R_OK)


def _hint_for_absent(path: Path, shown: str) -> str:
    escapes = [_ESCAPES[character] for character in shown if character in _ESCAPES]
    if escapes:
        return (
            f"inside double quotes, YAML turned \\{escapes[0]} into a control character: "
            "use single quotes, or /"
        )
    if "://" in shown:
        return "didspec reads local files only: download it first"
    if _can_list(path.parent):
        files = [file for file in path.parent.iterdir() if file.is_file()]
        names = [file.name for file in files if file.suffix != ".yaml"]
        if nearest(path.name, names):
            return suggest(path.name, names)
    return "a path in a spec is relative to the spec; --data FILE gives another file"


def _read_with_companions(path: Path, reading: Reading) -> Dataset:
    """A shapefile, whose attributes and coordinate system lie in files beside it."""
    parts = {}
    hashes = {}
    for file in sorted(path.parent.iterdir()):
        if file.stem != path.stem or file.suffix.lower() not in SHAPEFILE_PARTS:
            continue
        parts[file.name] = file.read_bytes()
        if file.name != path.name:
            hashes[file.name] = hashlib.sha256(parts[file.name]).hexdigest()
    return replace(read_shapefile(parts, reading), file_hashes=hashes)


def _read(
    file: IO[bytes], name: str, reading: Reading, size: int, unpacked: bool = False
) -> Dataset:
    """Unpacks the file if its name says so. `size` is that of the file on the disk."""
    suffix = PurePath(name).suffix.lower()
    if suffix in _REFUSED:
        raise DataError(f"{suffix} files are not read", hint="save the table as Parquet or CSV")
    if unpacked and suffix in (".tgz", *_ZIP_ARCHIVES, *archives.DECOMPRESSORS):
        raise archives.nested_archive_error()
    if suffix == ".tgz":
        return _read(file, f"{PurePath(name).stem}.tar.gz", reading, size)
    if suffix == ".tar":
        inner = archives.from_tar(file, reading, size)
    elif suffix in archives.DECOMPRESSORS:
        inner = archives.from_compressed(file, name, reading)
    elif suffix in _ZIP_ARCHIVES:
        archive = archives.open_zip(file, size)
        may_be_shapefile = suffix == ".zip" and reading.sheet is None
        parts = archives.shapefile_parts(archive) if may_be_shapefile else {}
        if parts:
            return read_shapefile(parts, reading)
        inner = archives.from_zip(archive, file, reading)
    else:
        return _read_format(file, suffix, reading, size, unpacked)
    return _read(inner.file, inner.name, inner.reading, size, unpacked=True)


def _read_format(
    file: IO[bytes], suffix: str, reading: Reading, size: int, unpacked: bool
) -> Dataset:
    """A file that is no archive, with its shapes if it has them or they are wanted."""
    if suffix in _ZIPPED_WORKBOOKS and zipfile.is_zipfile(file):
        archives.open_zip(file, size)  # a workbook is held to the same limit
    file.seek(0)
    if suffix in SHAPE_READERS:
        return SHAPE_READERS[suffix](file, reading)
    if suffix in (".parquet", ".pq", ".geoparquet"):
        dataset = read_geoparquet(file, reading)
        if dataset is not None:
            return dataset
    mapped = size > _MAPPED_BYTES and not unpacked
    if wants_shapes(reading):
        return with_wkt(lambda options: _read_table(file, suffix, options, mapped), reading)
    return _read_table(file, suffix, reading, mapped)


def _read_table(file: IO[bytes], suffix: str, reading: Reading, mapped: bool) -> Dataset:
    file.seek(0)
    if suffix in READERS:
        return READERS[suffix](file, reading)
    archives.require_not_packed(file)
    if mapped:
        return read_delimited(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), reading)
    return read_delimited(file.read(), reading)
