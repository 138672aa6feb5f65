"""Warnings about a model's sample and its placebos, which any family may give."""

from __future__ import annotations

from didspec.cautions import WarningCode

SUMMED_OUTCOME = WarningCode(
    "summed_outcome",
    cause="The outcome is written as `a + b`, which some other tools read as two outcomes.",
    harm="One model is fitted, to their sum.",
    remedy="For a model of each, write `$y` and `grid: {y: [a, b]}`. `I(a + b)` confirms the sum.",
)
SUMMED_CLUSTERS = WarningCode(
    "summed_clusters",
    cause="The cluster is written as `a + b`, which adds the two ids.",
    harm="Rows are clustered by that sum, so the errors are not two-way and mean little.",
    remedy="Write `cluster: [a, b]`.",
)
ROUNDED_IDS = WarningCode(
    "rounded_ids",
    cause="Ids are stored as floating-point numbers, with more digits than those can hold.",
    harm="Different units, clusters or levels may have been rounded to one.",
    remedy="Save the ids from their source as text or as whole numbers.",
)
DIGITS_AS_CATEGORIES = WarningCode(
    "digits_as_categories",
    cause="A covariate holds digits as text.",
    harm="It enters with an indicator for each value, where one slope may have been meant.",
    remedy="Write `C(x)` to confirm the categories, or `I(x)` for a number.",
)
PACKED_TREND = WarningCode(
    "packed_trend",
    cause="A covariate holds only numbers such as 201007 or 20100701, which look like dates.",
    harm="As a plain number it jumps at each new year or month, so it is no linear trend.",
    remedy="Write `I(12 * year(x) + month(x))` or `days(x)` for a trend, `C(x)` for period "
    "effects, or `I(x)` to confirm the number.",
)
REVERSED_CODES = WarningCode(
    "reversed_codes",
    cause="A labelled column is used as a number, and its later label has the lower code.",
    harm="The estimate's sign may be the reverse of what was meant.",
    remedy='Compare the column with the label, as in `period == "after"`.',
)
VANISHED_GROUPS = WarningCode(
    "vanished_groups",
    cause="A value is missing on every row of some groups, or of one side of the comparison.",
    harm="Those groups are left out whole, so the comparison may not be the one that was meant.",
    remedy=(
        "Fill in the values. Where an empty start means never, write "
        "`not missing(start) and year >= start`."
    ),
)
ROLE_NOT_USED = WarningCode(
    "role_not_used",
    cause="A role that the model can do without is absent from the data or has missing values, "
    "or the call gives a role that the model has no use for.",
    harm="The model runs as if the role were not given, which can change its errors and checks.",
    remedy="Correct the column, or remove the role.",
)
VCOV_NOT_APPLIED = WarningCode(
    "vcov_not_applied",
    cause="The spec sets a `vcov` that this model's term does not take.",
    harm="The model has its own kind of errors, which the warning names, not those asked for.",
    remedy="Set `inference: {vcov: auto}` for this model.",
)
PLUGIN_IGNORED = WarningCode(
    "plugin_ignored",
    cause="An installed package offers a term with the name of the built-in one that is used.",
    harm="The built-in term runs, which may not be the one that was meant.",
    remedy="Uninstall the package, or ask its authors to rename its term.",
)
EDGE_WITHIN_CELLS = WarningCode(
    "edge_within_cells",
    cause="A collapse's cells are bands of distance, and a model has an edge inside one of them.",
    harm="Whole cells change sides from period to period by chance, which biases the effect.",
    remedy="Give the model the edges of the `cut()` that made the cells.",
)
UNDEFINED_VALUES = WarningCode(
    "undefined_values",
    cause="A column of `plan.data()` has no value on some rows, as with the log of 0, or an empty "
    "cell of a collapse.",
    harm="A model that needs the column on those rows is refused.",
    remedy="Run `didspec explain`, whose error gives the fix, or leave the rows out with `where:`.",
)
NO_PLACEBOS = WarningCode(
    "no_placebos",
    cause="Placebos were asked for, and this model or these data allow none.",
    harm="The model's interval has not been checked against them.",
    remedy="Supply what the warning names, such as the role `time` or more untreated units.",
)
PLACEBOS_FIND_EFFECTS = WarningCode(
    "placebos_find_effects",
    cause="The model finds an effect in more of the placebos than its level allows.",
    harm="Its interval is too short on these data, and its p-value too small.",
    remedy="Set `inference: {vcov: placebo}` for a calibrated interval.",
)
UNCALIBRATED_ROWS = WarningCode(
    "uncalibrated_rows",
    cause="`vcov: placebo` replaced one interval, and the model's own errors are in doubt.",
    harm="The other rows and the figures keep those errors, so their intervals may be too short.",
    remedy="Rest the conclusion on the leading estimate. The notes say what the doubt is.",
)
FAILED_PLACEBOS = WarningCode(
    "failed_placebos",
    cause="More than a fifth of the placebos could not be estimated.",
    harm="The check rests on the others, which may be unlike those that failed.",
    remedy="Remove the cause that the warning names, and report how many failed.",
)
OVERLAPPING_PLACEBOS = WarningCode(
    "overlapping_placebos",
    cause="The placebos share so many rows that fewer than 30 of them are independent.",
    harm="Their share of false findings, their p-value and the calibrated interval are rough.",
    remedy="Use data that reach further from the treated, or a smaller outer edge.",
)
FEW_PLACEBOS = WarningCode(
    "few_placebos",
    cause="`vcov: placebo` has too few placebos for the level: 95% needs 19.",
    harm="The calibrated interval has no ends.",
    remedy="Raise `inference: {placebos: ...}` if the data allow more, or choose another `vcov`.",
)
