"""Columns as dates and periods, however they are stored, and two of them on one scale."""

from __future__ import annotations

import datetime
from dataclasses import replace
from typing import get_args

import numpy as np

from didspec.cautions import Note, Warn
from didspec.columns import EXCEL_EPOCH, Column
from didspec.errors import DataError, listing
from didspec.language import codes
from didspec.language.tree import Node
from didspec.periods import NEVER, Counting, Unit, are_times, read_period, read_periods
from didspec.stats.arrays import Array

_EXCEL_2100 = 73_051  # Excel's number for 1 January 2100
_PACKED_DAYS = (10_000_101, 29_991_231)
# Narrower than the days' range, since six-digit ids are common.
_PACKED_MONTHS = (180_001, 220_012)
_PACKED_1970 = 19_700_101
_YEARS = (1500, 2200)
_CALENDAR_UNITS: tuple[Unit, ...] = ("year", "half", "quarter", "month")
WITHIN_PERIOD = "A date that falls within a period belongs to it."


def unit_of(column: Column) -> Unit | None:
    """What a column of dates or of periods counts in."""
    if column.kind == "date":
        return column.counting.unit if column.counting else "day"
    periods = read_periods(column.levels)
    return periods[0] if periods else None


def _within(column: Column, low: float, high: float) -> bool:
    if column.kind != "number" or column.labels:
        return False
    values = np.atleast_1d(column.values)
    return bool(low <= np.fmin.reduce(values) and np.fmax.reduce(values) <= high)


def packed_days(column: Column) -> Array | None:
    """Days since 1970, if every value is a date written as 20030912, in digits or as a number."""
    if column.is_numerals and column.levels and len(column.levels[0]) == len("20030912"):
        column = Column(column.through([float(level) for level in column.levels]))
    if not _within(column, *_PACKED_DAYS):
        return None
    days = unpack_days(column.values)
    return days if np.array_equal(np.isnan(days), column.missing) else None


def unpack_days(numbers: Array) -> Array:
    """NaN for each number that is no such date."""
    in_range = (numbers >= _PACKED_DAYS[0]) & (numbers <= _PACKED_DAYS[1])
    packed = np.asarray(np.where(in_range, numbers, _PACKED_1970)).astype(np.int64)
    year = packed // 10_000
    month = packed // 100 % 100
    day = packed % 100
    months = np.asarray((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    real_month = (month >= 1) & (month <= 12)
    real_day = dates.astype("datetime64[M]") == months
    return np.where(real_month & real_day & (numbers == packed), dates.astype(np.int64), np.nan)


def packed_months(column: Column) -> Array | None:
    """The same for months written as 200309."""
    if not _within(column, *_PACKED_MONTHS):
        return None
    return packed_days(Column(column.values * 100 + 1))


def are_years(column: Column) -> bool:
    """Of a column. A single number beside a date could mean its year, or its first day."""
    if not column.values.ndim or not _within(column, *_YEARS):
        return False
    return bool(np.all((column.values % 1 == 0) | column.missing))


def packed_unit(column: Column) -> Unit | None:
    """Whether plain numbers are all written as 20030912, as 200309 or as 2003."""
    if column.kind != "number":
        return None
    if packed_days(column) is not None:
        return "day"
    if packed_months(column) is not None:
        return "month"
    return "year" if are_years(column) else None


def with_zeros_missing(column: Column) -> Column:
    return replace(column, values=np.where(column.values == 0, np.nan, column.values))


def calendar_unit(days: Array) -> Unit | None:
    """The longest period of which these days are all the first, or all the last."""
    return _opened_unit(days) or _opened_unit(days + 1)


def _opened_unit(days: Array) -> Unit | None:
    distinct = np.unique(days[~np.isnan(days)])
    for unit in _CALENDAR_UNITS if len(distinct) > 1 else ():
        if np.array_equal(first_days(distinct, unit), distinct):
            return unit
    return None


def first_days(days: Array, unit: Unit) -> Array:
    """Of the periods that these days fall in."""
    counting = Counting(unit)
    return counting.to_days(counting.from_days(days))


def as_clock(column: Column) -> Column:
    """The role time. If its dates open months, quarters or years, each stands for that period."""
    if not column.values.ndim:
        return column
    column = replace(column, is_clock=True)
    # One row nearly always shows that they do not, which spares a look at the rest.
    first = days_if_dates(column.take(np.flatnonzero(~column.missing)[:1]))
    if first is None or not np.array_equal(first_days(first, "month"), first):
        return column
    days = days_if_dates(column)
    return column if days is None else replace(column, opens=_opened_unit(days))


def days_if_dates(column: Column) -> Array | None:
    if not len(column.values):
        return None
    return column.values if unit_of(column) == "day" else packed_days(column)


def without_zeros(column: Column) -> Column | None:
    """Periods or dates among which 0 stands for never, with it missing. None for any other."""
    zeros = [level in NEVER for level in column.levels]
    others = [level for level in column.levels if level not in NEVER]
    if not any(zeros) or not are_times(others):
        return None
    codes = np.where(zeros, -1, np.cumsum(np.logical_not(zeros)) - 1)
    return Column.from_codes(np.nan_to_num(column.through(codes), nan=-1).astype(np.intp), others)


def is_excel_dates(column: Column) -> bool:
    return _within(column, EXCEL_EPOCH, _EXCEL_2100 - 1e-9)


def as_days(column: Column, node: Node, warn: Warn) -> Array:
    """Days since 1970, from dates, ISO text, periods, numbers as 20030912, or Excel's numbers."""
    if column.kind == "date" or column.missing.all():
        return column.values
    if column.kind == "text":
        return column.through([_text_days(level, node) for level in column.levels])
    for unpack in (packed_days, packed_months):
        days = unpack(column)
        if days is not None:
            return days
    seen = np.unique(column.values[~column.missing])
    if is_excel_dates(column):
        as_dates = Column(seen, "date")
        first = as_dates.show(np.floor(seen[0]) - EXCEL_EPOCH)
        last = as_dates.show(np.floor(seen[-1]) - EXCEL_EPOCH)
        text = f"{node} holds numbers, read as Excel's date numbers ({first} to {last})."
        warn(codes.EXCEL_DATE_NUMBERS.warn(text))
        return np.asarray(column.values - EXCEL_EPOCH)
    hint = (
        'write a date as date("2008-01-31"), and compare years with year(). For Stata\'s or '
        f"SAS's day numbers write date(\"1960-01-01\") + {node}; list Excel's under data: dates:"
    )
    shown = listing(map(column.show, seen[:200]), 3)
    raise DataError(f"{node} holds numbers ({shown}), and a date is needed here", node.span, hint)


def _text_days(text: str, node: Node) -> float:
    if period := read_period(text):
        return period[1]
    try:
        moment = datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        hint = 'write it year first: "2008-01-31" or "2008q1"'
        raise DataError(f"'{text}' is not a date", node.span, hint) from None
    return (moment - datetime.datetime(1970, 1, 1)) / datetime.timedelta(days=1)


def counts_alike(column: Column, other: Column) -> bool:
    """Whether `other` is a plain number in the count that the source used for these dates."""
    if column.counting is None or other.kind != "number" or packed_days(other) is not None:
        return False
    return column.counting.unit == "day" or packed_months(other) is None


def on_one_scale(
    left: Column, right: Column, nodes: tuple[Node, ...], warn: Warn
) -> tuple[Array, Array]:
    """Two columns of time: in the left one's periods if the right fall within them, else days."""
    if left.counting and right.counting and left.counting.in_years and right.counting.in_years:
        return left.counting.from_days(left.values), right.counting.from_days(right.values)
    if left.counting and counts_alike(left, right):
        return left.counting.from_days(left.values), right.values
    if right.counting and counts_alike(right, left):
        return left.values, right.counting.from_days(right.values)
    right_days = as_days(right, nodes[1], warn)
    if are_years(left):
        years = Counting("year", 1970).from_days(right_days)
        _note_moments_within(right_days, "year", nodes, warn)
        return left.values, years
    left_days = as_days(left, nodes[0], warn)
    if left.opens:
        _note_moments_within(right_days, left.opens, nodes, warn)
        return left_days, first_days(right_days, left.opens)
    unit = written_unit(left)
    if unit == "day" or is_longer(written_unit(right), unit):
        return left_days, right_days
    _note_moments_within(right_days, unit, nodes, warn, counted=unit != written_unit(right))
    counting = Counting(unit)
    return counting.from_days(left_days), counting.from_days(right_days)


def _note_moments_within(
    days: Array, unit: Unit, nodes: tuple[Node, ...], warn: Warn, counted: bool = False
) -> None:
    within = np.atleast_1d(days)[np.atleast_1d(first_days(days, unit) < days)]
    if len(within):
        day = float(within.min())
        text = (
            f"{nodes[1]} is read as the {unit} of {nodes[0]} that it falls within, as "
            f"{Column(within, 'date').show(day)} is {Counting(unit).spell(day)}."
        )
        warn(Note.of(text, WITHIN_PERIOD))
    elif counted:
        text = f"{nodes[0]} and {nodes[1]} are set against each other in {unit}s."
        warn(Note.of(text, WITHIN_PERIOD))


def is_longer(unit: Unit, than: Unit) -> bool:
    return get_args(Unit).index(unit) > get_args(Unit).index(than)


def written_unit(column: Column) -> Unit:
    if unit := unit_of(column):
        return unit
    if are_years(column):
        return "year"
    return "day" if packed_months(column) is None else "month"
