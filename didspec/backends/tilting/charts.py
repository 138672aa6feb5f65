"""The figures of gipt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.shared.charts import ZERO, map_panel
from didspec.backends.tilting.bandwidths import ENOUGH_SOLVED, Bandwidth
from didspec.backends.tilting.local_fit import GiptFit
from didspec.backends.tilting.locations import looks_geographic
from didspec.backends.tilting.numerics.whole_map import critical_values
from didspec.backends.tilting.options import GiptOptions
from didspec.results import Chart, Layer, Panel
from didspec.spatial.geometry import FlatMap, flat_map
from didspec.stats.arrays import Array
from didspec.wording import percent

_TITLE = "The effect at each location"
_MOST_BARS = 40  # more are too thin to read
_TARGETS_IN_A_BAR = 5  # on average; with fewer, the bars show chance
_BARS_MARGIN = 1e-9  # so that the bars have a width where all the effects are equal


def _effect_label(request: Request[GiptOptions]) -> str:
    return f"Effect on {request.name(request.outcome)}"


def _significant_label(request: Request[GiptOptions]) -> str:
    return f"Significant (q < {1 - request.inference.level:.3g})"


def _crosses(x: Array, y: Array, details: dict[str, Array] | None = None) -> Layer:
    return Layer("points", x, y, label="Unsolved", colour=None, style="cross", details=details)


def effect_line(request: Request[GiptOptions], fit: GiptFit, significant: Array) -> Chart:
    """Where a location has one coordinate."""
    local = fit.local
    level = request.inference.level
    order = np.argsort(fit.targets[:, 0], kind="stable")
    x = fit.targets[order, 0]
    y = local.estimate[order]
    band = fit.band_margins[order]
    margin = critical_values((1 - level) / 2, local.freedom[order]) * local.error[order]
    label = f"Effect and {percent(level)} interval"
    layers = [
        ZERO,
        Layer("line", x, y, low=y - margin, high=y + margin, label=label),
        Layer("line", x, y - band, label="Uniform band", colour=None, style="dashed"),
        Layer("line", x, y + band, colour=None, style="dashed"),
    ]
    marked = significant[order]
    if marked.any():
        marked_label = _significant_label(request)
        layers.append(Layer("points", x[marked], y[marked], label=marked_label, colour=1))
    unsolved = ~local.solved[order]
    if unsolved.any():
        layers.append(_crosses(x[unsolved], 0 * x[unsolved]))
    panel = Panel(request.name(request.options.loc[0]), _effect_label(request), layers)
    return Chart(_TITLE, [panel], "The line breaks at unsolved targets.")


def effect_map(request: Request[GiptOptions], fit: GiptFit, significant: Array) -> Chart:
    local = fit.local
    names = [request.name(node) for node in request.options.loc]
    view = _view(request.options, fit.targets, names)
    x, y = view.place(fit.targets)
    numbers = np.arange(1, len(fit.targets) + 1)

    def coloured(shown: Array, label: str, style: Literal["solid", "marked"]) -> Layer:
        effects = local.estimate[shown]
        details = {"target": numbers[shown], "estimate": effects, "std_error": fit.errors[shown]}
        return Layer(
            "field", x[shown], y[shown], value=effects, label=label, details=details, style=style
        )

    not_significant = local.solved & ~significant
    unsolved = ~local.solved
    layers = []
    if not_significant.any():
        layers.append(coloured(not_significant, "Not significant", "solid"))
    if significant.any():
        layers.append(coloured(significant, _significant_label(request), "marked"))
    if unsolved.any():
        layers.append(_crosses(x[unsolved], y[unsolved], {"target": numbers[unsolved]}))
    caption = (
        f"The kernel-smoothed effect around each target, at bandwidth {fit.bandwidth.value:g}."
    )
    if len(names) > 2:
        caption += f" Of the {len(names)} location columns, {names[0]} and {names[1]} are shown."
    return Chart(_TITLE, [map_panel(view, layers, _effect_label(request))], caption)


def _view(options: GiptOptions, targets: Array, names: Sequence[str]) -> FlatMap:
    if not looks_geographic(options, targets):
        return replace(flat_map(targets, "planar"), labels=(names[0], names[1]))
    unit = "km" if options.distance_unit == "planar" else options.distance_unit
    return replace(flat_map(targets, unit), labels=(names[1], names[0]))


def distribution(request: Request[GiptOptions], fit: GiptFit) -> Chart:
    effects = fit.local.estimate[fit.local.solved]
    bar_count = min(_MOST_BARS, 1 + len(effects) // _TARGETS_IN_A_BAR)
    ends = (effects.min() - _BARS_MARGIN, effects.max() + _BARS_MARGIN)
    counts, edges = np.histogram(effects, bins=bar_count, range=ends)
    overall = fit.overall.interval.estimate
    layers = [
        Layer("bars", edges, counts),
        Layer("vline", [fit.average.estimate], label="Their average", colour=1),
        Layer("vline", [overall], label="IPT on all rows", colour=None, style="dashed"),
    ]
    panel = Panel(_effect_label(request), "Targets", layers)
    caption = (
        "The spread includes sampling noise, so it overstates how much the true effect varies."
    )
    return Chart("Distribution of the effects", [panel], caption)


def criterion(bandwidth: Bandwidth) -> Chart:
    chosen_label = f"Chosen: {bandwidth.value:g}"
    layers = [
        Layer("line", bandwidth.candidates, bandwidth.criterion, style="marked", label="Criterion"),
        Layer("vline", [bandwidth.value], label=chosen_label, colour=1, style="dashed"),
    ]
    panel = Panel("Bandwidth", "Leave-one-out squared error", layers, log_x=True)
    caption = (
        f"The least error among the bandwidths at which {ENOUGH_SOLVED:.0%} of the targets solve."
    )
    return Chart("Choice of the bandwidth", [panel], caption)
