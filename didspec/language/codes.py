"""Warnings about how an expression reads its columns."""

from __future__ import annotations

from didspec.cautions import WarningCode

EXCEL_DATE_NUMBERS = WarningCode(
    "excel_date_numbers",
    cause="A date is needed, and the column holds numbers in the range of Excel's date numbers.",
    harm="If the numbers count from another day, as Stata's and SAS's do, every date is wrong.",
    remedy="Check the dates that the warning shows. If they are right, list the column under "
    "`data: {dates: [...]}`. For Stata's or SAS's day numbers write `date(\"1960-01-01\") + x`.",
)
PACKED_DATES = WarningCode(
    "packed_dates",
    cause="A column in a sum or a difference holds only numbers such as 20100701, "
    "and is read as dates.",
    harm="The arithmetic is in days, which is wrong if the numbers are not dates.",
    remedy="Write `date(x)` if they are dates, and `I(x)` for the plain number.",
)
PACKED_MONTHS = WarningCode(
    "packed_months",
    cause="A sum or a difference treats numbers such as 201007, which may be periods, as plain.",
    harm="December and the next January are then 89 apart, and 201101 less 1 is no month.",
    remedy="Subtract a start from the role `time`, as in `t - start >= -1`, which counts periods. "
    "Or count months as `12 * year(x) + month(x)`. `I(x)` confirms the plain number.",
)
ZERO_START = WarningCode(
    "zero_start",
    cause="A time is compared with a start, or subtracted from it, and the start is 0 on some rows "
    "though no period is that early.",
    harm="If 0 means never, those rows count as treated in every period.",
    remedy="Write `start > 0 and time >= start`, with the names of your columns.",
)
UNEVEN_PERIODS = WarningCode(
    "uneven_periods",
    cause="No regular step fits the periods, as with 2000, 2002 and 2007.",
    harm="Event periods count by rank, so one is not always as long as another. What needs true "
    "spacing is left out: `smooth`, and a `lag` over any distance but the shortest.",
    remedy="Keep evenly spaced periods with `where:`. If you mean ranks, number the periods.",
)
MANY_GAPS = WarningCode(
    "many_gaps",
    cause="The data lack over a quarter of the steps between their first period and their last.",
    harm="Each still counts as an event period. That is wrong for trading days, or for a code "
    "such as 201004 for a fourth quarter.",
    remedy="If the periods follow each other directly, number them, or write them as `2010q4`.",
)
VALUE_NOT_FOUND = WarningCode(
    "value_not_found",
    cause="A column is compared with a text that none of its rows holds.",
    harm="The comparison comes out the same on every row, so a filter or a group may be wrong.",
    remedy="Check the spelling and the capitals against the values that the warning names.",
)
SWAPPED_COORDINATES = WarningCode(
    "swapped_coordinates",
    cause="The names of the coordinates suggest that longitude comes first, "
    "and the first is read as latitude.",
    harm="If they are swapped, the distances are wrong.",
    remedy="Put latitude first, as in `loc: [lat, lon]`.",
)
FAILED_GEOCODE = WarningCode(
    "failed_geocode",
    cause="Some coordinates are (0, 0) on the globe, or hold a code such as -999 "
    "and lie far from all others.",
    harm="They are taken as real places, so their distances are wrong.",
    remedy="Correct them, leave them out with `where:`, or list the code under `missing:` "
    "beside the file's path.",
)
