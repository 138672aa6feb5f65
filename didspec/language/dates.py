"""Columns as dates and periods, however they are stored, and arithmetic on them."""

from __future__ import annotations

import datetime

import numpy as np

from didspec.cautions import Warn
from didspec.columns import EXCEL_EPOCH, Column
from didspec.errors import DataError, listing
from didspec.language.tree import Node
from didspec.periods import Counting, Unit, read_period, read_periods
from didspec.stats.arrays import Array

_EXCEL_2100 = 73_051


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
    if column.is_numerals and column.levels and len(column.levels[0]) == 8:
        column = Column(column.through([float(level) for level in column.levels]))
    if not _within(column, 10_000_101, 29_991_231):
        return None
    whole = np.asarray(np.nan_to_num(column.values, nan=19_700_101)).astype(np.int64)
    month, months = (
        whole // 100 % 100,
        np.asarray((whole // 10_000 - 1970) * 12 + whole // 100 % 100 - 1),
    )
    dates = months.astype("datetime64[M]").astype("datetime64[D]") + (whole % 100 - 1)
    real = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]").astype(np.int64) == months)
    real &= column.missing | (column.values == whole)
    return np.where(column.missing, np.nan, dates.astype(np.int64)) if real.all() else None


def packed_months(column: Column) -> Array | None:
    """The same for months written as 200309."""
    return (
        packed_days(Column(column.values * 100 + 1)) if _within(column, 180_001, 220_012) else None
    )


def is_excel_dates(column: Column) -> bool:
    return _within(column, EXCEL_EPOCH, _EXCEL_2100 - 1e-9)


def as_days(column: Column, node: Node, warn: Warn) -> Array:
    """Days since 1970, from dates, ISO text, periods, numbers such as 20030912, or Excel's date numbers."""
    if column.kind == "date" or column.missing.all():
        return column.values
    if column.kind == "text":
        return column.through([_text_days(level, node) for level in column.levels])
    for days in (packed_days(column), packed_months(column)):
        if days is not None:
            return days
    seen = np.unique(column.values[~column.missing])
    if is_excel_dates(column):
        first, last = (
            Column(seen, "date").show(np.floor(seen[at]) - EXCEL_EPOCH) for at in (0, -1)
        )
        warn(f"{node} holds numbers, read as Excel's date numbers ({first} to {last}).")
        return np.asarray(column.values - EXCEL_EPOCH)
    hint = (
        "write a date as date(\"2008-01-31\"), and compare years with year(). For Stata's or SAS's day numbers write "
        f'date("1960-01-01") + {node}; list Excel\'s under data: dates:'
    )
    shown = listing(map(column.show, seen[:200]), 3)
    raise DataError(f"{node} holds numbers ({shown}), and a date is needed here", node.span, hint)


def _text_days(text: str, node: Node) -> float:
    if period := read_period(text):
        return period[1]
    try:
        moment = datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise DataError(
            f"'{text}' is not a date", node.span, 'write it year first: "2008-01-31" or "2008q1"'
        ) from None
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
    for dates, number, order in ((left, right, 1), (right, left, -1)):
        if dates.counting and counts_alike(dates, number):
            a, b = (dates.counting.from_days(dates.values), number.values)[::order]
            return a, b
    a, b = as_days(left, nodes[0], warn), as_days(right, nodes[1], warn)
    units = {
        unit_of(side) or ("month" if packed_months(side) is not None else "day")
        for side in (left, right)
    }
    if len(units) > 1 or units == {"day"}:
        return a, b
    counting = Counting(units.pop())
    return counting.from_days(a), counting.from_days(b)
