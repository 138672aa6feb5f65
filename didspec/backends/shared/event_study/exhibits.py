"""An event study's table, its figure, and what its test of the leads adds to the findings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.shared import codes
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.event_study.leads import LeadsTest
from didspec.backends.shared.event_study.study import EventBand, EventStudy
from didspec.backends.shared.wording import measures
from didspec.results import Estimate, Findings, Layer, Panel, Table
from didspec.stats.arrays import Array
from didspec.wording import percent

_DODGE = 0.4  # of a period, over which several series are set side by side
LEADS_CHANGED = (
    "The test of the leads takes only as many as the clusters behind them can carry, and has "
    "those clusters' degrees of freedom."
)


def event_table(
    rows: Sequence[Estimate], band: EventBand | None, behind: Mapping[str, Sequence[int] | Array]
) -> Table:
    """`behind` counts what stands behind each period, such as cohorts."""
    records = []
    for index, row in enumerate(rows):
        record = {"period": row.at, **measures(row)}
        record["band_low"] = band.low[index] if band else None
        record["band_high"] = band.high[index] if band else None
        records.append(record | {name: counts[index] for name, counts in behind.items()})
    note = "The band holds for all periods at once."
    return Table.from_rows("The event study and its uniform band", records, note)


def event_panel(
    study: EventStudy,
    rows: Sequence[Estimate],
    *,
    x_label: str,
    outcome: str,
    band: EventBand | None = None,
    ticks: Sequence[tuple[float, str]] = (),
) -> Panel:
    """`rows` has one for each effect of the study."""
    layers = [ZERO]
    if band:
        layers.append(_band_layer(study, band))
    if study.reference is not None:
        layers.append(
            Layer("points", [study.reference], [0], label="Reference period", colour=None)
        )
    if study.series is None:
        layers += _before_and_after(study, rows)
    else:
        layers += _side_by_side(study, rows)
    return Panel(x_label, f"Effect on {outcome}", layers, x_ticks=ticks)


def _band_layer(study: EventStudy, band: EventBand) -> Layer:
    drawn = study.has_error
    return Layer(
        "ranges",
        study.periods[drawn],
        low=band.low[drawn],
        high=band.high[drawn],
        label=f"{percent(study.level)} uniform band",
        colour=None,
        style="faint",
    )


def _marks(
    rows: Sequence[Estimate], places: Array, chosen: Array, label: str, colour: int
) -> Layer:
    chosen_rows = [rows[index] for index in np.flatnonzero(chosen).tolist()]
    return intervals(places[chosen].tolist(), chosen_rows, label=label, colour=colour)


def _before_and_after(study: EventStudy, rows: Sequence[Estimate]) -> list[Layer]:
    sides = {"From the start": study.periods >= 0, "Before": study.periods < 0}
    layers = []
    for colour, (label, chosen) in enumerate(sides.items()):
        if chosen.any():
            layers.append(_marks(rows, study.periods.astype(float), chosen, label, colour))
    return layers


def _side_by_side(study: EventStudy, rows: Sequence[Estimate]) -> list[Layer]:
    count = len(study.series_names)
    references = [] if study.reference is None else [study.reference]
    step = float(np.diff(np.unique([*study.periods, *references])).min()) * _DODGE / count
    layers = []
    for number, name in enumerate(study.series_names):
        places = study.periods + step * (number - (count - 1) / 2)
        layers.append(_marks(rows, places, np.asarray(study.series == number), name, number))
    return layers


def with_leads_test(findings: Findings, leads: LeadsTest, level: float, fault: str) -> Findings:
    """Adds the p-value, and a warning if the test rejects. `fault` says what that would mean."""
    p_value = leads.test.p_value
    warnings = list(findings.warnings)
    if p_value < 1 - level:
        warnings.append(codes.PRE_TREND.warn(f"{fault} (p = {p_value:.2g})."))
    diagnostics = {**findings.diagnostics, "pre_trend_p": p_value}
    changed = [LEADS_CHANGED] if leads.held_back else []
    return replace(
        findings,
        diagnostics=diagnostics,
        warnings=warnings,
        notes=[*findings.notes, *_limits_of(leads)],
        changed_defaults=[*findings.changed_defaults, *changed],
    )


def _limits_of(leads: LeadsTest) -> list[str]:
    notes = []
    if leads.left_out:
        taken = leads.test.restrictions
        notes.append(
            f"The clusters can carry a test of only the nearest {taken} of the "
            f"{taken + leads.left_out} leads. Judge the others from the figure."
        )
    if leads.has_little_power:
        notes.append(
            f"The test of the leads has little power, since its degrees of freedom are "
            f"{leads.freedom:.2g}. Passing it is weak evidence that trends were parallel."
        )
    return notes
