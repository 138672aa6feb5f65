"""--set KEY=VALUE, applied to a document before it is validated."""

from __future__ import annotations

import re
from typing import Any

from didspec.errors import Source, Span, SpecError
from didspec.spec.document import Document
from didspec.spec.yaml_reader import read_yaml

_NULL_OR_QUOTED = r"null|~|'[^']*'|\"[^\"]*\""


def apply_override(document: Document, override: str) -> None:
    """Sets one value. The key has dots between nested keys."""
    key, equals, text = override.partition("=")
    span = Span(Source(override, "--set"), 0, len(key))
    if not equals or not key.strip():
        raise SpecError("--set needs KEY=VALUE", span, "for example --set inference.reps=199")
    path = tuple(key.strip().split("."))
    section = _section_for(document, path, span)
    replaced = [written for written in document.values if written[: len(path)] == path]
    for written in replaced:
        del document.values[written]
    document.keys[path] = span
    if _is_yaml(text):
        section[path[-1]] = read_yaml(text, f"--set {key}", document, path).root
    else:
        section[path[-1]] = text
        offsets = range(len(key) + 1, len(override) + 1)
        document.values[path] = Source(text, "--set", override, offsets)


def _section_for(document: Document, path: tuple[str, ...], span: Span) -> dict[str, Any]:
    """The mapping that holds the last key of `path`, made or written out in full if need be."""
    section: dict[str, Any] = document.root
    for depth, name in enumerate(path[:-1], start=1):
        written = section.get(name)
        abbreviated = _abbreviated_key(path[:depth])
        if abbreviated and isinstance(written, str):
            section[name] = {abbreviated: written}
        elif not isinstance(written, dict):
            section[name] = {}
        document.keys.setdefault(path[:depth], span)
        section = section[name]
    return section


def _abbreviated_key(path: tuple[str, ...]) -> str | None:
    """The key that plain text stands for, where the section at `path` has a short form."""
    match path:
        case ("data",):
            return "path"
        case ("models", _):
            return "formula"
    return None


def _is_yaml(text: str) -> bool:
    """Only a list, a mapping, a null or quoted text is. So a formula needs no second quotes."""
    content = text.strip()
    if not content or content.startswith(("[", "{")):
        return True
    return re.fullmatch(_NULL_OR_QUOTED, text) is not None
