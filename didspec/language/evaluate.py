"""Checks an expression against the function table, and runs it on columns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from didspec.cautions import Warn
from didspec.columns import Column
from didspec.errors import DataError, SpecError, suggest
from didspec.language import dates, tree
from didspec.language.exact import on_long_ids
from didspec.language.functions import FUNCTIONS, computed, faults_within
from didspec.language.groups import ACROSS_ROWS
from didspec.language.values import as_condition, as_numbers, compare, warn_of_zero_start
from didspec.periods import Counting

_ARITHMETIC: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}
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
            raise SpecError(
                f"${name} has no value", node.span, f"give the model a grid: {{{name}: [...]}}"
            )
        case tree.Number(text) if not math.isfinite(float(text)):
            raise SpecError("this number is too large", node.span, "numbers go up to about 1e308")
        case tree.Items():
            raise SpecError(
                "a list cannot stand here", node.span, "in an expression a list follows `in`"
            )
        case tree.Keyword(_, name):
            raise SpecError(
                f"unknown argument '{name}'", node.span, "give values in order, and compare with =="
            )
        case tree.Call(_, name):
            if name not in FUNCTIONS:
                hint = _FROM_OTHER_TOOLS.get(name) or suggest(name, FUNCTIONS, "functions")
                raise SpecError(f"unknown function '{name}'", node.span, hint)
            _check_call(node)
            return
        case tree.Operation((left, right), "in"):
            if not isinstance(right, tree.Items) or not right.parts:
                raise SpecError(
                    "`in` needs a list of values",
                    right.span,
                    'write x in [1, 2] or x in ["a", "b"]',
                )
            for part in (left, *right.parts):
                check_expression(part)
            return
    for part in node.parts if isinstance(node, tree.Branch) else ():
        check_expression(part)


def arguments_of(call: tree.Call) -> tuple[list[tree.Node], dict[str, tuple[tree.Node, ...]]]:
    """A call's values, and those of each keyword that its function takes. Lists are opened where they may stand."""
    known, keywords = FUNCTIONS[call.name].keywords, {}
    values: list[tree.Node] = []
    for part in call.parts:
        if isinstance(part, tree.Keyword) and part.name in known:
            keywords[part.name] = (
                part.parts[0].parts if isinstance(part.parts[0], tree.Items) else part.parts
            )
        else:
            values += (
                part.parts
                if call.name == "cut" and values and isinstance(part, tree.Items)
                else [part]
            )
    return values, keywords


def _check_call(call: tree.Call) -> None:
    function, (values, keywords) = FUNCTIONS[call.name], arguments_of(call)
    for part in (*values, *(part for parts in keywords.values() for part in parts)):
        if isinstance(part, tree.Keyword) and function.keywords:
            raise SpecError(f"unknown argument '{part.name}'", part.span, f"write {function.usage}")
        check_expression(part)
    if len(values) not in function.arguments:
        raise SpecError(
            f"{call.name}() cannot take {len(values)} values", call.span, f"write {function.usage}"
        )
    if "time" in function.keywords and len(keywords.get("time", ())) != 1:
        hint = f"write {call.name}(x, unit=id, time=year); under derive:, the roles unit and time stand in"
        raise SpecError(f"{call.name} needs the time", call.span, hint)
    for key in (key for parts in keywords.values() for key in parts if not tree.names_in(key)):
        raise SpecError(f"{key} is not a column", key.span, "name one, without quotes")
    if call.name == "sites_within" and not (
        isinstance(values[0], tree.Number) and float(values[0].text) >= 0
    ):
        raise SpecError(
            "sites_within takes a plain number",
            call.span,
            "write sites_within(0.5), in the unit of dist",
        )


def reads_rows(node: tree.Node) -> bool:
    """Whether an expression has a value for each row, and is no constant."""
    return bool(tree.names_in(node)) or any(
        isinstance(p, tree.Call) and p.name in FUNCTIONS and not FUNCTIONS[p.name].apply
        for p in tree.walk(node)
    )


def _call(call: tree.Call, columns: Mapping[str, Column], warn: Warn) -> Column:
    values, keywords = arguments_of(call)
    arguments, function = [_value(part, columns, warn) for part in values], FUNCTIONS[call.name]
    if function.apply:
        return function.apply(arguments, call, warn)
    if call.name not in ACROSS_ROWS or not columns:
        raise DataError(
            f"{call.name}() cannot stand here",
            call.span,
            "it needs rows, and sites_within a sites: section before it",
        )
    named = {
        name: [_value(part, columns, warn) for part in parts] for name, parts in keywords.items()
    }
    return ACROSS_ROWS[call.name](call, arguments, named, len(next(iter(columns.values())).values))


def evaluate(node: tree.Node, columns: Mapping[str, Column], warn: Warn) -> Column:
    """The value of a checked expression. A constant has no dimensions."""
    used = {name.name: columns[name.name] for name in tree.names_in(node)}
    with np.errstate(all="ignore"):
        if isinstance(node, tree.Name) or not any(column.is_rounded for column in used.values()):
            return _value(node, columns, warn)
        # Single precision stores 0.1 a little above it. At an edge, the decimal that was meant counts.
        meant = _value(node, {name: column.as_meant() for name, column in used.items()}, warn)
        if meant.kind != "number" or any(map(_has_edges, tree.walk(node))):
            return meant
        return replace(_value(node, columns, lambda _: None), meant=meant.values, single=False)


def _has_edges(node: tree.Node) -> bool:
    if isinstance(node, tree.Operation):
        return node.operator in (*tree.COMPARISONS, "in")
    return isinstance(node, tree.Call) and node.name in (
        "floor",
        "ceil",
        "round",
        "sign",
        "mod",
        "cut",
    )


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
    if isinstance(node, tree.Branch) and (exact := on_long_ids(node, columns)):
        return exact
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
                found, faults = (
                    np.where((found == 1) | (equal == 1), 1.0, found + equal),
                    faults + other.faults,
                )
            return Column(found, faults=faults)
        case tree.Call():
            return _call(node, columns, warn)
        case tree.Operation(parts):
            return _operate(node, [_value(part, columns, warn) for part in parts], warn)
    raise TypeError(f"not an expression: {node!r}")


def _operate(node: tree.Operation, sides: list[Column], warn: Warn) -> Column:
    operator, left = node.operator, sides[0]
    if operator == "not":
        return Column(np.asarray(1 - as_condition(left, node.parts[0])), faults=left.faults)
    if len(sides) == 1:
        return computed(
            _ARITHMETIC[operator](0.0, as_numbers(left, node.parts[0])),
            sides,
            node,
            "is not finite",
        )
    right = sides[1]
    if operator in ("and", "or"):
        # One side can settle the result, whatever is missing or undefined on the other.
        settling = float(operator == "or")
        a, b = map(as_condition, sides, node.parts)
        settled = (a == settling) | (b == settling)
        values = np.where(settled, settling, np.where(np.isnan(a + b), np.nan, 1 - settling))
        return Column(values, faults=faults_within(left, ~settled) + faults_within(right, ~settled))
    if operator in tree.COMPARISONS:
        return Column(
            compare(operator, left, right, node.parts, warn), faults=left.faults + right.faults
        )
    if operator == "-":
        warn_of_zero_start(left, right, node.parts, warn)
    if operator in "+-" and (moved := _date_arithmetic(node, left, right, warn)):
        return moved
    cause = "divides by zero" if operator == "/" else "has no finite value"
    return computed(_ARITHMETIC[operator](*map(as_numbers, sides, node.parts)), sides, node, cause)


def _packed(column: Column, node: tree.Node, warn: Warn) -> Column:
    """A column or a constant such as 20100701, as the date that it is."""
    days = dates.packed_days(column) if isinstance(node, tree.Name | tree.Number) else None
    if days is None:
        return column
    if isinstance(node, tree.Name):
        warn(
            f"{node} holds dates written as 20100701, and is counted in days. I({node}) is the plain number."
        )
    return Column(days, "date", faults=column.faults)


def _date_arithmetic(
    node: tree.Operation, left: Column, right: Column, warn: Warn
) -> Column | None:
    """Date minus date is days, and period minus period is periods. Either, moved by a number, keeps its kind."""
    sides, minus = [left, right], node.operator == "-"
    if isinstance(node.parts[0], tree.Name) or dates.unit_of(right):
        left = _packed(left, node.parts[0], warn)
    if minus and dates.unit_of(left):
        right = _packed(right, node.parts[1], warn)
    if not (dates.unit_of(left) or dates.unit_of(right)):
        if (
            minus
            and isinstance(node.parts[0], tree.Name)
            and all(dates.packed_months(s) is not None for s in sides)
        ):
            warn(
                f"If {node.parts[0]} holds months written as 201007, {node} jumps by 89 at each new year."
            )
        return None
    long_ago = (
        left.kind == "date"
        and not left.counting
        and isinstance(node.parts[1], tree.Name)
        and dates.is_excel_dates(right)
    )
    if minus and (right.kind != "number" or long_ago):
        a, b = dates.on_one_scale(left, right, node.parts, warn)
        return computed(a - b, sides, node, "is not finite")
    if (
        minus
        and left.counting
        and np.nanmedian(np.abs(right.values)) > np.nanmedian(np.abs(as_numbers(left, node))) / 2
    ):
        return None  # so large a number is a start in the source's own count, and the result a plain count
    first = 0 if dates.unit_of(left) else 1
    moving, shift = (
        (left, right)[first],
        as_numbers((left, right)[1 - first], node.parts[1 - first]),
    )
    counting = moving.counting or Counting(dates.unit_of(moving) or "day")
    days = dates.as_days(moving, node.parts[first], warn)
    if moving.kind == "date" and not moving.counting:
        moved = _ARITHMETIC[node.operator](days, shift)
    else:
        moved = counting.to_days(_ARITHMETIC[node.operator](counting.from_days(days), shift))
    column = computed(np.where(np.abs(moved) < 3e6, moved, np.nan), sides, node, "is not a date")
    return replace(
        column, kind="date", counting=moving.counting if counting.unit == "day" else counting
    )
