"""The numbers and strings of an R file, in each of the three ways that R writes them."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import struct
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from didspec.data.r_files.objects import MISSING_INTEGER
from didspec.errors import DataError
from didspec.stats.arrays import Array

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
    b"\x28\xb5\x2f\xfd": lambda packed: pa.input_stream(pa.py_buffer(packed), "zstd").read(),
}
# save() writes a line before the one that saveRDS() starts with.
_HEADER = re.compile(rb"(?:RD[XAB][23]\r?\n)?(?P<format>[XAB])\r?\n")


class BinaryStream:
    def __init__(self, content: bytes, start: int, byte_order: str) -> None:
        self._content = content
        self._position = start
        self._byte_order = byte_order
        self._unpack_integer = struct.Struct(f"{byte_order}i").unpack_from

    def integer(self) -> int:
        value: int = self._unpack_integer(self._content, self._advance(4))[0]
        return value

    def numbers(self, type_code: str, count: int) -> Array:
        """A view of the file's bytes, so that a column that is not used costs nothing."""
        stored_type = np.dtype(self._byte_order + type_code)
        start = self._advance(count * stored_type.itemsize)
        return np.frombuffer(self._content, stored_type, count, start)

    def string(self, length: int) -> bytes:
        start = self._advance(length)
        return self._content[start : self._position]

    def _advance(self, size: int) -> int:
        start = self._position
        self._position += size
        if size < 0 or self._position > len(self._content):
            raise damaged("it ends early")
        return start


class TextStream:
    """What `ascii = TRUE` writes: one value to a line."""

    def __init__(self, content: bytes, start: int) -> None:
        self._lines = io.BytesIO(content)
        self._lines.seek(start)

    def integer(self) -> int:
        line = self._line()
        return MISSING_INTEGER if line == b"NA" else int(line)

    def numbers(self, type_code: str, count: int) -> Array:
        read = {"i4": self.integer, "f8": self._double, "u1": self._byte}[type_code]
        return np.array([read() for _ in range(count)], type_code)

    def string(self, length: int) -> bytes:
        # R's escapes are Python's, but for that of a question mark.
        escaped = re.sub(rb"(\\\\)|\\(\?)", rb"\1\2", self._line())
        return escaped.decode("unicode_escape").encode("latin-1")

    def _double(self) -> float:
        line = self._line().decode()
        if line == "NA":
            return np.nan
        return float.fromhex(line) if "x" in line else float(line)

    def _byte(self) -> int:
        return int(self._line(), 16)

    def _line(self) -> bytes:
        line = self._lines.readline()
        if not line:
            raise damaged("it ends early")
        return line.rstrip(b"\r\n")


Stream = BinaryStream | TextStream


def open_stream(content: bytes) -> Stream:
    """Unpacked, and placed after the header."""
    for signature, decompress in _DECOMPRESSORS.items():
        if content.startswith(signature):
            content = decompress(content)
            break
    header = _HEADER.match(content)
    if header is None:
        hint = "give it the extension of its format, or save it in R with saveRDS()"
        raise DataError("it is not a file that R's save() or saveRDS() wrote", hint=hint)
    start = header.end()
    if header["format"] == b"A":
        return TextStream(content, start)
    # The format's version comes first, and is a small number.
    is_big_endian = content[start : start + 1] == b"\0"
    return BinaryStream(content, start, ">" if is_big_endian else "<")


def damaged(cause: str) -> DataError:
    return DataError(cause, hint="check that it is whole, or save it again in R with saveRDS()")
