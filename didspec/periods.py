"""Periods such as quarters and months: how files count them, and how people spell them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Unit = Literal["day", "week", "month", "quarter", "half", "year"]
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6, "year": 12}
_LETTERS: dict[str, tuple[Unit, int]] = {
    "q": ("quarter", 4),
    "h": ("half", 2),
    "m": ("month", 12),
    "w": ("week", 53),
}
_SPELLINGS = (
    re.compile(r"(?P<year>[12]\d{3})[-/ :._]?(?P<letter>[qhmw]) ?(?P<count>\d\d?)"),
    re.compile(r"(?P<letter>[qhmw])(?P<count>\d\d?)[-/ ._]+(?P<year>[12]\d{3})"),
    re.compile(r"(?P<count>\d)(?P<letter>[qh])[-/ ]?(?P<year>[12]\d{3})"),
    re.compile(r"(?P<year>[12]\d{3})[-/ ](?P<letter>)(?P<count>\d\d?)"),
    re.compile(r"(?P<count>\d\d?)[-/](?P<letter>)(?P<year>[12]\d{3})"),
)


@dataclass(frozen=True)
class Counting:
    """A count of `unit`s, or of their parts, in which the unit that starts 1970 has the number `at_1970`.

    Weeks are Stata's: 52 in each year, from the first of January.
    """

    unit: Unit
    at_1970: float = 0.0
    parts: float = 1.0  # in a unit, such as a day's seconds

    def to_days(self, counts: NDArray[Any]) -> NDArray[Any]:
        since = (counts - self.at_1970) / self.parts
        if self.unit == "day":
            return np.asarray(since)
        whole = np.floor(np.clip(np.nan_to_num(since), -1e6, 1e6)).astype(np.int64)
        months, days = (
            (whole // 52 * 12, whole % 52 * 7)
            if self.unit == "week"
            else (whole * _MONTHS_IN[self.unit], 0)
        )
        starts = np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        return np.where(np.isnan(since), np.nan, starts + days)

    def from_days(self, days: NDArray[Any]) -> NDArray[Any]:
        if self.unit == "day":
            return np.asarray(np.round(days * self.parts + self.at_1970, 6))
        dates = np.asarray(np.floor(np.nan_to_num(days))).astype(np.int64).astype("datetime64[D]")
        if self.unit == "week":
            years = dates.astype("datetime64[Y]")
            counts = years.astype(np.int64) * 52 + np.minimum(
                (dates - years).astype(np.int64) // 7, 51
            )
        else:
            counts = dates.astype("datetime64[M]").astype(np.int64) // _MONTHS_IN[self.unit]
        return np.where(np.isnan(days), np.nan, counts + self.at_1970)

    def spell(self, day: float) -> str | int:
        """As in 2010q3. A year is its number."""
        letter, count = next(
            ((key, min(most, 52)) for key, (unit, most) in _LETTERS.items() if unit == self.unit),
            ("", 1),
        )
        year, within = divmod(int(Counting(self.unit).from_days(np.array(day))), count)
        return f"{1970 + year}{letter}{within + 1}" if letter else 1970 + year


def read_period(text: str) -> tuple[Unit, float] | None:
    """The unit and the first day of a period such as 2010q1, 2010-11 or 2010m3."""
    word = text.strip().lower()
    found = next(filter(None, (spelling.fullmatch(word) for spelling in _SPELLINGS)), None)
    if found is None:
        return None
    (unit, most), year, count = (
        _LETTERS[found["letter"] or "m"],
        int(found["year"]),
        int(found["count"]),
    )
    if not 1 <= count <= most:
        return None
    month, days = (
        (1, 7 * (count - 1)) if unit == "week" else (1 + (count - 1) * _MONTHS_IN[unit], 0)
    )
    return unit, float((datetime.date(year, month, 1) - datetime.date(1970, 1, 1)).days + days)


def read_periods(texts: Sequence[str]) -> tuple[Unit, list[float]] | None:
    """The same for texts that are all periods of one unit."""
    if not texts or read_period(texts[0]) is None:
        return None
    found = [period for period in map(read_period, texts) if period]
    if len(found) < len(texts) or len({unit for unit, _ in found}) > 1:
        return None
    return found[0][0], [day for _, day in found]
