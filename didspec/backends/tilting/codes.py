"""The warnings of ipt and gipt."""

from __future__ import annotations

from didspec.cautions import WarningCode

AREA_BY_PERIOD = WarningCode(
    "area_by_period",
    cause="The treatment of `ipt` or `gipt` looks like an area times a period.",
    harm="Treated rows are compared with all others, so a common trend reads as an effect.",
    remedy="For a difference-in-differences, give the roles `group` and `post` instead of `treat`.",
)
FEW_EFFECTIVE_ROWS = WarningCode(
    "few_effective_rows",
    cause="After tilting, an arm's weight lies on fewer than 50 effective rows.",
    harm="The estimate rests on few rows, and its interval is likely too short.",
    remedy="Lower `moments`, or keep the range that both arms share with `where`. In `gipt`, "
    "widen `bw`.",
)
PRINTED_FORM = WarningCode(
    "printed_form",
    cause="`form=printed` follows the paper's equations, which do not balance the covariates.",
    harm="The estimate is biased where they confound the treatment, and it changes when a constant "
    "is added to one.",
    remedy="Remove `form=printed`, unless you are comparing with the paper.",
)
UNSOLVED_TARGETS = WarningCode(
    "unsolved_targets",
    cause="At some targets no weights balance the arms: they do not overlap there, or one has no "
    "row within nine bandwidths.",
    harm="Those targets have no estimate, and the average describes the others alone.",
    remedy="Widen `bw` or lower `moments`. The table `targets` gives each one's reason.",
)
BORROWED_TARGETS = WarningCode(
    "borrowed_targets",
    cause="At some targets an arm has under 10 effective rows, or none within two bandwidths.",
    harm="The estimate there is not local, and its interval can be too short.",
    remedy="Widen `bw`, or set aside the targets whose status in the table `targets` is "
    "`borrowed`.",
)
LOCATION_UNBALANCED = WarningCode(
    "location_unbalanced",
    cause="At some targets the arms lie apart, so only the covariates are balanced there, and not "
    "the coordinates.",
    harm="A slope in the outcome over the map reads as an effect at those targets.",
    remedy="Set aside the targets whose status is `unbalanced`. If an area was treated from some "
    "date, give the roles `group` and `post` instead of `treat`.",
)
TARGET_IN_ONE_CLUSTER = WarningCode(
    "target_in_one_cluster",
    cause="At some targets nearly all of an arm's weight is in one cluster.",
    harm="That cluster's noise can hardly be measured, so the interval there is rough.",
    remedy="Widen `bw`, so that the kernel takes in several clusters of each arm.",
)
