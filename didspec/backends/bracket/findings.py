"""Fitted bounds in rows and words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.bracket.charts import bracket_charts
from didspec.backends.bracket.codes import OUTSIDE_BRACKET
from didspec.backends.bracket.fit import BracketFit
from didspec.backends.bracket.groups import Groups
from didspec.backends.bracket.numerics.bounds import Intervals, breakdown_slacks
from didspec.backends.bracket.tables import (
    breakdown_table,
    comparison_table,
    falsification_table,
    means_table,
    widened,
)
from didspec.backends.shared import resampled
from didspec.backends.shared.codes import COLLINEAR
from didspec.errors import counted, listing
from didspec.inference.codes import NO_INTERVAL
from didspec.results import Estimate, Findings, Table
from didspec.wording import decimals_for, fixed, percent, verdict

_ENDS = ("lower", "upper")


def bracket_findings(groups: Groups, fit: BracketFit) -> Findings:
    request = groups.sample.request
    rows = _rows(groups, fit)
    first_effect = next((row for row in rows if row.term == "att"), None)
    findings = Findings(
        sentence=_sentence(request, rows, first_effect),
        estimates=rows,
        charts=bracket_charts(groups, fit),
        lead=first_effect,
    )
    if request.inference.reps:
        findings = _with_draws(findings, request, fit)
    if fit.intervals:
        findings = _with_interval_tables(findings, groups, fit)
    findings = _with_falsification(findings, groups, fit)
    if fit.borrowed and fit.borrowed.excess.ratio:
        diagnostics = {**findings.diagnostics, "treated_noise_ratio": fit.borrowed.excess.ratio}
        findings = replace(findings, diagnostics=diagnostics)
    findings = _with_covariates(findings, groups.sample.covariates.names, fit)
    return replace(findings, tables={**findings.tables, "means": means_table(groups, fit)})


def _with_draws(findings: Findings, request: Request, fit: BracketFit) -> Findings:
    reps = request.inference.reps
    failed_share = fit.failed_draws / reps
    diagnostics = {**findings.diagnostics, "draws": reps, "share_of_failed_draws": failed_share}
    warnings = list(findings.warnings)
    warnings += resampled.undefined_draws(failed_share, request.inference.level)
    if not fit.intervals:
        text = "There are no intervals: the draws do not vary, or most of them leave a cell empty."
        warnings.append(NO_INTERVAL.warn(text))
    return replace(findings, diagnostics=diagnostics, warnings=warnings)


def _with_interval_tables(findings: Findings, groups: Groups, fit: BracketFit) -> Findings:
    slacks = breakdown_slacks(fit.effects)
    tables = {
        **findings.tables,
        "sensitivity": breakdown_table(groups, slacks),
        "comparison": comparison_table(groups, fit),
    }
    diagnostics = {**findings.diagnostics, "breakdown_slack": float(slacks[0])}
    return replace(findings, tables=tables, diagnostics=diagnostics)


def _with_falsification(findings: Findings, groups: Groups, fit: BracketFit) -> Findings:
    if not groups.earlier_pairs:
        note = "There is no falsification test: it needs two periods before the start."
        return replace(findings, notes=[*findings.notes, note])
    if not fit.intervals:
        return findings
    table, p_value = falsification_table(groups, fit)
    pairs = counted(groups.earlier_pairs, "earlier pair")
    note = f"Falsification test over {pairs} of periods: p = {p_value:.2g} (Bonferroni)."
    warnings = list(findings.warnings)
    if p_value < 1 - groups.sample.request.inference.level:
        text = (
            "Before the start, the treated group's change fell outside the bracket. "
            "The assumption is in doubt."
        )
        warnings.append(OUTSIDE_BRACKET.warn(text))
    return replace(
        findings,
        tables={**findings.tables, "falsification": table},
        diagnostics={**findings.diagnostics, "falsification_p": p_value},
        notes=[*findings.notes, note],
        warnings=warnings,
    )


def _with_covariates(findings: Findings, names: Sequence[str], fit: BracketFit) -> Findings:
    if not names:
        return findings
    columns = {"covariate": names, "estimate": fit.slopes}
    table = Table.of("Coefficients of the covariates, on the untreated rows", columns)
    collinear = [name for name, slope in zip(names, fit.slopes, strict=True) if np.isnan(slope)]
    warnings = list(findings.warnings)
    if collinear:
        listed = listing(collinear, 20)
        text = f"Dropped as collinear with the groups, units, periods or each other: {listed}."
        warnings.append(COLLINEAR.warn(text))
    return replace(findings, tables={**findings.tables, "covariates": table}, warnings=warnings)


def _rows(groups: Groups, fit: BracketFit) -> list[Estimate]:
    rows = []
    for index, period in enumerate(groups.period_values[groups.start :]):
        room = groups.sample.options.slack * (index + 1)
        bounds = widened(fit.bounds[index].tolist(), room)
        for end, value in zip(_ENDS, bounds, strict=True):
            rows.append(Estimate(end, period, estimate=value, label=f"{period}: {end} bound"))
        if fit.intervals:
            rows += _interval_rows(period, fit.intervals[index], room)
    return rows


def _interval_rows(period: float | int | str, intervals: Intervals, room: float) -> list[Estimate]:
    rows = []
    for end, value in zip(_ENDS, widened(intervals.median, room), strict=True):
        label = f"{period}: {end}, half-median unbiased"
        rows.append(Estimate(f"{end}_median", period, estimate=value, label=label, headline=False))
    low, high = widened(intervals.identified_set, room)
    label = f"{period}: identified set"
    rows.append(Estimate("set", period, conf_low=low, conf_high=high, label=label, headline=False))
    low, high = widened(intervals.effect, room)
    rows.append(Estimate("att", period, conf_low=low, conf_high=high, label=f"{period}: effect"))
    return rows


def _effect_intervals(rows: Sequence[Estimate]) -> list[tuple[float, float]]:
    intervals = []
    for row in rows:
        if row.term == "att" and row.conf_low is not None and row.conf_high is not None:
            intervals.append((row.conf_low, row.conf_high))
    return intervals


def _sentence(request: Request, rows: Sequence[Estimate], first_effect: Estimate | None) -> str:
    lower, upper = rows[:2]
    decimals = decimals_for([first_effect or lower])
    time = request.name(request.roles["time"])
    outcome = request.name(request.outcome)
    text = (
        f"At {time} {lower.at}, the bounds on the effect on {outcome} are estimated at "
        f"{fixed(lower.estimate, decimals)} and {fixed(upper.estimate, decimals)}"
    )
    intervals = _effect_intervals(rows)
    if not intervals:
        return f"{text}, with no interval to say how precisely."
    low, high = intervals[0]
    text += (
        f" ({percent(request.inference.level)} interval for the effect {fixed(low, decimals)} to "
        f"{fixed(high, decimals)}); {verdict(low, high)}."
    )
    later = intervals[1:]
    if len(later) > 1:
        excluding = sum(later_low > 0 or later_high < 0 for later_low, later_high in later)
        count = excluding or "none"
        text += f" Of the {len(later)} later periods, the interval excludes zero in {count}."
    return text
