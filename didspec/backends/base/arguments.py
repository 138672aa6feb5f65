"""The kinds of value that an estimator's argument can take, each read from a syntax tree."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from didspec.errors import SpecError, suggest
from didspec.language import tree
from didspec.language.evaluate import check_expression, evaluate_constant, reads_rows

# No list that a person types is longer, and each value may cost an estimate.
_MOST_VALUES = 10_000


class Mismatch(Exception):
    """The value is not of this kind. Whoever knows the argument's name words the error."""

    def __init__(self, node: tree.Node, hint: str | None = None) -> None:
        self.node = node
        self.hint = hint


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
        date = str(node).replace(" ", "")
        raise Mismatch(node, f'put a date in quotes: "{date}"')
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
        if constant.kind != "number" or not inside:
            raise Mismatch(node)
        if whole and not value.is_integer():
            raise Mismatch(node)
        return int(value) if whole else value

    noun = "a whole number" if whole else "a number"
    return Kind(noun + _range_words(least, most, strict), read)


def _range_words(least: float, most: float, strict: bool) -> str:
    if math.isfinite(most) and strict:
        return f" between {least:,g} and {most:,g}"
    if math.isfinite(most):
        return f" from {least:,g} to {most:,g}"
    if math.isinf(least):
        return ""
    return f" above {least:g}" if strict else f" of {least:g} or more"


def choice(*words: str) -> Kind:
    def read(node: tree.Node) -> str:
        word = _word_of(node)
        if not word:
            raise Mismatch(node)
        if word not in words:
            raise Mismatch(node, suggest(word, words))
        return word

    *earlier, last = words
    description = f"{', '.join(earlier)} or {last}" if earlier else last
    return Kind(description, read)


def _word_of(node: tree.Node) -> str | None:
    """A word may be written with quotes or without."""
    if isinstance(node, tree.Name):
        return node.name
    if isinstance(node, tree.String):
        return node.text
    return None


def several(kind: Kind, least: int = 1, most: int = _MOST_VALUES, *, rising: bool = False) -> Kind:
    """A list of values of one kind. A single value stands for a list of one."""

    def read(node: tree.Node) -> tuple[Any, ...]:
        parts = node.parts if isinstance(node, tree.Items) else (node,)
        if not least <= len(parts) <= most:
            how_many = f"{least}" if least == most else f"from {least} to {most:,}"
            raise Mismatch(node, f"give {how_many} values")
        values = tuple(map(kind.read, parts))
        if rising:
            _require_rising(values, parts)
        return values

    noun = "a rising list" if rising else "a list"
    if least == most:
        noun += f" of {least}"
    elif least > 1:
        noun += f" of {least} or more"
    return Kind(f"{noun}, each {kind.description}", read, kind.data)


def _require_rising(values: Sequence[Any], parts: Sequence[tree.Node]) -> None:
    for index in range(1, len(values)):
        if values[index] <= values[index - 1]:
            cause = f"these values are out of order: {parts[index]} follows {parts[index - 1]}"
            hint = "list them from smallest to largest, each once"
            raise SpecError(cause, parts[index].span, hint)


def either(*kinds: Kind) -> Kind:
    def read(node: tree.Node) -> Any:
        first_hint: str | None = None
        for kind in kinds:
            try:
                return kind.read(node)
            except Mismatch as mismatch:
                first_hint = first_hint or mismatch.hint
        raise Mismatch(node, first_hint)

    return Kind(", or ".join(kind.description for kind in kinds), read)


COLUMN = Kind("a column or an expression", _expression, data=True)
FLAG = Kind("true or false", _flag)
LABEL = Kind("a value: a number, or text or a date in quotes", _label)
POSITIVE = number(0, strict=True)
