"""Syntax trees. Two trees are equal when they say the same, wherever they were written."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from didspec.errors import Span

_BARE_NAME = re.compile(r"[^\W\d]\w*")
RESERVED = frozenset({"and", "or", "not", "in", "true", "false", "True", "False", "TRUE", "FALSE"})
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

# How tightly each operator holds its parts, as in the grammar.
_NOT = 3
_COMPARISON = 4
_SIGN = 7
_ATOM = 9
_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys((*COMPARISONS, "in"), _COMPARISON),
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "**": 8,
}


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
    if not isinstance(node, Branch):
        return node
    return replace(node, parts=tuple(map(change, node.parts)))


def quote_name(name: str) -> str:
    if _BARE_NAME.fullmatch(name) and name not in RESERVED:
        return name
    return "`" + name.replace("`", "``") + "`"


def show(node: Node, labels: Mapping[str, str] | None = None) -> str:
    """Text that parses back to the same tree; with `labels`, text for a reader."""

    def joined(separator: str, parts: tuple[Node, ...]) -> str:
        return separator.join([show(part, labels) for part in parts])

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
            return f"[{joined(', ', parts)}]"
        case Keyword(parts, name):
            return f"{name}={show(parts[0], labels)}"
        case Call(parts, name):
            return f"{name}({joined(', ', parts)})"
        case Operation():
            return _show_operation(node, labels)
        case Terms(parts):
            return " + ".join(_show_terms(parts, labels))
        case Interaction(parts, crossed):
            separator = " * " if crossed else ":"
            return separator.join(_show_terms(parts, labels))
        case Combination(parts):
            return joined("^", parts)
        case Formula(outcome, terms, fixed_effects):
            model = joined(" ~ ", (outcome, terms))
            return f"{model} | {joined(' + ', fixed_effects)}" if fixed_effects else model
    raise TypeError(f"not a syntax tree: {node!r}")


def _show_terms(parts: tuple[Node, ...], labels: Mapping[str, str] | None) -> list[str]:
    """The parts of a sum or an interaction, with brackets around those that are sums."""
    texts = []
    for part in parts:
        text = show(part, labels)
        texts.append(f"({text})" if isinstance(part, Terms) else text)
    return texts


def _show_operation(node: Operation, labels: Mapping[str, str] | None) -> str:
    def operand(part: Node, least_binding: int) -> str:
        """The part, in brackets if it holds together less tightly than its place needs."""
        text = show(part, labels)
        return f"({text})" if _binding(part) < least_binding else text

    match node:
        case Operation((Operation((left, right), "in"),), "not"):
            return f"{operand(left, _COMPARISON + 1)} not in {operand(right, _COMPARISON + 1)}"
        case Operation((part,), "not"):
            return f"not {operand(part, _NOT)}"
        case Operation((part,), sign):
            return sign + operand(part, _SIGN)
        case Operation((left, right), "**"):
            return f"{operand(left, _ATOM)}**{operand(right, _SIGN)}"
        case Operation((left, right), operator):
            binding = _BINDING[operator]
            # Operators group from the left, except comparisons, which do not chain.
            left_binding = binding + 1 if binding == _COMPARISON else binding
            return f"{operand(left, left_binding)} {operator} {operand(right, binding + 1)}"
    raise TypeError(f"not a syntax tree: {node!r}")


def _binding(node: Node) -> int:
    if not isinstance(node, Operation):
        return _ATOM
    if len(node.parts) == 2:
        return _BINDING[node.operator]
    return _NOT if node.operator == "not" else _SIGN
