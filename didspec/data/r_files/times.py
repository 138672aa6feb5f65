"""R's dates, times, periods and durations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from didspec.data.context import ColumnContext
from didspec.data.dates import SECONDS_PER_DAY
from didspec.data.r_files import codes
from didspec.data.r_files.objects import RObject
from didspec.periods import Counting, Unit
from didspec.stats.arrays import Array

PERIODS_IN_YEAR: dict[Unit, int] = {"month": 12, "quarter": 4, "half": 2}
_HOUR = 3_600
# In this hour of UTC it is the same day from 11 hours behind to 12 hours ahead.
_SAME_DAY_EVERYWHERE = (11 * _HOUR, 12 * _HOUR)
# Only to word a warning: one zone for each of the commonest clocks.
_COMMON_ZONES = (
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Sao_Paulo",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "Europe/Moscow",
    "Asia/Kolkata",
    "Asia/Bangkok",
    "Asia/Shanghai",
    "Asia/Tokyo",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_MOST_TIMES_TRIED = 1_000  # in each of those zones, which keeps the search quick
_IN_DAYS = {"secs": "/ 86400", "mins": "/ 1440", "hours": "/ 24", "weeks": "* 7"}
# A third of a day, in years: 2010.083 still means February.
_YEAR_ROUNDING = 1e-3


@dataclass(frozen=True)
class YearFractions(Counting):
    """Periods as R counts them, in years: July 2010 is 2010.5."""

    in_years = True

    def to_days(self, counts: Array) -> Array:
        periods = (counts - 1970 + _YEAR_ROUNDING) * PERIODS_IN_YEAR[self.unit]
        return super().to_days(periods)

    def from_days(self, days: Array) -> Array:
        in_a_year = PERIODS_IN_YEAR[self.unit]
        return np.asarray((super().from_days(days) + 1970 * in_a_year) / in_a_year)


def from_days(days: Array) -> Any:
    return _timestamps(days * SECONDS_PER_DAY)


def from_posixct(vector: RObject, context: ColumnContext) -> Any:
    """The time on the clocks of the column's own zone."""
    seconds = vector.floats()
    zone_name = next(iter(vector.words("tzone")), "")
    if not zone_name:
        _warn_of_no_zone(seconds, context)
        return _timestamps(seconds)
    if zone_name.upper() in ("UTC", "GMT"):
        return _timestamps(seconds).cast(pa.timestamp("s", "UTC"))
    try:
        zone = ZoneInfo(zone_name)
    except (LookupError, ValueError, OSError):
        hint = f"in R, give it one of OlsonNames(), as in {_set_zone(context, 'Europe/Berlin')}"
        raise context.error(f"has the unknown time zone '{zone_name}'", hint) from None
    context.log.notes.append(f"'{context.name}' is read in its time zone, {zone_name}.")
    return _timestamps(_on_local_clock(seconds, zone))


def from_posixlt(vector: RObject) -> Any:
    """Its fields are the local clock's. R lets them overflow, and recycles the short ones."""
    fields = vector.fields()
    row_count = max(len(field.values) for field in fields.values())

    def field(name: str) -> Array:
        return np.resize(fields[name].floats(), row_count)

    months_since_1970 = (field("year") + 1900 - 1970) * 12 + field("mon")
    days = Counting("month").to_days(months_since_1970) + field("mday") - 1
    seconds_of_day = field("hour") * _HOUR + field("min") * 60 + field("sec")
    return _timestamps(days * SECONDS_PER_DAY + seconds_of_day)


def report_units(duration: RObject, context: ColumnContext) -> None:
    """A difftime is the number that R prints, where any other duration counts days."""
    name = context.name
    units = next(iter(duration.words("units")), "days")
    sentence = f"'{name}' is a difftime, and is read in its own units, {units}."
    if units not in _IN_DAYS or "hms" in duration.classes:
        context.log.notes.append(sentence)
        return
    sentence += f" For days, write {name} {_IN_DAYS[units]}."
    context.log.warnings.append(codes.DURATION_UNITS.warn(sentence))


def _timestamps(seconds: Array) -> Any:
    """To the second. An infinite time is missing."""
    is_missing = ~np.isfinite(seconds)
    whole_seconds = np.where(is_missing, 0, seconds).astype(np.int64)
    return pa.array(whole_seconds, pa.timestamp("s"), mask=is_missing)


def _on_local_clock(seconds: Array, zone: ZoneInfo) -> Array:
    import pandas as pd

    is_known = np.isfinite(seconds)
    moments = np.where(is_known, seconds, 0).astype("datetime64[s]")
    local = pd.DatetimeIndex(moments).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.where(is_known, local.as_unit("s").asi8, np.nan)


def _warn_of_no_zone(seconds: Array, context: ColumnContext) -> None:
    """Unless the times are plain dates in UTC, or no zone would move one to another day."""
    known = seconds[np.isfinite(seconds)]
    of_day = known % SECONDS_PER_DAY
    earliest, latest = _SAME_DAY_EVERYWHERE
    if not of_day.any() or np.all((earliest <= of_day) & (of_day < latest)):
        return
    sentence = f"'{context.name}' has no time zone in the file, and is read in UTC. "
    if zone_name := _zone_of_midnights(known):
        sentence += f"Its times are midnight in {zone_name}, so they look like dates saved there. "
    sentence += (
        "In another zone, a time can fall on another day. In R, name the zone, as in "
        f"{_set_zone(context, zone_name or 'America/New_York')}, and save the file again."
    )
    context.log.warnings.append(codes.NO_TIME_ZONE.warn(sentence))


def _zone_of_midnights(seconds: Array) -> str | None:
    tried = seconds[:: 1 + len(seconds) // _MOST_TIMES_TRIED]
    for zone_name in _COMMON_ZONES:
        if not np.any(_on_local_clock(tried, ZoneInfo(zone_name)) % SECONDS_PER_DAY):
            return zone_name
    return None


def _set_zone(context: ColumnContext, zone_name: str) -> str:
    return f'attr(d${context.name}, "tzone") <- "{zone_name}"'
