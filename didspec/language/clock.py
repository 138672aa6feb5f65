"""The clock: how a column of time is read, its step and its gaps.

Every term, `lag` and `sites` ask a `Clock`, and none reads time for itself. A position counts the
periods that occur. A tick counts steps, so that a period which the data lack has one too.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.cautions import Caution, Note, Warn, ignore
from didspec.columns import Column
from didspec.errors import counted, listing
from didspec.language import codes, dates, tree
from didspec.language.time_scale import Scale, Steps, scale_of
from didspec.language.values import as_numbers, require_order
from didspec.periods import Counting, Unit
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize

_NAMED_GAPS = 4
# Of all steps. Weekends are more, and so is what a wrong reading of the periods leaves.
_MANY_GAPS = 0.25
_NAME_OF_TIME = re.compile(
    r"t|post|after|(.*_)?(time|period|wave|year|quarter|month|week|date)s?", re.IGNORECASE
)
_NAME_OF_DATE_PART = re.compile(r"(.*_)?(yr|qtr|mon?|mth|wk|day|hour|ym|yq)s?", re.IGNORECASE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Starts:
    ticks: Array  # infinite for never
    notes: list[Caution]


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

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.period_column, self.node)

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.scale.counts)

    @property
    def ticks(self) -> Array:
        """Of each period."""
        return self.steps.ticks

    def value_at(self, tick: int) -> float | int | str:
        """As `value`, for a tick, which may be that of a period with no row."""
        position = int(np.searchsorted(self.ticks, tick))
        if position < self.size and self.ticks[position] == tick:
            return self.value(position)
        count = self.scale.counts[0] + tick * self.steps.length
        if self.scale.unit is None:
            return self.column.plain(round(count, 9))
        counting = Counting(self.scale.unit)
        day = float(counting.to_days(np.array(count)))
        if self.scale.unit == "day":
            return Column(np.array(day), "date").plain(day)
        return counting.spell(day)

    def describe(self) -> str:
        """How the column was read, as a sentence."""
        span = f"{counted(self.size, 'period')} from {self.show(0)} to {self.show(self.size - 1)}"
        if not self.steps.regular:
            return f"{self.node} has {span}, which no regular step fits, so they count by rank."
        step = f"{self.steps.length:.4g}"
        if self.scale.unit:
            step += (
                f" {self.scale.unit}" if self.steps.length == 1 else f" {_plural(self.scale.unit)}"
            )
        text = f"{self.node} has {span}, with a step of {step}."
        if self.steps.lacking:
            lacking = np.setdiff1d(np.arange(self.ticks[-1]), self.ticks)[:_NAMED_GAPS].tolist()
            more = self.steps.lacking - len(lacking)
            names = listing(map(self.value_at, lacking)) + (f" and {more:,} more" if more else "")
            text += f" The data lack {names}: a gap, which still counts."
        return text

    def remarks(self) -> list[Caution]:
        """For a method that counts periods: what a reader must know if they are not even."""
        if not self.steps.regular:
            return [codes.UNEVEN_PERIODS.warn(f"The periods are uneven: {self.describe()}")]
        if not self.steps.lacking:
            return []
        gaps = Note.of(self.describe(), "A period that the data lack still counts as a step.")
        if self.steps.lacking <= _MANY_GAPS * self.ticks[-1]:
            return [gaps]
        text = (
            f"The data lack {self.steps.lacking:,} of the {self.ticks[-1] + 1:,} steps of "
            f"{self.node}. If its periods follow each other directly, number them 1, 2, 3."
        )
        return [gaps, codes.MANY_GAPS.warn(text)]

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
        if self._names_periods(moments):
            rank = {level: index for index, level in enumerate(self.column.levels)}
            return self.column.values, moments.through([rank[level] for level in moments.levels])
        times = dates.as_clock(self.column)
        if self._in_years_beside(moments):
            days = dates.as_days(times, self.node, ignore)
            return Counting("year", 1970).from_days(days), moments.values
        are_numbers = all(side.kind == "number" or side.is_decimals for side in (times, moments))
        if are_numbers and not self._both_packed(moments):
            return as_numbers(times, self.node), as_numbers(moments, node)
        return dates.on_one_scale(times, moments, (self.node, node), warn)

    def _names_periods(self, moments: Column) -> bool:
        """Whether the clock is text in a declared order, and these are among its words."""
        if not self.column.ordered or self.column.is_decimals or dates.unit_of(self.column):
            return False
        return moments.kind == "text" and set(moments.levels) <= set(self.column.levels)

    def _in_years_beside(self, moments: Column) -> bool:
        """Whether the clock has one date in each year, and the moments are years such as 2005."""
        if not dates.are_years(moments) or self.column.counting:
            return False
        days = dates.days_if_dates(self.column)
        return days is not None and dates.calendar_unit(days) == "year"

    def _both_packed(self, moments: Column) -> bool:
        """Whether both are written as dates, as 20030912 or 200309. A computed time is a number."""
        if not isinstance(self.node, tree.Name):
            return False
        if dates.packed_days(moments) is None and dates.packed_months(moments) is None:
            return False
        in_days = dates.packed_days(self.column) is not None
        return in_days or dates.packed_unit(self.column) is not None

    def starts(self, moments: Column, node: tree.Node) -> Starts:
        """The first tick at which each moment has come.

        A date within a period belongs to it, and one between two steps takes the later.
        """
        notes: list[Caution] = []
        calendar = Clock(self.node, self.period_column)
        periods, times = calendar.on_one_scale(moments, node, notes.append)
        notes = [note for note in notes if isinstance(note, Note)]
        never = np.isnan(times)
        positions = np.searchsorted(periods, np.where(never, np.inf, times))
        latest = np.append(self.ticks, np.inf)[positions]
        earliest = np.append(-np.inf, self.ticks + 1)[positions]
        distances = self._counts_of(moments, node) - self.scale.counts[0]
        by_count = self.steps.reaching(distances) if self.steps.regular else latest
        ticks = np.clip(np.where(np.isnan(by_count), latest, by_count), earliest, latest)
        inside = ~never & (positions > 0) & (positions < self.size)
        between = inside & (ticks == latest) & (np.append(periods, np.inf)[positions] != times)
        if between.any():
            first = int(np.argmax(between))
            text = (
                f"A {node} between two periods takes the later, as "
                f"{moments.show(moments.values[first])} takes {self.show(positions[first])}."
            )
            notes.append(Note.of(text))
        return Starts(ticks=np.where(never, np.inf, ticks), notes=notes)

    def _counts_of(self, moments: Column, node: tree.Node) -> Array:
        """In the clock's unit; NaN where that cannot be said."""
        if self._names_periods(moments):
            return self.on_one_scale(moments, node, ignore)[1]
        counting = self.column.counting
        if counting and dates.counts_alike(self.column, moments):
            days = counting.to_days(moments.values)
        elif moments.kind == "number" or moments.is_decimals:
            numbers = as_numbers(moments, node)
            if self._in_years_beside(moments):
                return np.asarray(numbers - 1970)
            days = dates.unpack_days(numbers)
            if np.isnan(days).all():
                days = dates.unpack_days(numbers * 100 + 1)
            if self.scale.unit is None or np.isnan(days).all():
                return self.scale.count_numbers(numbers)
        else:
            days = dates.as_days(moments, node, ignore)
        if self.scale.unit is None:
            return np.full(len(days), np.nan)
        return Counting(self.scale.unit).from_days(days)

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
        return dates.are_years(replace(self.column, values=self.distinct.levels, labels={}))

    def may_be_a_period(self) -> bool:
        """Whether a key of a collapse looks like time, or like a part of a date."""
        names = [name.name for name in tree.names_in(self.node)]
        if any(map(_NAME_OF_DATE_PART.fullmatch, names)) or dates.unit_of(self.column):
            return True
        return self.is_plausible()


def _plural(unit: Unit) -> str:
    return "halves" if unit == "half" else f"{unit}s"
