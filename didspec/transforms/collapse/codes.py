"""Warnings about the cells of a collapse."""

from __future__ import annotations

from didspec.cautions import WarningCode

PLACES_WITHOUT_ROWS = WarningCode(
    "places_without_rows",
    cause="Several keys of a collapse make up a place, and some of their combinations have no row.",
    harm="If they exist they need counts of 0, and if not they must get none. Rows cannot say.",
    remedy="Say what is crossed with `fill:`. The warning shows both ways to write it.",
)
CELLS_MAY_NOT_EXIST = WarningCode(
    "cells_may_not_exist",
    cause="A value of a key never occurs in some period, though chance would have put many rows "
    "there.",
    harm="If the two cannot go together, as a month and a year past the data's end, the collapse "
    "has invented cells with a count of 0.",
    remedy="Say what is crossed with `fill:`. An inner list keeps the combinations that occur.",
)
KEY_NOT_CROSSED = WarningCode(
    "key_not_crossed",
    cause="A collapse's other keys settle this one where there are rows, so it is not crossed.",
    harm="It is missing in empty cells. If the rows are so few that it is settled only by chance, "
    "cells are lacking.",
    remedy="Say what is crossed with `fill:`, with or without this key.",
)
PERIODS_WITHOUT_ROWS = WarningCode(
    "periods_without_rows",
    cause="Between a collapse's first period and its last, some have no row in any place.",
    harm="They get no cells. If they were observed, their counts of 0 are left out.",
    remedy="Use longer periods. Or move the filter into the count, as in `sum(price > 1e6)`, so "
    "that every period and place of the file has cells.",
)
PARTIAL_PERIODS = WarningCode(
    "partial_periods",
    cause="Some cells of a collapse span much less time than the rest, as the first and last event "
    "periods do.",
    harm="Their counts are low for that reason alone, which a linear model reads as an effect.",
    remedy="Keep whole periods with `where:`, or use `family=poisson` with effects for each site "
    "and period.",
)
SUM_INCOMPLETE = WarningCode(
    "sum_incomplete",
    cause="An amount that a collapse sums is missing on some rows.",
    harm="A cell's sum leaves those rows out, and is missing if they are all that it has.",
    remedy="If missing means nothing, write `sum(ifelse(missing(x), 0, x))`. Otherwise keep the "
    "cells in which `count(x)` equals `count()`.",
)
