"""Warnings about the plain regression."""

from __future__ import annotations

from didspec.cautions import WarningCode

STAGGERED_TIMING = WarningCode(
    "staggered_timing",
    cause="In a `did` model, the treatment changes at different dates for different groups.",
    harm=(
        "Two-way fixed effects can give some effects a negative weight, so the coefficient can "
        "have the wrong sign where effects differ."
    ),
    remedy="Use `staggered()` for a treatment that stays on, and `fuzzy()` for any other.",
)
COMPARES_LEVELS = WarningCode(
    "compares_levels",
    cause=(
        "A `did` model has no other term, or has the roles `unit` and `time` and no effects for "
        "one of them. Its outcome is not written as a difference."
    ),
    harm="The coefficient holds the gap between the groups or the common trend, with the effect.",
    remedy="Add the group and the period, as in `y ~ did(d) | group + period`.",
)
UNIT_UNCLEAR = WarningCode(
    "unit_unclear",
    cause="A `did` model has no `unit` or `cluster`, and two of its factors could be the unit.",
    harm="The errors are clustered by the one with more values, and may be too small.",
    remedy="Set `unit` or `cluster` under `design:`.",
)
PANEL_TOO_SMALL = WarningCode(
    "panel_too_small",
    cause="A panel has under four units, or clustering by them would leave the effect no variance.",
    harm="The errors take the rows to be independent, and are too small if a unit's share shocks.",
    remedy="Use data with more units, or report the interval as one that ignores such shocks.",
)
