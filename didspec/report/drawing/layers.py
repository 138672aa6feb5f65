"""Each kind of layer as marks. A function that draws one returns the mark for its legend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from didspec.report import maps
from didspec.report.drawing.style import colour_of, dashes_of, label_text, marker_of
from didspec.results import Layer, Panel
from didspec.stats.arrays import Array

# From this many points on, markers of the usual size would touch.
_CROWDED = 50
# An unbounded interval along x is drawn this much further out than the furthest number.
_OPEN_REACH = 1.2


@dataclass(frozen=True)
class _Coordinates:
    x: Array
    y: Array
    low: Array
    high: Array


def floats(values: Sequence[Any]) -> Array:
    """A new array, with NaN in place of None."""
    return np.array(values, dtype=float)


def draw_layer(ax: Any, layer: Layer, panel: Panel, bottom: float, top: float) -> Any:
    """`bottom` and `top` are the panel's edges, to which an unbounded interval runs."""
    data = _Coordinates(floats(layer.x), floats(layer.y), floats(layer.low), floats(layer.high))
    if layer.kind == "across":
        return _draw_across(ax, layer, data)
    low = _end_in_arrows(ax, layer, data.x, data.low, bottom, "v")
    high = _end_in_arrows(ax, layer, data.x, data.high, top, "^")
    data = _Coordinates(data.x, data.y, low, high)
    match layer.kind:
        case "hline":
            return _draw_rules(ax.axhline, layer, data.y)
        case "vline":
            return _draw_rules(ax.axvline, layer, data.x)
        case "points" | "ranges":
            return _draw_points(ax, layer, data)
        case "dots":
            return _draw_dots(ax, layer, data)
        case "line":
            return _draw_line(ax, layer, data)
        case "steps":
            return _draw_steps(ax, layer, data)
        case "bars":
            return ax.stairs(data.y, data.x, fill=True, color=colour_of(layer), alpha=0.6)
        case "field":
            return maps.draw_field(ax, layer, panel, label_text(panel.scale_label))


def _end_in_arrows(ax: Any, layer: Layer, x: Array, ends: Array, edge: float, arrow: str) -> Array:
    """Draws an arrow at the edge for each unbounded end, and gives the ends with those there."""
    unbounded = np.isinf(ends)
    if not unbounded.any():
        return ends
    bounded = np.where(unbounded, edge, ends)
    # Steps have one more edge than they have intervals.
    places = x[: len(ends)]
    ax.plot(places[unbounded], bounded[unbounded], arrow, color=colour_of(layer), markersize=4)
    return bounded


def _draw_across(ax: Any, layer: Layer, data: _Coordinates) -> Any:
    colour = colour_of(layer)
    finite = np.nan_to_num([*data.x, *data.low, *data.high], posinf=0, neginf=0)
    reach = _OPEN_REACH * np.abs(finite).max()
    left = np.maximum(data.low, -reach)
    right = np.minimum(data.high, reach)
    ax.hlines(data.y, left, right, color=colour, linewidth=1.3)
    (mark,) = ax.plot(data.x, data.y, "o", color=colour, markersize=4.5)
    return mark


def _draw_rules(draw_rule: Any, layer: Layer, places: Array) -> Any:
    colour = colour_of(layer)
    mark = None
    for place in places:
        mark = draw_rule(place, color=colour, linewidth=0.8, linestyle=dashes_of(layer), zorder=1)
    return mark


def _draw_points(ax: Any, layer: Layer, data: _Coordinates) -> Any:
    colour = colour_of(layer)
    mark = None
    if len(data.low):
        width = 7 if layer.kind == "ranges" else 1.3
        alpha = 0.35 if layer.style == "faint" else 1
        mark = ax.vlines(data.x, data.low, data.high, color=colour, linewidth=width, alpha=alpha)
    if len(data.y):
        if layer.style == "cross":
            marker = "x"
            size = 6.0
        else:
            marker = marker_of(layer)
            size = 4.5 if len(data.x) < _CROWDED else 2.5
        (mark,) = ax.plot(
            data.x, data.y, marker, color=colour, markersize=size, markeredgewidth=1.3, zorder=4
        )
    return mark


def _draw_dots(ax: Any, layer: Layer, data: _Coordinates) -> Any:
    colour = colour_of(layer)
    alpha = 0.3 if layer.style == "faint" else 0.7
    return ax.scatter(data.x, data.y, s=4, color=colour, alpha=alpha, linewidths=0, rasterized=True)


def _draw_line(ax: Any, layer: Layer, data: _Coordinates) -> Any:
    colour = colour_of(layer)
    faint = layer.style == "faint"
    mark = None
    if len(data.low):
        alpha = 0.12 if faint else 0.22
        mark = ax.fill_between(data.x, data.low, data.high, color=colour, alpha=alpha, linewidth=0)
    if len(data.y):
        width = 0.9 if faint else 1.6
        alpha = 0.6 if faint else 1
        marker = marker_of(layer) if layer.style == "marked" else ""
        (mark,) = ax.plot(
            data.x,
            data.y,
            color=colour,
            linestyle=dashes_of(layer),
            linewidth=width,
            alpha=alpha,
            marker=marker,
            markersize=4,
        )
    return mark


def _draw_steps(ax: Any, layer: Layer, data: _Coordinates) -> Any:
    colour = colour_of(layer)
    # Each step has a point at its left edge and one at its right.
    corners = np.repeat(data.x, 2)[1:-1]
    mark = None
    if len(data.low):
        low = np.repeat(data.low, 2)
        high = np.repeat(data.high, 2)
        alpha = 0.13 if layer.style == "faint" else 0.27
        mark = ax.fill_between(corners, low, high, color=colour, alpha=alpha, linewidth=0)
    if len(data.y):
        heights = np.repeat(data.y, 2)
        (mark,) = ax.plot(corners, heights, color=colour, linewidth=1.6, linestyle=dashes_of(layer))
    return mark
