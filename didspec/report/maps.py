"""What a map has beyond other figures: a colour scale, a scale bar, and places to hover over."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm, Normalize
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from didspec.report.contents import formatting
from didspec.results import Chart, Layer, Panel
from didspec.spatial.geometry import METRES
from didspec.stats.arrays import Array

_DEGREE_METRES = 111_195
_MOST_SPOTS = 10_000
_SMALLER_UNIT = {"km": ("m", 1_000), "mi": ("ft", 5_280)}


def colour_scale(values: Array, reach: float | None = None) -> tuple[Normalize, str]:
    """Values of one sign use the whole scale; otherwise it is centred on zero. A few wild ones do not stretch it."""
    low, high = (
        np.quantile(values, [0.02, 0.98]) if len(values) >= 50 else (values.min(), values.max())
    )
    if (
        reach is None
        and low < high
        and (values.min() >= 0 or values.max() <= 0 or low > 0 or high < 0)
    ):
        return Normalize(low, high), "viridis"
    return CenteredNorm(0, reach or max(-low, high) or 1.0), "coolwarm_r"


def draw_field(ax: Any, layer: Layer, panel: Panel, label: str) -> Any:
    """Points on a scale that all of the panel's fields share. Marked ones are discs, and the others small squares."""
    fields = [other for other in panel.layers if other.kind == "field"]
    values = np.concatenate([np.array(field.value, dtype=float) for field in fields])
    (norm, colours), marked = colour_scale(values, panel.scale_reach), layer.style == "marked"
    size = float(np.clip(40_000 / len(values), 4, 90 if len(values) < 50 else 45))
    drawn = ax.scatter(
        layer.x,
        layer.y,
        c=layer.value,
        s=size if marked or len(fields) == 1 else 0.4 * size,
        cmap=colours,
        norm=norm,
        rasterized=len(values) > 3_000,
        marker="o" if marked else "s",
        linewidths=0,
        zorder=2 + marked,
    )
    if layer is fields[0] and label:
        cut = (bool(values.min() < (norm.vmin or 0)), bool(values.max() > (norm.vmax or 0)))
        ends = {
            (True, True): "both",
            (True, False): "min",
            (False, True): "max",
            (False, False): "neither",
        }
        ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.8, extend=ends[cut])
    return ax.plot(
        [], [], "o" if marked else "s", color="#666666", markersize=6 if marked else 3.5
    )[0]


def add_scale_bar(ax: Any, panel: Panel) -> None:
    """A round length, of about a quarter of the map's extent."""
    unit, aspect = panel.scale_unit or "", panel.aspect or 1.0
    per_step = _DEGREE_METRES / METRES[unit] / aspect if unit else 1.0  # along x
    extent = max(ax.dataLim.width, ax.dataLim.height * aspect) * per_step
    if not 0 < extent < math.inf:
        return
    if extent < 0.4 and unit in _SMALLER_UNIT:
        unit, factor = _SMALLER_UNIT[unit]
        extent, per_step = extent * factor, per_step * factor
    power = 10.0 ** math.floor(math.log10(extent / 4))
    length = max(
        power * multiple for multiple in (1, 2, 5) if power * multiple <= extent / 4 * (1 + 1e-9)
    )
    bar = AnchoredSizeBar(
        ax.transData, length / per_step, f"{length:,g} {unit}".strip(), "lower left", pad=0.4, sep=3
    )
    bar.patch.set(alpha=0.8, linewidth=0)
    ax.add_artist(bar)


def spots(figure: Any, chart: Chart) -> list[tuple[float, float, str]]:
    """Each point that has details: its distance from the left and the top in percent, and its text."""
    found = []
    for ax, panel in zip(figure.axes, chart.panels, strict=False):
        for layer in panel.layers:
            if layer.details and layer.kind != "line":
                places = (ax.transData + figure.transFigure.inverted()).transform(
                    np.column_stack([layer.x, layer.y])
                )
                lines = [
                    [
                        f"{formatting.heading(name)}: {text}" if text else ""
                        for text in formatting.column(name, values)
                    ]
                    for name, values in layer.details.items()
                ]
                found += [
                    (round(100 * x, 2), round(100 - 100 * y, 2), "\n".join(filter(None, own)))
                    for (x, y), own in zip(places.tolist(), zip(*lines, strict=True), strict=True)
                ]
    return found[:: max(1, math.ceil(len(found) / _MOST_SPOTS))]
