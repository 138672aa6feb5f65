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
# Enough for a line or two, which show whether zero bytes stand between the letters.
_SNIFFED_BYTES = 200
# Half the bytes of Latin letters in UTF-16 are zero, and none in UTF-8. This lies midway.
_MOST_ZERO_SHARE = 0.25
# Latin-1 fills the five bytes that Windows-1252 leaves out, so that distinct labels stay distinct.
_WINDOWS = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}
# The same letters, by the code point that `surrogateescape` gives to a byte that is not UTF-8.
_WINDOWS_ESCAPED = {0xDC00 + byte: letter for byte, letter in _WINDOWS.items()}


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark or by zero bytes between the letters."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:_SNIFFED_BYTES]
    if start.count(0) <= _MOST_ZERO_SHARE * len(start):
        return None
    zeros_first = start[::2].count(0)
    zeros_second = start[1::2].count(0)
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def decode_not_utf8(raw: bytes) -> str:
    """Windows-1252. Where the rest is clearly UTF-8, only the stray bytes are read so."""
    raw = raw.removeprefix(codecs.BOM_UTF8)
    text = raw.decode("utf-8", "surrogateescape")
    stray_bytes = len(re.findall("[\udc80-\udcff]", text))
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    valid_letters = beyond_ascii - stray_bytes
    if valid_letters >= stray_bytes:
        return text.translate(_WINDOWS_ESCAPED)
    return raw.decode("latin-1").translate(_WINDOWS)


def composed(text: str) -> str:
    """One spelling for an accented letter, which macOS often saves as a letter and an accent."""
    return unicodedata.normalize("NFC", text)
