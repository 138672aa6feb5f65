"""A chart's data as a matplotlib figure: its size, its panels' places, its title and legend."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure

from didspec.report import maps
from didspec.report.drawing.panels import draw_panel
from didspec.report.drawing.style import label_text, styled
from didspec.results import Chart, Panel

_DPI = 170
# Without dates and versions, the same results give the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None, "Producer": None, "Creator": None},
}
# Lengths are in inches. This is the text of a page with margins of one inch.
_PAGE_WIDTH = 6.5
_STACKED_ROW_HEIGHT = 0.17
_TITLE_CHARACTERS_PER_INCH = 12
# A legend's widths, in characters: an entry's mark and gap, one row, and each of several rows.
_LEGEND_MARK = 8
_LEGEND_ONE_ROW = 105
_LEGEND_ROW = 100


def render(chart: Chart) -> dict[str, bytes]:
    """The chart as PNG and PDF; and for a map, the places to hover over as JSON."""
    with styled():
        figure = Figure(figsize=_size(chart), layout="constrained", dpi=_DPI)
        _fill(figure, chart)
        files = {}
        for kind, metadata in _METADATA.items():
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=_DPI, metadata=metadata)
            files[kind] = buffer.getvalue()
            # The first file's layout holds for the second, and for the spots.
            figure.set_layout_engine(None)
        if spots := maps.spots(figure, chart):
            files["spots"] = json.dumps(spots).encode()
        return files


def plot(chart: Chart, ax: Any = None) -> Figure:
    """Draws on new axes, on the given axes, or on one of the given axes for each panel."""
    with styled():
        if ax is None:
            from matplotlib import pyplot

            figure: Figure = pyplot.figure(figsize=_size(chart), layout="constrained")
            _fill(figure, chart)
            return figure
        axes = list(np.ravel(ax))
        if len(axes) < len(chart.panels):
            axes = _divide(axes[0], len(chart.panels))
        for panel_ax, panel in zip(axes, chart.panels, strict=False):
            if legend := draw_panel(panel_ax, panel):
                panel_ax.legend(legend.values(), legend)
        return cast(Figure, axes[0].figure.figure)


def _divide(ax: Any, count: int) -> list[Any]:
    """Axes side by side in the place of one, with a gap for their labels."""
    ax.set_axis_off()
    width = 0.8 / count
    return [ax.inset_axes((index / count, 0, width, 1)) for index in range(count)]


def _size(chart: Chart) -> tuple[float, float]:
    """Width and height. A figure grows with its named rows, and a map is nearer a square."""
    named_rows = [len(panel.y_ticks) for panel in chart.panels]
    if chart.stacked:
        return _PAGE_WIDTH, 3.4 + _STACKED_ROW_HEIGHT * sum(named_rows) + 0.6
    if _is_forest(chart):
        panel_heights = [0.75 + 0.27 * rows for rows in named_rows]
        return 5.0, 0.45 + sum(panel_heights)
    is_map = bool(chart.panels[0].aspect)
    if len(chart.panels) > 1:
        height = 3.6 if is_map else 3.1
        return 7.5, height
    if is_map:
        return _PAGE_WIDTH, 5.2
    return _PAGE_WIDTH, max(3.5, 1.2 + 0.2 * named_rows[0])


def _is_forest(chart: Chart) -> bool:
    return all(map(_runs_across, chart.panels))


def _runs_across(panel: Panel) -> bool:
    return any(layer.kind == "across" for layer in panel.layers)


def _fill(figure: Figure, chart: Chart) -> None:
    first_panel = chart.panels[0]
    axes = _add_axes(figure, chart)
    legend: dict[str, Any] = {}
    for index, (ax, panel) in enumerate(zip(axes, chart.panels, strict=True)):
        legend |= draw_panel(ax, panel)
        if index > 0 and panel.y_label == first_panel.y_label:
            ax.set_ylabel("")
    title_width = round(_TITLE_CHARACTERS_PER_INCH * figure.get_figwidth())
    figure.suptitle(label_text(chart.title, title_width), x=0.01, ha="left", fontsize=13)
    # An axis names a single series, except on a map.
    fewest_entries = 1 if first_panel.aspect else 2
    if len(legend) >= fewest_entries:
        _add_legend(figure, legend)


def _add_axes(figure: Figure, chart: Chart) -> list[Any]:
    panels = chart.panels
    if chart.stacked:
        heights = [_stacked_height(panel) for panel in panels]
        axes = figure.subplots(len(panels), sharex=True, height_ratios=heights, squeeze=False)
    elif _is_forest(chart):
        heights = [0.2 + len(panel.y_ticks) for panel in panels]
        axes = figure.subplots(len(panels), height_ratios=heights, squeeze=False)
    else:
        same_quantity = len({panel.y_label for panel in panels}) == 1
        axes = figure.subplots(1, len(panels), sharey=same_quantity, squeeze=False)
    return list(axes.ravel())


def _stacked_height(panel: Panel) -> float:
    if not panel.y_ticks:
        return 2.8
    return 1 + _STACKED_ROW_HEIGHT * len(panel.y_ticks) - 0.7


def _add_legend(figure: Figure, legend: Mapping[str, Any]) -> None:
    widths = [len(label) + _LEGEND_MARK for label in legend]
    columns = len(legend)
    if sum(widths) >= _LEGEND_ONE_ROW:
        columns = max(1, _LEGEND_ROW // max(widths))
    figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=columns)
