"""Syntax trees. Two trees are equal when they say the same thing, wherever they were written."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from didspec.errors import Span

_BARE_NAME = re.compile(r"[^\W\d]\w*")
RESERVED = frozenset({"and", "or", "not", "in", "true", "false", "True", "False", "TRUE", "FALSE"})
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys((*COMPARISONS, "in"), 4),
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "**": 8,
}
_NOT, _SIGN, _ATOM = 3, 7, 9


@dataclass(frozen=True)
class Node:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __str__(self) -> str:
        return show(self)


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Number(Node):
    text: str


@dataclass(frozen=True)
class String(Node):
    text: str


@dataclass(frozen=True)
class Flag(Node):
    value: bool


@dataclass(frozen=True)
class Variable(Node):
    """`$name`, which a grid fills in."""

    name: str


@dataclass(frozen=True)
class Branch(Node):
    parts: tuple[Node, ...]


@dataclass(frozen=True)
class Items(Branch):
    """`[a, b]`."""


@dataclass(frozen=True)
class Operation(Branch):
    """An operator with one part or two."""

    operator: str


@dataclass(frozen=True)
class Keyword(Branch):
    """`name=value` in a call."""

    name: str


@dataclass(frozen=True)
class Call(Branch):
    name: str


@dataclass(frozen=True)
class Terms(Branch):
    """Wilkinson's `a + b`."""


@dataclass(frozen=True)
class Interaction(Branch):
    """Wilkinson's `a:b`, or `a * b` when crossed."""

    crossed: bool


@dataclass(frozen=True)
class Combination(Branch):
    """One fixed effect: `a`, or `a^b`."""


@dataclass(frozen=True)
class Formula(Node):
    outcome: Node
    terms: Terms
    fixed_effects: tuple[Combination, ...] = ()


def walk(node: Node) -> Iterator[Node]:
    """A node and all below it, left to right."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Formula):
            pending += reversed((node.outcome, node.terms, *node.fixed_effects))
        elif isinstance(node, Branch):
            pending += reversed(node.parts)


def names_in(node: Node) -> list[Name]:
    return [part for part in walk(node) if isinstance(part, Name)]


def rebuild(node: Node, change: Callable[[Node], Node]) -> Node:
    """The node with `change` applied to each of its parts."""
    return replace(node, parts=tuple(map(change, node.parts))) if isinstance(node, Branch) else node


def quote_name(name: str) -> str:
    return (
        name
        if _BARE_NAME.fullmatch(name) and name not in RESERVED
        else "`" + name.replace("`", "``") + "`"
    )


def show(node: Node, labels: Mapping[str, str] | None = None) -> str:
    """Text that parses back to the same tree; with `labels`, text for a reader."""

    def each(parts: tuple[Node, ...]) -> list[str]:
        return [show(part, labels) for part in parts]

    def bracketed(part: Node, needed: bool) -> str:
        return f"({show(part, labels)})" if needed else show(part, labels)

    match node:
        case Name(name):
            return quote_name(name) if labels is None else labels.get(name, name)
        case Number(text):
            return text
        case String(text):
            return '"' + text.replace('"', '""') + '"'
        case Flag(value):
            return str(value).lower()
        case Variable(name):
            return f"${name}"
        case Items(parts):
            return f"[{', '.join(each(parts))}]"
        case Keyword(parts, name):
            return f"{name}={each(parts)[0]}"
        case Call(parts, name):
            return f"{name}({', '.join(each(parts))})"
        case Operation((Operation((left, right), "in"),), "not"):
            return " not in ".join(
                bracketed(side, _binding(side) <= _BINDING["in"]) for side in (left, right)
            )
        case Operation((part,), operator):
            return ("not " if operator == "not" else operator) + bracketed(
                part, _binding(part) < _binding(node)
            )
        case Operation((left, right), "**"):
            return f"{bracketed(left, _binding(left) < _ATOM)}**{bracketed(right, _binding(right) < _SIGN)}"
        case Operation((left, right), operator):
            own = _BINDING[operator]
            loose_left = _binding(left) < own or _binding(left) == own == _BINDING["in"]
            return f"{bracketed(left, loose_left)} {operator} {bracketed(right, _binding(right) <= own)}"
        case Terms(parts):
            return " + ".join(bracketed(part, isinstance(part, Terms)) for part in parts)
        case Interaction(parts, crossed):
            return (" * " if crossed else ":").join(
                bracketed(part, isinstance(part, Terms)) for part in parts
            )
        case Combination(parts):
            return "^".join(each(parts))
        case Formula(outcome, terms, fixed):
            return " ~ ".join(each((outcome, terms))) + (
                " | " + " + ".join(each(fixed)) if fixed else ""
            )
    raise TypeError(f"not a syntax tree: {node!r}")


def _binding(node: Node) -> int:
    if not isinstance(node, Operation):
        return _ATOM
    if len(node.parts) == 2:
        return _BINDING[node.operator]
    return _NOT if node.operator == "not" else _SIGN
