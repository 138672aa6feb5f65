"""Warnings about designs and fits, which several families give."""

from __future__ import annotations

from didspec.cautions import WarningCode

PRE_TREND = WarningCode(
    "pre_trend",
    cause="The groups' outcomes moved apart before treatment, by more than chance allows.",
    harm="If that went on afterwards, the estimate holds it as well as the effect.",
    remedy="Look at the earlier periods, choose closer controls, and report the sensitivity.",
)
OPTION_NOT_APPLIED = WarningCode(
    "option_not_applied",
    cause="The spec sets an option that has no effect on this model.",
    harm="The numbers are those of the model without it.",
    remedy="Remove the option, or change the model so that it applies.",
)
