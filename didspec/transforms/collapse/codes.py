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
SUM_INCOMPLETE = WarningCode(
    "sum_incomplete",
    cause="An amount that a collapse sums is missing on some rows.",
    harm="A cell's sum leaves those rows out, and is missing if they are all that it has.",
    remedy="If missing means nothing, write `sum(ifelse(missing(x), 0, x))`. Otherwise keep the "
    "cells in which `count(x)` equals `count()`.",
)
