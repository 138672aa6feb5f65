"""Compressed files and archives, unpacked in memory and within a limit."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import IO, Any

import pyarrow as pa

from didspec import limits
from didspec.data.dataset import Reading
from didspec.data.formats import READERS
from didspec.data.gdal_formats import SHAPEFILE_PARTS
from didspec.errors import DataError, listing


def _open_zstd(file: IO[bytes]) -> Any:
    return pa.CompressedInputStream(pa.BufferReader(file.read()), "zstd")


DECOMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": _open_zstd,
}
_SIGNATURES = {
    b"\x1f\x8b": "gz",
    b"\x28\xb5\x2f\xfd": "zst",
    b"7z\xbc\xaf": "7z",
    b"Rar!\x1a": "rar",
    b"\x04\x22\x4d\x18": "lz4",
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".kml", ".geojson", ".gpkg", *READERS)
# The limit is checked after each block, so it is never passed by more than this.
_BLOCK_BYTES = 1 << 24


@dataclass(frozen=True, eq=False)
class Unpacked:
    """The file that an archive holds, and the options that are left for reading it."""

    file: IO[bytes]
    name: str
    reading: Reading


def nested_archive_error() -> DataError:
    return DataError("it holds another archive", hint="unpack it first")


def require_not_packed(file: IO[bytes]) -> None:
    """For a file whose name does not say that it is packed."""
    start = file.read(max(map(len, _SIGNATURES)))
    file.seek(0)
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            is_readable = f".{kind}" in DECOMPRESSORS
            hint = f"add .{kind} to its name" if is_readable else "unpack it first"
            raise DataError(f"it is packed as {kind}", hint=hint)


def from_compressed(file: IO[bytes], name: str, reading: Reading) -> Unpacked:
    path = PurePath(name)
    stream = DECOMPRESSORS[path.suffix.lower()](file)
    return Unpacked(_unpack(stream, file.tell), path.stem, reading)


def from_tar(file: IO[bytes], reading: Reading, packed_bytes: int) -> Unpacked:
    import tarfile

    with tarfile.open(fileobj=file, mode="r:") as archive:
        names = [entry.name for entry in archive if entry.isreg()]
        name = _choose_table(names, reading)
        stream = None if name.endswith(".tar") else archive.extractfile(name)
        if stream is None:
            raise nested_archive_error()
        content = _unpack(stream, lambda: packed_bytes)
    return Unpacked(content, name, _reading_of(name, reading))


def open_zip(file: IO[bytes], packed_bytes: int) -> zipfile.ZipFile:
    """The archive, if the sizes that it declares are within the limit."""
    archive = zipfile.ZipFile(file)
    declared_bytes = sum(entry.file_size for entry in archive.infolist())
    _check_size(declared_bytes, packed_bytes)
    return archive


def from_zip(archive: zipfile.ZipFile, file: IO[bytes], reading: Reading) -> Unpacked:
    """`file` is the one that the archive was opened from."""
    name = _choose_table(archive.namelist(), reading)
    content = _unpack(archive.open(name), file.tell)
    return Unpacked(content, name, _reading_of(name, reading))


def shapefile_parts(archive: zipfile.ZipFile) -> dict[str, bytes]:
    """The files of the archive's shapefiles, by name. Empty if it holds none."""
    names = _visible_files(archive.namelist())
    parts = [name for name in names if name.lower().endswith(SHAPEFILE_PARTS)]
    if not any(name.lower().endswith(".shp") for name in parts):
        return {}
    return {name: archive.read(name) for name in parts}


def _visible_files(entries: Iterable[str]) -> list[str]:
    files = [name for name in entries if not name.endswith("/")]
    return [name for name in files if not PurePath(name).name.startswith(".")]


def _choose_table(entries: Iterable[str], reading: Reading) -> str:
    names = _visible_files(entries)
    if reading.sheet in names:
        if reading.sheet.lower().endswith(".shp"):
            layer = reading.sheet[: -len(".shp")]
            hint = f"zip the shapefile's parts, and write layer: {layer} in place of sheet"
            raise DataError("sheet cannot pick a shapefile", hint=hint)
        return reading.sheet
    tables = [name for name in names if PurePath(name).suffix.lower() in _TABLE_SUFFIXES]
    tables = tables or names
    if len(tables) != 1:
        hint = reading.option("sheet: with the file's name")
        raise DataError(f"it holds {len(tables)} tables ({listing(tables)})", hint=hint)
    return tables[0]


def _reading_of(name: str, reading: Reading) -> Reading:
    """Where `sheet` has picked the file, it does not also name a sheet within it."""
    return replace(reading, sheet=None) if reading.sheet == name else reading


def _unpack(stream: IO[bytes], packed_so_far: Callable[[], int]) -> IO[bytes]:
    unpacked = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        _check_size(unpacked.tell() + len(block), packed_so_far())
        unpacked.write(block)
    unpacked.seek(0)
    return unpacked


def _check_size(unpacked_bytes: int, packed_bytes: int) -> None:
    by_ratio = max(limits.UNPACKED_RATIO * packed_bytes, limits.UNPACKED_AT_ANY_RATIO)
    most = min(limits.UNPACKED_BYTES, by_ratio)
    if unpacked_bytes > most:
        cause = f"it unpacks to more than the limit of {most:,} bytes"
        raise DataError(cause, hint="unpack it yourself, or save it as Parquet")
