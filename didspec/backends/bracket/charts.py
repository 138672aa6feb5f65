"""The figures of a bracket."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from didspec.backends.bracket.fit import BracketFit
from didspec.backends.bracket.groups import Groups
from didspec.backends.bracket.numerics.bounds import widening
from didspec.backends.bracket.numerics.sides import CONTROLS, TREATED
from didspec.backends.shared.charts import ZERO
from didspec.results import Chart, Layer, Panel
from didspec.stats.arrays import Array
from didspec.wording import percent

_NAMES = ("Treated", "Control a", "Control b")
_MOST_TICKS = 6  # dates and names are long, and more would overlap


def bracket_charts(groups: Groups, fit: BracketFit) -> dict[str, Chart]:
    request = groups.sample.request
    outcome = request.name(request.outcome)
    charts = {
        "bounds": _bounds_chart(groups, fit, outcome),
        "trends": _trends_chart(groups, fit.means, outcome),
        "gaps": _gaps_chart(groups, fit.means, outcome),
    }
    if fit.intervals and np.isfinite(fit.intervals[0].effect).all():
        charts["slack"] = _slack_chart(groups, fit, outcome)
    return charts


def _has_numeric_time(groups: Groups) -> bool:
    column = groups.sample.clock.column
    return column.kind == "number" and not column.labels


def _places(groups: Groups) -> Array:
    """Where each period lies along the axis."""
    if _has_numeric_time(groups):
        return groups.periods.levels
    return np.arange(groups.periods.size)


def _time_panel(groups: Groups, y_label: str, layers: Sequence[Layer], first: int = 0) -> Panel:
    """A panel of the periods from the position `first` on."""
    request = groups.sample.request
    clock = groups.sample.clock
    ticks = []
    if not _has_numeric_time(groups):
        step = math.ceil((clock.size - first) / _MOST_TICKS)
        for position in range(first, clock.size, step):
            ticks.append((float(position), clock.show(position)))
    return Panel(request.name(request.roles["time"]), y_label, layers, x_ticks=ticks)


def _onset(groups: Groups) -> Layer:
    places = _places(groups)
    between = (places[groups.start - 1] + places[groups.start]) / 2
    return Layer("vline", [between], colour=None, style="dashed", label="Treatment starts")


def _group_line(groups: Groups, side: int, values: Array) -> Layer:
    return Layer("line", _places(groups), values, label=_NAMES[side], colour=side, style="marked")


def _interval_label(groups: Groups) -> str:
    return f"{percent(groups.sample.request.inference.level)} interval for the effect"


def _bounds_chart(groups: Groups, fit: BracketFit, outcome: str) -> Chart:
    places = _places(groups)[groups.start :]
    room = widening(groups.sample.options.slack, len(places))
    layers = [ZERO]
    if fit.intervals:
        low, high = (fit.effects + room).T
        layers.append(Layer("points", places, low=low, high=high, label=_interval_label(groups)))
    lower, upper = (fit.bounds + room).T
    layers.append(Layer("ranges", places, low=lower, high=upper, label="Bounds"))
    panel = _time_panel(groups, f"Effect on {outcome}", layers, groups.start)
    caption = "The bounds add up from the start, so they widen over time."
    return Chart("Bounds on the effect", [panel], caption)


def _trends_chart(groups: Groups, means: Array, outcome: str) -> Chart:
    lines = [_group_line(groups, side, path) for side, path in enumerate(means)]
    panel = _time_panel(groups, f"Mean {outcome}", [*lines, _onset(groups)])
    return Chart("The three groups over time", [panel])


def _gaps_chart(groups: Groups, means: Array, outcome: str) -> Chart:
    lines = [_group_line(groups, side, means[side] - means[TREATED]) for side in CONTROLS]
    panel = _time_panel(groups, f"Gap in {outcome}", [*lines, _onset(groups)])
    caption = "Before the start, the two lines should not move the same way."
    return Chart("Each control's gap to the treated group", [panel], caption)


def _slack_chart(groups: Groups, fit: BracketFit, outcome: str) -> Chart:
    """Of the first treated period."""
    low, high = fit.effects[0]
    lower, upper = fit.bounds[0]
    breakdown = max(low, -high)
    # The axis passes the breakdown value and the spec's own slack, and has a length without them.
    longest = max(2 * breakdown, abs(high - low) / 2, 1.2 * groups.sample.options.slack)
    slack = np.array([0, longest])
    label = _interval_label(groups)
    layers = [
        ZERO,
        Layer("line", slack, low=low - slack, high=high + slack, label=label, style="faint"),
        Layer("line", slack, low=lower - slack, high=upper + slack, label="Bounds"),
    ]
    if breakdown > 0:
        mark = Layer("vline", [breakdown], colour=1, style="dashed", label="Breakdown value")
        layers.append(mark)
    start = groups.sample.clock.show(groups.start)
    panel = Panel("Slack in each period", f"Effect on {outcome} at {start}", layers)
    caption = "Slack is how far the untreated change may fall outside the bracket."
    return Chart("The interval as the slack grows", [panel], caption)
