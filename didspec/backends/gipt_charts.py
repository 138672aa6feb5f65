"""The figures of gipt."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from didspec.backends.gipt_targets import Bandwidth
from didspec.backends.sample import Request
from didspec.backends.wording import ZERO, percent
from didspec.results import Chart, Layer, Panel
from didspec.stats.arrays import Array
from didspec.stats.geometry import flat_map
from didspec.stats.inference import critical_value


def effect_map(request: Request, targets: Array, found: Bandwidth, significant: Array) -> Chart:
    local, names = found.local, [request.name(node) for node in request["loc"]]
    effect, level = f"Effect on {request.name(request.outcome)}", request.inference.level
    marked = f"Significant (q < {1 - level:.3g})"
    if len(names) == 1:
        order = np.argsort(targets[:, 0], kind="stable")
        x, y, margin = targets[order, 0], local.estimate[order], critical_value(level) * local.error[order]
        layers = [ZERO, Layer("line", x, y, y - margin, y + margin, label=f"Effect and {percent(level)} interval")]
        layers += [Layer("points", x[significant[order]], y[significant[order]], label=marked, colour=1)] * bool(
            significant.any()
        )
        return Chart(
            "The effect at each location",
            [Panel(names[0], effect, [*layers, *_unsolved(x, 0 * x, ~local.solved[order])])],
            "The line breaks at unsolved targets.",
        )
    x, y, labels, aspect = _coordinates(request, targets, names)
    layers = [
        Layer(
            "field",
            x[rows],
            y[rows],
            value=local.estimate[rows],
            label=label,
            style="marked" if label == marked else "solid",
        )
        for rows, label in ((local.solved & ~significant, "Not significant"), (significant, marked))
        if rows.any()
    ]
    caption = f"The kernel-smoothed effect around each target, at bandwidth {found.value:g}."
    if len(names) > 2:
        caption += f" Of the {len(names)} location columns, {names[0]} and {names[1]} are shown."
    return Chart(
        "The effect at each location",
        [Panel(*labels, [*layers, *_unsolved(x, y, ~local.solved)], aspect=aspect, scale_label=effect)],
        caption,
    )


def _unsolved(x: Array, y: Array, rows: Array) -> list[Layer]:
    return [Layer("points", x[rows], y[rows], label="Unsolved", colour=None, style="cross")] if rows.any() else []


def looks_geographic(request: Request, places: Array) -> bool:
    """Whether `loc` is named as [latitude, longitude], with or without a distance unit."""
    named = len(request["loc"]) == 2 and all(
        re.match(start, str(node), re.IGNORECASE) for start, node in zip(("lat", "lo?ng?"), request["loc"], strict=True)
    )
    return request["distance_unit"] != "planar" or bool(named and np.abs(places[:, 0]).max() <= 90)


def _coordinates(request: Request, targets: Array, names: Sequence[str]) -> tuple[Array, Array, tuple[str, str], float]:
    if not looks_geographic(request, targets):
        return targets[:, 0], targets[:, 1], (names[0], names[1]), 1.0
    view = flat_map(targets, "km")
    return *view.place(targets), (names[1], names[0]), view.aspect


def distribution(request: Request, effects: Array, average: float, overall: float) -> Chart:
    counts, edges = np.histogram(
        effects, bins=min(40, 1 + len(effects) // 5), range=(effects.min() - 1e-9, effects.max() + 1e-9)
    )
    layers = [Layer("bars", edges, counts), Layer("vline", [average], label="Their average", colour=1)]
    layers.append(Layer("vline", [overall], label="IPT on all rows", colour=None, style="dashed"))
    panel = Panel(f"Effect on {request.name(request.outcome)}", "Targets", layers)
    return Chart(
        "Distribution of the effects",
        [panel],
        "The spread includes sampling noise, so it overstates how much the true effect varies.",
    )


def criterion(found: Bandwidth) -> Chart:
    layers = [Layer("line", found.candidates, found.criterion, style="marked", label="Criterion")]
    layers.append(Layer("vline", [found.value], label=f"Chosen: {found.value:g}", colour=1, style="dashed"))
    panel = Panel("Bandwidth", "Leave-one-out squared error", layers, log_x=True)
    return Chart(
        "Choice of the bandwidth", [panel], "The least error among the bandwidths at which 95% of the targets solve."
    )
