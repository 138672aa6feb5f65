"""Sums and differences of periods that are written as numbers, such as 201012 or 2010.4."""

from __future__ import annotations

import numpy as np

from didspec.cautions import Note, Warn
from didspec.columns import Column
from didspec.language import codes, dates, tree
from didspec.language.faults import computed
from didspec.language.time_scale import Scale, scale_of
from didspec.language.values import as_numbers
from didspec.periods import Counting
from didspec.stats.arrays import Array

_LONGEST_SHIFT = 100  # a larger number takes the year off, as in t - 201000


def combine(node: tree.Operation, left: Column, right: Column, warn: Warn) -> Column | None:
    """The periods between the role time and a start. None where the arithmetic is plain."""
    if not all(side.kind == "number" or side.is_decimals for side in (left, right)):
        return None
    numbers = [as_numbers(left, node.parts[0]), as_numbers(right, node.parts[1])]
    scale = _scale_of_clock(left, node.parts[0]) or _scale_of_clock(right, node.parts[1])
    if scale and node.operator == "-":
        difference = _periods_between(scale, numbers[0], numbers[1])
        if difference is not None:
            change = "A time written as 201007 or 2010.4, less a start, counts periods."
            warn(Note.of(f"{node} counts {scale.unit}s.", change))
            return computed(difference, [left, right], node, "is not finite")
    if _jumps(node, numbers, scale):
        text = (
            f"{node} is plain arithmetic. If its numbers stand for periods, as 201012 does for a "
            "month, it is wrong where a year or a month ends."
        )
        warn(codes.PACKED_MONTHS.warn(text))
    return None


def _scale_of_clock(column: Column, node: tree.Node) -> Scale | None:
    """Of the role time, if its numbers are months, quarters or halves."""
    if not (column.is_clock and isinstance(node, tree.Name)):
        return None
    if column.labels or dates.packed_days(column) is not None:
        return None
    periods = np.unique(as_numbers(column, node)[~column.missing])
    if not len(periods):
        return None
    scale = scale_of(Column(periods), node)
    return scale if scale.unit in ("month", "quarter", "half") else None


def _periods_between(scale: Scale, left: Array, right: Array) -> Array | None:
    """None unless each number is a period, a date such as 20101201, missing, or 0."""
    counts = []
    for numbers in (left, right):
        count = scale.count_numbers(numbers)
        if np.isnan(count).all() and scale.unit:
            count = Counting(scale.unit).from_days(dates.unpack_days(numbers))
        is_other = np.isnan(count) & ~np.isnan(numbers) & (numbers != 0)
        if np.any(is_other) or np.isnan(count).all():
            return None
        counts.append(count)
    # A start of 0 lies before every period, as it does among plain numbers.
    return np.where((left == 0) | (right == 0), left - right, counts[0] - counts[1])


def _jumps(node: tree.Operation, numbers: list[Array], scale: Scale | None) -> bool:
    """Whether it subtracts two packed columns, or moves a period to a number that is none."""
    sides = [dates.with_zeros_missing(Column(values)) for values in numbers]
    are_packed = [dates.packed_unit(side) in ("day", "month") for side in sides]
    if all(are_packed):
        return node.operator == "-" and isinstance(node.parts[0], tree.Name)
    time_side = 1 if node.operator == "+" and not numbers[0].ndim else 0
    if not isinstance(node.parts[time_side], tree.Name) or not (scale or are_packed[time_side]):
        return False
    shift = numbers[1 - time_side]
    if not np.fmax.reduce(np.abs(np.atleast_1d(shift))) < _LONGEST_SHIFT:
        return False
    moved = sides[time_side].values + (shift if node.operator == "+" else -shift)
    if scale:
        return bool(np.any(np.isnan(scale.count_numbers(moved)) & ~np.isnan(moved)))
    return dates.packed_unit(Column(moved)) is None
