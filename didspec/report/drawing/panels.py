"""One panel of a figure: its layers, labels and axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from didspec.report import maps
from didspec.report.drawing.layers import draw_layer, floats
from didspec.report.drawing.style import label_text
from didspec.results import Panel
from didspec.stats.arrays import Array

# The room around the data, as a share of their range.
_MARGIN = 0.08
# Named ticks are one apart, so this leaves a little over half a step at each end.
_TICK_MARGIN = 0.6
# Characters in a line below a panel: at its full width, and with this many axes in the figure.
_WIDE_LABEL = 70
_NARROW_LABEL = 36
_NARROW_FROM_AXES = 3
# Characters in a line of a tick's name: at least, along x, and at most, along y.
_X_TICK_LABEL = 10
_Y_TICK_LABEL = 40


def draw_panel(ax: Any, panel: Panel) -> dict[str, Any]:
    """Draws a panel, and returns its legend's marks by their labels."""
    lowest, highest = _height_range(panel)
    spread = (highest - lowest) or 1
    margin = _MARGIN * spread
    legend = {}
    for layer in panel.layers:
        mark = draw_layer(ax, layer, panel, bottom=lowest - margin, top=highest + margin)
        if layer.label and mark is not None:
            legend[_legend_label(layer.label)] = mark
    _set_labels(ax, panel)
    _set_x_axis(ax, panel)
    if panel.y_ticks:
        _name_rows(ax, panel, lowest, highest)
    if panel.aspect:
        ax.set_aspect(panel.aspect, adjustable="datalim")
        ax.margins(_MARGIN)
        maps.add_scale_bar(ax, panel)
    return legend


def _height_range(panel: Panel) -> tuple[float, float]:
    """The least and the greatest finite height of any mark."""
    parts: list[Array] = []
    for layer in panel.layers:
        parts.append(floats(layer.y))
        if layer.kind != "across":
            parts.append(floats(layer.low))
            parts.append(floats(layer.high))
    heights = np.concatenate(parts)
    finite = heights[np.isfinite(heights)]
    if not len(finite):
        return 0.0, 0.0
    return finite.min(), finite.max()


def _legend_label(text: str) -> str:
    label = label_text(text)
    # Matplotlib leaves out of the legend a label that starts with an underscore.
    return f"\N{THIN SPACE}{label}" if label.startswith("_") else label


def _set_labels(ax: Any, panel: Panel) -> None:
    # Panels with named rows stand one above the other, so each has the full width.
    wide = len(ax.figure.axes) < _NARROW_FROM_AXES or panel.y_ticks
    x_width = _WIDE_LABEL if wide else _NARROW_LABEL
    ax.set_xlabel(label_text(panel.x_label, x_width))
    ax.set_ylabel(label_text(panel.y_label))
    ax.set_title(label_text(panel.title))


def _set_x_axis(ax: Any, panel: Panel) -> None:
    if panel.x_ticks:
        _name_columns(ax, panel)
    elif panel.log_x:
        ax.set_xscale("log")
        ax.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=FuncFormatter(lambda x, _: f"{x:g}"),
            minor_formatter=NullFormatter(),
        )
    else:
        # A rule may stand between two periods, which are whole numbers all the same.
        places = [floats(layer.x) for layer in panel.layers if layer.kind != "vline"]
        whole = all(np.all(x % 1 == 0) for x in places)
        locator = MaxNLocator(4 if panel.aspect else "auto", steps=[1, 2, 5, 10], integer=whole)
        ax.xaxis.set_major_locator(locator)


def _name_columns(ax: Any, panel: Panel) -> None:
    places = [place for place, _ in panel.x_ticks]
    width = max(_X_TICK_LABEL, _WIDE_LABEL // len(places))
    names = [label_text(name, width) for _, name in panel.x_ticks]
    ax.set_xticks(places, names, parse_math=False)
    x = np.concatenate([floats(layer.x) for layer in panel.layers])
    ax.set_xlim(np.nanmin(x) - _TICK_MARGIN, np.nanmax(x) + _TICK_MARGIN)


def _name_rows(ax: Any, panel: Panel, lowest: float, highest: float) -> None:
    places = [place for place, _ in panel.y_ticks]
    names = [label_text(name, _Y_TICK_LABEL) for _, name in panel.y_ticks]
    ax.set_yticks(places, names, parse_math=False)
    ax.set_ylim(lowest - _TICK_MARGIN, highest + _TICK_MARGIN)
    ax.grid(axis="y", color="#e5e5e5", linewidth=0.6)
    ax.set_axisbelow(True)
