"""R's strings as text. Not all of them carry a mark of their encoding."""

from __future__ import annotations

import codecs
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from didspec.data import codes
from didspec.data.context import ColumnContext
from didspec.data.r_files.objects import RObject
from didspec.errors import DataError

_USUAL_CODE_PAGE = "cp1252"


@dataclass(frozen=True)
class Decoder:
    """Strings without a mark have the spec's encoding, or else UTF-8, or else the file's."""

    declared: str | None
    of_file: str | None

    def __post_init__(self) -> None:
        try:
            codecs.lookup(self.declared or "utf-8")
        except LookupError:
            hint = "use a name such as utf-8, cp1252 or latin-1"
            raise DataError(f"unknown encoding '{self.declared}'", hint=hint) from None

    def name(self, string: str | bytes | None) -> str:
        """Never fails, since the spec may have no use for what bears the name."""
        (text,) = self._as_stated([string]) or _decoded([string], _USUAL_CODE_PAGE, "replace")
        return text or ""

    def names(self, named: RObject) -> list[str]:
        """One for each element, and empty where it has none."""
        names = named.attributes.get("names")
        return [""] * len(named.values) if names is None else list(map(self.name, names.values))

    def cells(self, strings: RObject, context: ColumnContext) -> list[str | None]:
        texts = self._as_stated(strings.values)
        if texts is not None:
            return texts
        if self.declared:
            hint = "name the encoding of the computer that saved it, such as cp1252"
            raise context.error(f"is not in the encoding {self.declared}", hint)
        declare = context.reading.option("encoding: with its name")
        sentence = (
            f"The text of '{context.name}' is not UTF-8, and is read as Windows-1252. "
            f"If it has another code page, {declare}"
        )
        context.log.warnings.append(codes.ENCODING_GUESSED.warn(sentence))
        return _decoded(strings.values, _USUAL_CODE_PAGE, "replace")

    def _as_stated(self, strings: Sequence[str | bytes | None]) -> list[str | None] | None:
        encodings = [self.declared] if self.declared else ["utf-8", self.of_file]
        for encoding in filter(None, encodings):
            with suppress(UnicodeError, LookupError):
                return _decoded(strings, encoding, "strict")
        return None


def _decoded(strings: Sequence[str | bytes | None], encoding: str, errors: str) -> list[str | None]:
    return [cell.decode(encoding, errors) if isinstance(cell, bytes) else cell for cell in strings]
