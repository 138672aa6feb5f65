"""Figures as data, which a backend describes and a report draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from didspec.scalars import plain_values


@dataclass(frozen=True)
class Layer:
    """One set of marks.

    points, line: y at x, with an interval from `low` to `high` if given.
    dots: many small points.
    steps: y between consecutive edges x, with an interval if given.
    bars: counts y between edges x.
    ranges: intervals alone.
    across: points whose intervals run along x.
    field: points coloured by `value`.
    hline, vline: rules at y or x.

    Coordinates may be given as arrays, and are kept as lists. On a map, `details` has a value for
    each point, or one for a line: a reader sees them on hovering, and they are its properties in
    GeoJSON.
    """

    kind: Literal[
        "points", "dots", "line", "steps", "bars", "ranges", "field", "hline", "vline", "across"
    ]
    x: Any = ()
    y: Any = ()
    _: KW_ONLY
    low: Any = ()
    high: Any = ()
    value: Any = ()
    label: str = ""
    colour: int | None = 0  # an index into the palette; None is grey
    style: Literal["solid", "dashed", "faint", "marked", "cross"] = "solid"
    details: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for name in ("x", "y", "low", "high", "value"):
            object.__setattr__(self, name, plain_values(getattr(self, name)))
        if self.details is not None:
            details = {name: plain_values(values) for name, values in self.details.items()}
            object.__setattr__(self, "details", details)


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    layers: Sequence[Layer]
    _: KW_ONLY
    title: str = ""
    x_ticks: Sequence[tuple[float, str]] = ()
    y_ticks: Sequence[tuple[float, str]] = ()
    aspect: float | None = None
    log_x: bool = False
    scale_label: str = ""
    # Where the colour scale ends; by default near the largest value.
    scale_reach: float | None = None
    geographic: bool | None = None  # x is longitude and y latitude
    scale_unit: str | None = None  # of a geographic map's scale bar


@dataclass(frozen=True)
class Chart:
    """The data of a figure."""

    title: str
    panels: Sequence[Panel]
    caption: str = ""
    _: KW_ONLY
    stacked: bool = False  # panels share their x axis, one above the other
