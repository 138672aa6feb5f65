"""Fitted bounds in rows, words and tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.bracket.charts import bracket_charts
from didspec.backends.bracket.groups import SIDES, Groups
from didspec.backends.bracket.numerics.bounds import Intervals, falsification_p, intersection_union
from didspec.backends.shared import resampled
from didspec.errors import counted, listing
from didspec.inference.borrowing import GroupNoise
from didspec.inference.distributions import critical_value
from didspec.results import Estimate, Findings, Scalar, Table
from didspec.stats.arrays import Array
from didspec.wording import decimals_for, fixed, percent, verdict

_MOST_LISTED_PERIODS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class BracketFit:
    """Bounds and intervals are for each period from the start, before any slack."""

    means: Array  # (group, period)
    dids: Array  # (control, pair of periods)
    bounds: Array  # (period, lower and upper)
    intervals: Sequence[Intervals]  # none without usable draws
    draws: Array  # of the DIDs, where all are defined
    failed_draws: int
    borrowed: GroupNoise | None
    slopes: Array  # of the covariates; NaN for a collinear one


def bracket_findings(groups: Groups, fit: BracketFit) -> Findings:
    request, periods, pairs = groups.sample.request, groups.period_values, groups.start - 1
    level, reps = request.inference.level, request.inference.reps
    tables: dict[str, Table] = {}
    diagnostics: dict[str, Scalar] = {}
    notes = (
        [] if pairs else ["There is no falsification test: it needs two periods before the start."]
    )
    warnings, effect = [], None
    if reps:
        diagnostics = {"draws": reps, "share_of_failed_draws": fit.failed_draws / reps}
        warnings += resampled.undefined_draws(fit.failed_draws / reps, level)
    if fit.intervals:
        effect = np.array([intervals.effect for intervals in fit.intervals])
        breakdown = np.maximum(np.maximum(effect[:, 0], -effect[:, 1]), 0) / np.arange(
            1, len(effect) + 1
        )
        diagnostics["breakdown_slack"] = float(breakdown[0])
        note = "The slack in each period at which the interval for the effect first reaches zero."
        columns = {"period": periods[groups.start :], "breakdown_slack": breakdown}
        tables["sensitivity"] = Table.of("Breakdown values", columns, note)
        tables["comparison"] = _comparison(groups, fit)
    elif reps:
        warnings.append(
            "There are no intervals: the draws do not vary, or most of them leave a cell empty."
        )
    if fit.intervals and pairs:
        tables["falsification"], p_value = _falsification(groups, fit)
        diagnostics["falsification_p"] = p_value
        notes.append(
            f"Falsification test over {counted(pairs, 'earlier pair')} of periods: p = {p_value:.2g} (Bonferroni)."
        )
        if p_value < 1 - level:
            warnings.append(
                "Before the start, the treated group's change fell outside the bracket. The assumption is in doubt."
            )
    if fit.borrowed and fit.borrowed.excess.ratio:
        diagnostics["treated_noise_ratio"] = fit.borrowed.excess.ratio
    if names := groups.sample.covariates.names:
        columns = {"covariate": names, "estimate": fit.slopes}
        tables["covariates"] = Table.of(
            "Coefficients of the covariates, on the untreated rows", columns
        )
        if collinear := [
            name for name, slope in zip(names, fit.slopes, strict=True) if np.isnan(slope)
        ]:
            warnings.append(
                f"Dropped as collinear with the groups, units, periods or each other: {listing(collinear, 20)}."
            )
    rows = _rows(groups, fit)
    means = {"period": periods, **dict(zip(SIDES, fit.means, strict=True))}
    tables["means"] = Table.of("Mean outcome of each group", means)
    return Findings(
        sentence=_sentence(request, rows),
        estimates=rows,
        tables=tables,
        charts=bracket_charts(groups, fit.means, fit.bounds, effect),
        diagnostics=diagnostics,
        notes=notes,
        warnings=warnings,
        lead=next((row for row in rows if row.term == "att"), None),
    )


def _widened(ends: Sequence[float], room: float) -> tuple[float, float]:
    return ends[0] - room, ends[1] + room


def _rows(groups: Groups, fit: BracketFit) -> list[Estimate]:
    rows = []
    for index, at in enumerate(groups.period_values[groups.start :]):
        room = groups.sample.options.slack * (index + 1)
        for end, value in zip(
            ("lower", "upper"), _widened(fit.bounds[index].tolist(), room), strict=True
        ):
            rows.append(Estimate(end, at, estimate=value, label=f"{at}: {end} bound"))
        if not fit.intervals:
            continue
        intervals = fit.intervals[index]
        for end, value in zip(("lower", "upper"), _widened(intervals.median, room), strict=True):
            label = f"{at}: {end}, half-median unbiased"
            rows.append(Estimate(f"{end}_median", at, estimate=value, label=label, headline=False))
        low, high = _widened(intervals.identified_set, room)
        rows.append(
            Estimate(
                "set",
                at,
                conf_low=low,
                conf_high=high,
                label=f"{at}: identified set",
                headline=False,
            )
        )
        low, high = _widened(intervals.effect, room)
        rows.append(Estimate("att", at, conf_low=low, conf_high=high, label=f"{at}: effect"))
    return rows


def _sentence(request: Request, rows: Sequence[Estimate]) -> str:
    decimals = decimals_for([next((row for row in rows if row.term == "att"), rows[0])])
    lower, upper = (fixed(row.estimate, decimals) for row in rows[:2])
    text = (
        f"At {request.name(request.roles['time'])} {rows[0].at}, the bounds on the effect on "
        f"{request.name(request.outcome)} are estimated at {lower} and {upper}"
    )
    ends = [
        (row.conf_low, row.conf_high)
        for row in rows
        if row.term == "att" and row.conf_low is not None and row.conf_high is not None
    ]
    if not ends:
        return f"{text}, with no interval to say how precisely."
    (low, high), *later = ends
    text += (
        f" ({percent(request.inference.level)} interval for the effect {fixed(low, decimals)} to "
        f"{fixed(high, decimals)}); {verdict(low, high)}."
    )
    if len(later) > 1:
        clear = sum(low > 0 or high < 0 for low, high in later)
        text += (
            f" Of the {len(later)} later periods, the interval excludes zero in {clear or 'none'}."
        )
    return text


def _comparison(groups: Groups, fit: BracketFit) -> Table:
    request, records = groups.sample.request, []
    dids, draws = fit.dids[:, groups.start - 1 :], fit.draws[..., groups.start - 1 :]
    critical = critical_value(request.inference.level)
    plain, margins = dids.cumsum(axis=-1), critical * draws.cumsum(axis=-1).std(axis=0, ddof=1)
    for t, (period, intervals) in enumerate(
        zip(groups.period_values[groups.start :], fit.intervals, strict=True)
    ):
        ends = {
            "set": intervals.identified_set,
            "att": intervals.effect,
            "percentile": intervals.percentile,
        }
        if t < _MOST_LISTED_PERIODS:
            ends["intersection-union"] = intersection_union(
                dids[:, : t + 1], draws[..., : t + 1], critical
            )
        for name, pair in ends.items():
            low, high = _widened(pair, request.options.slack * (t + 1))
            records.append(
                {
                    "period": period,
                    "method": name,
                    "estimate": None,
                    "conf_low": low,
                    "conf_high": high,
                }
            )
        for name, value, margin in zip(SIDES[1:], plain[:, t], margins[:, t], strict=True):
            interval = {"conf_low": value - margin, "conf_high": value + margin}
            records.append(
                {"period": period, "method": f"DID against {name}", "estimate": value, **interval}
            )
    note = (
        "The percentile and intersection-union intervals are wider where the bounds nearly meet. Plain DID assumes "
        "parallel trends."
    )
    return Table.from_rows("Intervals by other methods", records, note)


def _falsification(groups: Groups, fit: BracketFit) -> tuple[Table, float]:
    """The test for each pair of earlier periods, and the Bonferroni p-value over them."""
    periods, dids = groups.period_values[: groups.start], fit.dids[:, : groups.start - 1]
    errors, freedom = fit.draws[..., : groups.start - 1].std(axis=0, ddof=1), None
    if fit.borrowed:
        borrowed = fit.borrowed.test_errors(groups.start - 1)
        errors = borrowed.errors
        freedom = borrowed.freedom
    p_values = falsification_p(dids, errors, groups.sample.options.slack, freedom)
    columns = {
        "from": periods[:-1],
        "to": periods[1:],
        "treated_less_a": dids[0],
        "treated_less_b": dids[1],
        "p_value": p_values,
    }
    note = "The assumption holds where the two differences in changes have opposite signs."
    overall = min(1.0, float(p_values.min()) * len(p_values))
    return Table.of("Falsification test, before the start", columns, note), overall
