"""What a map has beyond other figures: a colour scale, a scale bar, and places to hover over."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm, Normalize
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from didspec.report.contents import formatting
from didspec.report.drawing.style import GREY
from didspec.results import Chart, Layer, Panel
from didspec.spatial.geometry import METRES
from didspec.stats.arrays import Array

Spot = tuple[float, float, str]

# Along a meridian.
_DEGREE_METRES = 111_195
# Each is an element of the page, which grows slow with more.
_MOST_SPOTS = 10_000
# The colour scale leaves out 2% of the values at each end, which is one value from 50 on.
_SCALE_QUANTILES = (0.02, 0.98)
_MANY_POINTS = 50
# The area, in square points, that a field's marks share, so that they cover a map alike.
_FIELD_AREA = 40_000
# More marks than this make a PDF large, so they go into it as an image.
_MOST_VECTOR_MARKS = 3_000
# On a smaller map the bar would be under a tenth of its unit.
_SMALLER_UNIT_BELOW = 0.4
_SMALLER_UNIT = {"km": ("m", 1_000), "mi": ("ft", 5_280)}
# A colour bar's arrows, by whether values lie below its scale and above it.
_ARROWS = {
    (True, True): "both",
    (True, False): "min",
    (False, True): "max",
    (False, False): "neither",
}


def colour_scale(values: Array, reach: float | None = None) -> tuple[Normalize, str]:
    """Values of one sign use the whole scale; otherwise it is centred on zero.

    A few wild ones do not stretch it.
    """
    least = values.min()
    greatest = values.max()
    low = least
    high = greatest
    if len(values) >= _MANY_POINTS:
        low, high = np.quantile(values, _SCALE_QUANTILES)
    one_sign = least >= 0 or greatest <= 0 or low > 0 or high < 0
    if reach is None and low < high and one_sign:
        return Normalize(low, high), "viridis"
    half_range = reach or max(-low, high) or 1.0
    return CenteredNorm(0, half_range), "coolwarm_r"


def draw_field(ax: Any, layer: Layer, panel: Panel, label: str) -> Any:
    """Points on a scale that all of the panel's fields share. Returns a mark for the legend.

    Marked ones are discs, and the others small squares.
    """
    fields = [sibling for sibling in panel.layers if sibling.kind == "field"]
    values = np.concatenate([np.array(field.value, dtype=float) for field in fields])
    norm, colours = colour_scale(values, panel.scale_reach)
    marked = layer.style == "marked"
    marker = "o" if marked else "s"
    area = _mark_area(len(values))
    if len(fields) > 1 and not marked:
        area *= 0.4
    points = ax.scatter(
        layer.x,
        layer.y,
        c=layer.value,
        s=area,
        cmap=colours,
        norm=norm,
        rasterized=len(values) > _MOST_VECTOR_MARKS,
        marker=marker,
        linewidths=0,
        zorder=3 if marked else 2,
    )
    if layer is fields[0] and label:
        ax.figure.colorbar(points, ax=ax, label=label, shrink=0.8, extend=_arrows(values, norm))
    legend_size = 6 if marked else 3.5
    (legend_mark,) = ax.plot([], [], marker, color=GREY, markersize=legend_size)
    return legend_mark


def _mark_area(count: int) -> float:
    largest = 90 if count < _MANY_POINTS else 45
    return float(np.clip(_FIELD_AREA / count, 4, largest))


def _arrows(values: Array, norm: Normalize) -> str:
    scale_start = norm.vmin or 0
    scale_end = norm.vmax or 0
    some_below = bool(values.min() < scale_start)
    some_above = bool(values.max() > scale_end)
    return _ARROWS[some_below, some_above]


def add_scale_bar(ax: Any, panel: Panel) -> None:
    """A round length, of about a quarter of the map's extent."""
    unit = panel.scale_unit or ""
    aspect = panel.aspect or 1.0
    units_per_x = _DEGREE_METRES / METRES[unit] / aspect if unit else 1.0
    extent = max(ax.dataLim.width, ax.dataLim.height * aspect) * units_per_x
    if not 0 < extent < math.inf:
        return
    if extent < _SMALLER_UNIT_BELOW and unit in _SMALLER_UNIT:
        unit, factor = _SMALLER_UNIT[unit]
        extent *= factor
        units_per_x *= factor
    length = _round_down(extent / 4)
    label = f"{length:,g} {unit}".strip()
    bar = AnchoredSizeBar(ax.transData, length / units_per_x, label, "lower left", pad=0.4, sep=3)
    bar.patch.set(alpha=0.8, linewidth=0)
    ax.add_artist(bar)


def _round_down(length: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that is, up to rounding, within the length."""
    power = 10.0 ** math.floor(math.log10(length))
    candidates = [power * multiple for multiple in (1, 2, 5)]
    limit = length * (1 + 1e-9)
    return max(candidate for candidate in candidates if candidate <= limit)


def spots(figure: Any, chart: Chart) -> list[Spot]:
    """Each point with details: its distance from the left and the top in percent, and its text."""
    all_spots: list[Spot] = []
    for ax, panel in zip(figure.axes, chart.panels, strict=False):
        to_figure = ax.transData + figure.transFigure.inverted()
        for layer in panel.layers:
            if not layer.details or layer.kind == "line":
                continue
            places = to_figure.transform(np.column_stack([layer.x, layer.y]))
            for (x, y), text in zip(places.tolist(), _hover_texts(layer.details), strict=True):
                from_left = round(100 * x, 2)
                from_top = round(100 - 100 * y, 2)
                all_spots.append((from_left, from_top, text))
    stride = max(1, math.ceil(len(all_spots) / _MOST_SPOTS))
    return all_spots[::stride]


def _hover_texts(details: Mapping[str, Any]) -> Iterator[str]:
    """For each point, a line for each detail that it has."""
    headings = [formatting.heading(name) for name in details]
    columns = [formatting.column(name, values) for name, values in details.items()]
    for cells in zip(*columns, strict=True):
        lines = [f"{name}: {cell}" for name, cell in zip(headings, cells, strict=True) if cell]
        yield "\n".join(lines)
