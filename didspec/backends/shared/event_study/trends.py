"""An event study's sensitivity to trends: its arguments, table, figure and sentence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.arguments import choice, number, several
from didspec.backends.base.signature import argument
from didspec.backends.base.trend_table import sensitivity_table
from didspec.backends.shared.charts import ZERO
from didspec.backends.shared.event_study.study import EventStudy
from didspec.errors import Unavailable
from didspec.inference.noisy_weights import SmoothBounds, for_smooth
from didspec.inference.stretching import widening_to_normal
from didspec.inference.trend_bounds import LARGEST_BREAKDOWN, TrendBounds
from didspec.results import Chart, Findings, Layer, Panel, Table
from didspec.stats.arrays import Array
from didspec.wording import format_number

_SIZES = several(number(0), 0, 50, rising=True)
_AXES = {
    "relative": "Later steps, as multiples of the largest earlier one",
    "smooth": "Largest change in slope",
}
_SUBJECTS = {"average": "The average later effect", "first": "The first period's effect"}
_STEP_ROUNDING = 1e-9
_NO_SMOOTH_NOISE = Unavailable("the clusters show no noise in the effect net of a linear trend")


@dataclass(frozen=True, kw_only=True)
class TrendOptions:
    relative: tuple[float, ...] = argument(
        _SIZES,
        "In an event study, how many times their largest earlier step trends may depart from "
        "parallel. `[]` turns it off.",
        default="[0.5, 1, 1.5, 2]",
    )
    smooth: tuple[float, ...] = argument(
        _SIZES, "How much the departure's slope may change in a period.", default="[]"
    )
    target: str = argument(
        choice("first", "average"), "The effect that those intervals are for.", default="first"
    )

    @property
    def asks_sensitivity(self) -> bool:
        return bool(self.relative or self.smooth)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity:
    table: Table
    breakdown: float | None
    estimate: float
    subject: str
    widened: bool
    smooth: SmoothBounds | Unavailable | None


def assess_trends(study: EventStudy, options: TrendOptions) -> Sensitivity | Unavailable:
    """The study must be one series, against one reference period."""
    assert study.reference is not None and study.series is None
    before = study.periods < study.reference
    if study.reference >= 0 or not before.any() or not (study.periods >= 0).any():
        return Unavailable(
            "it needs a period before the reference, the reference before the event, and a "
            "period after"
        )
    steps = np.diff(np.sort(np.append(study.periods, study.reference)))
    if np.ptp(steps) > _STEP_ROUNDING:
        return Unavailable("the event periods have gaps")
    if not study.has_error.all():
        return Unavailable("some event periods have no error")
    target = _target_weights(study.periods[~before], options.target)
    widening = widening_to_normal(
        study.uncertainty, study.positions[~before][target > 0], study.level
    )
    plain = TrendBounds(
        estimates=study.effects,
        covariance=study.covariance,
        leads=int(before.sum()),
        target=target,
        level=study.level,
    )
    if not plain.target_has_noise:
        return Unavailable("the clusters show no noise in the average later effect")
    bounds = replace(plain, covariance=plain.covariance * widening**2)
    smooth = None
    if options.smooth:
        smooth = for_smooth(plain, study.freedoms[study.positions], widening) or _NO_SMOOTH_NOISE
    if isinstance(smooth, SmoothBounds):
        table = sensitivity_table(bounds, smooth.bounds, options.relative, options.smooth)
    elif options.relative:
        table = sensitivity_table(bounds, bounds, options.relative, ())
    else:
        return _NO_SMOOTH_NOISE
    return Sensitivity(
        table=table,
        smooth=smooth,
        breakdown=bounds.breakdown() if options.relative else None,
        estimate=float(target @ study.effects[~before]),
        subject=_SUBJECTS[options.target],
        widened=widening > 1,
    )


def _target_weights(periods: Array, target: str) -> Array:
    """For the periods after the reference, some of which may come before the event."""
    later = periods >= 0
    if target == "average":
        return np.asarray(later / later.sum())
    return np.asarray(np.arange(len(later)) == np.argmax(later), dtype=float)


def with_trends(
    findings: Findings, sensitivity: Sensitivity | Unavailable | None, outcome: str
) -> Findings:
    if sensitivity is None:
        return findings
    if isinstance(sensitivity, Unavailable):
        note = f"There is no sensitivity to trends: {sensitivity.reason}."
        return replace(findings, notes=[*findings.notes, note])
    findings = replace(
        findings,
        tables={**findings.tables, "trend_sensitivity": sensitivity.table},
        charts={**findings.charts, "trend_sensitivity": _chart(sensitivity, outcome)},
    )
    findings = _with_smooth_remarks(findings, sensitivity.smooth)
    breakdown = sensitivity.breakdown
    if breakdown is None:
        return findings
    stored = breakdown if math.isfinite(breakdown) else None
    return replace(
        findings,
        sentence=f"{findings.sentence} {_sentence(sensitivity, breakdown)}",
        diagnostics={**findings.diagnostics, "breakdown": stored},
    )


def _with_smooth_remarks(findings: Findings, smooth: SmoothBounds | Unavailable | None) -> Findings:
    if isinstance(smooth, Unavailable):
        note = f"There are no intervals for smooth departures: {smooth.reason}."
        return replace(findings, notes=[*findings.notes, note])
    if smooth is None or not smooth.corrected:
        return findings
    note = "The leads are many for the clusters, so the intervals for smooth departures are widened"
    if smooth.left_out:
        kept = smooth.bounds.leads
        note += f", and use only the nearest {kept} of the {kept + smooth.left_out}"
    changed = "The intervals of smooth= allow for the noise in the leads' covariance."
    return replace(
        findings,
        notes=[*findings.notes, f"{note}."],
        changed_defaults=[*findings.changed_defaults, changed],
    )


def _chart(sensitivity: Sensitivity, outcome: str) -> Chart:
    columns = sensitivity.table.columns
    estimate = Layer(
        "hline", y=[sensitivity.estimate], label="Under parallel trends", colour=1, style="dashed"
    )
    panels = []
    for restriction, label in _AXES.items():
        rows = [row for row, name in enumerate(columns["restriction"]) if name == restriction]
        if not rows:
            continue
        sizes = [columns["size"][row] for row in rows]
        low = [columns["conf_low"][row] for row in rows]
        high = [columns["conf_high"][row] for row in rows]
        intervals = Layer("ranges", sizes, low=low, high=high, label="Interval")
        panels.append(Panel(label, f"Effect on {outcome}", [ZERO, estimate, intervals]))
    caption = f"{sensitivity.subject}, against the reference period."
    if sensitivity.widened:
        caption += " The errors are widened for the few clusters."
    return Chart("If trends depart from parallel", panels, caption)


def _sentence(sensitivity: Sensitivity, breakdown: float) -> str:
    if breakdown == 0:
        return f"{sensitivity.subject} cannot be told from zero even if trends are parallel."
    stays = f"{sensitivity.subject} stays {'above' if sensitivity.estimate > 0 else 'below'} zero"
    if math.isinf(breakdown):
        condition = f"even if trends depart from parallel by {LARGEST_BREAKDOWN:g}"
    else:
        condition = f"unless trends depart from parallel by {format_number(breakdown, 2)}"
    return f"{stays} {condition} times as much as they did before."
