"""Warnings of fuzzy and lqte."""

from __future__ import annotations

from didspec.cautions import WarningCode

WEAK_FIRST_STAGE = WarningCode(
    "weak_first_stage",
    cause="Treatment changes little more in the switching groups than in the control: F is "
    "under 10.",
    harm="Each ratio divides by a number near zero, so it and its interval are unreliable.",
    remedy="Compare groups whose treatment differs more, or report the numerators with "
    "`numerator=true`.",
)
NO_FIRST_STAGE = WarningCode(
    "no_first_stage",
    cause="One estimator's denominator is zero, though another's is not.",
    harm="That estimator is left out.",
    remedy="Check the cells' treatment rates, and name the estimators that apply in `estimators`.",
)
UNSTABLE_CONTROL = WarningCode(
    "unstable_control",
    cause="The distribution of treatment in the control group changes by more than chance allows.",
    harm="Every estimator assumes that it does not. Wald-DID then mixes in the effect among the "
    "control's switchers, perhaps with a negative weight.",
    remedy="Choose a control whose treatment is stable, or bound Wald-TC with `bounds=true`.",
)
NOISY_CLASSES = WarningCode(
    "noisy_classes",
    cause="Groups are classed as up, down or stable by noisy means of the same rows that measure "
    "the effect.",
    harm="Groups that seem to rise are those whose sample drew more takers. That biases every "
    "estimator, and overstates the first stage.",
    remedy="Give the classes with `switch`. For Wald-DID alone, `classes=split` also serves.",
)
NEEDS_KNOWN_CLASSES = WarningCode(
    "needs_known_classes",
    cause="Wald-TC or Wald-CIC was asked for, but the groups are classed on random halves of "
    "their rows.",
    harm="Some groups classed as stable did move, which biases these two, so they are left out.",
    remedy="Give the classes with `switch`, or ask for `estimators=[did]`.",
)
MOVED_AGAINST_CLASS = WarningCode(
    "moved_against_class",
    cause="In some comparisons the switchers' treatment, net of the control's, moved against "
    "their class.",
    harm="Those comparisons get a negative weight, so the estimate is no average of effects.",
    remedy="Check the column in `switch`, and the first stages in the table of comparisons.",
)
STRAY_PERIOD = WarningCode(
    "stray_period",
    cause="A period holds at most a third as many groups as periods on both sides of it do.",
    harm="By default its rows are left out. If they are kept, the other groups lose a pair of "
    "periods there.",
    remedy="Recode `time` so that those rows join a shared period, or leave them out with `where`.",
)
SHOCKS_NOT_RESAMPLED = WarningCode(
    "shocks_not_resampled",
    cause="Groups of one class changed by different amounts, and the bootstrap resamples rows or "
    "units within them.",
    harm="If whole groups have shocks, the intervals are too short.",
    remedy="Set `cluster` to the group. With fewer than six groups, use data with more of them.",
)
CONTROL_LACKS_VALUE = WarningCode(
    "control_lacks_value",
    cause="Some switchers start from a treatment value that their control lacks in a period.",
    harm="Wald-TC and Wald-CIC leave out those comparisons, and are left out if none remains.",
    remedy="Pool the treatment's values with `categories`.",
)
CIC_SMALL_CELLS = WarningCode(
    "cic_small_cells",
    cause="Over 5% of the switchers' earlier rows are matched to control cells of under 50 rows.",
    harm="Wald-CIC and quantile effects are biased in small samples, and their intervals can "
    "cover too rarely.",
    remedy="Rely on Wald-DID or Wald-TC, or pool the treatment's values with `categories`.",
)
CIC_TIED_OUTCOMES = WarningCode(
    "cic_tied_outcomes",
    cause="Over 5% of the switchers' earlier rows are matched to control cells with heavily tied "
    "outcomes.",
    harm="Tied values all go to the top of their step, which biases Wald-CIC and quantile effects.",
    remedy="In `fuzzy`, set `ties=spread`. For `lqte`, use a finer measure of the outcome.",
)
CIC_OUTSIDE_SUPPORT = WarningCode(
    "cic_outside_support",
    cause="Over 5% of the switchers' earlier outcomes lie beyond the range of their controls'.",
    harm="They all go to an end of the controls' later range, which biases Wald-CIC and quantile "
    "effects.",
    remedy="Rely on Wald-DID or Wald-TC, or choose controls whose outcomes span the switchers'.",
)
CELL_LACKS_LEVEL = WarningCode(
    "cell_lacks_level",
    cause="Over a fifth of the switchers' later rows have a covariate level that another cell of "
    "their comparison lacks.",
    harm="They get that cell's overall mean or change, so the covariates do not adjust them.",
    remedy="Use a covariate with coarser levels, or pool treatment values with `categories`.",
)
COLLINEAR_IN_CELL = WarningCode(
    "collinear_in_cell",
    cause="A covariate is constant, or collinear with others, within a cell of a fuzzy design.",
    harm="It gets no slope in that cell, so the predictions from there do not adjust for it.",
    remedy="Remove the covariate, or pool the treatment's values with `categories`.",
)
SEPARATED_IN_CELL = WarningCode(
    "separated_in_cell",
    cause="Within a cell of a fuzzy design, the covariates predict a binary target perfectly.",
    harm="The logit or probit predicts exactly 0 or 1 for some rows, which the data hardly show.",
    remedy="Compare with `models=[ols, ols, ols]`, or use fewer covariates.",
)
