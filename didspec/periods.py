"""Periods such as quarters and months: how files count them, and how people spell them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

Unit = Literal["day", "week", "month", "quarter", "half", "year"]
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6, "year": 12}
_UNIT_OF_LETTER: dict[str, Unit] = {"q": "quarter", "h": "half", "m": "month", "w": "week"}
_LETTER_OF_UNIT = {unit: letter for letter, unit in _UNIT_OF_LETTER.items()}
_STATA_WEEKS = 52  # in every year: the last one takes the days that are left over
_MOST_WRITTEN_WEEKS = 53
_FARTHEST_COUNT = 1e6  # keeps a wild number within NumPy's dates
_SPELLINGS = (
    re.compile(r"(?P<year>[12]\d{3})[-/ :._]?(?P<letter>[qhmw]) ?(?P<count>\d\d?)"),
    re.compile(r"(?P<letter>[qhmw])(?P<count>\d\d?)[-/ ._]*(?P<year>[12]\d{3})"),
    re.compile(r"(?P<count>\d)(?P<letter>[qh])[-/ ]?(?P<year>[12]\d{3})"),
    re.compile(r"(?P<year>[12]\d{3})[-/ ](?P<letter>)(?P<count>\d\d?)"),
    re.compile(r"(?P<count>\d\d?)[-/](?P<letter>)(?P<year>[12]\d{3})"),
)
NEVER = ("0", "0.0")  # among periods or dates that are starts
_ISO_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


@dataclass(frozen=True)
class Counting:
    """A count of `unit`s, or of their parts. The unit that starts 1970 has the number `at_1970`.

    Weeks are Stata's: 52 in each year, from the first of January.
    """

    unit: Unit
    at_1970: float = 0.0
    parts: float = 1.0  # in a unit, such as a day's seconds
    in_years: ClassVar[bool] = False  # its numbers are years, with the period as a fraction

    def to_days(self, counts: NDArray[Any]) -> NDArray[Any]:
        since_1970 = (counts - self.at_1970) / self.parts
        if self.unit == "day":
            return np.asarray(since_1970)
        bounded = np.clip(np.nan_to_num(since_1970), -_FARTHEST_COUNT, _FARTHEST_COUNT)
        whole = np.floor(bounded).astype(np.int64)
        if self.unit == "week":
            years, weeks = np.divmod(whole, _STATA_WEEKS)
            days = _first_days(years * 12) + weeks * 7
        else:
            days = _first_days(whole * _MONTHS_IN[self.unit])
        return np.where(np.isnan(since_1970), np.nan, days)

    def from_days(self, days: NDArray[Any]) -> NDArray[Any]:
        if self.unit == "day":
            return np.asarray(np.round(days * self.parts + self.at_1970, 6))
        whole_days = np.asarray(np.floor(np.nan_to_num(days))).astype(np.int64)
        dates = whole_days.astype("datetime64[D]")
        if self.unit == "week":
            years = dates.astype("datetime64[Y]")
            weeks = np.minimum((dates - years).astype(np.int64) // 7, _STATA_WEEKS - 1)
            counts = years.astype(np.int64) * _STATA_WEEKS + weeks
        else:
            counts = dates.astype("datetime64[M]").astype(np.int64) // _MONTHS_IN[self.unit]
        return np.where(np.isnan(days), np.nan, counts + self.at_1970)

    def spell(self, day: float) -> str | int:
        """As in 2010q3. A year is its number."""
        since_1970 = int(Counting(self.unit).from_days(np.array(day)))
        if self.unit not in _LETTER_OF_UNIT:
            return 1970 + since_1970
        in_a_year = _STATA_WEEKS if self.unit == "week" else 12 // _MONTHS_IN[self.unit]
        years, within = divmod(since_1970, in_a_year)
        return f"{1970 + years}{_LETTER_OF_UNIT[self.unit]}{within + 1}"


def _first_days(months: NDArray[Any]) -> NDArray[Any]:
    """From months since 1970 to days since 1970."""
    return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def read_period(text: str) -> tuple[Unit, float] | None:
    """The unit and the first day of a period such as 2010q1, 2010-11 or 2010m3."""
    word = text.strip().lower()
    for spelling in _SPELLINGS:
        if parts := spelling.fullmatch(word):
            unit = _UNIT_OF_LETTER[parts["letter"] or "m"]
            return _period(unit, int(parts["year"]), int(parts["count"]))
    return None


def _period(unit: Unit, year: int, count: int) -> tuple[Unit, float] | None:
    in_a_year = _MOST_WRITTEN_WEEKS if unit == "week" else 12 // _MONTHS_IN[unit]
    if not 1 <= count <= in_a_year:
        return None
    if unit == "week":
        first_day = datetime.date(year, 1, 1) + datetime.timedelta(weeks=count - 1)
    else:
        first_day = datetime.date(year, 1 + (count - 1) * _MONTHS_IN[unit], 1)
    return unit, float((first_day - datetime.date(1970, 1, 1)).days)


def read_periods(texts: Sequence[str]) -> tuple[Unit, list[float]] | None:
    """The same for texts that are all periods of one unit."""
    if not texts or read_period(texts[0]) is None:
        return None
    periods = [period for period in map(read_period, texts) if period]
    units = {unit for unit, _ in periods}
    if len(periods) < len(texts) or len(units) > 1:
        return None
    return units.pop(), [day for _, day in periods]


def are_times(texts: Sequence[str]) -> bool:
    """Whether they are all periods of one unit, or all dates with the year first."""
    return bool(texts) and (bool(read_periods(texts)) or all(map(_ISO_DAY.match, texts)))
