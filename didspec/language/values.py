"""Reading a column as a number, a condition or a date, and comparing two columns."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from didspec.columns import EXCEL_EPOCH, Column
from didspec.errors import DataError, listing, suggest
from didspec.language.tree import Node
from didspec.stats.arrays import Array

Warn = Callable[[str], None]
_EXCEL_2100 = 73_051
_COMPARE: dict[str, Any] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_SORTABLE_PERIOD = re.compile(r"[0-9]{4}[-/ ]?([QqHh][1-4]|[MmWw]?[0-9]{2})")
_ISO_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_YES_NO = {**dict.fromkeys(("yes", "y", "true", "t"), 1.0), **dict.fromkeys(("no", "n", "false", "f"), 0.0)}


def examples(column: Column, most: int = 5) -> str:
    distinct = np.unique(column.values[~column.missing])
    return listing((f"'{column.show(v)}'" if column.kind == "text" else column.show(v) for v in distinct[:200]), most)


def as_numbers(column: Column, node: Node) -> Array:
    if column.kind == "number":
        return column.values
    if column.is_numerals:
        return column.through([float(level) for level in column.levels])
    if column.kind == "date":
        hint = "use year(), month() or days(), or subtract another date"
        raise DataError(f"{node} holds dates, and a number is needed here", node.span, hint)
    hint = f'name a numeric column, or compare it with a value: {node} == "{column.levels[0]}"'
    raise DataError(f"{node} is text ({examples(column, 3)}), and a number is needed here", node.span, hint)


def as_condition(column: Column, node: Node) -> Array:
    values = as_numbers(column, node)
    if np.any((values != 0) & (values != 1) & ~np.isnan(values)):
        cause = f"{node} must be true or false (1 or 0), but holds {examples(column)}"
        raise DataError(cause, node.span, f"write a comparison, such as {node} > 0")
    return values


def as_days(column: Column, node: Node, warn: Warn) -> Array:
    """Days since 1970, from dates, ISO text, numbers such as 20030912, or Excel's date numbers."""
    if column.kind == "date":
        return column.values
    if column.kind == "text":
        return column.through([_iso_days(level, node) for level in column.levels])
    seen = np.unique(column.values[~column.missing])
    if np.all((seen >= 10_000_101) & (seen <= 29_991_231)):
        days = np.array([*(_iso_days(f"{value:.0f}", node) for value in seen), np.nan])
        return np.asarray(days[np.searchsorted(seen, column.values)])
    if np.all((seen >= EXCEL_EPOCH) & (seen < _EXCEL_2100)):
        first, last = (Column(seen, "date").show(np.floor(seen[at]) - EXCEL_EPOCH) for at in (0, -1))
        warn(f"{node} holds numbers, read as Excel's date numbers ({first} to {last}).")
        return np.asarray(column.values - EXCEL_EPOCH)
    hint = (
        'write a date as date("2008-01-31"), compare years with year(), or list Excel date numbers under data: dates:'
    )
    raise DataError(f"{node} holds numbers ({examples(column, 3)}), and a date is needed here", node.span, hint)


def _iso_days(text: str, node: Node) -> float:
    try:
        moment = datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise DataError(f"'{text}' is not a date", node.span, 'write it year first: "2008-01-31"') from None
    return (moment - datetime.datetime(1970, 1, 1)) / datetime.timedelta(days=1)


def require_order(column: Column, node: Node) -> None:
    """Refuse text whose alphabetical order need not be its real one, such as 'pre' and 'post'."""
    if column.kind != "text" or column.ordered or column.is_numerals:
        return
    if len(set(map(len, column.levels))) > 1 or not all(map(_SORTABLE_PERIOD.fullmatch, column.levels)):
        hint = f'use numbers or dates, or a comparison such as {node} == "{column.levels[0]}"'
        raise DataError(f"{node} is text ({examples(column)}), whose order is not known", node.span, hint)


def compare(operator: str, left: Column, right: Column, nodes: tuple[Node, ...], warn: Warn) -> Array:
    """1 or 0 for each row, NaN where either side is missing."""
    ordering = operator not in ("==", "!=")
    if left.values.ndim < right.values.ndim:
        b, a = _aligned(right, left, nodes[::-1], ordering, warn)
    else:
        a, b = _aligned(left, right, nodes, ordering, warn)
    return np.where(np.isnan(a) | np.isnan(b), np.nan, _COMPARE[operator](a, b))


def _aligned(column: Column, other: Column, nodes: tuple[Node, ...], ordering: bool, warn: Warn) -> tuple[Array, Array]:
    """Both sides on one scale. Where only one is a constant, it is `other`."""
    constant = other.values.ndim == 0
    if column.missing.all():
        return column.values, np.array(np.nan)
    typed_date = column.kind == "number" and not column.labels and other.levels and _ISO_DAY.match(other.levels[0])
    if "date" in (column.kind, other.kind) or (constant and typed_date):
        return as_days(column, nodes[0], warn), as_days(other, nodes[1], warn)
    if column.kind == "number" and other.kind == "text" and constant:
        return _by_label(column, other.levels[0], nodes, ordering)
    if column.kind == "text" and other.spelling is not None and not ordering:
        other = Column(np.array(0.0), "text", (other.spelling,))
    if column.kind == other.kind == "text" and not (ordering and column.is_numerals):
        return _by_text(column, other, nodes, ordering, warn)
    a, b = as_numbers(column, nodes[0]), as_numbers(other, nodes[1])
    return a, column.as_stored(b) if constant else b


def _by_text(column: Column, other: Column, nodes: tuple[Node, ...], ordering: bool, warn: Warn) -> tuple[Array, Array]:
    unknown = set(other.levels).difference(column.levels)
    if unknown and other.values.ndim == 0 and column.values.ndim and not ordering:
        warn(f"No row of {nodes[0]} is '{other.levels[0]}': {suggest(other.levels[0], column.levels, 'values')}")
    levels = [*column.levels, *sorted(unknown)]
    if ordering and (unknown or not column.ordered):
        levels.sort()
        require_order(replace(column, levels=levels, ordered=False), nodes[0])
    rank = {level: index for index, level in enumerate(levels)}
    a, b = (side.through([rank[level] for level in side.levels]) for side in (column, other))
    return a, b


def _by_label(column: Column, text: str, nodes: tuple[Node, ...], ordering: bool) -> tuple[Array, Array]:
    codes = [code for code, label in column.labels.items() if label == text]
    if not codes and text.lower() in _YES_NO and any(_YES_NO.get(v.lower()) == k for k, v in column.labels.items()):
        codes = [_YES_NO[text.lower()]]
    if len(codes) > 1 and ordering:
        raise DataError(f"the label '{text}' stands for several codes", nodes[1].span, "compare with a code")
    if codes:
        # A label may stand for several codes; all of them match it.
        return np.where(np.isin(column.values, codes), codes[0], column.values), np.array(codes[0])
    if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", text):
        return column.values, column.as_stored(float(text))
    if column.labels:
        raise DataError(
            f"{nodes[0]} has no label '{text}'", nodes[1].span, suggest(text, column.labels.values(), "labels")
        )
    cause = f"{nodes[0]} holds numbers ({examples(column, 3)}) and cannot be compared with the text '{text}'"
    raise DataError(cause, nodes[1].span, "compare it with a number, or with date(...) if it holds dates")
