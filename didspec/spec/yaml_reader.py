"""YAML text to a document."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import yaml

from didspec import limits
from didspec.errors import Source, Span, SpecError
from didspec.spec.document import Document, Keys
from didspec.spec.spec_text import plain_text
from didspec.spec.yaml_errors import syntax_error

_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"
_TAGS = {"tag:yaml.org,2002:str", "tag:yaml.org,2002:seq", "tag:yaml.org,2002:map", _NULL, _MERGE}
_OPENING_QUOTES = ("“", "‘", "„")
_CLOSING_QUOTES = ("”", "’", "“")
_CURLY_QUOTES = frozenset("“”‘„")
# Long text counts as many values, so that aliases cannot multiply it past the limit on a spec.
_CHARACTERS_PER_VALUE = 100
# A character written as an escape is not in the text. Bounding the search for each keeps a long
# value's cost in proportion to its length.
_SEARCHED_CHARACTERS = 500


def _spec_resolvers(resolvers: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Leaves out YAML's guesses at numbers, dates and truth values."""
    return [(tag, pattern) for tag, pattern in resolvers if tag in _TAGS]


class _Composer(yaml.SafeLoader):
    yaml_implicit_resolvers = {  # noqa: RUF012
        first: _spec_resolvers(resolvers)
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


def read_yaml(text: str, file: str, into: Document | None = None, under: Keys = ()) -> Document:
    """Parses `text`. With `into`, places are recorded there, below the path `under`."""
    whole = Source(plain_text(text), file)
    node = _compose(whole)
    document = Document() if into is None else Document(None, into.values, into.keys)
    document.keys.setdefault((), Span(whole, 0, 1))
    if node is not None:
        document.root = _Walker(whole, document).value(node, under)
    return document


def _compose(whole: Source) -> yaml.Node | None:
    try:
        node: yaml.Node | None = yaml.compose(whole.text, Loader=_Composer)
    except yaml.MarkedYAMLError as error:
        raise syntax_error(error, whole) from None
    except yaml.reader.ReaderError as error:
        character = whole.text[error.position]
        cause = f"the spec holds the control character U+{ord(character):04X}"
        span = Span(whole, error.position, error.position + 1)
        raise SpecError(cause, span, "save it as plain UTF-8 text") from None
    except (ValueError, OverflowError):
        cause = "invalid YAML: a bad escape or directive"
        raise SpecError(cause, Span(whole, 0, 1), "use single quotes") from None
    return node


@dataclass
class _Walker:
    """Turns YAML's nodes into plain values, and records their places in the document."""

    whole: Source
    document: Document
    count: int = 0
    sources: dict[int, Source] = field(default_factory=dict)  # by node, which aliases share

    def span(self, node: yaml.Node) -> Span:
        return Span(self.whole, node.start_mark.index, node.end_mark.index)

    def value(self, node: yaml.Node, path: Keys, depth: int = 0) -> Any:
        self.check_size(node, depth)
        if node.tag not in _TAGS:
            cause = f"YAML reads '{node.tag}' as a tag, and a spec has none"
            raise SpecError(cause, self.span(node), "remove it; for a negation write `not`")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, path, depth)
        if isinstance(node, yaml.SequenceNode):
            return self.sequence(node, path, depth)
        if node.tag == _NULL:
            return None
        if id(node) not in self.sources:
            self.sources[id(node)] = self.source(node)
        source = self.sources[id(node)]
        self.document.values[path] = source
        return source.text

    def check_size(self, node: yaml.Node, depth: int) -> None:
        self.count += 1
        if isinstance(node, yaml.ScalarNode):
            self.count += len(node.value) // _CHARACTERS_PER_VALUE
        if self.count > limits.SPEC_VALUES or depth > limits.SPEC_DEPTH:
            cause = (
                "with its aliases expanded, "
                f"the spec is past the limit of {limits.SPEC_VALUES:,} values"
            )
            raise SpecError(cause, self.span(node), "use fewer aliases, and none that holds itself")

    def source(self, node: yaml.Node) -> Source:
        text = self.whole.text
        start = node.start_mark.index
        end = node.end_mark.index
        if _is_in_curly_quotes(node):
            node.value = node.value[1:-1]
            start += 1
        if text.startswith(("|", ">"), start):
            start = max(start, text.find("\n", start, end))
        elif text.startswith(("'", '"'), start):
            start += 1
        offsets = _offsets(node.value, text, start, end)
        return Source(node.value, self.whole.file, text, offsets)

    def sequence(self, node: yaml.SequenceNode, path: Keys, depth: int) -> list[Any]:
        entries = node.value
        self.check_split(node, entries)
        return [self.value(entry, (*path, index), depth + 1) for index, entry in enumerate(entries)]

    def mapping(self, node: yaml.MappingNode, path: Keys, depth: int) -> dict[str, Any]:
        self.check_split(node, [value for _, value in node.value])
        # Keys that are written out replace merged ones, wherever the merge stands.
        merges_first = sorted(node.value, key=lambda pair: not _is_merge(pair[0]))
        entries: dict[str, Any] = {}
        key_lines: dict[str, int] = {}
        for key, value in merges_first:
            if not isinstance(key, yaml.ScalarNode):
                raise SpecError("a key must be plain text", self.span(key), "write key: value")
            if _is_merge(key):
                entries |= self.merged(value, path, depth)
                continue
            name = key.value
            if name in key_lines:
                hint = f"it is also on line {key_lines[name]}: remove or rename one"
                raise SpecError(f"repeated key '{name}'", self.span(key), hint)
            key_lines[name] = key.start_mark.line + 1
            self.document.keys[(*path, name)] = self.span(key)
            entries[name] = self.value(value, (*path, name), depth + 1)
        return entries

    def merged(self, node: yaml.Node, path: Keys, depth: int) -> dict[str, Any]:
        """What `<<` brings in. Of several mappings, the first has the last word."""
        bases = node.value if isinstance(node, yaml.SequenceNode) else [node]
        entries: dict[str, Any] = {}
        for base in reversed(bases):
            shared = self.value(base, path, depth + 1)
            if not isinstance(shared, dict):
                hint = "point it at keys and values"
                raise SpecError("<< merges only a mapping", self.span(base), hint)
            entries |= shared
        return entries

    def check_split(self, parent: yaml.CollectionNode, values: list[yaml.Node]) -> None:
        """Inside {...} or [...], YAML cuts an unquoted formula at its commas without complaint."""
        if not parent.flow_style:
            return
        for value in values:
            if _is_unquoted(value) and value.value.count("(") > value.value.count(")"):
                hint = f'quote the formula: "{value.value}, ...)"'
                raise SpecError("YAML split this value at its commas", self.span(value), hint)


def _is_merge(key: yaml.Node) -> bool:
    return key.tag.endswith(":merge")


def _is_unquoted(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


def _is_in_curly_quotes(node: yaml.Node) -> bool:
    """Curly quotes from a word processor, around a whole value, were meant as YAML's."""
    text: str = node.value
    enclosed = text.startswith(_OPENING_QUOTES) and text.endswith(_CLOSING_QUOTES)
    return enclosed and _is_unquoted(node) and _CURLY_QUOTES.isdisjoint(text[1:-1])


def _offsets(value: str, text: str, start: int, end: int) -> tuple[int, ...]:
    """Where each character of `value`, and then its end, stands in `text[start:end]`.

    YAML folds white space and reads escapes, so those take the place that the search has reached.
    """
    offsets = []
    reached = start
    for character in value:
        position = -1
        if not character.isspace():
            stop = min(end, reached + _SEARCHED_CHARACTERS)
            position = text.find(character, reached, stop)
        if position < 0:
            offsets.append(reached)
        else:
            offsets.append(position)
            reached = position + 1
    return (*offsets, reached)
