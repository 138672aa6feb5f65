"""The data files of a folder that are not Parquet, which only a pattern reads."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import PurePosixPath

from didspec.cautions import Caution
from didspec.data import archives, codes
from didspec.data.file_heads import PARQUET
from didspec.data.formats import READERS
from didspec.data.gdal_formats import SHAPE_READERS
from didspec.errors import listing

# Hive writes its parts with no extension.
_PLAIN = ("", ".csv", ".tsv", ".tab", ".txt", ".dat", ".parq")
_PACKED = (".zip", ".tar", ".tgz", ".kmz", *archives.DECOMPRESSORS)
_DATA = frozenset((*_PLAIN, *_PACKED, ".shp", *READERS, *SHAPE_READERS))
_DOCUMENTS = ("readme", "license", "licence", "makefile")


def is_parquet(name: str) -> bool:
    return PurePosixPath(name).suffix.lower() in PARQUET


def other_data(names: Collection[str]) -> list[str]:
    return sorted(name for name in names if _is_data(name) and not is_parquet(name))


def _is_data(name: str) -> bool:
    path = PurePosixPath(name.lower())
    return path.suffix in _DATA and path.stem not in _DOCUMENTS


def unread_warning(shown: str, names: Collection[str]) -> Caution | None:
    """`names` are all the files below the folder."""
    unread = other_data(names)
    if not unread:
        return None
    text = (
        f"Only the Parquet files in {shown} are read, and not {listing(unread)}. "
        f"To read them all, {how_to_read_all(shown, names)}."
    )
    return codes.FILES_UNREAD.warn(text)


def how_to_read_all(shown: str, names: Collection[str]) -> str:
    data = [name for name in names if _is_data(name)]
    is_nested = any("/" in name for name in data)
    suffixes = {PurePosixPath(name).suffix for name in data}
    ending = suffixes.pop() if len(suffixes) == 1 else ""
    folder = shown.rstrip("/\\")
    pattern = f"{folder}/**/*{ending}" if is_nested else f"{folder}/*{ending}"
    advice = f"give the path '{pattern}'"
    in_reach = [name for name in names if is_nested or "/" not in name]
    strays = sorted(name for name in in_reach if name.endswith(ending) and not _is_data(name))
    return f"{advice}, and move {listing(strays)} out of the folder" if strays else advice
