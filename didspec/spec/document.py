"""YAML to dicts, lists and text, with the place of every key and value."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from didspec import limits
from didspec.errors import Source, Span, SpecError
from didspec.text import composed, decode_not_utf8, wide_encoding

Keys = tuple[str | int, ...]
_QUOTE = "quote the whole value, as in formula: 'y ~ ...'"
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "seq", "map", "null", "merge")}


@dataclass
class Document:
    """Every scalar is text or None: YAML's own guesses (no, on, 010) are never made."""

    root: Any = None
    values: dict[Keys, Source] = field(default_factory=dict)
    keys: dict[Keys, Span] = field(default_factory=dict)

    def span(self, path: Keys) -> Span | None:
        """Where the value at `path` stands; failing that its key, or the nearest thing that holds it."""
        # A single entry may stand for a list of one.
        spellings = (path, tuple(part for part in path if part != 0))
        path = next((own for own in spellings if own in self.values or own in self.keys), path)
        while path and path not in self.values and path not in self.keys:
            path = path[:-1]
        return Span(self.values[path]) if path in self.values else self.keys.get(path)


class _Composer(yaml.SafeLoader):
    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag in _TAGS]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > limits.SPEC_DEPTH:
            problem = f"nested deeper than the limit of {limits.SPEC_DEPTH} levels"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def decode_spec(raw: bytes, file: str) -> str:
    if encoding := wide_encoding(raw):
        return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = decode_not_utf8(raw)
    # Western European words have few accents. More than that is another code page, which cannot be guessed.
    for word in re.finditer(r"#.*|[^\s\"']+", text):
        odd = sum(not character.isascii() for character in word[0])
        if word[0][0] != "#" and odd > 2 and odd >= len(word[0]) / 2:
            cause = "the spec is neither UTF-8 nor Windows-1252, so these characters cannot be read"
            raise SpecError(cause, Span(Source(text, file), *word.span()), "save it as UTF-8")
    return text


def read_yaml(text: str, file: str, into: Document | None = None, at: Keys = ()) -> Document:
    """Parses `text`. With `into`, places are recorded there, below the path `at`."""
    text = composed(text.removeprefix("\ufeff")).replace("\r\n", "\n").replace("\r", "\n")
    text = _plain_spaces(text)
    whole = Source(text, file)
    try:
        node = yaml.compose(text, Loader=_Composer)
    except yaml.MarkedYAMLError as error:
        raise _explain(error, whole) from None
    except yaml.reader.ReaderError as error:
        cause = f"the spec holds the control character U+{ord(text[error.position]):04X}"
        raise SpecError(
            cause, Span(whole, error.position, error.position + 1), "save it as plain UTF-8 text"
        ) from None
    except (ValueError, OverflowError):
        raise SpecError(
            "invalid YAML: a bad escape or directive", Span(whole, 0, 1), "use single quotes"
        ) from None
    document = Document() if into is None else Document(None, into.values, into.keys)
    document.keys.setdefault((), Span(whole, 0, 1))
    document.root = None if node is None else _Walker(whole, document).value(node, at)
    return document


def _plain_spaces(text: str) -> str:
    """Tabs and no-break spaces outside quotes become spaces, one for one, so that columns stay true."""
    lines = text.split("\n")
    indents = [
        line[: len(line) - len(line.lstrip(" \t"))]
        for line in lines
        if line.strip() and line.strip()[0] != "#"
    ]
    # Where some lines indent with tabs and some with spaces, the nesting is a guess: YAML refuses those tabs.
    mixed = len(set("".join(indents))) > 1
    kept = (
        r"""("[^"\n]*"|'[^'\n]*'"""
        + (r"|^[ \t]+(?=[^\s#])" if mixed else "")
        + ")|[\t\u00a0\u202f]"
    )
    return re.sub(kept, lambda match: match.group(1) or " ", text, flags=re.MULTILINE)


def _explain(error: yaml.MarkedYAMLError, whole: Source) -> SpecError:
    problem = error.problem or "cannot be read"
    unclosed = (
        "end of stream" in problem
        or "stream end" in problem
        or "could not find expected" in problem
    )
    mark = error.context_mark if unclosed and error.context_mark else error.problem_mark
    at = mark.index if mark else 0
    span = Span(whole, at, at + 1)
    if whole.text[at : at + 1] == "\t":
        return SpecError(
            "a tab character (U+0009) among lines indented with spaces", span, "indent with spaces"
        )
    line = span.place().text
    if "escape" in problem or "hexadecimal" in problem:
        hint = "inside double quotes YAML reads a backslash as an escape: write a Windows path in single quotes, or with /"
    elif "could not find expected ':'" in problem:
        hint = "write key: value, with a space after the colon"
    elif "another document" in problem:
        hint = "a spec is one YAML document: remove the second ---"
    elif re.search(r"[~`]|: +[\"'*!%@&].*\S|:.*: ", line):
        hint = _QUOTE
    else:
        hint = "check the indentation, the brackets and the quotes here and on the line before"
    return SpecError(f"invalid YAML: {problem}", span, hint)


@dataclass
class _Walker:
    whole: Source
    document: Document
    count: int = 0
    sources: dict[int, Source] = field(default_factory=dict)

    def span(self, node: yaml.Node) -> Span:
        return Span(self.whole, node.start_mark.index, node.end_mark.index)

    def value(self, node: yaml.Node, path: Keys, depth: int = 0) -> Any:
        self.count += 1 + (len(node.value) // 100 if isinstance(node, yaml.ScalarNode) else 0)
        if self.count > limits.SPEC_VALUES or depth > limits.SPEC_DEPTH:
            cause = f"with its aliases expanded, the spec is past the limit of {limits.SPEC_VALUES:,} values"
            raise SpecError(cause, self.span(node), "use fewer aliases, and none that holds itself")
        if node.tag not in _TAGS:
            cause = f"YAML reads '{node.tag}' as a tag, and a spec has none"
            raise SpecError(cause, self.span(node), "remove it; for a negation write `not`")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, path, depth)
        if isinstance(node, yaml.SequenceNode):
            self.check_split(node, node.value)
            return [
                self.value(item, (*path, index), depth + 1) for index, item in enumerate(node.value)
            ]
        if node.tag.endswith(":null"):
            return None
        if id(node) not in self.sources:
            self.sources[id(node)] = self.source(node)
        self.document.values[path] = self.sources[id(node)]
        return node.value

    def source(self, node: yaml.Node) -> Source:
        text, start, end = self.whole.text, node.start_mark.index, node.end_mark.index
        if (
            node.value[:1] in "“‘„"
            and node.value[-1:] in "”’“"
            and node.value
            and not getattr(node, "style", None)
        ):
            # Curly quotes from a word processor, around a whole value, were meant as YAML's.
            inner = node.value[1:-1]
            if not set(inner) & set("“”‘„"):
                node.value, start = inner, start + 1
        if text[start : start + 1] in ("|", ">"):
            start = max(start, text.find("\n", start, end))
        elif text[start : start + 1] in ("'", '"'):
            start += 1
        offsets = []
        for character in node.value:
            found = (
                -1 if character.isspace() else text.find(character, start, min(end, start + 500))
            )
            offsets.append(found if found >= 0 else start)
            start = found + 1 if found >= 0 else start
        return Source(node.value, self.whole.file, text, (*offsets, start))

    def mapping(self, node: yaml.MappingNode, path: Keys, depth: int) -> dict[str, Any]:
        self.check_split(node, [value for _, value in node.value])
        merged: dict[str, Any] = {}
        seen: dict[str, yaml.Node] = {}
        for key, value in sorted(node.value, key=lambda pair: not pair[0].tag.endswith(":merge")):
            if not isinstance(key, yaml.ScalarNode):
                raise SpecError("a key must be plain text", self.span(key), "write key: value")
            if key.tag.endswith(":merge"):
                for base in (
                    reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]
                ):
                    shared = self.value(base, path, depth + 1)
                    if not isinstance(shared, dict):
                        raise SpecError(
                            "<< merges only a mapping",
                            self.span(base),
                            "point it at keys and values",
                        )
                    merged |= shared
                continue
            if key.value in seen:
                hint = f"it is also on line {seen[key.value].start_mark.line + 1}: remove or rename one"
                raise SpecError(f"repeated key '{key.value}'", self.span(key), hint)
            seen[key.value] = key
            self.document.keys[(*path, key.value)] = self.span(key)
            merged[key.value] = self.value(value, (*path, key.value), depth + 1)
        return merged

    def check_split(self, parent: yaml.CollectionNode, values: list[yaml.Node]) -> None:
        """Inside {...} or [...], YAML cuts an unquoted formula at its commas without complaint."""
        for value in values if parent.flow_style else ():
            if (
                isinstance(value, yaml.ScalarNode)
                and not value.style
                and value.value.count("(") > value.value.count(")")
            ):
                hint = f'quote the formula: "{value.value}, ...)"'
                raise SpecError("YAML split this value at its commas", self.span(value), hint)


def from_python(root: Mapping[str, Any]) -> Document:
    """A spec given as a dict, in the same form as one read from YAML."""
    document = Document()
    count = 0

    def convert(value: Any, path: Keys) -> Any:
        nonlocal count
        count += 1
        if len(path) > limits.SPEC_DEPTH or count > limits.SPEC_VALUES:
            raise SpecError(
                "the spec is nested too deeply or holds too many values",
                hint="give plain dicts and lists",
            )
        if isinstance(value, Mapping):
            return {str(key): convert(item, (*path, str(key))) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [convert(item, (*path, index)) for index, item in enumerate(value)]
        if value is None:
            return None
        name = ".".join(map(str, path))
        if not isinstance(value, str | numbers.Real | os.PathLike) and not hasattr(
            value, "isoformat"
        ):
            hint = "give text, a number, a list or a dict; name a column, and pass a data frame as data="
            raise SpecError(f"{name} cannot be a {type(value).__name__}", hint=hint)
        text = os.fspath(value) if isinstance(value, os.PathLike) else composed(str(value))
        document.values[path] = Source(text, f"<{name}>")
        return text

    document.root = convert(root, ())
    return document
