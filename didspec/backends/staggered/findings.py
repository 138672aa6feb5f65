"""Staggered effects in rows, words, tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from didspec.backends.shared.charts import side_by_side
from didspec.backends.shared.event_study.exhibits import (
    LEADS_CHANGED,
    event_panel,
    event_table,
    with_leads_test,
)
from didspec.backends.shared.event_study.leads import NOISE_UNSEEN
from didspec.backends.shared.event_study.trends import with_trends
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.shared.panel.errors import aggregate_row, with_error_remarks
from didspec.backends.shared.panel.exhibits import adoption_chart, descriptives
from didspec.backends.shared.wording import describe, estimate_row, measures
from didspec.backends.staggered import codes
from didspec.backends.staggered.cell_findings import with_cells
from didspec.backends.staggered.cells import CellRecord, CellStatus, cohorts_without_base
from didspec.backends.staggered.fit import StaggeredFit
from didspec.backends.staggered.options import StaggeredOptions
from didspec.backends.staggered.two_way import TwoWay
from didspec.cautions import Caution
from didspec.errors import Unavailable, listing
from didspec.inference.aggregates import AggregateErrors
from didspec.results import Chart, Estimate, Findings, Scalar, Table
from didspec.wording import format_effect, format_number

METHODS = {"group_time": "Group-time effects", "imputation": "Imputation"}
_TWO_WAY = "Two-way fixed effects"
_LABELS = {
    "att": "Average effect",
    "event": "Event period {}",
    "event_average": "Average over event periods",
    "cohort": "Cohort {}",
    "cohort_average": "Average over cohorts",
    "calendar": "Period {}",
}
_HEADLINES = ("att", "event", "event_average")


def cell_warnings(panel: PanelData, records: Sequence[CellRecord]) -> list[Caution]:
    lost = []
    for record in records:
        if record.status is not CellStatus.OK:
            cohort = panel.clock.value_at(record.cell.start)
            period = panel.clock.value(record.cell.period)
            lost.append(f"cohort {cohort} in {period} ({record.status.value})")
    if not lost:
        return []
    text = (
        f"{len(lost):,} of the {len(records):,} cells cannot be estimated, and are in no average: "
        f"{listing(lost, 4)}."
    )
    if lacking := cohorts_without_base(panel, records):
        text += f" Among the causes, {listing(lacking, 4)}."
    return [codes.CELLS_LOST.warn(text)]


def cell_notes(records: Sequence[CellRecord]) -> list[str]:
    left_out = sum(record.left_out for record in records)
    if not left_out:
        return []
    used = sum(record.treated + record.controls for record in records)
    return [
        "The panel is unbalanced. A cell uses the units seen in both of its periods, which leaves "
        f"out {left_out:,} of {left_out + used:,} units' places in cells."
    ]


def staggered_findings(panel: PanelData, options: StaggeredOptions, fit: StaggeredFit) -> Findings:
    request = panel.sample.request
    level = request.inference.level
    outcome = request.name(request.outcome)
    errors = fit.effects.errors
    rows = _rows(panel, fit)
    overall = rows[0]
    events = [rows[position] for position in fit.events.positions.tolist()]
    behind = {
        "cohorts": fit.cohort_counts,
        "treated_clusters": errors.treated_clusters[fit.events.positions].tolist(),
    }
    findings = Findings(
        sentence=describe(f"The average effect on {outcome} among the treated", overall, level),
        estimates=list(rows.values()),
        tables={
            "event_study": event_table(events, fit.band, behind),
            "descriptives": descriptives(panel),
        },
        event_study=True,
        charts={
            "event_study": _event_chart(options, fit, events, outcome),
            "adoption": adoption_chart(panel),
        },
        diagnostics=_diagnostics(panel, options, fit, overall),
    )
    findings = _with_leads(findings, fit)
    findings = with_error_remarks(findings, errors, rows)
    findings = with_cells(findings, panel, fit.cells)
    findings = _with_comparison(findings, options, fit, overall, outcome)
    if panel.whole and isinstance(fit.two_way, TwoWay):
        changed = (
            "The two-way estimate beside staggered keeps the units that are treated throughout."
        )
        findings = replace(findings, changed_defaults=[*findings.changed_defaults, changed])
    return with_trends(findings, fit.trends, outcome)


def _rows(panel: PanelData, fit: StaggeredFit) -> dict[int, Estimate]:
    """By position among the fit's effects. The cohorts' own leads have none."""
    level = panel.sample.request.inference.level
    rows = {}
    for index, (term, position) in enumerate(fit.effects.keys):
        if term not in _LABELS:
            continue
        at: float | str | None = position
        if term == "cohort":
            at = panel.clock.value_at(position or 0)
        elif term == "calendar":
            at = panel.clock.value(position or 0)
        shown = format_number(at) if isinstance(at, int) and at < 0 else at
        blank = Estimate(term, at, label=_LABELS[term].format(shown), headline=term in _HEADLINES)
        rows[index] = aggregate_row(blank, fit.effects.errors, index, level)
    return rows


def _diagnostics(
    panel: PanelData, options: StaggeredOptions, fit: StaggeredFit, overall: Estimate
) -> dict[str, Scalar]:
    errors = fit.effects.errors
    assert errors.effective_clusters is not None
    return {
        "method": options.method,
        "cohorts": len(panel.cohorts),
        "clusters": errors.clusters,
        "treated_clusters": int(errors.treated_clusters[0]),
        "effective_clusters": float(errors.effective_clusters[0]),
        "degrees_of_freedom": overall.df,
        "uniform_critical_value": fit.band.critical_value if fit.band else None,
    }


def _event_chart(
    options: StaggeredOptions, fit: StaggeredFit, rows: Sequence[Estimate], outcome: str
) -> Chart:
    panel = event_panel(
        fit.events, rows, x_label="Periods since the start", outcome=outcome, band=fit.band
    )
    caption = "Estimates and pointwise intervals."
    if options.method == "imputation":
        caption += " The leads are group-time effects."
    return Chart("Effect in each event period", [panel], caption)


def _with_leads(findings: Findings, fit: StaggeredFit) -> Findings:
    if isinstance(fit.leads, Unavailable):
        note = f"There is no test of the leads: {fit.leads.reason}."
        if fit.leads is NOISE_UNSEEN:
            findings = replace(
                findings, changed_defaults=[*findings.changed_defaults, LEADS_CHANGED]
            )
        return replace(findings, notes=[*findings.notes, note])
    test = fit.leads.test
    note = f"Joint test that the {test.restrictions} {fit.leads.leads.value} are zero"
    if fit.leads.left_out and test.restrictions == 1:
        note = "Test that the nearest lead is zero"
    note += f": p = {test.p_value:.2g}."
    diagnostics = {
        **findings.diagnostics,
        "pre_trend_wald": test.statistic * test.restrictions,
        "pre_trend_restrictions": test.restrictions,
    }
    findings = replace(findings, diagnostics=diagnostics, notes=[*findings.notes, note])
    fault = "The cohorts were already moving apart from their controls before the start"
    if fit.effects.errors.borrowed[fit.events.leads[0]]:
        fault += ", or the one or two treated clusters are noisier than the controls"
    return with_leads_test(findings, fit.leads, fit.events.level, fault)


def _with_comparison(
    findings: Findings,
    options: StaggeredOptions,
    fit: StaggeredFit,
    overall: Estimate,
    outcome: str,
) -> Findings:
    """Sets the other method, and two-way fixed effects, beside the average effect."""
    (other_name,) = (name for method, name in METHODS.items() if method != options.method)
    rows = [replace(overall, label=METHODS[options.method])]
    if isinstance(fit.other, AggregateErrors):
        rows.append(
            aggregate_row(Estimate("att", label=other_name), fit.other, 0, fit.events.level)
        )
    if isinstance(fit.two_way, TwoWay):
        rows.append(estimate_row("twfe", None, fit.two_way.interval, label=_TWO_WAY))
        findings = _with_two_way(findings, fit.two_way, overall)
    notes = list(findings.notes)
    for name, part in ((other_name, fit.other), (_TWO_WAY, fit.two_way)):
        if isinstance(part, Unavailable):
            notes.append(f"{name} cannot be set beside it: {part.reason}.")
    if len(rows) == 1:
        return replace(findings, notes=notes)
    title = "The average effect by each method"
    records = [{"method": row.label, **measures(row)} for row in rows]
    chart = Chart(title, [side_by_side(rows, f"Effect on {outcome}")], "Estimates and intervals.")
    return replace(
        findings,
        tables={**findings.tables, "comparison": Table.from_rows(title, records, printed=True)},
        charts={**findings.charts, "comparison": chart},
        notes=notes,
    )


def _with_two_way(findings: Findings, two_way: TwoWay, overall: Estimate) -> Findings:
    estimate = two_way.interval.estimate
    diagnostics = {"twfe_estimate": estimate, "twfe_negative_share": two_way.negative_share}
    note = (
        f"{_TWO_WAY} gives {format_effect(estimate, overall.std_error)}, with a negative weight "
        f"on {two_way.negative_share:.0%} of the treated rows."
    )
    tables = dict(findings.tables)
    if two_way.decomposition:
        tables["bacon"] = two_way.decomposition
    return replace(
        findings,
        tables=tables,
        diagnostics={**findings.diagnostics, **diagnostics},
        notes=[*findings.notes, note],
    )
