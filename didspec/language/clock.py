"""The clock: how a column of time is read, its step and its gaps.

Every term, `lag` and `sites` ask a `Clock`, and none reads time for itself. Two readings stand
side by side: `periods` counts the periods that occur, and `steps` counts a gap as a step too.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.cautions import Warn, ignore
from didspec.columns import Column
from didspec.language import dates, tree
from didspec.language.values import as_numbers, require_order
from didspec.periods import Counting
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize

# Months differ in length by a ninth, and still count as even.
_UNEVEN_RATIO = 1.2
_SHORTEST_MONTH = 28
# Fractions of a year, such as 2010.083, are stored with few digits.
_STEP_ROUNDING = 1e-3
_PLAUSIBLE_YEARS = (1500, 2200)
_NAME_OF_TIME = re.compile(
    r"t|post|after|(.*_)?(time|period|wave|year|quarter|month|week|date)s?", re.IGNORECASE
)
_NAME_OF_DATE_PART = re.compile(r"(.*_)?(yr|qtr|mon?|mth|wk|day|hour|ym|yq)s?", re.IGNORECASE)


@dataclass(frozen=True)
class Spacing:
    """The distances between consecutive periods, in the column's own unit."""

    shortest: float
    longest: float


@dataclass(frozen=True, eq=False)
class Clock:
    node: tree.Node
    column: Column
    known_values: Factor | None = None  # the column as a factor, where the caller has it already

    @cached_property
    def distinct(self) -> Factor:
        """The periods in any order. The column must have no missing value."""
        return self.known_values or factorize(self.column.values)

    @cached_property
    def periods(self) -> Factor:
        """The periods that occur, from the earliest. A period's code is its position."""
        later = self.column.later_value()
        if later is None:
            require_order(self.column, self.node)
        elif later == self.distinct.levels[0]:
            return Factor(1 - self.distinct.codes, self.distinct.levels[::-1])
        return self.distinct

    @property
    def size(self) -> int:
        return self.periods.size

    @property
    def period_column(self) -> Column:
        """One row for each period, in order."""
        return replace(self.column, values=self.periods.levels, meant=None)

    def value(self, position: int) -> float | int | str:
        """A period as results store it."""
        return self.column.plain(self.periods.levels[position])

    def show(self, position: int) -> str:
        """A period as a reader knows it."""
        return self.column.show(self.periods.levels[position])

    def take(self, rows: Array) -> Clock:
        """The clock of some rows. It keeps every period, so that positions still hold."""
        values = Factor(self.distinct.codes[rows], self.distinct.levels)
        return Clock(self.node, self.column.take(rows), values)

    def uneven_spacing(self) -> Spacing | None:
        """None where the periods are evenly spaced, or are text."""
        if self.column.kind == "text":
            return None
        distances = np.diff(self.periods.levels)
        shortest = float(distances.min())
        longest = float(distances.max())
        if longest > _UNEVEN_RATIO * shortest > 0:
            return Spacing(shortest, longest)
        return None

    def steps(self) -> Array:
        """Each row's period as a whole number: neighbours differ by one, and a gap stays a gap.

        The step is the shortest distance between periods. Where that does not divide the others,
        periods count by rank.
        """
        require_order(self.column, self.node)
        counts = self._counts()
        distinct = np.unique(counts[~np.isnan(counts)])
        if len(distinct) < 2:
            return counts * 0
        steps = (counts - distinct[0]) / np.diff(distinct).min()
        whole_steps = np.round(steps)
        if np.nanmax(np.abs(steps - whole_steps)) > _STEP_ROUNDING:
            ranks = np.searchsorted(distinct, counts)
            return np.where(np.isnan(counts), np.nan, ranks)
        return np.asarray(whole_steps)

    def _counts(self) -> Array:
        """Time in its natural unit, in which a month or a quarter has the length one."""
        if unit := dates.unit_of(self.column):
            days = dates.as_days(self.column, self.node, ignore)
            if unit == "day" and _is_monthly(days):
                unit = "month"
            return Counting(unit).from_days(days)
        packed = dates.packed_months(self.column)
        if packed is not None:
            return Counting("month").from_days(packed)
        if self.column.ordered:
            return self.column.values
        return as_numbers(self.column, self.node)

    def years(self) -> Factor | None:
        """The calendar years of a clock that counts days. None for any other."""
        is_dates = dates.unit_of(self.column) == "day"
        days = self.column.values if is_dates else dates.packed_days(self.column)
        if days is None:
            return None
        calendar_days = np.floor(days).astype(np.int64).astype("datetime64[D]")
        return factorize(calendar_days.astype("datetime64[Y]").astype(np.int64))

    def on_one_scale(self, moments: Column, node: tree.Node, warn: Warn) -> tuple[Array, Array]:
        """The rows' times and these moments, both in days or both in the clock's own unit."""
        sides = (self.column, moments)
        are_numbers = all(side.kind == "number" or side.is_decimals for side in sides)
        if are_numbers and not self._both_packed(moments):
            return as_numbers(self.column, self.node), as_numbers(moments, node)
        return dates.on_one_scale(self.column, moments, (self.node, node), warn)

    def _both_packed(self, moments: Column) -> bool:
        """Whether both are written as 20030912, or as 200309. A computed time is only a number."""
        if not isinstance(self.node, tree.Name):
            return False
        for unpack in (dates.packed_days, dates.packed_months):
            if unpack(self.column) is not None and unpack(moments) is not None:
                return True
        return False

    def first_periods_from(self, moments: Column, node: tree.Node) -> Array:
        """The position of the first period at or after each moment; `size` where there is none."""
        calendar = Clock(self.node, self.period_column)
        periods, starts = calendar.on_one_scale(moments, node, ignore)
        return np.searchsorted(periods, np.nan_to_num(starts, nan=np.inf))

    def has_period_zero(self) -> bool:
        """Whether 0 lies among the periods, so that it cannot also stand for never."""
        levels = self.periods.levels
        return bool(self.column.kind == "number" and levels[0] <= 0 <= levels[-1])

    def is_plausible(self) -> bool:
        """Whether a column that no role names looks like time: by its kind, name or values."""
        if self.column.kind == "date":
            return True
        if any(_NAME_OF_TIME.fullmatch(name.name) for name in tree.names_in(self.node)):
            return True
        if self.column.kind != "number":
            return False
        levels = self.distinct.levels
        earliest, latest = _PLAUSIBLE_YEARS
        return bool(np.all(levels % 1 == 0) and earliest <= levels[0] and levels[-1] <= latest)

    def may_be_a_period(self) -> bool:
        """Whether a key of a collapse looks like time, or like a part of a date."""
        names = [name.name for name in tree.names_in(self.node)]
        if any(map(_NAME_OF_DATE_PART.fullmatch, names)) or dates.unit_of(self.column):
            return True
        return self.is_plausible()


def _is_monthly(days: Array) -> bool:
    """Whether no month holds two of the dates, and no two are closer than a month."""
    distinct_days = np.unique(days)
    months = np.unique(Counting("month").from_days(days))
    shortest = np.diff(distinct_days, prepend=-np.inf).min()
    return bool(len(months) == len(distinct_days) and shortest >= _SHORTEST_MONTH)
