"""Checks an expression against the function table, and runs it on columns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from didspec.cautions import Caution, Warn
from didspec.columns import Column
from didspec.errors import DataError, SpecError, suggest
from didspec.language import tree
from didspec.language.codes import ZERO_START
from didspec.language.exact import on_long_ids
from didspec.language.functions import FUNCTIONS
from didspec.language.groups import ACROSS_ROWS
from didspec.language.operators import operate
from didspec.language.values import compare

_STEP_FUNCTIONS = ("floor", "ceil", "round", "sign", "mod", "cut")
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
            hint = f"give the model a grid: {{{name}: [...]}}"
            raise SpecError(f"${name} has no value", node.span, hint)
        case tree.Number(text) if not math.isfinite(float(text)):
            raise SpecError("this number is too large", node.span, "numbers go up to about 1e308")
        case tree.Items():
            hint = "in an expression a list follows `in`"
            raise SpecError("a list cannot stand here", node.span, hint)
        case tree.Keyword(_, name):
            hint = "give values in order, and compare with =="
            raise SpecError(f"unknown argument '{name}'", node.span, hint)
        case tree.Call(_, name):
            if name not in FUNCTIONS:
                hint = _FROM_OTHER_TOOLS.get(name) or suggest(name, FUNCTIONS, "functions")
                raise SpecError(f"unknown function '{name}'", node.span, hint)
            _check_call(node)
        case tree.Operation((left, right), "in"):
            if not isinstance(right, tree.Items) or not right.parts:
                hint = 'write x in [1, 2] or x in ["a", "b"]'
                raise SpecError("`in` needs a list of values", right.span, hint)
            for part in (left, *right.parts):
                check_expression(part)
        case tree.Branch(parts):
            for part in parts:
                check_expression(part)


def arguments_of(call: tree.Call) -> tuple[list[tree.Node], dict[str, tuple[tree.Node, ...]]]:
    """A call's values, and those of each keyword that its function takes.

    Lists are opened where they may stand: after a keyword, and as the edges of cut().
    """
    known = FUNCTIONS[call.name].keywords
    values: list[tree.Node] = []
    keywords = {}
    for part in call.parts:
        if isinstance(part, tree.Keyword) and part.name in known:
            keywords[part.name] = _opened(part.parts[0])
        elif call.name == "cut" and values:
            values += _opened(part)
        else:
            values.append(part)
    return values, keywords


def _opened(node: tree.Node) -> tuple[tree.Node, ...]:
    return node.parts if isinstance(node, tree.Items) else (node,)


def _check_call(call: tree.Call) -> None:
    function = FUNCTIONS[call.name]
    usage = f"write {function.usage}"
    values, keywords = arguments_of(call)
    keys = list(chain.from_iterable(keywords.values()))
    for part in (*values, *keys):
        if isinstance(part, tree.Keyword) and function.keywords:
            raise SpecError(f"unknown argument '{part.name}'", part.span, usage)
        check_expression(part)
    if len(values) not in function.arguments:
        raise SpecError(f"{call.name}() cannot take {len(values)} values", call.span, usage)
    if "time" in function.keywords and len(keywords.get("time", ())) != 1:
        hint = (
            f"write {call.name}(x, unit=id, time=year); "
            "under derive:, the roles unit and time stand in"
        )
        raise SpecError(f"{call.name} needs the time", call.span, hint)
    for key in keys:
        if not tree.names_in(key):
            raise SpecError(f"{key} is not a column", key.span, "name one, without quotes")
    if call.name == "sites_within":
        reach = values[0]
        if not (isinstance(reach, tree.Number) and float(reach.text) >= 0):
            hint = "write sites_within(0.5), in the unit of dist"
            raise SpecError("sites_within takes a plain number", call.span, hint)


def reads_rows(node: tree.Node) -> bool:
    """Whether an expression has a value for each row, and is no constant."""
    return any(map(_needs_rows, tree.walk(node)))


def _needs_rows(node: tree.Node) -> bool:
    if isinstance(node, tree.Call) and node.name in FUNCTIONS:
        return FUNCTIONS[node.name].apply is None
    return isinstance(node, tree.Name)


def evaluate(node: tree.Node, columns: Mapping[str, Column], warn: Warn) -> Column:
    """The value of a checked expression. A constant has no dimensions."""
    used = {name.name: columns[name.name] for name in tree.names_in(node)}
    if _sets_zero_starts_apart(node):
        warn = partial(_unless_zero_start, warn)
    with np.errstate(all="ignore"):
        if isinstance(node, tree.Name) or not any(column.is_rounded for column in used.values()):
            return _value(node, columns, warn)
        # Single precision stores 0.1 a little above it. At an edge, the decimal meant counts.
        meant_columns = {name: column.as_meant() for name, column in used.items()}
        meant = _value(node, meant_columns, warn)
        if meant.kind != "number" or any(map(_has_edges, tree.walk(node))):
            return meant
        stored = _value(node, columns, lambda _: None)
        return replace(stored, meant=meant.values, single=False)


def _sets_zero_starts_apart(node: tree.Node) -> bool:
    """As `start > 0 and year >= start` does: what is set against a column is also against 0."""
    against_zero: set[tree.Node] = set()
    against_columns: set[tree.Node] = set()
    for part in tree.walk(node):
        if isinstance(part, tree.Operation) and part.operator in (*tree.COMPARISONS, "-"):
            if tree.Number("0") in part.parts:
                against_zero.update(part.parts)
            elif len(part.parts) == 2 and all(map(tree.names_in, part.parts)):
                against_columns.update(part.parts)
    return bool(against_zero & against_columns)


def _unless_zero_start(warn: Warn, caution: Caution) -> None:
    if caution.code != ZERO_START.name:
        warn(caution)


def _has_edges(node: tree.Node) -> bool:
    if isinstance(node, tree.Operation):
        return node.operator in (*tree.COMPARISONS, "in")
    return isinstance(node, tree.Call) and node.name in _STEP_FUNCTIONS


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
    if isinstance(node, tree.Branch):
        exact = on_long_ids(node, columns)
        if exact is not None:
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
            return _membership(left, options, columns, warn)
        case tree.Call():
            return _call(node, columns, warn)
        case tree.Operation(parts):
            return operate(node, _values(parts, columns, warn), warn)
    raise TypeError(f"not an expression: {node!r}")


def _values(nodes: Sequence[tree.Node], columns: Mapping[str, Column], warn: Warn) -> list[Column]:
    return [_value(node, columns, warn) for node in nodes]


def _membership(
    node: tree.Node, options: Sequence[tree.Node], columns: Mapping[str, Column], warn: Warn
) -> Column:
    """1 where any option is equal; otherwise missing where any comparison is, and else 0."""
    column = _value(node, columns, warn)
    matched = np.array(0.0)
    faults = column.faults
    for option in options:
        candidate = _value(option, columns, warn)
        equal = compare("==", column, candidate, (node, option), warn)
        matched = np.where((matched == 1) | (equal == 1), 1.0, matched + equal)
        faults += candidate.faults
    return Column(matched, faults=faults)


def _call(call: tree.Call, columns: Mapping[str, Column], warn: Warn) -> Column:
    function = FUNCTIONS[call.name]
    values, keywords = arguments_of(call)
    arguments = _values(values, columns, warn)
    if function.apply:
        return function.apply(arguments, call, warn)
    if call.name not in ACROSS_ROWS or not columns:
        hint = "it needs rows, and sites_within a sites: section before it"
        raise DataError(f"{call.name}() cannot stand here", call.span, hint)
    keys = {name: _values(parts, columns, warn) for name, parts in keywords.items()}
    any_column = next(iter(columns.values()))
    return ACROSS_ROWS[call.name](call, arguments, keys, len(any_column.values), warn)
