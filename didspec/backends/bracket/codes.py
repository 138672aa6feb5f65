"""Warnings about bracket."""

from __future__ import annotations

from didspec.cautions import WarningCode

OUTSIDE_BRACKET = WarningCode(
    "outside_bracket",
    cause="Before the start, the treated group's change did not lie between the two controls'.",
    harm="If that also happens afterwards, the bounds need not hold the effect.",
    remedy="Read the table `falsification`, and choose other controls or allow some `slack=`.",
)
FEW_CHOSEN_CONTROLS = WarningCode(
    "few_chosen_controls",
    cause="`controls=auto` puts under five labels on one side of the bracket.",
    harm="They may be there by chance, and the intervals take the split as given.",
    remedy="Add candidates or earlier periods, or name the controls with `a=` and `b=`.",
)
UNITS_NOT_FOLLOWED = WarningCode(
    "units_not_followed",
    cause="In some group, no unit is seen in both of two consecutive periods.",
    harm="All changes are then over all rows, so a change in who is seen counts as one in outcome.",
    remedy="Use coarser periods. For repeated cross-sections, give `cluster` in place of `unit`.",
)
FEW_ROWS_IN_GROUP = WarningCode(
    "few_rows_in_group",
    cause="Rows are resampled within group and period, and a group has under five in some period.",
    harm="The draws miss much or all of that group's noise, so the intervals are too short.",
    remedy="If the rows follow units such as states, give the role `unit`. Or use coarser periods.",
)
UNEQUAL_GROUP_WEIGHTS = WarningCode(
    "unequal_group_weights",
    cause="A few clusters hold most of the weight of one of the bracket's groups.",
    harm="The draws take them to be more than they count as, so the intervals are too short.",
    remedy="Use the default errors, with clusters that each lie in one group, or drop `weights`.",
)
