"""Moments with a time zone, which are read by the clock of that zone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import Column
from didspec.data import codes
from didspec.data.arrow_cells import as_dates, as_days
from didspec.data.context import ColumnContext
from didspec.data.dates import SECONDS_PER_DAY

_NAMES_OF_UTC = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "Z", "+00:00")
_QUARTER_HOURS_PER_DAY = 96
# Summer time moves a midnight by an hour.
_SUMMER_SHIFT = 4
# Midnight in New Zealand's summer is 11:00 in UTC. Noon alone is a common stand-in for a day.
_EARLIEST_MIDNIGHT = 44
_NOON = 48
# Most columns show by their first rows that they hold many times of day.
_TRIAL_ROWS = 200
# 1 January 2038. Arrow knows a zone's listed changes of the clock, which end before this day, and
# not its rule for later years.
_END_OF_LISTS = 24_837
# The calendar repeats after 400 years, so any later day has a twin that Python can hold.
_CALENDAR_DAYS = 146_097


def read_moments(cells: Any, context: ColumnContext) -> Column:
    """Arrow's timestamps."""
    zone = cells.type.tz
    try:
        column = as_dates(cells)
    except pa.ArrowInvalid:
        if not zone:
            raise
        hint = "convert it to a zone such as Europe/Berlin, or to local times with no zone"
        raise context.error(f"has the time zone '{zone}', which is not known here", hint) from None
    if zone:
        context.log.notes.append(f"'{context.name}' is read by the clock of its zone, {zone}.")
        column = _with_late_summer_time(column, cells, context)
    if zone in _NAMES_OF_UTC:
        warn_of_midnights_in_utc(column, context)
    return column


def _with_late_summer_time(column: Column, cells: Any, context: ColumnContext) -> Column:
    import pandas as pd

    in_utc = as_days(cells, pa.timestamp("us"))
    is_late = in_utc >= _END_OF_LISTS
    if not is_late.any():
        return column
    try:
        zone = ZoneInfo(cells.type.tz)
    except (ZoneInfoNotFoundError, ValueError):  # a fixed offset
        return column
    twin_days = _END_OF_LISTS + (in_utc[is_late] - _END_OF_LISTS) % _CALENDAR_DAYS
    seconds = np.round(twin_days * SECONDS_PER_DAY).astype(np.int64)
    moments = pd.DatetimeIndex(seconds.astype("datetime64[s]")).tz_localize("UTC")
    offsets = moments.tz_convert(zone).tz_localize(None).as_unit("s").asi8 - seconds
    listed_offsets = np.round((column.values - in_utc)[is_late] * SECONDS_PER_DAY)
    if np.array_equal(offsets, listed_offsets):
        return column
    context.log.changed_defaults.append(f"Times in '{context.name}' keep summer time after 2037.")
    late = pc.cast(cells.filter(pa.array(is_late)), pa.timestamp("us"), safe=False)
    clocks = pc.add(late, pa.array(offsets, pa.duration("s")))
    values = column.values.copy()
    values[is_late] = as_days(clocks, pa.timestamp("us"))
    return replace(column, values=values)


def warn_of_midnights_in_utc(column: Column, context: ColumnContext) -> None:
    """For times in UTC. A date saved east of Greenwich becomes a late hour of the day before."""
    if not _are_eastern_midnights(column.values[:_TRIAL_ROWS]):
        return
    if column.missing.all() or not _are_eastern_midnights(column.values):
        return
    sentence = (
        f"'{context.name}' is in the time zone UTC, and all its times could be midnight further "
        "east. If they are, each is read as the day before. Save it as dates, or with its own zone."
    )
    context.log.warnings.append(codes.MIDNIGHTS_IN_UTC.warn(sentence))


def _are_eastern_midnights(days: Any) -> bool:
    """Whether all fall on one late quarter of an hour, or on two that lie an hour apart."""
    present = days[~np.isnan(days)]
    quarters = np.unique(np.round(present % 1 * _QUARTER_HOURS_PER_DAY, 4))
    if not len(quarters):
        return True
    earliest = quarters[0]
    if earliest % 1 or not _EARLIEST_MIDNIGHT <= earliest < _QUARTER_HOURS_PER_DAY:
        return False
    if len(quarters) == 1:
        return bool(earliest != _NOON)
    return bool(len(quarters) == 2 and quarters[1] == earliest + _SUMMER_SHIFT)
