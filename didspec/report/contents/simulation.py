"""A Monte Carlo study as a table, figures and files."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from didspec.errors import printable
from didspec.report.contents import formatting
from didspec.report.contents.content import Block, Content, provenance
from didspec.report.contents.formatting import Cells
from didspec.report.formats import terminal
from didspec.report.formats.exports import to_csv
from didspec.report.storage import folder, outputs
from didspec.results import Chart, Layer, Panel, Table
from didspec.stats.arrays import Array
from didspec.studies.simulation import Series, SimulationStudy
from didspec.wording import fixed

_NOTE = (
    "Monte Carlo errors are in parentheses. Length is the mean over bounded intervals. `warned` is the share of "
    "samples in which the model gave a warning."
)
_MOST_DRAWN = 40


def _mean(values: Array) -> tuple[float | None, float | None]:
    """The mean of the finite values, and its Monte Carlo error."""
    values = values[np.isfinite(values)]
    if not len(values):
        return None, None
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))) if len(
        values
    ) > 1 else None


def summary_table(study: SimulationStudy) -> Table:
    rows = []
    for series in study.series:
        row = {"scenario": series.scenario, "model": series.model, "quantity": series.quantity}
        measures = {"truth": _mean(series["truth"])[0], "mean": _mean(series["estimate"])[0]}
        square, error = _mean(series["squared_error"])
        rmse = (
            (math.sqrt(square), error and error / 2 / math.sqrt(square))
            if square
            else (square, None)
        )
        pairs = {
            "bias": _mean(series["error"]),
            "rmse": rmse,
            "mse": (square, error),
            "coverage": _mean(series["covered"]),
            "length": _mean(series["length"]),
        }
        for name, (value, mc_error) in pairs.items():
            measures |= {name: value, f"{name}_mc_error": mc_error}
        shares = {
            "unbounded": np.isinf(series["length"]).mean(),
            "warned": series["warned"].mean(),
            "failed": 1 - len(series.rows) / study.draws,
        }
        rows.append({**row, **measures, **shares})
    scored = {(series.scenario, series.model) for series in study.series}
    rows += [
        {"scenario": scenario, "model": model, "failed": 1.0}
        for scenario, model in study.failures
        if (scenario, model) not in scored
    ]
    return Table.from_rows(f"{study.draws:,} samples of the design {study.design}", rows, _NOTE)


def _scenario_cells(study: SimulationStudy) -> Iterator[tuple[str, Cells]]:
    table = summary_table(study)
    lines = [
        dict(zip(table.columns, row, strict=True))
        for row in zip(*table.columns.values(), strict=True)
    ]

    def shown(value: object, error: object = None) -> str:
        return (
            ""
            if not isinstance(value, float)
            else fixed(value, 3) + (f" ({error:.3f})" if isinstance(error, float) else "")
        )

    for scenario in dict.fromkeys(table.columns["scenario"]):
        rows = [
            [
                str(line["model"]),
                str(line.get("quantity") or ""),
                shown(line.get("truth")),
                *(
                    shown(line.get(name), line.get(f"{name}_mc_error"))
                    for name in ("bias", "rmse", "coverage", "length")
                ),
                *(shown(line.get(name) or None) for name in ("unbounded", "warned")),
                shown(line["failed"]),
            ]
            for line in lines
            if line["scenario"] == scenario
        ]
        header = (
            "model",
            "quantity",
            "truth",
            "bias",
            "RMSE",
            "coverage",
            "length",
            "unbounded",
            "warned",
            "failed",
        )
        yield (
            f"{table.title}, {scenario}",
            formatting.without_empty(header, rows, [False, False, *[True] * 8]),
        )


def _warnings(study: SimulationStudy) -> list[str]:
    failures = [
        f"{model} failed in {count:,} samples with {scenario}; first: {first.error.cause}"
        for (scenario, model), (count, first) in study.failures.items()
    ]
    return [*failures, *study.warnings]


def study_text(study: SimulationStudy) -> str:
    tables = [f"{title}\n{terminal.grid_text(cells, 2)}" for title, cells in _scenario_cells(study)]
    remarks = [
        terminal.wrapped(_NOTE, indent=0),
        *(terminal.wrapped(text, "warning: ", 0) for text in _warnings(study)),
    ]
    return printable("\n\n".join([study.title, *tables, "\n".join(remarks)]))


def write_study(study: SimulationStudy, out: Path) -> None:
    content = Content(study.title)
    if warnings := _warnings(study):
        content.blocks.append(Block("warnings", "Warnings", warnings))
    for title, cells in _scenario_cells(study):
        content.blocks += [Block("section", title), Block("table", cells=cells, note=_NOTE)]
        scenario = title.partition(f"{study.design}, ")[2]
        charts = _charts([series for series in study.series if series.scenario == scenario])
        content.blocks += [content.figure(scenario, name, chart) for name, chart in charts]
    content.blocks += provenance(
        study.spec,
        {"name": f"the simulated design {study.design}"},
        study.spec["inference"]["seed"],
        study.versions,
    )
    folder.replace_files(
        out,
        {**outputs.content_files(content), outputs.SIMULATION_FILE: to_csv(summary_table(study))},
    )


def _charts(shown: Sequence[Series]) -> Iterator[tuple[str, Chart]]:
    if with_intervals := [series for series in shown if np.isfinite(series["covered"]).any()]:
        yield (
            "coverage",
            _dot_chart(
                "Coverage of the intervals", "Share of samples covered", with_intervals, "covered"
            ),
        )
    mapped = [series for series in shown if series.first.mapped]
    if len(mapped) > 1:
        yield (
            "squared_error",
            _dot_chart(
                "Squared error against each target's true effect",
                "Mean squared error",
                mapped,
                "squared_error",
            ),
        )
    if mapped:
        best = min(mapped, key=lambda series: series["squared_error"].mean())
        yield (
            "distribution",
            _distribution([s for s in shown if s.model == best.model and s.first.rival]),
        )
        yield from _maps(best)


def _dot_chart(title: str, x_label: str, shown: Sequence[Series], measure: str) -> Chart:
    shown = shown[:_MOST_DRAWN]
    places = -np.arange(len(shown), dtype=float)
    means, errors = np.array([_mean(series[measure]) for series in shown], dtype=float).T
    bars = np.column_stack(
        [means - 2 * errors, means + 2 * errors, np.full(len(shown), np.nan)]
    ).ravel()
    layers = [
        Layer("line", bars, np.repeat(places, 3), style="faint"),
        Layer("points", means, places),
    ]
    several = len({series.model for series in shown}) > 1
    ticks = []
    for place, series in zip(places, shown, strict=True):
        quantity = "targets" if series.first.mapped else series.quantity
        ticks.append((float(place), f"{series.model}: {quantity}" if several else quantity))
    return Chart(
        title,
        [Panel(x_label, "", layers, y_ticks=ticks)],
        "Bars reach two Monte Carlo errors to each side.",
    )


def _distribution(shown: Sequence[Series]) -> Chart:
    layers = [
        Layer(
            "line",
            np.sort(series["squared_error"]),
            np.arange(1, len(series.rows) + 1) / len(series.rows),
            label=series.first.rival,
            colour=index,
            style="dashed" if index == 1 else "solid",
        )
        for index, series in enumerate(shown)
    ]
    panel = Panel("Mean squared error over the targets", "Share of samples with less", layers)
    return Chart(
        "Squared error over the samples",
        [panel],
        f"For {shown[0].model}, the model with the least mean squared error.",
    )


def _maps(series: Series) -> Iterator[tuple[str, Chart]]:
    score = series.first.mapped
    if score is None or score.places is None or score.places.shape[1] < 2:
        return
    reach, (x, y) = float(np.abs([score.truth, score.estimate]).max()), score.places.T[:2]
    panels = [
        Panel(
            "First coordinate",
            "Second coordinate",
            [Layer("field", x, y, value=values)],
            title=title,
            aspect=1.0,
            scale_label="Effect",
            scale_reach=reach,
        )
        for title, values in (("True", score.truth), ("Estimated", score.estimate))
    ]
    yield (
        "map",
        Chart("The true map and the estimated one", panels, f"{series.model} in the first sample."),
    )
