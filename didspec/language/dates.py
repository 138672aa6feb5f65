"""Columns as dates and periods, however they are stored, and two of them on one scale."""

from __future__ import annotations

import datetime

import numpy as np

from didspec.cautions import Warn
from didspec.columns import EXCEL_EPOCH, Column
from didspec.errors import DataError, listing
from didspec.language import codes
from didspec.language.tree import Node
from didspec.periods import Counting, Unit, read_period, read_periods
from didspec.stats.arrays import Array

_EXCEL_2100 = 73_051  # Excel's number for 1 January 2100
_PACKED_DAYS = (10_000_101, 29_991_231)
# Narrower than the days' range, since six-digit ids are common.
_PACKED_MONTHS = (180_001, 220_012)
_PACKED_1970 = 19_700_101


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
    packed = np.asarray(np.nan_to_num(column.values, nan=_PACKED_1970)).astype(np.int64)
    year = packed // 10_000
    month = packed // 100 % 100
    day = packed % 100
    months = np.asarray((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    real_month = (month >= 1) & (month <= 12)
    real_day = dates.astype("datetime64[M]") == months
    whole = column.missing | (column.values == packed)
    if not np.all(real_month & real_day & whole):
        return None
    return np.where(column.missing, np.nan, dates.astype(np.int64))


def packed_months(column: Column) -> Array | None:
    """The same for months written as 200309."""
    if not _within(column, *_PACKED_MONTHS):
        return None
    return packed_days(Column(column.values * 100 + 1))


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
    """Two columns of time, in periods if both count the same ones, and otherwise in days."""
    if left.counting and right.counting and left.counting.in_years and right.counting.in_years:
        return left.counting.from_days(left.values), right.counting.from_days(right.values)
    if left.counting and counts_alike(left, right):
        return left.counting.from_days(left.values), right.values
    if right.counting and counts_alike(right, left):
        return left.values, right.counting.from_days(right.values)
    left_days = as_days(left, nodes[0], warn)
    right_days = as_days(right, nodes[1], warn)
    unit = _written_unit(left)
    if unit == "day" or unit != _written_unit(right):
        return left_days, right_days
    counting = Counting(unit)
    return counting.from_days(left_days), counting.from_days(right_days)


def _written_unit(column: Column) -> Unit:
    if unit := unit_of(column):
        return unit
    return "day" if packed_months(column) is None else "month"
