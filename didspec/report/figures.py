"""Figure data to matplotlib figures, in one colour-blind-safe style that changes no global setting."""

from __future__ import annotations

import io
import json
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from didspec.errors import printable
from didspec.report import maps
from didspec.results import Chart, Layer, Panel
from didspec.stats.arrays import Array

_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's
_GREY = "#666666"
_MARKERS = "osD^vP"
_STYLE: Any = {
    # STIX has no layout tables, so it goes into a PDF in a third of the time. DejaVu supplies what it lacks.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "text.parse_math": False,  # a user's $ is a dollar sign
    "text.usetex": False,
    "pdf.fonttype": 42,
    "savefig.bbox": "standard",
    "savefig.facecolor": "white",
}


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _size(chart: Chart) -> tuple[float, float]:
    if chart.stacked:
        return 6.5, 3.4 + 0.17 * sum(len(panel.y_ticks) for panel in chart.panels) + 0.6
    if _is_forest(chart):
        return 5.0, 0.45 + sum(0.75 + 0.27 * len(panel.y_ticks) for panel in chart.panels)
    if len(chart.panels) > 1:
        return 7.5, 3.6 if chart.panels[0].aspect else 3.1
    return 6.5, 5.2 if chart.panels[0].aspect else max(
        3.5, 1.2 + 0.2 * len(chart.panels[0].y_ticks)
    )


def _is_forest(chart: Chart) -> bool:
    return all(any(layer.kind == "across" for layer in panel.layers) for panel in chart.panels)


def render(chart: Chart) -> dict[str, bytes]:
    """The chart as PNG and PDF, with no date in either; and for a map, the places to hover over as JSON."""
    with _styled():
        figure = Figure(figsize=_size(chart), layout="constrained", dpi=170)
        _fill(figure, chart)
        files = {}
        for kind, metadata in (
            ("png", {"Software": None}),
            ("pdf", {"CreationDate": None, "Producer": None, "Creator": None}),
        ):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=170, metadata=metadata)
            files[kind] = buffer.getvalue()
            figure.set_layout_engine(None)
        if spots := maps.spots(figure, chart):
            files["spots"] = json.dumps(spots).encode()
        return files


def plot(chart: Chart, ax: Any = None) -> Figure:
    """Draws on new axes, on the given axes, or on one of the given axes for each panel."""
    with _styled():
        if ax is None:
            from matplotlib import pyplot

            figure: Figure = pyplot.figure(figsize=_size(chart), layout="constrained")
            _fill(figure, chart)
            return figure
        axes, count = list(np.ravel(ax)), len(chart.panels)
        if len(axes) < count:
            axes[0].set_axis_off()
            axes = [
                axes[0].inset_axes((index / count, 0, 0.8 / count, 1)) for index in range(count)
            ]
        for one, panel in zip(axes, chart.panels, strict=False):
            if marks := _draw_panel(one, panel):
                one.legend(marks.values(), marks)
        return cast(Figure, axes[0].figure.figure)


def _fill(figure: Figure, chart: Chart) -> None:
    panels = chart.panels
    if chart.stacked:
        heights = [
            1 + 0.17 * len(panel.y_ticks) - 0.7 if panel.y_ticks else 2.8 for panel in panels
        ]
        axes = figure.subplots(
            len(panels), sharex=True, height_ratios=heights, squeeze=False
        ).ravel()
    elif _is_forest(chart):
        heights = [0.2 + len(panel.y_ticks) for panel in panels]
        axes = figure.subplots(len(panels), height_ratios=heights, squeeze=False).ravel()
    else:
        shared = len({panel.y_label for panel in panels}) == 1
        axes = figure.subplots(1, len(panels), sharey=shared, squeeze=False).ravel()
    marks: dict[str, Any] = {}
    for index, (ax, panel) in enumerate(zip(axes, panels, strict=True)):
        marks |= _draw_panel(ax, panel)
        if index and panel.y_label == panels[0].y_label:
            ax.set_ylabel("")
    figure.suptitle(
        _text(chart.title, round(12 * figure.get_figwidth())), x=0.01, ha="left", fontsize=13
    )
    if len(marks) > 1 or (marks and panels[0].aspect):
        columns = (
            len(marks)
            if sum(len(name) + 8 for name in marks) < 105
            else max(1, 100 // (max(map(len, marks)) + 8))
        )
        figure.legend(list(marks.values()), list(marks), loc="outside lower center", ncols=columns)


def _text(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=3, placeholder=" …")


def _draw_panel(ax: Any, panel: Panel) -> dict[str, Any]:
    """Draws a panel, and returns its legend entries."""
    heights = (
        (layer.y,) if layer.kind == "across" else (layer.y, layer.low, layer.high)
        for layer in panel.layers
    )
    finite = np.concatenate([_array(values) for own in heights for values in own])
    finite = np.append(finite[np.isfinite(finite)], [] if np.isfinite(finite).any() else 0)
    pad = 0.08 * (np.ptp(finite) or 1)
    marks = {}
    for layer in panel.layers:
        mark = _draw_layer(ax, layer, panel, (finite.min() - pad, finite.max() + pad))
        if layer.label and mark is not None:
            label = _text(layer.label, 45)
            # Matplotlib leaves out of the legend a label that starts with an underscore.
            marks[f"\u2009{label}" if label.startswith("_") else label] = mark
    ax.set_xlabel(_text(panel.x_label, 70 if len(ax.figure.axes) < 3 or panel.y_ticks else 36))
    ax.set_ylabel(_text(panel.y_label, 45))
    ax.set_title(_text(panel.title, 45))
    xs = np.concatenate([_array(layer.x) for layer in panel.layers])
    if panel.x_ticks:
        places = [place for place, _ in panel.x_ticks]
        ax.set_xticks(
            places,
            [_text(name, max(10, 70 // len(places))) for _, name in panel.x_ticks],
            parse_math=False,
        )
        ax.set_xlim(np.nanmin(xs) - 0.6, np.nanmax(xs) + 0.6)
    elif panel.log_x:
        ax.set_xscale("log")
        ax.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=FuncFormatter(lambda x, _: f"{x:g}"),
            minor_formatter=NullFormatter(),
        )
    else:
        whole = all(
            np.all(_array(layer.x) % 1 == 0) for layer in panel.layers if layer.kind != "vline"
        )
        ax.xaxis.set_major_locator(
            MaxNLocator("auto" if not panel.aspect else 4, steps=[1, 2, 5, 10], integer=whole)
        )
    if panel.y_ticks:
        ax.set_yticks(
            [place for place, _ in panel.y_ticks],
            [_text(name, 40) for _, name in panel.y_ticks],
            parse_math=False,
        )
        ax.set_ylim(finite.min() - 0.6, finite.max() + 0.6)
        ax.grid(axis="y", color="#e5e5e5", linewidth=0.6)
        ax.set_axisbelow(True)
    if panel.aspect:
        ax.set_aspect(panel.aspect, adjustable="datalim")
        ax.margins(0.08)
        maps.add_scale_bar(ax, panel)
    return marks


def _array(values: Sequence[Any]) -> Array:
    return np.array(values, dtype=float)


def _draw_layer(ax: Any, layer: Layer, panel: Panel, view: tuple[float, float]) -> Any:
    x, y, low, high = map(_array, (layer.x, layer.y, layer.low, layer.high))
    colour = _GREY if layer.colour is None else _PALETTE[layer.colour % len(_PALETTE)]
    if layer.kind == "across":
        reach = 1.2 * np.abs(np.nan_to_num([*x, *low, *high], posinf=0, neginf=0)).max()
        ax.hlines(y, np.maximum(low, -reach), np.minimum(high, reach), color=colour, linewidth=1.3)
        return ax.plot(x, y, "o", color=colour, markersize=4.5)[0]
    faint, dashes = layer.style == "faint", "--" if layer.style == "dashed" else "-"
    for ends, arrow, edge in ((low, "v", view[0]), (high, "^", view[1])):
        # An unbounded end runs to the edge of the panel, and ends in an arrow.
        if (open_end := np.isinf(ends)).any():
            ends[open_end] = edge
            ax.plot(x[: len(ends)][open_end], ends[open_end], arrow, color=colour, markersize=4)
    mark = None
    match layer.kind:
        case "hline" | "vline":
            for value in y if layer.kind == "hline" else x:
                mark = (ax.axhline if layer.kind == "hline" else ax.axvline)(
                    value, color=colour, linewidth=0.8, linestyle=dashes, zorder=1
                )
        case "points" | "ranges":
            if len(low):
                wide = layer.kind == "ranges"
                mark = ax.vlines(
                    x,
                    low,
                    high,
                    color=colour,
                    linewidth=7 if wide else 1.3,
                    alpha=0.35 if faint else 1,
                )
            if len(y):
                marker = (
                    "x" if layer.style == "cross" else _MARKERS[(layer.colour or 0) % len(_MARKERS)]
                )
                (mark,) = ax.plot(
                    x,
                    y,
                    marker,
                    color=colour,
                    markersize=6 if layer.style == "cross" else 4.5 if len(x) < 50 else 2.5,
                    markeredgewidth=1.3,
                    zorder=4,
                )
        case "dots":
            mark = ax.scatter(
                x, y, s=4, color=colour, alpha=0.3 if faint else 0.7, linewidths=0, rasterized=True
            )
        case "line":
            if len(low):
                mark = ax.fill_between(
                    x, low, high, color=colour, alpha=0.12 if faint else 0.22, linewidth=0
                )
            if len(y):
                marker = (
                    _MARKERS[(layer.colour or 0) % len(_MARKERS)] if layer.style == "marked" else ""
                )
                (mark,) = ax.plot(
                    x,
                    y,
                    color=colour,
                    linestyle=dashes,
                    linewidth=0.9 if faint else 1.6,
                    alpha=0.6 if faint else 1,
                    marker=marker,
                    markersize=4,
                )
        case "steps":
            if len(low):
                mark = ax.fill_between(
                    np.repeat(x, 2)[1:-1],
                    np.repeat(low, 2),
                    np.repeat(high, 2),
                    color=colour,
                    alpha=0.13 if faint else 0.27,
                    linewidth=0,
                )
            if len(y):
                (mark,) = ax.plot(
                    np.repeat(x, 2)[1:-1],
                    np.repeat(y, 2),
                    color=colour,
                    linewidth=1.6,
                    linestyle=dashes,
                )
        case "bars":
            mark = ax.stairs(y, x, fill=True, color=colour, alpha=0.6)
        case "field":
            mark = maps.draw_field(ax, layer, panel, _text(panel.scale_label, 45))
    return mark
