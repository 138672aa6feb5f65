"""The figures of one scenario of a Monte Carlo study."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from didspec.report.contents.leading import MOST_NAMED_ROWS
from didspec.report.contents.simulation_table import mean_of
from didspec.results import Chart, Layer, Panel
from didspec.studies.simulation import Series


def scenario_charts(scenario: Sequence[Series]) -> Iterator[tuple[str, Chart]]:
    """Each figure, with its name."""
    with_intervals = [series for series in scenario if np.isfinite(series["covered"]).any()]
    if with_intervals:
        title = "Coverage of the intervals"
        yield "coverage", _dot_chart(title, "Share of samples covered", with_intervals, "covered")
    mapped = [series for series in scenario if series.first.mapped]
    if len(mapped) > 1:
        title = "Squared error against each target's true effect"
        yield "squared_error", _dot_chart(title, "Mean squared error", mapped, "squared_error")
    if not mapped:
        return
    best = min(mapped, key=lambda series: series["squared_error"].mean())
    rivals = [series for series in scenario if series.model == best.model and series.first.rival]
    yield "distribution", _distribution(rivals)
    if chart := _true_and_estimated_maps(best):
        yield "map", chart


def _dot_chart(title: str, x_label: str, compared: Sequence[Series], measure: str) -> Chart:
    shown = compared[:MOST_NAMED_ROWS]
    heights = -np.arange(len(shown), dtype=float)
    averages = [mean_of(series[measure]) for series in shown]
    means, errors = np.array(averages, dtype=float).T
    # All bars are one line, which a NaN breaks after each.
    breaks = np.full(len(shown), np.nan)
    bar_ends = np.column_stack([means - 2 * errors, means + 2 * errors, breaks])
    bars = Layer("line", bar_ends.ravel(), np.repeat(heights, 3), style="faint")
    dots = Layer("points", means, heights)

    several_models = len({series.model for series in shown}) > 1
    ticks = []
    for height, series in zip(heights, shown, strict=True):
        quantity = "targets" if series.first.mapped else series.quantity
        name = f"{series.model}: {quantity}" if several_models else quantity
        ticks.append((float(height), name))
    panel = Panel(x_label, "", [bars, dots], y_ticks=ticks)
    return Chart(title, [panel], "Bars reach two Monte Carlo errors to each side.")


def _distribution(rivals: Sequence[Series]) -> Chart:
    curves = []
    for index, series in enumerate(rivals):
        squared_errors = np.sort(series["squared_error"])
        samples = len(series.rows)
        shares = np.arange(1, samples + 1) / samples
        curve = Layer(
            "line",
            squared_errors,
            shares,
            label=series.first.rival,
            colour=index,
            style="dashed" if index == 1 else "solid",
        )
        curves.append(curve)
    panel = Panel("Mean squared error over the targets", "Share of samples with less", curves)
    caption = f"For {rivals[0].model}, the model with the least mean squared error."
    return Chart("Squared error over the samples", [panel], caption)


def _true_and_estimated_maps(series: Series) -> Chart | None:
    score = series.first.mapped
    if score is None or score.places is None or score.places.shape[1] < 2:
        return None
    x, y = score.places.T[:2]
    largest_effect = float(np.abs([score.truth, score.estimate]).max())
    panels = []
    for title, effects in (("True", score.truth), ("Estimated", score.estimate)):
        panel = Panel(
            "First coordinate",
            "Second coordinate",
            [Layer("field", x, y, value=effects)],
            title=title,
            aspect=1.0,
            scale_label="Effect",
            scale_reach=largest_effect,
        )
        panels.append(panel)
    caption = f"{series.model} in the first sample."
    return Chart("The true map and the estimated one", panels, caption)
