"""Warnings about how an R file was read."""

from __future__ import annotations

from didspec.cautions import WarningCode

NO_TIME_ZONE = WarningCode(
    "no_time_zone",
    cause="A POSIXct column in an R file names no time zone. R shows it in the zone of whichever "
    "computer opens it, and didspec reads it in UTC.",
    harm="A time near midnight falls on another day, and so perhaps in another month or year.",
    remedy='In R, name the zone, as in `attr(d$sold, "tzone") <- "Europe/Berlin"`, and save again.',
)
DURATION_UNITS = WarningCode(
    "duration_units",
    cause="A difftime column in an R file counts seconds, minutes, hours or weeks, and is read in "
    "that unit. R picks the unit by itself when it subtracts two times.",
    harm="A number compared with the column, or a date moved by it, is wrong if days were meant.",
    remedy='Convert it under `derive:`, or in R set `units(d$gap) <- "days"` and save again.',
)
