"""Warnings about staggered and synth."""

from __future__ import annotations

from didspec.cautions import WarningCode

CELLS_LOST = WarningCode(
    "cells_lost",
    cause="In some periods a cohort has no control, or no unit also seen in the base period.",
    harm="Those effects are in no average, so the averages cover fewer cohorts and periods.",
    remedy="Read the table `group_time`. Add units that are treated later or never.",
)
CONTROLS_TRIMMED = WarningCode(
    "controls_trimmed",
    cause="The covariates make some controls almost certain to be treated.",
    harm="They are dropped from those cells, and the estimate leans on few comparable controls.",
    remedy="Use fewer or coarser covariates, or compare with `method=imputation`.",
)
POOR_SYNTHETIC_FIT = WarningCode(
    "poor_synthetic_fit",
    cause="Before the start, the controls track the treated worse than nearly any placebo.",
    harm="The estimate may be biased.",
    remedy="Add controls like the treated, or rescale the outcome, as with a log or a rate.",
)
ROWS_NOT_IMPUTED = WarningCode(
    "rows_not_imputed",
    cause="A covariate or a further fixed effect takes values on treated rows that it has on no "
    "untreated one.",
    harm="Those rows have no prediction, so the averages are over the other treated rows alone.",
    remedy="Remove the term, or make it coarser.",
)
