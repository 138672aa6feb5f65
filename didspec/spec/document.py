"""A spec as dicts, lists and text, with the place of every key and value."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from didspec import limits
from didspec.errors import Source, Span, SpecError
from didspec.text import composed

Keys = tuple[str | int, ...]


@dataclass
class Document:
    """Every scalar is text or None: YAML's own guesses (no, on, 010) are never made."""

    root: Any = None
    values: dict[Keys, Source] = field(default_factory=dict)
    keys: dict[Keys, Span] = field(default_factory=dict)

    def span(self, path: Keys) -> Span | None:
        """Where the value at `path` stands; failing that its key, or the nearest holder of it."""
        # A single entry may stand for a list of one.
        unlisted = tuple(part for part in path if part != 0)
        if not self._has_place(path) and self._has_place(unlisted):
            path = unlisted
        while path and not self._has_place(path):
            path = path[:-1]
        if path in self.values:
            return Span(self.values[path])
        return self.keys.get(path)

    def _has_place(self, path: Keys) -> bool:
        return path in self.values or path in self.keys


def dotted(path: Keys) -> str:
    """A path as messages name it, such as inference.reps."""
    return ".".join(map(str, path))


def from_python(root: Mapping[str, Any]) -> Document:
    """A spec given as a dict, in the same form as one read from YAML."""
    document = Document()
    count = 0

    def convert(value: Any, path: Keys) -> Any:
        nonlocal count
        count += 1
        if len(path) > limits.SPEC_DEPTH or count > limits.SPEC_VALUES:
            cause = "the spec is nested too deeply or holds too many values"
            raise SpecError(cause, hint="give plain dicts and lists")
        if isinstance(value, Mapping):
            return {str(key): convert(entry, (*path, str(key))) for key, entry in value.items()}
        if isinstance(value, list | tuple | range):
            return [convert(entry, (*path, index)) for index, entry in enumerate(value)]
        if value is None:
            return None
        name = dotted(path)
        text = _scalar_text(value, name)
        document.values[path] = Source(text, f"<{name}>")
        return text

    document.root = convert(root, ())
    return document


def _scalar_text(value: object, name: str) -> str:
    if isinstance(value, os.PathLike):
        path: str = os.fspath(value)
        return path
    is_date = hasattr(value, "isoformat")
    if is_date or isinstance(value, str | numbers.Real):
        return composed(str(value))
    hint = "give text, a number, a list or a dict; name a column, and pass a data frame as data="
    raise SpecError(f"{name} cannot be a {type(value).__name__}", hint=hint)
