"""The usual spellings of dates."""

from __future__ import annotations

import datetime
import re

ORDERS = ("ymd", "dmy", "mdy")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:size]: index + 1 for index, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +")
_TIME = re.compile(
    r"[t ,:]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap])?(?:\.?m\.?)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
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


def readings(cell: str) -> dict[str, float]:
    """Days since 1970 under each order that can read the cell. A time zone is ignored: the clock time is kept."""
    if len(cell) > 60:
        return {}
    text, fraction = _WEEKDAY.sub("", " ".join(cell.lower().split())), 0.0
    if clock := _TIME.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
        fraction = (
            hour * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))
        ) / 86_400
        text = text[: clock.start()]
    parts: dict[str, tuple[str, str, str]] = {}
    if numeric := _NUMERIC.fullmatch(text):
        a, b, c = numeric[1], numeric[3], numeric[4]
        parts = (
            dict.fromkeys(ORDERS, (a, b, c))
            if len(a) == 4
            else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        )
    elif named := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        month = named["m"] if named["m"].isdigit() else str(_MONTH_NUMBERS.get(named["m"], 0))
        parts = dict.fromkeys(ORDERS, (named["y"], month, named["d"] or "1"))
    days = {order: _days(*part) for order, part in parts.items()}
    return {order: day + fraction for order, day in days.items() if day is not None}


def has_short_year(cell: str) -> bool:
    return not re.search(r"\d{4}", cell)


def _days(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4):
        return None
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return datetime.date(full, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
