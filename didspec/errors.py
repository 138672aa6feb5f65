"""Errors that say where, why and what to do."""

from __future__ import annotations

import difflib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_SHOWN_WIDTH = 140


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
        start = 0 if len(self.text) <= _SHOWN_WIDTH else max(0, self.column - _SHOWN_WIDTH // 2)
        shown = printable(self.text[start : start + _SHOWN_WIDTH].replace("\t", " "))
        indent = self.column - 1 - start
        return (
            f"    {shown}\n    {' ' * indent}{'^' * max(1, min(self.width, len(shown) - indent))}"
        )


@dataclass(frozen=True)
class Source:
    """Text to be parsed, and where each of its characters stands in the document that it came from."""

    text: str
    file: str = "<formula>"
    document: str | None = None
    offsets: Sequence[int] | None = None

    def place(self, start: int = 0, end: int | None = None) -> Place:
        end = len(self.text) if end is None else end
        document = self.text if self.document is None else self.document
        if self.offsets is not None:
            last = len(self.offsets) - 1
            start, end = (
                self.offsets[min(start, last)],
                self.offsets[min(max(end - 1, start), last)] + 1,
            )
        begin = document.rfind("\n", 0, start) + 1
        stop = document.find("\n", start)
        line = document[begin : stop if stop >= 0 else len(document)]
        return Place(
            self.file,
            document.count("\n", 0, start) + 1,
            start - begin + 1,
            line,
            max(1, end - start),
        )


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
            text = f"{self.place.file}:{self.place.line}:{self.place.column}: {text}\n{self.place.excerpt()}"
        return f"{text}\n  hint: {printable(self.hint)}" if self.hint else text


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
    """Text with control characters replaced, so that it cannot steer a terminal or break an encoder."""
    return "".join(
        c if c.isprintable() or c == "\n" else " " if c.isspace() else "\ufffd" for c in text
    )


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (
        f" and {len(words) - most:,} more" if len(words) > most else ""
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(word: str, known: Iterable[str], noun: str = "choices", cutoff: float = 0.6) -> str:
    """A hint with the known name nearest to `word`, or with the names if none is near."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(
        word.casefold()[:200], list(names)[:20_000], n=1, cutoff=cutoff
    )
    if near:
        return f"did you mean '{names[near[0]]}'?"
    return f"the {noun} are: {listing(names.values(), 20)}" if names else f"there are no {noun}"
