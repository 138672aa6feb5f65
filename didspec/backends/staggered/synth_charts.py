"""The figures of a synthetic comparison."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.shared.panel.exhibits import period_ticks
from didspec.backends.staggered.numerics.synthetic import Cohort, Synthetic
from didspec.backends.staggered.synth_fit import SynthFit
from didspec.results import Chart, Estimate, Layer, Panel
from didspec.stats.arrays import Array

# More of any of these could not be told apart in one figure.
_MOST_DRAWN_PLACEBOS = 60
_MOST_DRAWN_WEIGHTS = 20
_MOST_DRAWN_COHORTS = 3
_LEAST_DRAWN_WEIGHT = 1e-6  # a smaller one would be drawn at zero


def synth_charts(
    panel: PanelData, fit: SynthFit, rows: Sequence[Estimate], outcome: str
) -> dict[str, Chart]:
    """`rows` are the average effect's, and then each event period's."""
    events = fit.synthetic.events.tolist()
    charts = {
        "paths": _paths(panel, fit.synthetic, outcome),
        "event_study": _event_gaps(events, rows, outcome),
    }
    if fit.placebos is not None:
        charts["placebo_gaps"] = _placebo_gaps(events, fit.values, fit.placebos, outcome)
    charts["weights"] = _weights(panel, fit.synthetic)
    return charts


def _largest(synthetic: Synthetic, count: int) -> list[Cohort]:
    """In order of start."""
    by_size = sorted(synthetic.cohorts, key=lambda cohort: -len(cohort.treated))
    return sorted(by_size[:count], key=lambda cohort: cohort.start)


def _path_layers(synthetic: Synthetic, cohort: Cohort) -> list[Layer]:
    treated = synthetic.paths[cohort.treated].mean(axis=0)
    gap = cohort.net(treated - synthetic.mix(cohort))
    positions = range(len(treated))
    return [
        Layer("line", positions, treated, label="Treated", colour=1),
        Layer("line", positions, treated - gap, label="Synthetic", style="dashed"),
        Layer("vline", [cohort.start - 0.5], colour=None),
    ]


def _paths(panel: PanelData, synthetic: Synthetic, outcome: str) -> Chart:
    request = panel.sample.request
    time = request.name(request.roles["time"])
    shown = _largest(synthetic, _MOST_DRAWN_COHORTS)
    ticks = period_ticks(panel, side_by_side=len(shown))
    panels = []
    for cohort in shown:
        title = f"Cohort {panel.clock.value_at(cohort.tick)}" if len(synthetic.cohorts) > 1 else ""
        layers = _path_layers(synthetic, cohort)
        panels.append(Panel(time, outcome, layers, title=title, x_ticks=ticks))
    sentences = []
    if shown[0].period_weights.any():
        sentences.append(
            "The synthetic path is shifted to meet the treated one in the weighted earlier periods."
        )
    if len(shown) < len(synthetic.cohorts):
        sentences.append(f"The {len(shown)} largest cohorts are shown.")
    return Chart("The treated and their synthetic control", panels, " ".join(sentences))


def _gap_panel(outcome: str, layers: Sequence[Layer]) -> Panel:
    return Panel("Periods since the start", f"Gap in {outcome}", [ZERO, *layers])


def _event_gaps(events: list[int], rows: Sequence[Estimate], outcome: str) -> Chart:
    panel = _gap_panel(outcome, [intervals(events, rows[1:])])
    caption = "The weights were fitted to the earlier periods, so small gaps there are no test."
    if any(row.std_error is None for row in rows):
        caption += " A point with no bar has no known error."
    return Chart("The gap in each event period", [panel], caption)


def _placebo_gaps(events: list[int], values: Array, placebos: Array, outcome: str) -> Chart:
    shown = placebos[:_MOST_DRAWN_PLACEBOS, 1:]
    # The placebos are one line, which a NaN breaks after each of them.
    breaks = np.full(len(shown), np.nan)
    x = np.tile([*events, np.nan], len(shown))
    y = np.column_stack([shown, breaks]).ravel()
    layers = [
        Layer("line", x, y, label="Placebos", colour=None, style="faint"),
        Layer("line", events, values[1:], label="Treated", colour=1),
    ]
    caption = f"{len(shown)} placebos are shown."
    return Chart("The gap beside the placebos'", [_gap_panel(outcome, layers)], caption)


def _weights(panel: PanelData, synthetic: Synthetic) -> Chart:
    by_cohort = [cohort.unit_weights for cohort in synthetic.cohorts]
    sizes = [len(cohort.treated) for cohort in synthetic.cohorts]
    weights = np.average(by_cohort, axis=0, weights=sizes)
    visible = np.count_nonzero(weights > _LEAST_DRAWN_WEIGHT)
    heaviest_first = np.argsort(-weights, kind="stable")
    shown = heaviest_first[: min(_MOST_DRAWN_WEIGHTS, visible)]

    heights = [-float(rank) for rank in range(len(shown))]
    names = [panel.show_owner(unit) for unit in synthetic.controls[shown]]
    ticks = list(zip(heights, names, strict=True))
    layers = [Layer("vline", [0], colour=None), Layer("points", weights[shown], heights)]
    caption = "Averaged over the cohorts." if len(synthetic.cohorts) > 1 else ""
    panels = [Panel("Weight", "", layers, y_ticks=ticks)]
    return Chart("The controls with most weight", panels, caption)
