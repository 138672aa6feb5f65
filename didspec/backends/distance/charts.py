"""Figures that rings and curve share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.distance.layout import Layout
from didspec.backends.distance.numerics.smoothing import local_linear
from didspec.results import Chart, Layer, Panel
from didspec.spatial.geometry import flat_map
from didspec.wording import format_number

_BANDWIDTH_SHARES = (0.15, 0.25, 0.4)
_SHOWN_ROWS = 1  # the random stream that picks the rows on the map
_MOST_DOTS = 4_000
_MOST_SITES = 200


def distance_charts(layout: Layout, edges: Sequence[float], context: Context) -> dict[str, Chart]:
    charts = {}
    if layout.after is not None or layout.form == "changes":
        charts["gradient"] = _gradient(layout)
    if layout.sample.geography is not None:
        charts["map"] = _map(layout, edges, context)
    return charts


def _gradient(layout: Layout) -> Chart:
    sample, request = layout.sample, layout.sample.request
    distance, outcome, weights = sample.numbers(request.options.dist), sample.outcome, sample.weights
    grid = np.linspace(distance.min(), distance.max(), 60)
    bandwidths = [share * float(np.ptp(grid)) for share in _BANDWIDTH_SHARES]
    sides = np.zeros(len(sample), dtype=bool) if layout.after is None else layout.after
    names = ("",) if layout.after is None else ("Before", "After")
    fits = local_linear(distance, outcome, weights, sides, grid, bandwidths)
    panels = [
        Panel(
            request.name(request.options.dist),
            request.name(request.outcome),
            [
                Layer("line", grid, fit[side], label=name, colour=side, style="dashed" if name == "Before" else "solid")
                for side, name in enumerate(names)
            ],
            title=f"Bandwidth {format_number(bandwidth, 2)}",
        )
        for bandwidth, fit in zip(bandwidths, fits, strict=True)
    ]
    caption = "Local linear fits with the Epanechnikov kernel, not adjusted for covariates or fixed effects."
    return Chart("The outcome over distance", panels, caption)


def _map(layout: Layout, edges: Sequence[float], context: Context) -> Chart:
    sample, geography = layout.sample, layout.sample.geography
    assert geography is not None
    shown = np.sort(context.rng(_SHOWN_ROWS).choice(len(sample), min(len(sample), _MOST_DOTS), replace=False))
    sites = np.unique(geography.nearest[sample.rows])
    used = geography.sites[sites]
    view = flat_map(used, geography.unit)
    outermost = sample.numbers(sample.options.dist)[shown] > edges[-2]
    points = geography.points[sample.rows[shown]]
    layers = [
        Layer("dots", *view.place(points[outermost]), label="Reference ring", colour=None, style="faint"),
        Layer("dots", *view.place(points[~outermost]), label="Inner rings"),
    ]
    if geography.plain and len(used) <= _MOST_SITES:
        radii = edges if len(edges) <= 5 else edges[-2:]
        layers.append(
            Layer(
                "line",
                *view.place(geography.places.outlines(sites, [radius for radius in radii if radius])),
                label="Ring edges",
                colour=1,
                style="faint",
            )
        )
    if len(shapes := geography.places.outlines(sites[:_MOST_SITES], [0])):
        layers.append(Layer("line", *view.place(shapes), label="Sites", colour=2))
    else:
        layers.append(Layer("points", *view.place(used[:_MOST_DOTS]), label="Sites", colour=1, style="cross"))
    caption = f"{len(shown):,} of the {len(sample):,} rows used, around the sites that are nearest to them."
    return Chart("Rows, sites and rings", [Panel(*view.labels, layers, aspect=view.aspect)], caption)
