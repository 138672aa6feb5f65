"""Errors that say where, why and what to do."""

from __future__ import annotations

import difflib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_SHOWN_WIDTH = 140  # characters of a line in an excerpt; a longer line is cut to a window
# The search for a near name compares every pair of letters, so both of its sides are bounded.
_COMPARED_CHARACTERS = 200
_COMPARED_NAMES = 20_000
_SHOWN_NAMES = 20  # as many as a hint can list and still be read
# Persian words and some emoji are spelled with the zero-width non-joiner and joiner.
_JOINERS = "\u200c\u200d"


@dataclass(frozen=True)
class Place:
    """A stretch of one line of a file. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    text: str
    width: int = 1

    def excerpt(self) -> str:
        """The line, cut to a window if it is long, with carets under the stretch."""
        start = 0
        if len(self.text) > _SHOWN_WIDTH:
            start = max(0, self.column - _SHOWN_WIDTH // 2)
        window = self.text[start : start + _SHOWN_WIDTH]
        shown = printable(window.replace("\t", " "))
        indent = self.column - 1 - start
        carets = "^" * max(1, min(self.width, len(shown) - indent))
        return f"    {shown}\n    {' ' * indent}{carets}"


@dataclass(frozen=True)
class Source:
    """Text to be parsed, and where each of its characters stands in the document it came from."""

    text: str
    file: str = "<formula>"
    document: str | None = None
    offsets: Sequence[int] | None = None

    def place(self, start: int = 0, end: int | None = None) -> Place:
        end = len(self.text) if end is None else end
        document = self.text if self.document is None else self.document
        if self.offsets is not None:
            last_known = len(self.offsets) - 1
            last_character = max(end - 1, start)
            start = self.offsets[min(start, last_known)]
            end = self.offsets[min(last_character, last_known)] + 1
        line_start = document.rfind("\n", 0, start) + 1
        line_end = document.find("\n", start)
        if line_end < 0:
            line_end = len(document)
        line_number = document.count("\n", 0, start) + 1
        column = start - line_start + 1
        width = max(1, end - start)
        return Place(self.file, line_number, column, document[line_start:line_end], width)


@dataclass(frozen=True)
class Span:
    """A stretch of a source. It becomes a Place only if an error needs one."""

    source: Source
    start: int = 0
    end: int | None = None

    def place(self) -> Place:
        return self.source.place(self.start, self.end)


@dataclass(frozen=True)
class Unavailable:
    """In place of a side analysis that these data do not allow."""

    reason: str  # as the end of a sentence


class DidspecError(Exception):
    """Base of every error that didspec raises on purpose."""

    exit_status = 2
    trace = ""  # the traceback of a model's failure, for --debug

    def __init__(
        self, cause: str, where: Span | Place | None = None, hint: str | None = None
    ) -> None:
        self.cause = cause
        self.place = where.place() if isinstance(where, Span) else where
        self.hint = hint
        super().__init__(cause, self.place, hint)

    def located(self, where: Span | None) -> DidspecError:
        """This error, given a place if it has none."""
        if self.place is None and where is not None:
            self.place = where.place()
            self.args = (self.cause, self.place, self.hint)
        return self

    def __str__(self) -> str:
        text = printable(self.cause)
        if self.place:
            position = f"{self.place.file}:{self.place.line}:{self.place.column}"
            text = f"{position}: {text}\n{self.place.excerpt()}"
        if self.hint:
            text += f"\n  hint: {printable(self.hint)}"
        return text


class SpecError(DidspecError):
    """The spec or a formula is invalid."""


class DataError(DidspecError):
    """The data cannot be read, or hold values that the model cannot take."""


class OutputError(DidspecError):
    """Results cannot be written, or stored ones cannot be read."""


class EstimationError(DidspecError):
    """Spec and data are valid, but this model cannot be estimated on them."""

    exit_status = 1


class WorkerError(DidspecError):
    """The workers or their scheduler cannot be used."""


def missing_extra(purpose: str, package: str, extra: str) -> DataError:
    packages = " ".join(map(json.dumps, package.split()))
    hint = f'run: pip install {packages} (or, in the didspec folder, pip install ".[{extra}]")'
    return DataError(f"{purpose} needs the extra {extra} ({package})", hint=hint)


def printable(text: str) -> str:
    """Text without control characters, which could steer a terminal or break an encoder."""
    return "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable() or character == "\n" or character in _JOINERS:
        return character
    return " " if character.isspace() else "\ufffd"


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    words = list(map(str, items))
    shown = ", ".join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most:,} more"
    return shown


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `word` may be a misspelling of."""
    names = {name.casefold(): name for name in known}
    sought = word.casefold()[:_COMPARED_CHARACTERS]
    candidates = list(names)[:_COMPARED_NAMES]
    near = difflib.get_close_matches(sought, candidates, n=1, cutoff=cutoff)
    return names[near[0]] if near else None


def suggest(word: str, known: Iterable[str], noun: str = "choices", cutoff: float = 0.6) -> str:
    """A hint with the known name nearest to `word`, or with the names if none is near."""
    names = {name.casefold(): name for name in known}
    near = nearest(word, names.values(), cutoff)
    if near is not None:
        return f"did you mean '{near}'?"
    if not names:
        return f"there are no {noun}"
    return f"the {noun} are: {listing(names.values(), _SHOWN_NAMES)}"
