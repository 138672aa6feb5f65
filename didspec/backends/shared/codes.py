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
NO_LEADS_TEST = WarningCode(
    "no_leads_test",
    cause="A test of the leads was to be expected, and cannot be made: the warning says why.",
    harm="Nothing in the result checks that trends were parallel.",
    remedy="Add earlier periods, or pool the far ones so that there are fewer leads to test.",
)
NEARLY_ABSORBED = WarningCode(
    "nearly_absorbed",
    cause="The other terms explain the treatment up to about the sixth digit of its values.",
    harm="What is left may be only rounding, as in single precision. The estimate is then noise.",
    remedy="Remove the term that repeats the treatment, or use one that varies within them.",
)
START_UNSURE = WarningCode(
    "start_unsure",
    cause="Some units lack the period just before their first treated row.",
    harm="They may have started earlier, which would shift their event periods.",
    remedy="Give each unit's first treated period with `start=`.",
)
MOST_ALWAYS_TREATED = WarningCode(
    "most_always_treated",
    cause="Over half of the units are treated from their first period, and are left out.",
    harm="If they are really never treated, as when a start of 0 is compared with the time, "
    "the controls are lost and the estimate rests on the other units alone.",
    remedy="Check the treatment. Give each unit's start with `start=`, where 0 means never.",
)
COLLINEAR = WarningCode(
    "collinear",
    cause="A covariate is a combination of the fixed effects or of other covariates.",
    harm="It is dropped, so the model does not control for it beyond what the others do.",
    remedy="Remove it, or read the others against it if it is one category of several.",
)
