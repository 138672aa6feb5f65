"""Bytes to text, for specs and data files alike."""

from __future__ import annotations

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Latin-1 fills the five bytes that Windows-1252 leaves out, so that distinct labels stay distinct.
_WINDOWS = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark or by zero bytes between the letters."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked or raw[:200].count(0) <= len(raw[:200]) / 4:
        return marked
    return "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"


def decode_not_utf8(raw: bytes) -> str:
    """Windows-1252. Where the rest of the text is clearly UTF-8, only the stray bytes are read so."""
    text = raw.removeprefix(codecs.BOM_UTF8).decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text))
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * stray:
        return text.translate({0xDC00 + byte: letter for byte, letter in _WINDOWS.items()})
    return raw.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(_WINDOWS)


def composed(text: str) -> str:
    """One spelling for an accented letter, which macOS often saves as a letter and a separate accent."""
    return unicodedata.normalize("NFC", text)
