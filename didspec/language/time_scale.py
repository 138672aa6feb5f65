"""What a column of time counts in, however it is written, and the step of its periods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from didspec.cautions import ignore
from didspec.columns import Column
from didspec.language import dates, tree
from didspec.language.values import as_numbers
from didspec.periods import Counting, Unit
from didspec.stats.arrays import Array

_SHORTEST_MONTH = 28
_STEP_ROUNDING = 1e-9  # of a step, among whole numbers
# The same among fractions: months written as 2010.08 and 2010.17 are a twentieth of a step off.
_FRACTION_ROUNDING = 0.06
# Times that are so many of their shortest distance apart, as seconds are, share it only by chance.
_MOST_STEPS = 1_000_000
_PARTS_OF_YEAR: dict[int, Unit] = {2: "half", 4: "quarter", 12: "month"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Scale:
    """Periods in their natural unit, in which a month or a quarter has the length one."""

    unit: Unit | None  # None for plain numbers, and for text in a declared order
    counts: Array  # of the periods, from the earliest
    # From numbers that are written as the periods are to counts; NaN for any that is not.
    count_numbers: Callable[[Array], Array]


def scale_of(periods: Column, node: tree.Node) -> Scale:
    """`periods` has a row for each, from the earliest."""
    unit = dates.unit_of(periods)
    if periods.later_value() is not None:
        return Scale(unit=None, counts=np.array([0.0, 1.0]), count_numbers=_unknown)
    if unit is not None:
        return _of_days(dates.as_days(periods, node, ignore), unit, _unknown)
    if periods.kind == "text" and not periods.is_decimals:
        return Scale(unit=None, counts=periods.values, count_numbers=_unknown)
    return _of_numbers(Column(as_numbers(periods, node), labels=periods.labels))


def _unknown(numbers: Array) -> Array:
    return np.full(len(numbers), np.nan)


def _of_numbers(periods: Column) -> Scale:
    days = dates.packed_days(periods)
    if days is not None:
        return _of_days(days, "day", dates.unpack_days)
    days = dates.packed_months(periods)
    if days is not None:
        return _of_days(days, "month", lambda numbers: dates.unpack_days(numbers * 100 + 1))
    numbers = periods.values
    if dates.are_years(periods):
        return Scale(unit="year", counts=numbers - 1970, count_numbers=lambda years: years - 1970)
    return _of_years_and_parts(numbers) or Scale(
        unit=None, counts=numbers, count_numbers=np.asarray
    )


def _of_days(days: Array, unit: Unit, unpack: Callable[[Array], Array]) -> Scale:
    if unit == "day":
        unit = dates.calendar_unit(days) or ("month" if _are_months_apart(days) else "day")
    counting = Counting(unit)
    return Scale(
        unit=unit,
        counts=counting.from_days(days),
        count_numbers=lambda numbers: counting.from_days(unpack(numbers)),
    )


def _are_months_apart(days: Array) -> bool:
    """As the 15th of each month is, or each election day. Equal distances are counted in days."""
    distances = np.diff(days)
    if not len(distances) or distances.min() < _SHORTEST_MONTH:
        return False
    months = np.diff(Counting("month").from_days(days))
    return bool(months.min() > 0 and (np.ptp(distances) > 0 or np.ptp(months) == 0))


def _of_years_and_parts(numbers: Array) -> Scale | None:
    """For 20104 or 2010.4 followed by 20111 or 2011.1, and likewise for 2010.12."""
    for shift, base in ((1, 10), (10, 10), (100, 100)):
        years, parts = _split(numbers, shift, base)
        in_a_year = parts.max()
        if in_a_year not in _PARTS_OF_YEAR or not dates.are_years(Column(years)):
            continue
        if np.ptp(years) > 0 and np.array_equal(np.unique(parts), np.arange(1, in_a_year + 1)):
            return _parts_scale(numbers, shift, base, int(in_a_year))
    return None


def _split(numbers: Array, shift: int, base: int) -> tuple[Array, Array]:
    whole = np.round(numbers * shift)
    whole = np.where(np.abs(numbers * shift - whole) < _FRACTION_ROUNDING, whole, np.nan)
    return whole // base, whole % base


def _parts_scale(numbers: Array, shift: int, base: int, in_a_year: int) -> Scale:
    def count(written: Array) -> Array:
        years, parts = _split(written, shift, base)
        is_period = (parts >= 1) & (parts <= in_a_year)
        return np.where(is_period, (years - 1970) * in_a_year + parts - 1, np.nan)

    return Scale(unit=_PARTS_OF_YEAR[in_a_year], counts=count(numbers), count_numbers=count)


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps:
    """The step is the shortest distance between two periods. The first period has the tick 0."""

    length: float  # in the scale's unit
    exact: Array  # each period's distance from the first, in steps
    regular: bool  # whether the step divides every distance

    @staticmethod
    def of(counts: Array) -> Steps:
        distances = np.diff(counts)
        if not len(distances) or distances.min() <= 0:
            return Steps(length=1, exact=np.arange(len(counts)) * 1.0, regular=not len(distances))
        multiples = np.round(distances / distances.min())
        # The mean step has less rounding in it than the shortest.
        length = float(distances.sum() / multiples.sum())
        exact = (counts - counts[0]) / length
        ticks = np.append(0, np.cumsum(multiples))
        tolerance = _STEP_ROUNDING if np.all(counts % 1 == 0) else _FRACTION_ROUNDING
        if np.abs(exact - ticks).max() <= tolerance and ticks[-1] <= _MOST_STEPS:
            return Steps(length=length, exact=ticks, regular=True)
        shortest = float(distances.min())
        return Steps(
            length=shortest, exact=np.round((counts - counts[0]) / shortest, 3), regular=False
        )

    @property
    def ticks(self) -> Array:
        """Whole numbers. Where no regular step fits, they are the periods' ranks."""
        return self.exact.astype(np.intp) if self.regular else np.arange(len(self.exact))

    @property
    def lacking(self) -> int:
        """How many steps between the first period and the last have no row."""
        return int(self.ticks[-1]) + 1 - len(self.exact)

    def reaching(self, distances: Array) -> Array:
        """The first tick at or after each distance from the first period."""
        return np.ceil(distances / self.length - _FRACTION_ROUNDING * (self.length % 1 != 0))
