"""The usual spellings of dates."""

from __future__ import annotations

import datetime
import re

ORDERS = ("ymd", "dmy", "mdy")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:letters]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for letters in (3, 4, len(name))
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_TIME = re.compile(
    r"[t ,:]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r" ?([ap])?(?:\.?m\.?)?"
    r" ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_NAMED = (
    re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<m>[a-z]{3,9})[-/. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<y>\d{4})[-/. ]*(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)"),
    re.compile(r"(?P<m>[a-z]{3,9})[-/., ]+(?P<y>\d{4})(?P<d>)"),
    re.compile(r"(?P<y>\d{4})年 ?(?P<m>\d\d?)月 ?(?P<d>\d\d?)日"),
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
SECONDS_PER_DAY = 86_400
# Room for a weekday, a named month, a time and a zone. Longer text is spared the patterns.
_LONGEST_DATE = 60
# As in POSIX: the years 69 to 99 are of the 1900s, and 00 to 68 of the 2000s.
_FIRST_SHORT_YEAR_OF_1900S = 69


def readings(cell: str) -> dict[str, float]:
    """Days since 1970 under each order that can read the cell.

    A time zone is ignored: the clock time is kept.
    """
    if len(cell) > _LONGEST_DATE:
        return {}
    text = " ".join(cell.lower().split())
    text = _WEEKDAY.sub("", text)
    fraction = 0.0
    if clock := _TIME.search(text):
        fraction = _fraction_of_day(clock)
        text = text[: clock.start()]
    days = {order: _days(*parts) for order, parts in _year_month_day(text).items()}
    return {order: day + fraction for order, day in days.items() if day is not None}


def has_short_year(cell: str) -> bool:
    return not re.search(r"\d{4}", cell)


def _fraction_of_day(clock: re.Match[str]) -> float:
    hours = int(clock[1])
    minutes = int(clock[2])
    seconds = float(clock[3].replace(",", ".")) if clock[3] else 0.0
    half_of_day = clock[4]
    if half_of_day:
        hours %= 12
    if half_of_day == "p":
        hours += 12
    return (hours * 3600 + minutes * 60 + seconds) / SECONDS_PER_DAY


def _year_month_day(text: str) -> dict[str, tuple[str, str, str]]:
    """The digits of the year, the month and the day under each order."""
    if numeric := _NUMERIC.fullmatch(text):
        first, _, second, third = numeric.groups()
        if len(first) == 4:
            return dict.fromkeys(ORDERS, (first, second, third))
        return {
            "dmy": (third, second, first),
            "mdy": (third, first, second),
            "ymd": (first, second, third),
        }
    for pattern in _NAMED:
        if named := pattern.fullmatch(text):
            month = named["m"]
            if not month.isdigit():
                month = str(_MONTH_NUMBERS.get(month, 0))
            day = named["d"] or "1"
            return dict.fromkeys(ORDERS, (named["y"], month, day))
    return {}


def _days(year: str, month: str, day: str) -> int | None:
    """Days since 1970, or None if there is no such date."""
    if len(year) not in (2, 4):
        return None
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < _FIRST_SHORT_YEAR_OF_1900S else 1900
    try:
        date = datetime.date(full_year, int(month), int(day))
    except ValueError:
        return None
    return date.toordinal() - _EPOCH
