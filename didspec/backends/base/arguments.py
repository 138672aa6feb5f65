"""The kinds of value that an estimator's argument can take, each read from a syntax tree."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from didspec.errors import SpecError, suggest
from didspec.language import tree
from didspec.language.evaluate import check_expression, evaluate_constant, reads_rows


class Mismatch(Exception):
    """The value is not of this kind. Whoever knows the argument's name words the error."""

    def __init__(self, node: tree.Node, hint: str | None = None) -> None:
        self.node, self.hint = node, hint


@dataclass(frozen=True)
class Kind:
    description: str
    read: Callable[[tree.Node], Any]
    data: bool = False  # the value is one or more expressions, to be evaluated on the rows


def _expression(node: tree.Node) -> tree.Node:
    check_expression(node)
    if isinstance(node, tree.String):
        raise Mismatch(node, f"write it without quotes: {tree.quote_name(node.text)}")
    if not reads_rows(node):
        raise Mismatch(node, "name a column")
    return node


def _flag(node: tree.Node) -> bool:
    if not isinstance(node, tree.Flag):
        raise Mismatch(node)
    return node.value


def _label(node: tree.Node) -> tree.Node:
    if names := tree.names_in(node):
        raise Mismatch(node, f'put text in quotes: "{names[0].name}"')
    if isinstance(node, tree.Operation) and len(node.parts) == 2:
        raise Mismatch(node, f'put a date in quotes: "{str(node).replace(" ", "")}"')
    evaluate_constant(node)
    return node


def number(
    least: float = -math.inf, most: float = math.inf, *, whole: bool = False, strict: bool = False
) -> Kind:
    """A number from `least` to `most`; `strict` excludes the ends."""

    def read(node: tree.Node) -> float:
        if tree.names_in(node) or isinstance(node, tree.Items | tree.Flag):
            raise Mismatch(node)
        constant = evaluate_constant(node)
        value = float(constant.values)
        inside = least < value < most if strict else least <= value <= most
        if constant.kind != "number" or not inside or (whole and not value.is_integer()):
            raise Mismatch(node)
        return int(value) if whole else value

    if math.isfinite(most):
        span = f" between {least:,g} and {most:,g}" if strict else f" from {least:,g} to {most:,g}"
    else:
        span = (
            "" if math.isinf(least) else f" above {least:g}" if strict else f" of {least:g} or more"
        )
    return Kind(f"a {'whole ' if whole else ''}number{span}", read)


def choice(*words: str) -> Kind:
    def read(node: tree.Node) -> str:
        word = (
            node.name
            if isinstance(node, tree.Name)
            else node.text
            if isinstance(node, tree.String)
            else None
        )
        if word is None or word not in words:
            raise Mismatch(node, suggest(word, words) if word else None)
        return word

    return Kind(" or ".join(filter(None, (", ".join(words[:-1]), words[-1]))), read)


def several(kind: Kind, least: int = 1, most: int = 10_000, *, rising: bool = False) -> Kind:
    """A list of values of one kind. A single value stands for a list of one."""

    def read(node: tree.Node) -> tuple[Any, ...]:
        parts = node.parts if isinstance(node, tree.Items) else (node,)
        if not least <= len(parts) <= most:
            raise Mismatch(
                node,
                f"give {least} values"
                if least == most
                else f"give from {least} to {most:,} values",
            )
        values = tuple(map(kind.read, parts))
        for index in range(1, len(values) if rising else 0):
            if values[index] <= values[index - 1]:
                cause = f"these values are out of order: {parts[index]} follows {parts[index - 1]}"
                raise SpecError(
                    cause, parts[index].span, "list them from smallest to largest, each once"
                )
        return values

    size = f" of {least}" if least == most else f" of {least} or more" if least > 1 else ""
    return Kind(
        f"{'a rising' if rising else 'a'} list{size}, each {kind.description}", read, kind.data
    )


def either(*kinds: Kind) -> Kind:
    def read(node: tree.Node) -> Any:
        hints = []
        for kind in kinds:
            try:
                return kind.read(node)
            except Mismatch as mismatch:
                hints.append(mismatch.hint)
        raise Mismatch(node, next(filter(None, hints), None))

    return Kind(", or ".join(kind.description for kind in kinds), read)


COLUMN = Kind("a column or an expression", _expression, data=True)
FLAG = Kind("true or false", _flag)
LABEL = Kind("a value: a number, or text or a date in quotes", _label)
POSITIVE = number(0, strict=True)
