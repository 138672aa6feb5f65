"""What the operators do to columns: logic, comparison, arithmetic, and arithmetic on dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from didspec.cautions import Warn
from didspec.columns import Column
from didspec.language import coded_periods, codes, dates, tree
from didspec.language.faults import computed, faults_within
from didspec.language.values import as_condition, as_numbers, compare, warn_of_zero_start
from didspec.periods import Counting

_ARITHMETIC: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}
_FARTHEST_DAY = 3e6  # from 1970; this is about the year 10,000, where dates of four digits end


def operate(node: tree.Operation, sides: Sequence[Column], warn: Warn) -> Column:
    """The value of any operation but `in`, from the values of its parts."""
    operator = node.operator
    if len(sides) == 1:
        return _unary(node, sides[0])
    left, right = sides
    if operator in ("and", "or"):
        return _logical(node, left, right)
    if operator in tree.COMPARISONS:
        values = compare(operator, left, right, node.parts, warn)
        return Column(values, faults=left.faults + right.faults)
    if operator == "-":
        warn_of_zero_start(left, right, node.parts, warn)
    if operator in ("+", "-"):
        on_dates = _date_arithmetic(node, left, right, warn)
        if on_dates is not None:
            return on_dates
    values = _ARITHMETIC[operator](*map(as_numbers, sides, node.parts))
    cause = "divides by zero" if operator == "/" else "has no finite value"
    return computed(values, sides, node, cause)


def _unary(node: tree.Operation, column: Column) -> Column:
    if node.operator == "not":
        negated = 1 - as_condition(column, node.parts[0])
        return Column(np.asarray(negated), faults=column.faults)
    signed = _ARITHMETIC[node.operator](0.0, as_numbers(column, node.parts[0]))
    return computed(signed, [column], node, "is not finite")


def _logical(node: tree.Operation, left: Column, right: Column) -> Column:
    """One side can settle `and` or `or`, whatever is missing or undefined on the other."""
    settling = float(node.operator == "or")
    left_holds = as_condition(left, node.parts[0])
    right_holds = as_condition(right, node.parts[1])
    settled = (left_holds == settling) | (right_holds == settling)
    otherwise = np.where(np.isnan(left_holds + right_holds), np.nan, 1 - settling)
    faults = faults_within(left, ~settled) + faults_within(right, ~settled)
    return Column(np.where(settled, settling, otherwise), faults=faults)


def _date_arithmetic(
    node: tree.Operation, left: Column, right: Column, warn: Warn
) -> Column | None:
    """A sum or a difference with dates; None where it is one of plain numbers.

    Date minus date is days, and period minus period is periods. Either, moved by a number, keeps
    its kind.
    """
    sides = [left, right]
    left_node, right_node = node.parts
    minus = node.operator == "-"
    if isinstance(left_node, tree.Name) or dates.unit_of(right):
        left = _unpacked(left, left_node, warn)
    if minus and dates.unit_of(left):
        right = _unpacked(right, right_node, warn)
    if not (dates.unit_of(left) or dates.unit_of(right)):
        return coded_periods.combine(node, left, right, warn)
    if minus and _subtracts_time(left, right, right_node):
        left_times, right_times = dates.on_one_scale(left, right, node.parts, warn)
        return computed(left_times - right_times, sides, node, "is not finite")
    if minus and _subtracts_counted_start(left, right, node):
        return None
    return _moved(node, left, right, warn)


def _unpacked(column: Column, node: tree.Node, warn: Warn) -> Column:
    """A column or a constant such as 20100701, as the date that it is."""
    if not isinstance(node, tree.Name | tree.Number):
        return column
    days = dates.packed_days(column)
    if days is None:
        return column
    if isinstance(node, tree.Name):
        text = (
            f"{node} holds dates written as 20100701, and is counted in days. "
            f"I({node}) is the plain number."
        )
        warn(codes.PACKED_DATES.warn(text))
    return Column(days, "date", faults=column.faults)


def _subtracts_time(left: Column, right: Column, right_node: tree.Node) -> bool:
    """Whether the right side is a time. Excel's date numbers are too many days for a shift."""
    if right.kind != "number":
        return True
    if dates.unit_of(left) != "day" and dates.packed_months(right) is not None:
        return True
    from_plain_dates = left.kind == "date" and not left.counting
    return from_plain_dates and isinstance(right_node, tree.Name) and dates.is_excel_dates(right)


def _subtracts_counted_start(left: Column, right: Column, node: tree.Node) -> bool:
    """Whether the number is so large that it is a start in the source's own count, and no shift."""
    if not left.counting:
        return False
    typical_time = np.nanmedian(np.abs(as_numbers(left, node)))
    typical_number = np.nanmedian(np.abs(right.values))
    return bool(typical_number > typical_time / 2)


def _moved(node: tree.Operation, left: Column, right: Column, warn: Warn) -> Column:
    """Dates moved by a number of days, or periods by a number of periods."""
    sides = (left, right)
    time_side = 0 if dates.unit_of(left) else 1
    times = sides[time_side]
    shift = as_numbers(sides[1 - time_side], node.parts[1 - time_side])
    counting = times.counting or Counting(dates.unit_of(times) or "day")
    days = dates.as_days(times, node.parts[time_side], warn)
    move = _ARITHMETIC[node.operator]
    if times.kind == "date" and not times.counting:
        moved = move(days, shift)
    else:
        moved = counting.to_days(move(counting.from_days(days), shift))
    moved = np.where(np.abs(moved) < _FARTHEST_DAY, moved, np.nan)
    column = computed(moved, sides, node, "is not a date")
    kept_counting = times.counting if counting.unit == "day" else counting
    return replace(column, kind="date", counting=kept_counting)
