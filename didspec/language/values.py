"""Reading a column as a number, a condition or a date, and comparing two columns."""

from __future__ import annotations

import re
from dataclasses import replace
from decimal import Decimal
from typing import Any, get_args

import numpy as np

from didspec.cautions import Warn
from didspec.columns import Column
from didspec.errors import DataError, listing, suggest
from didspec.language import dates
from didspec.language.tree import Node
from didspec.periods import Counting, Unit, read_periods
from didspec.stats.arrays import Array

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
_YES_NO = {
    **dict.fromkeys(("yes", "y", "true", "t"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f"), 0.0),
}


def examples(column: Column, most: int = 5) -> str:
    distinct = np.unique(column.values[~column.missing])
    return listing(
        (
            f"'{column.show(v)}'" if column.kind == "text" else column.show(v)
            for v in distinct[:200]
        ),
        most,
    )


def as_numbers(column: Column, node: Node) -> Array:
    if column.kind == "number":
        return column.values
    if column.is_decimals:
        return column.through([float(level) for level in column.levels])
    if column.counting:
        return column.counting.from_days(column.values)
    if column.kind == "date":
        hint = "use year(), month() or days(), or subtract another date"
        raise DataError(f"{node} holds dates, and a number is needed here", node.span, hint)
    hint = f'name a numeric column, or compare it with a value: {node} == "{column.levels[0]}"'
    raise DataError(
        f"{node} is text ({examples(column, 3)}), and a number is needed here", node.span, hint
    )


def as_condition(column: Column, node: Node) -> Array:
    values = as_numbers(column, node)
    if np.any((values != 0) & (values != 1) & ~np.isnan(values)):
        cause = f"{node} must be true or false (1 or 0), but holds {examples(column)}"
        raise DataError(cause, node.span, f"write a comparison, such as {node} > 0")
    return values


def require_order(column: Column, node: Node) -> None:
    """Refuse text whose alphabetical order need not be its real one, such as 'pre' and 'post'."""
    if column.kind != "text" or column.ordered or column.is_decimals or read_periods(column.levels):
        return
    if len(set(map(len, column.levels))) > 1 or not all(
        map(_SORTABLE_PERIOD.fullmatch, column.levels)
    ):
        hint = f'use numbers or dates, or a comparison such as {node} == "{column.levels[0]}"'
        raise DataError(
            f"{node} is text ({examples(column)}), whose order is not known", node.span, hint
        )


def compare(
    operator: str, left: Column, right: Column, nodes: tuple[Node, ...], warn: Warn
) -> Array:
    """1 or 0 for each row, NaN where either side is missing."""
    ordering = operator not in ("==", "!=")
    if left.values.ndim < right.values.ndim:
        b, a = _aligned(right, left, nodes[::-1], ordering, warn)
    else:
        a, b = _aligned(left, right, nodes, ordering, warn)
    if (left.single or right.single) and left.kind == right.kind:
        with np.errstate(over="ignore"):
            a, b = a.astype(np.float32), b.astype(np.float32)
    if ordering:
        warn_of_zero_start(left, right, nodes, warn)
    return np.where(np.isnan(a) | np.isnan(b), np.nan, _COMPARE[operator](a, b))


def warn_of_zero_start(left: Column, right: Column, nodes: tuple[Node, ...], warn: Warn) -> None:
    """A start of 0, among starts that all lie after the first period, usually means never."""
    if not (left.values.ndim and right.values.ndim) or "text" in (left.kind, right.kind):
        return
    if not all(side.kind == "number" or side.counting for side in (left, right)):
        return
    for (time, start), (time_node, start_node) in (
        ((left, right), nodes),
        ((right, left), nodes[::-1]),
    ):
        times, starts = as_numbers(time, time_node), as_numbers(start, start_node)
        first, zero = np.fmin.reduce(times), starts == 0
        if (
            first > 0
            and zero.any()
            and (starts > 0).any()
            and starts[starts > 0].min() >= first + (first < 1_000)
        ):
            warn(
                f"{start_node} is 0 on {np.count_nonzero(zero):,} rows, which puts it before every {time_node}. If 0 "
                f"means never, write {start_node} > 0 and {time_node} >= {start_node}."
            )


def _aligned(
    column: Column, other: Column, nodes: tuple[Node, ...], ordering: bool, warn: Warn
) -> tuple[Array, Array]:
    """Both sides on one scale. Where only one is a constant, it is `other`."""
    constant = other.values.ndim == 0
    if column.missing.all():
        return column.values, np.array(np.nan)
    if (
        other.kind == "text"
        and constant
        and (column.kind == "number" or column.counting)
        and other.is_decimals
    ):
        if column.counting:
            return dates.on_one_scale(column, Column(as_numbers(other, nodes[1])), nodes, warn)
    elif _are_times(column, other):
        a, b = dates.on_one_scale(column, other, nodes, warn)
        unit = dates.unit_of(other)
        if (
            constant
            and unit
            and unit not in ("day", dates.unit_of(column))
            and dates.packed_months(column) is None
        ):
            # A date, or a shorter period, equals the period that it falls in.
            longer = max(unit, dates.unit_of(column) or "day", key=get_args(Unit).index)
            return Counting(longer).from_days(a), Counting(longer).from_days(b)
        return a, b
    if column.kind == "number" and other.kind == "text" and constant:
        return _by_label(column, other.levels[0], nodes, ordering)
    if column.kind == "text" and (typed := other.spelling) is not None:
        as_typed = (
            column.is_numerals and typed.isdecimal()
            if ordering
            else not column.numeric or column.is_numerals
        )
        if as_typed or (typed in column.levels and not ordering):
            other = Column(np.array(0.0), "text", (typed,))
    if column.kind == other.kind == "text":
        if ordering and column.is_decimals and other.is_decimals:
            rank = {
                value: at
                for at, value in enumerate(
                    sorted(set(map(Decimal, (*column.levels, *other.levels))))
                )
            }
            a, b = (
                side.through([rank[Decimal(level)] for level in side.levels])
                for side in (column, other)
            )
            return a, b
        return _by_text(column, other, nodes, ordering, warn)
    return as_numbers(column, nodes[0]), as_numbers(other, nodes[1])


def _are_times(column: Column, other: Column) -> bool:
    if "date" in (column.kind, other.kind):
        return True
    if (
        column.labels
        or other.kind != "text"
        or (column.ordered and set(other.levels) <= set(column.levels))
    ):
        return False
    dated = dates.unit_of(other) or all(map(_ISO_DAY.match, other.levels))
    return bool(
        dated
        and (
            column.kind == "number"
            or dates.unit_of(column)
            or dates.packed_days(column) is not None
        )
    )


def _by_text(
    column: Column, other: Column, nodes: tuple[Node, ...], ordering: bool, warn: Warn
) -> tuple[Array, Array]:
    unknown = set(other.levels).difference(column.levels)
    if unknown and other.values.ndim == 0 and column.values.ndim and not ordering:
        warn(
            f"No row of {nodes[0]} is '{other.levels[0]}': {suggest(other.levels[0], column.levels, 'values')}"
        )
    levels = [*column.levels, *sorted(unknown)]
    if ordering and (unknown or not column.ordered):
        levels.sort()
        require_order(replace(column, levels=levels, ordered=False), nodes[0])
    rank = {level: index for index, level in enumerate(levels)}
    a, b = (side.through([rank[level] for level in side.levels]) for side in (column, other))
    return a, b


def _by_label(
    column: Column, text: str, nodes: tuple[Node, ...], ordering: bool
) -> tuple[Array, Array]:
    codes = [code for code, label in column.labels.items() if label == text]
    if (
        not codes
        and text.lower() in _YES_NO
        and any(_YES_NO.get(v.lower()) == k for k, v in column.labels.items())
    ):
        codes = [_YES_NO[text.lower()]]
    if len(codes) > 1 and ordering:
        raise DataError(
            f"the label '{text}' stands for several codes", nodes[1].span, "compare with a code"
        )
    if codes:
        # A label may stand for several codes; all of them match it.
        return np.where(np.isin(column.values, codes), codes[0], column.values), np.array(codes[0])
    if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", text):
        return column.as_stored(column.values), column.as_stored(float(text))
    if column.labels:
        raise DataError(
            f"{nodes[0]} has no label '{text}'",
            nodes[1].span,
            suggest(text, column.labels.values(), "labels"),
        )
    cause = f"{nodes[0]} holds numbers ({examples(column, 3)}) and cannot be compared with the text '{text}'"
    raise DataError(
        cause, nodes[1].span, "compare it with a number, or with date(...) if it holds dates"
    )
