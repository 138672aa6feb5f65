"""The figures of gipt."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from didspec.backends.base.request import Request
from didspec.backends.shared.charts import ZERO, map_panel
from didspec.backends.tilting.options import GiptOptions
from didspec.backends.tilting.targets import Bandwidth
from didspec.results import Chart, Layer, Panel
from didspec.spatial.geometry import FlatMap, flat_map
from didspec.stats.arrays import Array
from didspec.wording import percent


def effect_line(
    request: Request[GiptOptions],
    targets: Array,
    bandwidth: Bandwidth,
    significant: Array,
    band_margins: Array,
) -> Chart:
    """Where a location has one coordinate."""
    local, level, order = (
        bandwidth.local,
        request.inference.level,
        np.argsort(targets[:, 0], kind="stable"),
    )
    x, y, band = targets[order, 0], local.estimate[order], band_margins[order]
    margin = (
        -special.stdtrit(np.minimum(local.freedom, 1e12), (1 - level) / 2)[order]
        * local.error[order]
    )
    layers = [
        ZERO,
        Layer(
            "line",
            x,
            y,
            low=y - margin,
            high=y + margin,
            label=f"Effect and {percent(level)} interval",
        ),
        Layer("line", x, y - band, label="Uniform band", colour=None, style="dashed"),
        Layer("line", x, y + band, colour=None, style="dashed"),
    ]
    if significant.any():
        layers.append(
            Layer(
                "points",
                x[significant[order]],
                y[significant[order]],
                label=_marked(level),
                colour=1,
            )
        )
    layers += _unsolved(x, 0 * x, ~local.solved[order], mapped=False)
    panel = Panel(
        request.name(request.options.loc[0]), f"Effect on {request.name(request.outcome)}", layers
    )
    return Chart("The effect at each location", [panel], "The line breaks at unsolved targets.")


def _marked(level: float) -> str:
    return f"Significant (q < {1 - level:.3g})"


def effect_map(
    request: Request[GiptOptions],
    targets: Array,
    bandwidth: Bandwidth,
    significant: Array,
    errors: Array,
) -> Chart:
    local, names = bandwidth.local, [request.name(node) for node in request.options.loc]
    effect, marked = f"Effect on {request.name(request.outcome)}", _marked(request.inference.level)
    view = _view(request, targets, names)
    (x, y), numbers = view.place(targets), np.arange(1, len(targets) + 1)
    layers = [
        Layer(
            "field",
            x[rows],
            y[rows],
            value=local.estimate[rows],
            label=label,
            details={
                "target": numbers[rows],
                "estimate": local.estimate[rows],
                "std_error": errors[rows],
            },
            style="marked" if label == marked else "solid",
        )
        for rows, label in ((local.solved & ~significant, "Not significant"), (significant, marked))
        if rows.any()
    ]
    caption = f"The kernel-smoothed effect around each target, at bandwidth {bandwidth.value:g}."
    if len(names) > 2:
        caption += f" Of the {len(names)} location columns, {names[0]} and {names[1]} are shown."
    return Chart(
        "The effect at each location",
        [map_panel(view, [*layers, *_unsolved(x, y, ~local.solved)], effect)],
        caption,
    )


def _unsolved(x: Array, y: Array, rows: Array, mapped: bool = True) -> list[Layer]:
    details = {"target": np.flatnonzero(rows) + 1} if mapped else None
    return (
        [
            Layer(
                "points",
                x[rows],
                y[rows],
                label="Unsolved",
                colour=None,
                style="cross",
                details=details,
            )
        ]
        if rows.any()
        else []
    )


def looks_geographic(request: Request[GiptOptions], places: Array) -> bool:
    """Whether `loc` is named as [latitude, longitude], with or without a distance unit."""
    named = len(request.options.loc) == 2 and all(
        re.match(start, str(node), re.IGNORECASE)
        for start, node in zip(("lat", "lo?ng?"), request.options.loc, strict=True)
    )
    return request.options.distance_unit != "planar" or bool(
        named and np.abs(places[:, 0]).max() <= 90
    )


def _view(request: Request[GiptOptions], targets: Array, names: Sequence[str]) -> FlatMap:
    if not looks_geographic(request, targets):
        return replace(flat_map(targets, "planar"), labels=(names[0], names[1]))
    unit = request.options.distance_unit
    return replace(
        flat_map(targets, "km" if unit == "planar" else unit), labels=(names[1], names[0])
    )


def distribution(
    request: Request[GiptOptions], effects: Array, average: float, overall: float
) -> Chart:
    counts, edges = np.histogram(
        effects,
        bins=min(40, 1 + len(effects) // 5),
        range=(effects.min() - 1e-9, effects.max() + 1e-9),
    )
    layers = [
        Layer("bars", edges, counts),
        Layer("vline", [average], label="Their average", colour=1),
    ]
    layers.append(Layer("vline", [overall], label="IPT on all rows", colour=None, style="dashed"))
    panel = Panel(f"Effect on {request.name(request.outcome)}", "Targets", layers)
    return Chart(
        "Distribution of the effects",
        [panel],
        "The spread includes sampling noise, so it overstates how much the true effect varies.",
    )


def criterion(bandwidth: Bandwidth) -> Chart:
    layers = [
        Layer("line", bandwidth.candidates, bandwidth.criterion, style="marked", label="Criterion")
    ]
    layers.append(
        Layer(
            "vline",
            [bandwidth.value],
            label=f"Chosen: {bandwidth.value:g}",
            colour=1,
            style="dashed",
        )
    )
    panel = Panel("Bandwidth", "Leave-one-out squared error", layers, log_x=True)
    return Chart(
        "Choice of the bandwidth",
        [panel],
        "The least error among the bandwidths at which 95% of the targets solve.",
    )
