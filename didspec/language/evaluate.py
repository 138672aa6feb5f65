"""Checks an expression against the function table, and runs it on columns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from didspec.columns import Column
from didspec.errors import DataError, SpecError, suggest
from didspec.language import tree
from didspec.language.functions import FUNCTIONS, computed, faults_within
from didspec.language.values import Warn, as_condition, as_days, as_numbers, compare

_ARITHMETIC: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_FROM_OTHER_TOOLS = {
    "ln": "write log()",
    "factor": "write C() among the covariates",
    "c": "write a list as [a, b], and a categorical covariate as C(x)",
    "cond": "write ifelse()",
    "inlist": "write x in [a, b]",
    "C": "C() stands only among the covariates",
    "poly": "poly() stands only among the covariates",
    "bs": "bs() stands only among the covariates",
}


def check_expression(node: tree.Node) -> None:
    """Refuse what can be seen to be wrong without the data."""
    match node:
        case tree.Variable(name):
            raise SpecError(f"${name} has no value", node.span, f"give the model a grid: {{{name}: [...]}}")
        case tree.Number(text) if not math.isfinite(float(text)):
            raise SpecError("this number is too large", node.span, "numbers go up to about 1e308")
        case tree.Items():
            raise SpecError("a list cannot stand here", node.span, "in an expression a list follows `in`")
        case tree.Keyword(_, name):
            raise SpecError(f"unknown argument '{name}'", node.span, "give values in order, and compare with ==")
        case tree.Call(parts, name):
            if name not in FUNCTIONS:
                hint = _FROM_OTHER_TOOLS.get(name) or suggest(name, FUNCTIONS, "functions")
                raise SpecError(f"unknown function '{name}'", node.span, hint)
            if len(parts) not in FUNCTIONS[name].arguments:
                raise SpecError(
                    f"{name}() cannot take {len(parts)} values", node.span, f"write {FUNCTIONS[name].usage}"
                )
        case tree.Operation((left, right), "in"):
            if not isinstance(right, tree.Items) or not right.parts:
                raise SpecError("`in` needs a list of values", right.span, 'write x in [1, 2] or x in ["a", "b"]')
            for part in (left, *right.parts):
                check_expression(part)
            return
    for part in node.parts if isinstance(node, tree.Branch) else ():
        check_expression(part)


def evaluate(node: tree.Node, columns: Mapping[str, Column], warn: Warn) -> Column:
    """The value of a checked expression. A constant has no dimensions."""
    with np.errstate(all="ignore"):
        return _value(node, columns, warn)


def evaluate_constant(node: tree.Node) -> Column:
    """The value of an expression that names no column."""
    check_expression(node)
    try:
        value = evaluate(node, {}, lambda _: None)
    except DataError as error:
        raise SpecError(error.cause, error.place, error.hint) from None
    for fault in value.faults:
        if fault.rows.any():
            raise SpecError(fault.cause, fault.span, "give a finite value")
    return value


def _value(node: tree.Node, columns: Mapping[str, Column], warn: Warn) -> Column:
    match node:
        case tree.Name(name):
            return columns[name]
        case tree.Number(text):
            return Column(np.array(float(text)), spelling=text)
        case tree.Flag(value):
            return Column(np.array(float(value)))
        case tree.String(text):
            return Column(np.array(0.0), "text", (text,))
        case tree.Operation((left, tree.Items(options)), "in"):
            column = _value(left, columns, warn)
            found, faults = np.array(0.0), column.faults
            for option in options:
                other = _value(option, columns, warn)
                equal = compare("==", column, other, (left, option), warn)
                found, faults = np.where((found == 1) | (equal == 1), 1.0, found + equal), faults + other.faults
            return Column(found, faults=faults)
        case tree.Call(parts, name):
            return FUNCTIONS[name].apply([_value(part, columns, warn) for part in parts], node, warn)
        case tree.Operation(parts):
            return _operate(node, [_value(part, columns, warn) for part in parts], warn)
    raise TypeError(f"not an expression: {node!r}")


def _operate(node: tree.Operation, sides: list[Column], warn: Warn) -> Column:
    operator, left = node.operator, sides[0]
    if operator == "not":
        return Column(np.asarray(1 - as_condition(left, node.parts[0])), faults=left.faults)
    if len(sides) == 1:
        return computed(_ARITHMETIC[operator](0.0, as_numbers(left, node.parts[0])), sides, node, "is not finite")
    right = sides[1]
    if operator in ("and", "or"):
        # One side can settle the result, whatever is missing or undefined on the other.
        settling = float(operator == "or")
        a, b = map(as_condition, sides, node.parts)
        settled = (a == settling) | (b == settling)
        values = np.where(settled, settling, np.where(np.isnan(a + b), np.nan, 1 - settling))
        return Column(values, faults=faults_within(left, ~settled) + faults_within(right, ~settled))
    if operator in tree.COMPARISONS:
        return Column(compare(operator, left, right, node.parts, warn), faults=left.faults + right.faults)
    if operator in "+-" and "date" in (left.kind, right.kind):
        return _shift_dates(node, left, right, warn)
    cause = "divides by zero" if operator == "/" else "has no finite value"
    return computed(_ARITHMETIC[operator](*map(as_numbers, sides, node.parts)), sides, node, cause)


def _shift_dates(node: tree.Operation, left: Column, right: Column, warn: Warn) -> Column:
    """Date minus date is days; date plus or minus days is a date."""
    sides = [left, right]
    if node.operator == "-" and right.kind != "number":
        gap = as_days(left, node.parts[0], warn) - as_days(right, node.parts[1], warn)
        return computed(gap, sides, node, "is not finite")
    first = 0 if left.kind == "date" else 1
    shift = as_numbers(sides[1 - first], node.parts[1 - first])
    moved = _ARITHMETIC[node.operator](sides[first].values, shift)
    return replace(computed(np.where(np.abs(moved) < 3e6, moved, np.nan), sides, node, "is not a date"), kind="date")
