"""A spec's file, as people save it, to the plain text that YAML reads."""

from __future__ import annotations

import re
from pathlib import Path

from didspec import limits
from didspec.errors import Source, Span, SpecError
from didspec.text import composed, decode_not_utf8, wide_encoding

# Western European words have few accents. A word with more of them than this, in half of its
# letters or more, is in another code page, which cannot be guessed.
_MOST_ACCENTS = 2
_COMMENT_OR_WORD = r"#.*|[^\s\"']+"
_QUOTED = r""""[^"\n]*"|'[^'\n]*'"""
_INDENT = r"^[ \t]+(?=[^\s#])"
_ODD_SPACE = "[\t\u00a0\u202f]"


def read_spec_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        hint = "check the path; `didspec init` writes a starter"
        raise SpecError(f"cannot read the spec {path}: {reason}", hint=hint) from None
    if len(raw) > limits.SPEC_BYTES:
        cause = f"{path} is larger than the limit of {limits.SPEC_BYTES:,} bytes for a spec"
        hint = "give the YAML spec here, and the data file under data: or with --data"
        raise SpecError(cause, hint=hint)
    return _decode(raw, str(path))


def _decode(raw: bytes, file: str) -> str:
    if encoding := wide_encoding(raw):
        return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = decode_not_utf8(raw)
    for match in re.finditer(_COMMENT_OR_WORD, text):
        is_comment = match[0].startswith("#")
        if not is_comment and _is_mostly_accents(match[0]):
            cause = "the spec is neither UTF-8 nor Windows-1252, so these characters cannot be read"
            span = Span(Source(text, file), *match.span())
            raise SpecError(cause, span, "save it as UTF-8")
    return text


def _is_mostly_accents(word: str) -> bool:
    accents = sum(not character.isascii() for character in word)
    return accents > _MOST_ACCENTS and accents >= len(word) / 2


def plain_text(text: str) -> str:
    """The text with one spelling for accents, line ends and spaces."""
    text = composed(text.removeprefix("\ufeff"))
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _plain_spaces(text)


def _plain_spaces(text: str) -> str:
    """Tabs and no-break spaces outside quotes become one space each, so that columns stay true."""
    kept = _QUOTED
    if _mixes_indents(text):
        # The nesting would be a guess, so those tabs stay for YAML to refuse.
        kept += f"|{_INDENT}"
    pattern = f"({kept})|{_ODD_SPACE}"
    return re.sub(pattern, lambda match: match.group(1) or " ", text, flags=re.MULTILINE)


def _mixes_indents(text: str) -> bool:
    """Whether both tabs and spaces indent its lines, leaving aside blank lines and comments."""
    indent_characters: set[str] = set()
    for line in text.split("\n"):
        content = line.strip()
        if content and not content.startswith("#"):
            width = len(line) - len(line.lstrip(" \t"))
            indent_characters.update(line[:width])
    return len(indent_characters) > 1
