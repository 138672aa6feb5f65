"""Staggered effects in rows, words, tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.shared.charts import ZERO, intervals, side_by_side
from didspec.backends.shared.trends import Sensitivity, with_trends
from didspec.backends.shared.wording import describe, estimate_row, low_freedom, measures
from didspec.backends.staggered.adoption import Adoption
from didspec.backends.staggered.errors import Errors
from didspec.backends.staggered.group_time import CellRecord, GroupTime
from didspec.backends.staggered.numerics.doubly_robust import TRIMMED_AT
from didspec.backends.staggered.options import StaggeredOptions
from didspec.backends.staggered.two_way import TwoWay
from didspec.errors import counted, listing
from didspec.inference.cluster_rules import FEW_TREATED, LOW_FREEDOM
from didspec.inference.uncertainty import Band
from didspec.results import Chart, Estimate, Findings, Layer, Panel, Scalar, Table
from didspec.stats.arrays import Array
from didspec.wording import format_effect, format_number, percent

METHODS = {"group_time": "Group-time effects", "imputation": "Imputation"}
_LABELS = {
    "att": "Average effect",
    "event": "Event period {}",
    "event_average": "Average over event periods",
    "cohort": "Cohort {}",
    "cohort_average": "Average over cohorts",
    "calendar": "Period {}",
}
_CLUSTERS_FOR_CELLS = 10  # in each cohort, to test its leads one by one


@dataclass(frozen=True, eq=False, kw_only=True)
class StaggeredFit:
    """Text in place of a part says why there is none."""

    errors: Errors
    cells: GroupTime | str
    banded: Array  # positions of the event periods that have an error
    band: Band | None
    cohort_counts: Sequence[int]  # for each event period
    other: Errors | str | None
    two_way: TwoWay | str | None
    trends: Sensitivity | str | None


def cell_remarks(adoption: Adoption, records: Sequence[CellRecord]) -> tuple[list[str], list[str]]:
    notes, warnings = [], []
    if lost := [record for record in records if record.status != "ok"]:
        names = (
            f"cohort {adoption.period(r.cell.start)} in {adoption.period(r.cell.period)} ({r.status})"
            for r in lost
        )
        warnings.append(
            f"{len(lost):,} of the {len(records):,} cells cannot be estimated, and are in no average: "
            f"{listing(names, 4)}."
        )
    if left_out := sum(record.left_out for record in records):
        used = sum(record.treated + record.controls for record in records)
        notes.append(
            "The panel is unbalanced. A cell uses the units seen in both of its periods, which leaves out "
            f"{left_out:,} "
            f"of {left_out + used:,} units' places in cells."
        )
    return notes, warnings


def row_of(
    errors: Errors, index: int, term: str, at: float | str | None, label: str, level: float
) -> Estimate:
    headline = term in ("att", "event", "event_average")
    if not errors.covariance[index, index] > 0:
        return Estimate(
            term, at, estimate=float(errors.effects[index]), label=label, headline=headline
        )
    return estimate_row(
        term,
        at,
        errors.part(np.array([index])).interval(np.ones(1), level),
        label=label,
        headline=headline,
    )


def staggered_findings(
    adoption: Adoption, options: StaggeredOptions, fit: StaggeredFit
) -> Findings:
    request, errors = adoption.sample.request, fit.errors
    level, outcome, rows = request.inference.level, request.name(request.outcome), {}
    for index, (term, position) in enumerate(errors.keys):
        if term in _LABELS:
            at = adoption.period(position or 0) if term in ("cohort", "calendar") else position
            rows[index] = row_of(
                errors,
                index,
                term,
                at,
                _LABELS[term].format(format_number(at) if isinstance(at, int) and at < 0 else at),
                level,
            )
    events = {index: row for index, row in rows.items() if row.term == "event"}
    assert errors.effective_clusters is not None
    diagnostics: dict[str, Scalar] = {
        "method": options.method,
        "cohorts": len(adoption.cohorts),
        "clusters": errors.clusters,
        "treated_clusters": int(errors.treated_clusters[0]),
        "effective_clusters": float(errors.effective_clusters[0]),
        "degrees_of_freedom": rows[0].df,
        "uniform_critical_value": fit.band.critical_value if fit.band else None,
    }
    findings = Findings(
        sentence=describe(f"The average effect on {outcome} among the treated", rows[0], level),
        estimates=list(rows.values()),
        tables={"event_study": _event_table(fit, events), "descriptives": adoption.descriptives()},
        event_study=True,
        charts={
            "event_study": _event_chart(options, fit, events, outcome, level),
            "adoption": adoption.chart(),
        },
        diagnostics=diagnostics,
    )
    findings = _with_error_remarks(_with_leads(findings, options, errors, level), errors, rows)
    findings = _with_comparison(
        _with_cells(findings, adoption, options, fit), options, fit, rows[0], outcome, level
    )
    return with_trends(findings, fit.trends, outcome)


def _band_ends(fit: StaggeredFit) -> dict[int, tuple[float, float]]:
    ends = zip(fit.band.low, fit.band.high, strict=True) if fit.band else ()
    return dict(zip(fit.banded.tolist(), ends, strict=True))


def _event_table(fit: StaggeredFit, events: dict[int, Estimate]) -> Table:
    records, ends = [], _band_ends(fit)
    for (index, row), cohorts in zip(events.items(), fit.cohort_counts, strict=True):
        low, high = ends.get(index, (None, None))
        behind = {"cohorts": cohorts, "treated_clusters": fit.errors.treated_clusters[index]}
        records.append(
            {"period": row.at, **measures(row), "band_low": low, "band_high": high, **behind}
        )
    return Table.from_rows(
        "The event study and its uniform band", records, "The band holds for all periods at once."
    )


def _event_chart(
    options: StaggeredOptions,
    fit: StaggeredFit,
    events: dict[int, Estimate],
    outcome: str,
    level: float,
) -> Chart:
    layers, ends = [ZERO], _band_ends(fit)
    if ends:
        low, high = zip(*ends.values(), strict=True)
        label = f"{percent(level)} uniform band"
        layers.append(
            Layer(
                "ranges",
                [events[at].at for at in ends],
                low=low,
                high=high,
                label=label,
                colour=None,
                style="faint",
            )
        )
    if options.base == "universal":
        layers.append(
            Layer("points", [-1 - options.anticipation], [0], label="Reference period", colour=None)
        )
    for colour, label in enumerate(("From the start", "Before")):
        if rows := [row for row in events.values() if (float(row.at or 0) < 0) == colour]:
            layers.append(
                intervals([float(row.at or 0) for row in rows], rows, label=label, colour=colour)
            )
    caption = "Estimates and pointwise intervals."
    caption += " The leads are group-time effects." if options.method == "imputation" else ""
    return Chart(
        "Effect in each event period",
        [Panel("Periods since the start", f"Effect on {outcome}", layers)],
        caption,
    )


def _with_leads(
    findings: Findings, options: StaggeredOptions, errors: Errors, level: float
) -> Findings:
    """Tests every cohort's leads where the cohorts are large, and otherwise the event study's."""
    cells = errors.of_term("lead")
    early = np.array(
        [at for at in errors.of_term("event") if (errors.keys[at][1] or 0) < -options.anticipation],
        dtype=np.intp,
    )
    if not len(early):
        return replace(
            findings, notes=[*findings.notes, "There is no test of the leads: the data hold none."]
        )
    tried = (
        [cells]
        if len(cells)
        and errors.treated_clusters[cells].min() >= max(_CLUSTERS_FOR_CELLS, 2 * len(cells))
        else []
    )
    # Where the clusters are too few for all leads, the nearest ones are tested.
    for chosen in [*tried, *(early[first:] for first in range(len(early)))]:
        leads = errors.part(chosen)
        if len(chosen) > max(1, leads.freedoms.mean() / 2) or not np.all(
            np.diag(leads.covariance) > 0
        ):
            continue
        if test := leads.joint_test(np.ones(len(chosen), dtype=bool)):
            noun = (
                "cohorts' leads"
                if chosen is cells
                else "leads"
                if len(chosen) == len(early)
                else "nearest leads"
            )
            diagnostics: dict[str, Scalar] = {
                "pre_trend_wald": test.statistic * test.restrictions,
                "pre_trend_restrictions": test.restrictions,
                "pre_trend_p": test.p_value,
            }
            warning = f"The cohorts were already moving apart from their controls before the start (p = {test.p_value:.2g})."
            return replace(
                findings,
                diagnostics={**findings.diagnostics, **diagnostics},
                notes=[
                    *findings.notes,
                    f"Joint test that the {len(chosen)} {noun} are zero: p = {test.p_value:.2g}.",
                ],
                warnings=[*findings.warnings, *([warning] if test.p_value < 1 - level else [])],
            )
    return replace(
        findings,
        notes=[*findings.notes, "There is no test of the leads: the clusters are too few."],
    )


def _with_error_remarks(findings: Findings, errors: Errors, rows: dict[int, Estimate]) -> Findings:
    notes, warnings = list(findings.notes), list(findings.warnings)
    if borrowing := [
        row.label.lower() for index, row in rows.items() if errors.borrowed[index] and row.std_error
    ]:
        which = "every estimate" if errors.borrowed[0] else listing(borrowing, 5)
        widened = f" Their earlier changes had up to {errors.noise_ratio:.2g} times the variance, which widens the errors."
        notes.append(
            f"One or two treated clusters carry {which}. The noise there comes from controls that are given the same "
            "dates, which takes the treated to be as noisy as they are."
            + (widened if errors.noise_ratio > 1 else "")
        )
    if unknown := [row.label.lower() for row in rows.values() if row.std_error is None]:
        warnings.append(
            f"Too few clusters show the noise of these, which have no error: {listing(unknown, 5)}."
        )
    if errors.treated_clusters[0] <= FEW_TREATED and not errors.borrowed[0]:
        warnings.append(
            "With one or two treated clusters, these errors are far too small. Remove vcov to borrow the "
            "controls' noise."
        )
    elif errors.lone_control[0]:
        warnings.append(
            "One cluster holds all the never-treated units. Its noise goes unseen, so the interval is too short."
        )
    elif rows[0].df and rows[0].df < LOW_FREEDOM and not errors.borrowed[0]:
        warnings.append(low_freedom("The average effect", rows[0].df))
    return replace(findings, notes=notes, warnings=warnings)


def _with_cells(
    findings: Findings, adoption: Adoption, options: StaggeredOptions, fit: StaggeredFit
) -> Findings:
    if isinstance(fit.cells, str):
        return replace(
            findings,
            warnings=[
                *findings.warnings,
                f"There are no leads, which are group-time effects: {fit.cells}.",
            ],
        )
    records = []
    for record in fit.cells.records:
        estimate, error = fit.cells.cells.get(record.cell, (None, None))
        records.append(
            {
                "cohort": adoption.period(record.cell.start),
                "period": adoption.period(record.cell.period),
                "event": record.cell.event,
                "estimate": estimate,
                "std_error": error,
                "treated": record.treated,
                "controls": record.controls,
                "left_out": record.left_out,
                "status": record.status,
            }
        )
    table = Table.from_rows(
        "Each cohort's effect in each period",
        records,
        "These plain errors are too small for a small cohort.",
    )
    warnings = list(findings.warnings)
    if fit.cells.trimmed:
        warnings.append(
            f"Controls with a score of {TRIMMED_AT} or more are dropped from a cell "
            f"{counted(fit.cells.trimmed, 'time')}. "
            "The cohorts and their controls barely overlap in the covariates."
        )
    return replace(findings, tables={**findings.tables, "group_time": table}, warnings=warnings)


def _with_comparison(
    findings: Findings,
    options: StaggeredOptions,
    fit: StaggeredFit,
    own: Estimate,
    outcome: str,
    level: float,
) -> Findings:
    (other,) = (name for method, name in METHODS.items() if method != options.method)
    rows, notes = [replace(own, label=METHODS[options.method])], list(findings.notes)
    tables, diagnostics = dict(findings.tables), dict(findings.diagnostics)
    if isinstance(fit.other, Errors):
        rows.append(row_of(fit.other, 0, "att", None, other, level))
    if isinstance(fit.two_way, TwoWay):
        rows.append(estimate_row("twfe", None, fit.two_way.interval, label="Two-way fixed effects"))
        diagnostics |= {
            "twfe_estimate": fit.two_way.interval.estimate,
            "twfe_negative_share": fit.two_way.negative_share,
        }
        notes.append(
            f"Two-way fixed effects gives {format_effect(fit.two_way.interval.estimate, own.std_error)}, with a "
            "negative weight on "
            f"{fit.two_way.negative_share:.0%} of the treated rows."
        )
        if fit.two_way.decomposition:
            tables["bacon"] = fit.two_way.decomposition
    for name, part in ((other, fit.other), ("Two-way fixed effects", fit.two_way)):
        notes += [f"{name} cannot be set beside it: {part}."] if isinstance(part, str) else []
    if len(rows) == 1:
        return replace(findings, notes=notes)
    title = "The average effect by each method"
    tables["comparison"] = Table.from_rows(
        title, [{"method": row.label, **measures(row)} for row in rows], printed=True
    )
    charts = {
        **findings.charts,
        "comparison": Chart(
            title, [side_by_side(rows, f"Effect on {outcome}")], "Estimates and intervals."
        ),
    }
    return replace(findings, tables=tables, charts=charts, diagnostics=diagnostics, notes=notes)
