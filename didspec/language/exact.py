"""Arithmetic on ids too long for floating point, such as floor(id / 1000), done in whole numbers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from didspec.columns import Column
from didspec.language import tree

_EXACT = 2**53
_OPERATIONS: dict[tuple[str, int], Callable[..., Any]] = {
    ("+", 2): operator.add,
    ("-", 2): operator.sub,
    ("*", 2): operator.mul,
    ("/", 2): operator.truediv,
    ("mod", 2): operator.mod,
    ("floor", 1): math.floor,
    ("ceil", 1): math.ceil,
}


def _exactly(node: tree.Node, value: int) -> Fraction:
    match node:
        case tree.Name():
            return Fraction(value)
        case tree.Number(text) if abs(math.log10(float(text) or 1)) < 40:
            return Fraction(text)
        case tree.Operation(parts, name) | tree.Call(parts, name) if (
            name,
            len(parts),
        ) in _OPERATIONS:
            return Fraction(
                _OPERATIONS[name, len(parts)](*(_exactly(part, value) for part in parts))
            )
    raise ArithmeticError


def on_long_ids(node: tree.Node, columns: Mapping[str, Column]) -> Column | None:
    """The value of an expression in one column of long whole numbers; None for any other expression."""
    names = {name.name for name in tree.names_in(node)}
    column = columns[names.pop()] if len(names) == 1 else None
    if column is None or not column.levels or len(column.levels[-1]) < 16 or not column.is_numerals:
        return None
    try:
        values = [_exactly(node, int(level)) for level in column.levels]
        numbers = [float(value) for value in values]
    except (ArithmeticError, ValueError):
        return None
    if max(map(abs, values)) < _EXACT or any(value.denominator != 1 for value in values):
        return Column(column.through(numbers))
    codes = np.nan_to_num(column.values, nan=-1).astype(np.intp)
    return replace(Column.from_codes(codes, list(map(str, values))), numeric=True)
