"""A synthetic comparison in rows, words and tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.shared.panel.data import PanelData
from didspec.backends.shared.panel.exhibits import descriptives
from didspec.backends.shared.wording import describe, estimate_row
from didspec.backends.staggered.codes import POOR_SYNTHETIC_FIT
from didspec.backends.staggered.numerics.simplex import MOST_PENALISED
from didspec.backends.staggered.numerics.synthetic import Synthetic
from didspec.backends.staggered.synth_charts import synth_charts
from didspec.backends.staggered.synth_fit import SynthFit
from didspec.cautions import Caution
from didspec.errors import listing
from didspec.inference.codes import NO_INTERVAL
from didspec.results import Estimate, Findings, Scalar, Table
from didspec.spec.schema import Inference
from didspec.wording import format_number

_ZERO_ERROR = 1e-10  # of the outcome's range; a smaller error is only rounding


def synth_findings(panel: PanelData, fit: SynthFit) -> Findings:
    request = panel.sample.request
    level = request.inference.level
    outcome = request.name(request.outcome)
    rows = _rows(fit, level)
    notes = []
    warnings = []
    if request.inference.reps:
        notes = [*_error_notes(fit, rows), *_reps_notes(fit, request.inference.reps)]
        warnings = _warnings(fit, rows[0], level)
    tables = {
        "unit_weights": _unit_table(panel, fit.synthetic),
        "period_weights": _period_table(panel, fit.synthetic),
        "descriptives": descriptives(panel),
    }
    return Findings(
        sentence=describe(f"The average effect on {outcome} among the treated", rows[0], level),
        estimates=rows,
        tables=tables,
        charts=synth_charts(panel, fit, rows, outcome),
        diagnostics=_diagnostics(fit),
        notes=notes,
        warnings=warnings,
        changed_defaults=_changed_defaults(fit),
    )


def _rows(fit: SynthFit, level: float) -> list[Estimate]:
    least_error = _ZERO_ERROR * np.ptp(fit.synthetic.paths)

    def row(index: int, term: str, at: int | None, label: str) -> Estimate:
        headline = term == "att"
        if fit.noise.errors[index] > least_error:
            interval = fit.interval(index, level)
            return estimate_row(term, at, interval, label=label, headline=headline)
        value = float(fit.values[index])
        return Estimate(term, at, estimate=value, label=label, headline=headline)

    rows = [row(0, "att", None, "Average effect")]
    for index, event in enumerate(fit.synthetic.events.tolist(), start=1):
        rows.append(row(index, "event", event, f"Event period {format_number(event)}"))
    return rows


def _diagnostics(fit: SynthFit) -> dict[str, Scalar]:
    cohorts = fit.synthetic.cohorts
    effective_controls = [1 / np.square(cohort.unit_weights).sum() for cohort in cohorts]
    diagnostics: dict[str, Scalar] = {
        "cohorts": len(cohorts),
        "effective_controls": float(min(effective_controls)),
        "earlier_misfit": fit.misfit,
    }
    if fit.placebos is not None:
        diagnostics["placebo_runs"] = len(fit.placebos)
    if fit.noise_ratio is not None:
        diagnostics["noise_ratio"] = fit.noise_ratio
    return diagnostics


def _changed_defaults(fit: SynthFit) -> list[str]:
    changed = []
    if fit.noise_ratio is not None:
        changed.append(
            "synth allows for the treated units' own noise. "
            "noise=controls gives the earlier intervals."
        )
    if fit.refitted:
        changed.append(
            "synth's jackknife refits the period weights. jackknife=fixed gives the earlier errors."
        )
    if any(len(cohort.unit_weights) > MOST_PENALISED for cohort in fit.synthetic.cohorts):
        changed.append(f"synth with over {MOST_PENALISED} controls keeps its penalty.")
    return changed


def _is_widened(fit: SynthFit) -> bool:
    return fit.noise_ratio is not None and fit.noise_ratio > 1


def _error_notes(fit: SynthFit, rows: Sequence[Estimate]) -> list[str]:
    notes = []
    if _is_widened(fit):
        assert fit.noise_ratio is not None
        notes.append(
            "Before the start, the changes in the treated units' gap had "
            f"{format_number(fit.noise_ratio)} times the variance of the placebos', which widens "
            "the errors."
        )
    average, *event_rows = rows
    treated_counts = fit.synthetic.treated_counts()[1:]
    by_jackknife = fit.placebos is None
    with_one_unit = []
    with_no_gap = []
    for row, treated in zip(event_rows, treated_counts, strict=True):
        if by_jackknife and treated <= 1:
            with_one_unit.append(row.label.lower())
        elif row.std_error is None:
            with_no_gap.append(row.label.lower())
    if with_one_unit:
        listed = listing(with_one_unit, 5)
        notes.append(f"The jackknife gives no error where a single treated unit is seen: {listed}.")
    if with_no_gap and average.std_error is not None:
        listed = listing(with_no_gap, 5)
        notes.append(f"The weights leave no gap in these, so they have no error: {listed}.")
    return notes


def _reps_notes(fit: SynthFit, reps: int) -> list[str]:
    if fit.placebos is None or reps in (Inference().reps, len(fit.placebos)):
        return []
    count = len(fit.placebos)
    if count == len(fit.synthetic.controls) and fit.synthetic.treated_counts()[0] == 1:
        reason = "one for each control"
    else:
        reason = "the most that synth draws" if count < reps else "the fewest that synth draws"
    return [f"reps: {reps} is not applied: there are {count} placebos, {reason}."]


def _fits_poorly(fit: SynthFit, level: float) -> bool:
    """Whether the misfit before the start is above that quantile of the placebos'."""
    if fit.placebos is None:
        return False
    placebo_misfits = np.sqrt(np.mean(fit.placebos[:, fit.earlier] ** 2, axis=1))
    return bool(fit.misfit > np.quantile(placebo_misfits, level) > 0)


def _warnings(fit: SynthFit, average: Estimate, level: float) -> list[Caution]:
    warnings = []
    if _fits_poorly(fit, level):
        too_short = "" if _is_widened(fit) else ", and its interval too short"
        text = (
            "Before the start, the controls track the treated worse than they track nearly any "
            f"placebo. The estimate may be biased{too_short}."
        )
        warnings.append(POOR_SYNTHETIC_FIT.warn(text))
    if average.std_error is None:
        text = "There is no error: one control has all the weight, or the controls do not differ."
        warnings.append(NO_INTERVAL.warn(text))
    return warnings


def _unit_table(panel: PanelData, synthetic: Synthetic) -> Table:
    records = []
    for cohort in synthetic.cohorts:
        start = panel.clock.value_at(cohort.tick)
        for control in np.argsort(-cohort.unit_weights, kind="stable"):
            unit = panel.show_owner(synthetic.controls[control])
            records.append({"cohort": start, "unit": unit, "weight": cohort.unit_weights[control]})
    return Table.from_rows("The controls' weights", records)


def _period_table(panel: PanelData, synthetic: Synthetic) -> Table:
    records = []
    for cohort in synthetic.cohorts:
        start = panel.clock.value_at(cohort.tick)
        for position, weight in enumerate(cohort.period_weights):
            period = panel.clock.value(position)
            records.append({"cohort": start, "period": period, "weight": weight})
    return Table.from_rows("The earlier periods' weights", records)
