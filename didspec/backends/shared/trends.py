"""Sensitivity to trends, for every event study: its arguments, its table and figure, and its sentence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.arguments import choice, number, several
from didspec.backends.base.signature import argument
from didspec.backends.base.trend_table import sensitivity_table
from didspec.backends.shared.charts import ZERO
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.distributions import critical_value
from didspec.inference.trend_bounds import LARGEST_BREAKDOWN, EventStudy
from didspec.inference.uncertainty import Uncertainty
from didspec.results import Chart, Findings, Layer, Panel, Table
from didspec.stats.arrays import Array
from didspec.wording import format_number

_SIZES = several(number(0), 0, 50, rising=True)
_AXES = {
    "relative": "Later steps, as multiples of the largest earlier one",
    "smooth": "Largest change in slope",
}


@dataclass(frozen=True, kw_only=True)
class TrendOptions:
    relative: tuple[float, ...] = argument(
        _SIZES,
        "In an event study, how many times their largest earlier step trends may depart from parallel. `[]` "
        "turns it off.",
        default="[0.5, 1, 1.5, 2]",
    )
    smooth: tuple[float, ...] = argument(
        _SIZES, "How much the departure's slope may change in a period.", default="[]"
    )
    target: str = argument(
        choice("first", "average"), "The effect that those intervals are for.", default="first"
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity:
    table: Table
    breakdown: float | None
    estimate: float
    subject: str
    widened: bool


def assess_trends(
    options: TrendOptions,
    uncertainty: Uncertainty,
    chosen: Array,
    periods: Array,
    reference: float,
    level: float,
) -> Sensitivity | str | None:
    """The sensitivity of the effects at the positions `chosen`, or why there is none. None if it is not asked for."""
    if not options.relative and not options.smooth:
        return None
    leads, steps = (
        int(np.count_nonzero(periods < reference)),
        np.diff(np.sort(np.append(periods, reference))),
    )
    covariance = uncertainty.covariance[np.ix_(chosen, chosen)]
    if reference >= 0 or not leads or not (periods >= 0).any():
        return "it needs a period before the reference, the reference before the event, and a period after"
    if np.ptp(steps) > 1e-9:
        return "the event periods have gaps"
    if not np.all(np.diag(covariance) > 0):
        return "some event periods have no error"
    later = periods[leads:] >= 0
    target = (
        later / later.sum()
        if options.target == "average"
        else 1.0 * (np.arange(len(later)) == np.argmax(later))
    )
    # The method is for normal estimates, so with few clusters the errors are first widened by t / z.
    freedom = min(
        uncertainty.freedom(uncertainty.only(at)) or math.inf
        for at in chosen[leads:][target > 0].tolist()
    )
    widening = (
        critical_value(level, freedom) / critical_value(level) if freedom < ENOUGH_CLUSTERS else 1.0
    )
    study = EventStudy(
        estimates=uncertainty.effects[chosen],
        covariance=covariance * widening**2,
        leads=leads,
        target=target,
        level=level,
    )
    return Sensitivity(
        table=sensitivity_table(study, options.relative, options.smooth),
        breakdown=study.breakdown() if options.relative else None,
        estimate=float(target @ study.estimates[leads:]),
        subject="The average later effect"
        if options.target == "average"
        else "The first period's effect",
        widened=widening > 1,
    )


def with_trends(
    findings: Findings, sensitivity: Sensitivity | str | None, outcome: str
) -> Findings:
    if not isinstance(sensitivity, Sensitivity):
        notes = [f"There is no sensitivity to trends: {sensitivity}."] if sensitivity else []
        return replace(findings, notes=[*findings.notes, *notes])
    table, panels = sensitivity.table, []
    for restriction, label in _AXES.items():
        if rows := [
            at for at, own in enumerate(table.columns["restriction"]) if own == restriction
        ]:
            sizes, low, high = (
                [table.columns[name][at] for at in rows]
                for name in ("size", "conf_low", "conf_high")
            )
            estimate = Layer(
                "hline",
                y=[sensitivity.estimate],
                label="Under parallel trends",
                colour=1,
                style="dashed",
            )
            intervals = Layer("ranges", sizes, low=low, high=high, label="Interval")
            panels.append(Panel(label, f"Effect on {outcome}", [ZERO, estimate, intervals]))
    caption = f"{sensitivity.subject}, against the reference period."
    caption += " The errors are widened for the few clusters." if sensitivity.widened else ""
    findings = replace(
        findings,
        tables={**findings.tables, "trend_sensitivity": table},
        charts={
            **findings.charts,
            "trend_sensitivity": Chart("If trends depart from parallel", panels, caption),
        },
    )
    if (breakdown := sensitivity.breakdown) is None:
        return findings
    return replace(
        findings,
        sentence=f"{findings.sentence} {_sentence(sensitivity, breakdown)}",
        diagnostics={
            **findings.diagnostics,
            "breakdown": breakdown if math.isfinite(breakdown) else None,
        },
    )


def _sentence(sensitivity: Sensitivity, breakdown: float) -> str:
    if breakdown == 0:
        return f"{sensitivity.subject} cannot be told from zero even if trends are parallel."
    stays = f"{sensitivity.subject} stays {'above' if sensitivity.estimate > 0 else 'below'} zero"
    if math.isinf(breakdown):
        return f"{stays} even if trends depart from parallel by {LARGEST_BREAKDOWN:g} times as much as they did before."
    return f"{stays} unless trends depart from parallel by {format_number(breakdown, 2)} times as much as they did before."
