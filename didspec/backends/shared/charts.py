"""Marks and panels that several families draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from didspec.results import Estimate, Layer, Panel
from didspec.spatial.geometry import FlatMap

ZERO = Layer("hline", y=[0], colour=None)


def intervals(
    x: Sequence[float], rows: Sequence[Estimate], *, label: str = "", colour: int = 0
) -> Layer:
    values = [row.estimate for row in rows]
    low = [row.conf_low for row in rows]
    high = [row.conf_high for row in rows]
    return Layer("points", x, values, low=low, high=high, label=label, colour=colour)


def side_by_side(rows: Sequence[Estimate], y_label: str) -> Panel:
    ticks = [(float(index), row.label) for index, row in enumerate(rows)]
    marks = intervals(range(len(rows)), rows)
    return Panel("", y_label, [ZERO, marks], x_ticks=ticks)


def map_panel(view: FlatMap, layers: Sequence[Layer], scale_label: str = "") -> Panel:
    panel = Panel(*view.labels, layers, aspect=view.aspect, scale_label=scale_label)
    if view.unit == "planar":
        return panel
    return replace(panel, geographic=True, scale_unit=view.unit)
