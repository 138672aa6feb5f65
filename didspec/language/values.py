"""Reading a column as a number, a condition or a date, and comparing two columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from didspec.cautions import Note, Warn, ignore
from didspec.columns import Column
from didspec.errors import DataError, listing, suggest
from didspec.language import codes, dates
from didspec.language.tree import Node
from didspec.periods import are_times, read_periods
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
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")
_COUNTED_EXAMPLES = 200  # bounds the work of wording a message about a long column
_FIRST_YEAR = 1_000  # smaller times are taken for counts of periods, and larger ones for years
_SPARSEST_PANEL = 2  # pairs of a period and a start for each row, as with half of them seen
_YES_NO = {
    **dict.fromkeys(("yes", "y", "true", "t"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f"), 0.0),
}


def examples(column: Column, most: int = 5) -> str:
    distinct = np.unique(column.values[~column.missing])
    shown = [column.show(value) for value in distinct[:_COUNTED_EXAMPLES]]
    if column.kind == "text":
        shown = [f"'{text}'" for text in shown]
    return listing(shown, most)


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
    cause = f"{node} is text ({examples(column, 3)}), and a number is needed here"
    raise DataError(cause, node.span, hint)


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
    one_length = len(set(map(len, column.levels))) <= 1
    if one_length and all(map(_SORTABLE_PERIOD.fullmatch, column.levels)):
        return
    cause = f"{node} is text ({examples(column)}), whose order is not known"
    hint = f'use numbers or dates, or a comparison such as {node} == "{column.levels[0]}"'
    raise DataError(cause, node.span, hint)


def compare(
    operator: str, left: Column, right: Column, nodes: tuple[Node, ...], warn: Warn
) -> Array:
    """1 or 0 for each row, NaN where either side is missing."""
    ordering = operator not in ("==", "!=")
    has_clock = left.is_clock or right.is_clock
    if (ordering or has_clock) and left.values.ndim and right.values.ndim:
        with_never = _with_never_as_last(operator, left, right, nodes, warn)
        if with_never is not None:
            return with_never
    if left.values.ndim < right.values.ndim:
        right_values, left_values = _aligned(right, left, nodes[::-1], ordering, warn)
    else:
        left_values, right_values = _aligned(left, right, nodes, ordering, warn)
    if (left.single or right.single) and left.kind == right.kind:
        with np.errstate(over="ignore"):
            left_values = left_values.astype(np.float32)
            right_values = right_values.astype(np.float32)
    if ordering:
        warn_of_zero_start(left, right, nodes, warn)
    missing = np.isnan(left_values) | np.isnan(right_values)
    return np.where(missing, np.nan, _COMPARE[operator](left_values, right_values))


def warn_of_zero_start(left: Column, right: Column, nodes: tuple[Node, ...], warn: Warn) -> None:
    """A start of 0, among starts that all lie after the first period, usually means never."""
    if not (left.values.ndim and right.values.ndim) or "text" in (left.kind, right.kind):
        return
    if not all(side.kind == "number" or side.counting for side in (left, right)):
        return
    sides = list(map(as_numbers, (left, right), nodes))
    for time, start in ((0, 1), (1, 0)):
        if zeros := _zeros_meaning_never(sides[time], sides[start]):
            text = (
                f"{nodes[start]} is 0 on {zeros:,} rows, which puts it before every {nodes[time]}. "
                f"If 0 means never, write {nodes[start]} > 0 and {nodes[time]} >= {nodes[start]}."
            )
            warn(codes.ZERO_START.warn(text))


def _zeros_meaning_never(times: Array, starts: Array) -> int:
    """How many starts are 0, if no period is and the other starts lie in the periods or after."""
    first_time = np.fmin.reduce(times)
    zeros = int(np.count_nonzero(starts == 0))
    if not (first_time > 0 and zeros):
        return 0
    # A start recurs in each period, and a period for each start. Two measures do not pair up so.
    pairs = len(np.unique(times)) * len(np.unique(starts))
    if pairs > _SPARSEST_PANEL * len(times):
        return 0
    # Any column of counts may hold 0 and 1, so among counted periods a start must follow the first.
    earliest_start = first_time + 1 if first_time < _FIRST_YEAR else first_time
    real_starts = starts[starts > 0]
    if len(real_starts) and real_starts.min() >= earliest_start:
        return zeros
    return 0


def _aligned(
    column: Column, against: Column, nodes: tuple[Node, ...], ordering: bool, warn: Warn
) -> tuple[Array, Array]:
    """Both sides on one scale. Where only one is a constant, it is `against`."""
    if column.missing.all():
        return column.values, np.array(np.nan)
    is_quoted = against.kind == "text" and against.values.ndim == 0
    is_quoted_number = is_quoted and against.is_decimals
    if is_quoted_number and column.counting:
        number = Column(as_numbers(against, nodes[1]))
        return dates.on_one_scale(column, number, nodes, warn)
    if is_quoted_number and column.kind == "number":
        return _by_label(column, against.levels[0], nodes, ordering)
    if _are_times(column, against):
        return _by_time(column, against, nodes, warn)
    if is_quoted and column.kind == "number":
        return _by_label(column, against.levels[0], nodes, ordering)
    typed = against.spelling
    if column.kind == "text" and typed is not None and _counts_as_typed(column, typed, ordering):
        against = Column(np.array(0.0), "text", (typed,))
    if column.kind == against.kind == "text":
        if ordering and column.is_decimals and against.is_decimals:
            return _by_size(column, against)
        return _by_text(column, against, nodes, ordering, warn)
    return as_numbers(column, nodes[0]), as_numbers(against, nodes[1])


def _counts_as_typed(column: Column, typed: str, ordering: bool) -> bool:
    """Whether a number beside a column of text stands for its spelling, as 01001 for an id."""
    if ordering:
        return column.is_numerals and typed.isdecimal()
    return not column.numeric or column.is_numerals or typed in column.levels


def _are_times(column: Column, against: Column) -> bool:
    if "date" in (column.kind, against.kind):
        return True
    if column.kind == against.kind == "number":
        return _are_packed_differently(column, against) or _are_packed_differently(against, column)
    if against.kind == "number" and dates.unit_of(column):
        return dates.packed_unit(against) in ("day", "month")
    if column.labels or against.kind != "text":
        return False
    if column.ordered and set(against.levels) <= set(column.levels):
        return False
    if not are_times(against.levels):
        return False
    if column.kind == "number" or dates.unit_of(column):
        return True
    return dates.packed_days(column) is not None


def _are_packed_differently(time: Column, start: Column) -> bool:
    """Whether the role time and a start are numbers such as 201010 and 20101002."""
    if not time.is_clock:
        return False
    start_unit = dates.packed_unit(start)
    if start_unit is None:
        return False
    return time.opens is not None or dates.packed_unit(time) not in (None, start_unit)


def _by_time(
    column: Column, against: Column, nodes: tuple[Node, ...], warn: Warn
) -> tuple[Array, Array]:
    """Two times. A date, or a shorter period, equals the period that it falls in."""
    longer_against = dates.is_longer(
        against.opens or dates.written_unit(against), column.opens or dates.written_unit(column)
    )
    if not longer_against:
        return dates.on_one_scale(column, against, nodes, warn)
    if not against.values.ndim and dates.unit_of(column):
        warn = ignore  # a period that was typed plainly means all of its days
    times_against, times = dates.on_one_scale(against, column, nodes[::-1], warn)
    return times, times_against


def _with_never_as_last(
    operator: str, left: Column, right: Column, nodes: tuple[Node, ...], warn: Warn
) -> Array | None:
    """Compares a time and a start whose 0, among periods or dates, means never."""
    for side, never_is_right in ((right, True), (left, False)):
        time = left if never_is_right else right
        starts = dates.without_zeros(side) or _packed_without_zeros(time, side)
        if starts is None:
            continue
        text = f"Among the periods of {nodes[never_is_right]}, 0 is read as never."
        warn(Note.of(text, "Among starts that are written as dates, 0 means never."))
        sides = (time, starts) if never_is_right else (starts, time)
        against_never = _COMPARE[operator](*((0, 1) if never_is_right else (1, 0)))
        is_never = starts.missing & ~side.missing & ~time.missing
        return np.where(is_never, against_never, compare(operator, *sides, nodes, warn))
    return None


def _packed_without_zeros(time: Column, start: Column) -> Column | None:
    """Starts such as 201007 with each 0 missing, if the time is written in another way."""
    if start.kind != "number" or not (time.is_clock or dates.unit_of(time)):
        return None
    if not (start.values == 0).any():
        return None
    starts = dates.with_zeros_missing(start)
    if dates.unit_of(time):
        return starts if dates.packed_unit(starts) in ("day", "month") else None
    return starts if _are_packed_differently(time, starts) else None


def _by_size(column: Column, against: Column) -> tuple[Array, Array]:
    """Numbers kept as text, by their exact ranks, which floats could tie."""
    numbers = sorted(set(map(Decimal, (*column.levels, *against.levels))))
    rank = {number: index for index, number in enumerate(numbers)}

    def ranks(side: Column) -> Array:
        return side.through([rank[Decimal(level)] for level in side.levels])

    return ranks(column), ranks(against)


def _by_text(
    column: Column, against: Column, nodes: tuple[Node, ...], ordering: bool, warn: Warn
) -> tuple[Array, Array]:
    unknown = set(against.levels).difference(column.levels)
    if unknown and against.values.ndim == 0 and column.values.ndim and not ordering:
        sought = against.levels[0]
        hint = suggest(sought, column.levels, "values")
        warn(codes.VALUE_NOT_FOUND.warn(f"No row of {nodes[0]} is '{sought}': {hint}"))
    levels = [*column.levels, *sorted(unknown)]
    if ordering and (unknown or not column.ordered):
        levels.sort()
        require_order(replace(column, levels=levels, ordered=False), nodes[0])
    rank = {level: index for index, level in enumerate(levels)}

    def ranks(side: Column) -> Array:
        return side.through([rank[level] for level in side.levels])

    return ranks(column), ranks(against)


def _by_label(
    column: Column, text: str, nodes: tuple[Node, ...], ordering: bool
) -> tuple[Array, Array]:
    labelled = _values_labelled(text, column.labels)
    span = nodes[1].span
    if len(labelled) > 1 and ordering:
        raise DataError(f"the label '{text}' stands for several codes", span, "compare with a code")
    if labelled:
        # A label may stand for several codes; all of them match it.
        merged = np.where(np.isin(column.values, labelled), labelled[0], column.values)
        return merged, np.array(labelled[0])
    if _PLAIN_NUMBER.fullmatch(text):
        return column.as_stored(column.values), column.as_stored(float(text))
    if column.labels:
        hint = suggest(text, column.labels.values(), "labels")
        raise DataError(f"{nodes[0]} has no label '{text}'", span, hint)
    held = examples(column, 3)
    cause = f"{nodes[0]} holds numbers ({held}) and cannot be compared with the text '{text}'"
    raise DataError(cause, span, "compare it with a number, or with date(...) if it holds dates")


def _values_labelled(text: str, labels: Mapping[float, str]) -> list[float]:
    """The values with this label. Among labels of yes and no, any spelling of them will do."""
    values = [value for value, label in labels.items() if label == text]
    if values or text.lower() not in _YES_NO:
        return values
    is_yes_no = any(_YES_NO.get(label.lower()) == value for value, label in labels.items())
    return [_YES_NO[text.lower()]] if is_yes_no else []
