"""The files that make up a shapefile, and the encoding of its attributes."""

from __future__ import annotations

import io
import re
import zipfile
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from didspec.data.dataset import Reading
from didspec.errors import DataError
from didspec.text import decode_not_utf8

Parts = dict[str, bytes]  # the files of one shapefile, by their extension

# Each byte is a letter in it, so text that was read so can be decoded again.
BYTE_FOR_BYTE = "ISO-8859-1"
_SIGNATURE = b"\0\0\x27\x0a"
_CODE_PAGE_BYTE = slice(29, 30)  # in the header of a .dbf; 0 if it names none
_UTF8_NAME = re.compile(rb"(\xef\xbb\xbf)?(utf-?8|65001)", re.IGNORECASE)


def by_layer(files: Mapping[str, bytes], reading: Reading) -> dict[str, Parts]:
    """Each shapefile under its name; with its folder where another has the same name."""
    parts_at: dict[str, Parts] = {}
    places = []
    for name, content in files.items():
        path = PurePosixPath(name.replace("\\", "/"))
        place = path.with_suffix("")
        parts_at.setdefault(str(place), {})[path.suffix.lower()] = content
        if path.suffix.lower() == ".shp":
            places.append(place)
    uses = Counter(place.name for place in places)
    layers = {}
    for place in places:
        needs_folder = uses[place.name] > 1 or str(place) == reading.layer
        layers[str(place) if needs_folder else place.name] = parts_at[str(place)]
    return layers


def packed(layer: str, parts: Parts) -> bytes:
    """One whole shapefile, as a zip that holds nothing else."""
    if not parts[".shp"].startswith(_SIGNATURE):
        raise DataError("it is not a shapefile", hint="give it the extension of its format")
    for suffix in (".shx", ".dbf"):
        if suffix not in parts:
            hint = "keep all of its files together"
            raise DataError(f"the shapefile lacks {layer}{suffix}", hint=hint)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for suffix, part in parts.items():
            archive.writestr(f"layer{suffix}", part)
    return content.getvalue()


def names_a_code_page(parts: Parts) -> bool:
    """Whether the files state an encoding other than UTF-8, which GDAL then converts."""
    stated = parts.get(".cpg", b"").strip()
    if stated:
        return _UTF8_NAME.fullmatch(stated) is None
    return parts[".dbf"][_CODE_PAGE_BYTE] != b"\0"


def decoded(table: Any) -> tuple[Any, list[str]]:
    """A table that was read byte for byte, as UTF-8 or else as Windows-1252, like a text file.

    Also the columns that are not UTF-8.
    """
    names, _ = _decoded_words(table.column_names)
    table = table.rename_columns(names)
    not_utf8 = []
    for position, name in enumerate(names):
        cells = table.column(position)
        if cells.type != pa.string() or pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
            continue
        encoded = pc.dictionary_encode(cells.combine_chunks())
        words, is_utf8 = _decoded_words(encoded.dictionary.to_pylist())
        table = table.set_column(position, name, pa.array(words).take(encoded.indices))
        if not is_utf8:
            not_utf8.append(name)
    return table, not_utf8


def _decoded_words(words: list[str]) -> tuple[list[str], bool]:
    raw = "\0".join(words).encode(BYTE_FOR_BYTE)
    try:
        return raw.decode().split("\0"), True
    except UnicodeDecodeError:
        return decode_not_utf8(raw).split("\0"), False
