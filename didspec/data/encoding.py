"""The bytes of a text file, as UTF-8 in which every line ends in a line feed."""

from __future__ import annotations

import codecs
import mmap
import re

import numpy as np

from didspec.data import codes
from didspec.data.dataset import Log, Reading
from didspec.errors import DataError
from didspec.text import decode_not_utf8, wide_encoding

Bytes = bytes | mmap.mmap
# The start of a file, which stands for the whole where a pass over all of it would be slow.
HEAD_BYTES = 1 << 20
_DOS_END_OF_FILE = b"\x1a"


def as_utf8_lines(content: Bytes, reading: Reading, log: Log) -> Bytes:
    """A plain file is returned as it is, so that a mapped one is not copied."""
    if reading.encoding or not _is_ascii_text(content):
        content = _to_utf8(content[:], reading, log)
    if re.search(rb"\r[^\n]", content[:HEAD_BYTES]):
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    if content[-1:] != b"\n":
        content = content[:].rstrip(_DOS_END_OF_FILE) + b"\n"
    return content


def _is_ascii_text(content: Bytes) -> bool:
    if b"\0" in content[:HEAD_BYTES]:
        return False
    highest_byte = np.frombuffer(content, np.uint8).max(initial=0)
    return bool(highest_byte < 128)


def _to_utf8(raw: bytes, reading: Reading, log: Log) -> bytes:
    encoding = wide_encoding(raw) or reading.encoding
    if encoding is None or raw.startswith(codecs.BOM_UTF8):
        return _from_utf8_or_windows(raw, reading, log)
    try:
        converted = raw.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        hint = "use a name such as utf-8, cp1252 or shift_jis"
        raise DataError(f"unknown encoding '{encoding}'", hint=hint) from None
    except UnicodeError as error:
        hint = reading.option("the right encoding")
        raise DataError(f"it is not in {encoding}: {error}", hint=hint) from None
    log.notes.append(f"The encoding is {encoding}.")
    return converted


def _from_utf8_or_windows(raw: bytes, reading: Reading, log: Log) -> bytes:
    if b"\0" in raw[:HEAD_BYTES]:
        hint = "give it the extension of its format, such as .parquet or .dta"
        raise DataError("it is not a text file", hint=hint)
    if _is_utf8(raw):
        while raw.startswith(codecs.BOM_UTF8):
            raw = raw.removeprefix(codecs.BOM_UTF8)
        return raw
    sentence = (
        "The file is not UTF-8, and is read as Windows-1252. "
        f"If accented letters look wrong, {reading.option('encoding')}"
    )
    log.warnings.append(codes.ENCODING_GUESSED.warn(sentence))
    return decode_not_utf8(raw).encode()


def _is_utf8(raw: bytes) -> bool:
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True
