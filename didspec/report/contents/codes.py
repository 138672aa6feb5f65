"""Warnings that a report gives about many fits taken together."""

from __future__ import annotations

from didspec.cautions import WarningCode

INCOMPLETE_GRID = WarningCode(
    "incomplete_grid",
    cause="A specification of a `grid`, or a subgroup of `by`, could not be estimated.",
    harm="The range of estimates, the counts and the figure speak of the others alone.",
    remedy="Mend the cause that the warning gives, or leave those values out.",
)
FAILED_SAMPLES = WarningCode(
    "failed_samples",
    cause="A model could not be estimated in some of a simulation's samples.",
    harm="Its bias, RMSE and coverage are those of the other samples, which may be easier ones.",
    remedy="Report the share that failed, or raise the design's `n`.",
)
