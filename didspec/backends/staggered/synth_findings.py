"""A synthetic comparison in rows, words, tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.shared.panel.exhibits import descriptives, period_ticks
from didspec.backends.shared.wording import describe, estimate_row
from didspec.backends.staggered.numerics.synthetic import Cohort, Synthetic
from didspec.errors import listing
from didspec.inference.uncertainty import Interval, PointwiseErrors
from didspec.results import Chart, Estimate, Findings, Layer, Panel, Scalar, Table
from didspec.stats.arrays import Array
from didspec.wording import format_number

_MOST_DRAWN_PLACEBOS = 60
_MOST_DRAWN_WEIGHTS = 20
_MOST_DRAWN_COHORTS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class SynthFit:
    """Arrays hold the average effect, and then each event period's."""

    synthetic: Synthetic
    values: Array
    noise: PointwiseErrors
    placebos: Array | None = None
    refitted: bool = False  # the jackknife's period weights
    noise_ratio: float | None = (
        None  # of the treated units' earlier variance to the placebos', where it is allowed for
    )

    @property
    def earlier(self) -> Array:
        return np.append(False, self.synthetic.events < 0)


def synth_findings(panel: PanelData, fit: SynthFit) -> Findings:
    request, synthetic = panel.sample.request, fit.synthetic
    level, outcome, events = (
        request.inference.level,
        request.name(request.outcome),
        synthetic.events.tolist(),
    )
    rows = []
    for index, at in enumerate([None, *events]):
        term, label = (
            ("att", "Average effect")
            if at is None
            else ("event", f"Event period {format_number(at)}")
        )
        if fit.noise.errors[index] > 1e-10 * np.ptp(synthetic.paths):
            interval = Interval.symmetric(
                fit.values[index], fit.noise.errors[index], level, float(fit.noise.freedom[index])
            )
            rows.append(estimate_row(term, at, interval, label=label, headline=at is None))
        else:
            rows.append(
                Estimate(
                    term, at, estimate=float(fit.values[index]), label=label, headline=at is None
                )
            )
    misfit = float(np.sqrt(np.mean(fit.values[fit.earlier] ** 2)))
    diagnostics: dict[str, Scalar] = {
        "cohorts": len(synthetic.cohorts),
        "effective_controls": min(
            float(1 / np.square(cohort.unit_weights).sum()) for cohort in synthetic.cohorts
        ),
        "earlier_misfit": misfit,
    }
    charts = {
        "paths": _paths(panel, synthetic, outcome),
        "event_study": Chart(
            "The gap in each event period",
            [
                Panel(
                    "Periods since the start",
                    f"Gap in {outcome}",
                    [ZERO, intervals(events, rows[1:])],
                )
            ],
            "The weights were fitted to the earlier periods, so small gaps there are no test."
            + (
                " A point with no bar has no known error."
                if any(row.std_error is None for row in rows)
                else ""
            ),
        ),
    }
    if fit.placebos is not None:
        diagnostics["placebo_runs"] = len(fit.placebos)
        charts["placebo_gaps"] = _placebo_gaps(events, fit.values, fit.placebos, outcome)
    changed = []
    if fit.noise_ratio is not None:
        diagnostics["noise_ratio"] = fit.noise_ratio
        changed.append(
            "synth allows for the treated units' own noise. noise=controls gives the earlier intervals."
        )
    if fit.refitted:
        changed.append(
            "synth's jackknife refits the period weights. jackknife=fixed gives the earlier errors."
        )
    notes, warnings = _remarks(fit, rows, misfit, level) if request.inference.reps else ([], [])
    units, periods = _weight_tables(panel, synthetic)
    charts["weights"] = _weights(panel, synthetic)
    return Findings(
        sentence=describe(f"The average effect on {outcome} among the treated", rows[0], level),
        estimates=rows,
        tables={
            "unit_weights": units,
            "period_weights": periods,
            "descriptives": descriptives(panel),
        },
        charts=charts,
        diagnostics=diagnostics,
        notes=notes,
        warnings=warnings,
        changed_defaults=changed,
    )


def _remarks(
    fit: SynthFit, rows: Sequence[Estimate], misfit: float, level: float
) -> tuple[list[str], list[str]]:
    """Notes and warnings on the errors."""
    notes, warnings, ratio = [], [], fit.noise_ratio or 0
    if ratio > 1:
        notes.append(
            f"Before the start, the changes in the treated units' gap had {format_number(ratio)} times the variance "
            "of the placebos', which widens the errors."
        )
    if fit.placebos is not None:
        usual = np.quantile(np.sqrt(np.mean(fit.placebos[:, fit.earlier] ** 2, axis=1)), level)
        if misfit > usual > 0:
            warnings.append(
                "Before the start, the controls track the treated worse than they track nearly any placebo. "
                f"The estimate may be biased{'' if ratio > 1 else ', and its interval too short'}."
            )
    lone, flat = [], []
    for row, treated in zip(rows[1:], fit.synthetic.treated_counts()[1:], strict=True):
        if fit.placebos is None and treated < 2:
            lone.append(row.label.lower())
        elif row.std_error is None:
            flat.append(row.label.lower())
    if lone:
        notes.append(
            f"The jackknife gives no error where a single treated unit is seen: {listing(lone, 5)}."
        )
    if rows[0].std_error is None:
        warnings.append(
            "There is no error: one control has all the weight, or the controls do not differ."
        )
    elif flat:
        notes.append(
            f"The weights leave no gap in these, so they have no error: {listing(flat, 5)}."
        )
    return notes, warnings


def _weight_tables(panel: PanelData, synthetic: Synthetic) -> tuple[Table, Table]:
    units = [
        {
            "cohort": panel.clock.value(cohort.start),
            "unit": panel.sample.show(panel.owner, synthetic.controls[at]),
            "weight": cohort.unit_weights[at],
        }
        for cohort in synthetic.cohorts
        for at in np.argsort(-cohort.unit_weights, kind="stable")
    ]
    periods = [
        {
            "cohort": panel.clock.value(cohort.start),
            "period": panel.clock.value(at),
            "weight": weight,
        }
        for cohort in synthetic.cohorts
        for at, weight in enumerate(cohort.period_weights)
    ]
    return Table.from_rows("The controls' weights", units), Table.from_rows(
        "The earlier periods' weights", periods
    )


def _largest(synthetic: Synthetic, count: int) -> list[Cohort]:
    return sorted(
        sorted(synthetic.cohorts, key=lambda cohort: -len(cohort.treated))[:count],
        key=lambda cohort: cohort.start,
    )


def _paths(panel: PanelData, synthetic: Synthetic, outcome: str) -> Chart:
    count, panels, request = panel.periods.size, [], panel.sample.request
    cohorts = _largest(synthetic, _MOST_DRAWN_COHORTS)
    ticks = period_ticks(panel, side_by_side=len(cohorts))
    for cohort in cohorts:
        treated = synthetic.paths[cohort.treated].mean(axis=0)
        mix = treated - cohort.net(
            treated - cohort.unit_weights @ synthetic.paths[synthetic.controls]
        )
        layers = [
            Layer("line", range(count), treated, label="Treated", colour=1),
            Layer("line", range(count), mix, label="Synthetic", style="dashed"),
            Layer("vline", [cohort.start - 0.5], colour=None),
        ]
        title = f"Cohort {panel.clock.value(cohort.start)}" if len(synthetic.cohorts) > 1 else ""
        panels.append(
            Panel(request.name(request.roles["time"]), outcome, layers, title=title, x_ticks=ticks)
        )
    caption = (
        "The synthetic path is shifted to meet the treated one in the weighted earlier periods."
        * bool(cohorts[0].period_weights.any())
    )
    caption += f" The {len(cohorts)} largest cohorts are shown." * (
        len(cohorts) < len(synthetic.cohorts)
    )
    return Chart("The treated and their synthetic control", panels, caption.strip())


def _placebo_gaps(events: list[int], values: Array, placebos: Array, outcome: str) -> Chart:
    shown = placebos[:_MOST_DRAWN_PLACEBOS, 1:]
    x, y = (
        np.tile([*events, np.nan], len(shown)),
        np.column_stack([shown, np.full(len(shown), np.nan)]).ravel(),
    )
    layers = [
        ZERO,
        Layer("line", x, y, label="Placebos", colour=None, style="faint"),
        Layer("line", events, values[1:], label="Treated", colour=1),
    ]
    return Chart(
        "The gap beside the placebos'",
        [Panel("Periods since the start", f"Gap in {outcome}", layers)],
        f"{len(shown)} placebos are shown.",
    )


def _weights(panel: PanelData, synthetic: Synthetic) -> Chart:
    weights = np.average(
        [c.unit_weights for c in synthetic.cohorts],
        axis=0,
        weights=[len(c.treated) for c in synthetic.cohorts],
    )
    shown = np.argsort(-weights, kind="stable")[
        : min(_MOST_DRAWN_WEIGHTS, np.count_nonzero(weights > 1e-6))
    ]
    ticks = [
        (-float(place), panel.sample.show(panel.owner, synthetic.controls[at]))
        for place, at in enumerate(shown)
    ]
    layers = [
        Layer("vline", [0], colour=None),
        Layer("points", weights[shown], [place for place, _ in ticks]),
    ]
    caption = "Averaged over the cohorts." * (len(synthetic.cohorts) > 1)
    return Chart(
        "The controls with most weight", [Panel("Weight", "", layers, y_ticks=ticks)], caption
    )
