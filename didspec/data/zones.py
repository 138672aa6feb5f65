"""Moments with a time zone, which are read by the clock of that zone."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from didspec.columns import Column
from didspec.data import codes
from didspec.data.arrow_cells import as_dates
from didspec.data.context import ColumnContext

_NAMES_OF_UTC = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "Z", "+00:00")
_QUARTER_HOURS_PER_DAY = 96
# Summer time moves a midnight by an hour.
_SUMMER_SHIFT = 4
# Midnight in New Zealand's summer is 11:00 in UTC. Noon alone is a common stand-in for a day.
_EARLIEST_MIDNIGHT = 44
_NOON = 48
# Most columns show by their first rows that they hold many times of day.
_TRIAL_ROWS = 200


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
    if zone in _NAMES_OF_UTC:
        warn_of_midnights_in_utc(column, context)
    return column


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
