"""Figures that rings and curve share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from didspec.backends.base.context import Context
from didspec.backends.distance.numerics.smoothing import local_linear
from didspec.backends.distance.rows.layout import Layout
from didspec.backends.distance.rows.spans import distance_label
from didspec.backends.shared.charts import map_panel
from didspec.results import Chart, Layer, Panel
from didspec.spatial.geometry import FlatMap, flat_map
from didspec.spatial.site_shapes import Geography
from didspec.stats.arrays import Array
from didspec.wording import format_number, percent

# Of the range of distances. Three let a reader see which features outlast the smoothing.
_BANDWIDTH_SHARES = (0.15, 0.25, 0.4)
_GRID_POINTS = 60  # enough for a line to look smooth
_SHOWN_ROWS = 1  # the random stream that picks the rows on the map
# More marks than these hide what lies under them, and swell the report.
_MOST_DOTS = 4_000
_MOST_OUTLINED_SITES = 200
_MOST_RULED_EDGES = 12
_MOST_OUTLINED_EDGES = 5


def distance_charts(layout: Layout, edges: Sequence[float], context: Context) -> dict[str, Chart]:
    charts = {}
    if layout.after is not None or layout.form == "changes":
        charts["gradient"] = _gradient(layout, edges)
    if layout.sample.geography is not None:
        charts["map"] = _map(layout, edges, context)
    return charts


def _gradient(layout: Layout, edges: Sequence[float]) -> Chart:
    sample = layout.sample
    request = sample.request
    level = request.inference.level
    distance = sample.numbers(request.options.dist)
    grid = np.linspace(distance.min(), distance.max(), _GRID_POINTS)
    bandwidths = [share * float(np.ptp(grid)) for share in _BANDWIDTH_SHARES]
    sides = np.zeros(len(sample), dtype=bool) if layout.after is None else layout.after
    curves = local_linear(distance, sample.outcome, sample.weights, sides, grid, bandwidths)
    critical = special.ndtri((1 + level) / 2)
    outcome = request.name(request.outcome)
    panels = []
    for bandwidth, (fits, errors) in zip(bandwidths, curves, strict=True):
        layers = []
        if len(edges) <= _MOST_RULED_EDGES:
            layers.append(Layer("vline", edges[:-1], label="Ring edges", colour=None))
        layers.extend(_fitted_lines(layout, grid, fits, critical * errors))
        title = f"Bandwidth {format_number(bandwidth, 2)}"
        panels.append(Panel(distance_label(sample), outcome, layers, title=title))
    caption = (
        f"Local linear fits with the Epanechnikov kernel, and pointwise {percent(level)} bands "
        "that take the rows as independent. They are not adjusted for covariates or fixed effects."
    )
    if layout.sites and layout.sites.size > 1:
        caption += " The sites are pooled, so their dates and levels also part the lines."
    return Chart("The outcome over distance", panels, caption)


def _fitted_lines(layout: Layout, grid: Array, fits: Array, margins: Array) -> list[Layer]:
    """A line before and a line after, or one alone for a change."""
    low = fits - margins
    high = fits + margins
    if layout.after is None:
        return [Layer("line", grid, fits[0], low=low[0], high=high[0])]
    return [
        Layer("line", grid, fits[0], low=low[0], high=high[0], label="Before", style="dashed"),
        Layer("line", grid, fits[1], low=low[1], high=high[1], label="After", colour=1),
    ]


def _map(layout: Layout, edges: Sequence[float], context: Context) -> Chart:
    sample = layout.sample
    geography = sample.geography
    assert geography is not None
    dot_count = min(len(sample), _MOST_DOTS)
    shown = np.sort(context.rng(_SHOWN_ROWS).choice(len(sample), dot_count, replace=False))
    in_reference = sample.numbers(sample.options.dist)[shown] > edges[-2]
    points = geography.points[sample.rows[shown]]
    sites, row_counts = np.unique(geography.nearest[sample.rows], return_counts=True)
    view = flat_map(geography.sites[sites], geography.unit)
    reference_dots = view.place(points[in_reference])
    inner_dots = view.place(points[~in_reference])
    centres = view.place(geography.sites[sites])
    details = {"site": [geography.names[site] for site in sites.tolist()], "rows": row_counts}
    layers = [
        Layer("dots", *reference_dots, label="Reference ring", colour=None, style="faint"),
        Layer("dots", *inner_dots, label="Inner rings"),
        *_edge_outlines(geography, sites, edges, view),
        *_site_shapes(geography, sites, view),
        Layer("points", *centres, label="Sites", colour=1, style="cross", details=details),
    ]
    caption = (
        f"{dot_count:,} of the {len(sample):,} rows used, "
        "around the sites that are nearest to them."
    )
    return Chart("Rows, sites and rings", [map_panel(view, layers)], caption)


def _edge_outlines(
    geography: Geography, sites: Array, edges: Sequence[float], view: FlatMap
) -> list[Layer]:
    """Of many rings, only the reference ring is outlined."""
    if not geography.plain or len(sites) > _MOST_OUTLINED_SITES:
        return []
    radii = edges if len(edges) <= _MOST_OUTLINED_EDGES else edges[-2:]
    layers = []
    for radius in radii:
        if radius == 0:
            continue
        x, y = view.place(geography.places.outlines(sites, [radius]))
        details = {"edge": [radius]}
        layer = Layer("line", x, y, label="Ring edges", colour=1, style="faint", details=details)
        layers.append(layer)
    return layers


def _site_shapes(geography: Geography, sites: Array, view: FlatMap) -> list[Layer]:
    shapes = geography.places.outlines(sites[:_MOST_OUTLINED_SITES], [0])
    if not len(shapes):
        return []
    return [Layer("line", *view.place(shapes), label="Shapes of the sites", colour=2, details={})]
