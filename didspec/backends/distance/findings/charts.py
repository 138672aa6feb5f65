"""Figures that rings and curve share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from didspec.backends.base.context import Context
from didspec.backends.distance.numerics.smoothing import local_linear
from didspec.backends.distance.rows.layout import Layout, distance_label
from didspec.backends.shared.charts import map_panel
from didspec.results import Chart, Layer, Panel
from didspec.spatial.geometry import flat_map
from didspec.wording import format_number, percent

_BANDWIDTH_SHARES = (0.15, 0.25, 0.4)
_SHOWN_ROWS = 1  # the random stream that picks the rows on the map
_MOST_DOTS = 4_000
_MOST_SITES = 200
_MOST_EDGES = 12


def distance_charts(layout: Layout, edges: Sequence[float], context: Context) -> dict[str, Chart]:
    charts = {}
    if layout.after is not None or layout.form == "changes":
        charts["gradient"] = _gradient(layout, edges)
    if layout.sample.geography is not None:
        charts["map"] = _map(layout, edges, context)
    return charts


def _gradient(layout: Layout, edges: Sequence[float]) -> Chart:
    sample, request = layout.sample, layout.sample.request
    distance, outcome, weights = (
        sample.numbers(request.options.dist),
        sample.outcome,
        sample.weights,
    )
    grid = np.linspace(distance.min(), distance.max(), 60)
    bandwidths = [share * float(np.ptp(grid)) for share in _BANDWIDTH_SHARES]
    sides = np.zeros(len(sample), dtype=bool) if layout.after is None else layout.after
    names = ("",) if layout.after is None else ("Before", "After")
    critical, panels = special.ndtri((1 + request.inference.level) / 2), []
    for bandwidth, (fit, error) in zip(
        bandwidths, local_linear(distance, outcome, weights, sides, grid, bandwidths), strict=True
    ):
        layers = (
            [Layer("vline", edges[:-1], label="Ring edges", colour=None)]
            if len(edges) <= _MOST_EDGES
            else []
        )
        for side, name in enumerate(names):
            low, high = fit[side] - critical * error[side], fit[side] + critical * error[side]
            layers.append(
                Layer(
                    "line",
                    grid,
                    fit[side],
                    low=low,
                    high=high,
                    label=name,
                    colour=side,
                    style="dashed" if name == "Before" else "solid",
                )
            )
        title = f"Bandwidth {format_number(bandwidth, 2)}"
        panels.append(
            Panel(distance_label(sample), request.name(request.outcome), layers, title=title)
        )
    caption = (
        f"Local linear fits with the Epanechnikov kernel, and pointwise {percent(request.inference.level)} bands that "
        "take the rows as independent. They are not adjusted for covariates or fixed effects."
    )
    if layout.sites and layout.sites.size > 1:
        caption += " The sites are pooled, so their dates and levels also part the lines."
    return Chart("The outcome over distance", panels, caption)


def _map(layout: Layout, edges: Sequence[float], context: Context) -> Chart:
    sample, geography = layout.sample, layout.sample.geography
    assert geography is not None
    shown = np.sort(
        context.rng(_SHOWN_ROWS).choice(len(sample), min(len(sample), _MOST_DOTS), replace=False)
    )
    sites = np.unique(geography.nearest[sample.rows])
    used = geography.sites[sites]
    view = flat_map(used, geography.unit)
    outermost = sample.numbers(sample.options.dist)[shown] > edges[-2]
    points = geography.points[sample.rows[shown]]
    layers = [
        Layer(
            "dots",
            *view.place(points[outermost]),
            label="Reference ring",
            colour=None,
            style="faint",
        ),
        Layer("dots", *view.place(points[~outermost]), label="Inner rings"),
    ]
    if geography.plain and len(used) <= _MOST_SITES:
        for radius in filter(None, edges if len(edges) <= 5 else edges[-2:]):
            outline, details = (
                view.place(geography.places.outlines(sites, [radius])),
                {"edge": [radius]},
            )
            layers.append(
                Layer(
                    "line", *outline, label="Ring edges", colour=1, style="faint", details=details
                )
            )
    if len(shapes := geography.places.outlines(sites[:_MOST_SITES], [0])):
        layers.append(
            Layer("line", *view.place(shapes), label="Shapes of the sites", colour=2, details={})
        )
    nearest = np.searchsorted(sites, geography.nearest[sample.rows])
    about = {
        "site": [geography.names[site] for site in sites.tolist()],
        "rows": np.bincount(nearest),
    }
    layers.append(
        Layer("points", *view.place(used), label="Sites", colour=1, style="cross", details=about)
    )
    caption = f"{len(shown):,} of the {len(sample):,} rows used, around the sites that are nearest to them."
    return Chart("Rows, sites and rings", [map_panel(view, layers)], caption)
