"""Arithmetic in whole numbers on ids too long for floating point, such as floor(id / 1000)."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from didspec.columns import EXACT_INTEGERS, Column
from didspec.language import tree

_LONG_ID_DIGITS = 16  # a float holds every id of 15 digits exactly
_LARGEST_EXPONENT = 40  # keeps a constant such as 1e-300 from making huge fractions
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
        case tree.Number(text) if abs(math.log10(float(text) or 1)) < _LARGEST_EXPONENT:
            return Fraction(text)
        case tree.Operation(parts, name) | tree.Call(parts, name):
            operation = _OPERATIONS.get((name, len(parts)))
            if operation:
                operands = [_exactly(part, value) for part in parts]
                return Fraction(operation(*operands))
    raise ArithmeticError


def _holds_long_ids(column: Column) -> bool:
    if not column.levels:
        return False
    return len(column.levels[-1]) >= _LONG_ID_DIGITS and column.is_numerals


def on_long_ids(node: tree.Node, columns: Mapping[str, Column]) -> Column | None:
    """The value of an expression in one column of long whole numbers; None for any other."""
    names = {name.name for name in tree.names_in(node)}
    if len(names) != 1:
        return None
    column = columns[names.pop()]
    if not _holds_long_ids(column):
        return None
    try:
        values = [_exactly(node, int(level)) for level in column.levels]
        numbers = [float(value) for value in values]
    except (ArithmeticError, ValueError):
        return None
    fits_floats = max(map(abs, values)) < EXACT_INTEGERS
    if fits_floats or any(value.denominator != 1 for value in values):
        return Column(column.through(numbers))
    codes = np.nan_to_num(column.values, nan=-1).astype(np.intp)
    ids = Column.from_codes(codes, list(map(str, values)))
    return replace(ids, numeric=True)
