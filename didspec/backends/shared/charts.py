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
    values, low, high = zip(
        *((row.estimate, row.conf_low, row.conf_high) for row in rows), strict=True
    )
    return Layer("points", x, values, low=low, high=high, label=label, colour=colour)


def side_by_side(rows: Sequence[Estimate], y_label: str) -> Panel:
    ticks = [(float(index), row.label) for index, row in enumerate(rows)]
    return Panel("", y_label, [ZERO, intervals(range(len(rows)), rows)], x_ticks=ticks)


def map_panel(view: FlatMap, layers: Sequence[Layer], scale_label: str = "") -> Panel:
    panel = Panel(*view.labels, layers, aspect=view.aspect, scale_label=scale_label)
    return panel if view.unit == "planar" else replace(panel, geographic=True, scale_unit=view.unit)
