"""The figures of a bracket."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.bracket.groups import Groups
from didspec.backends.shared.charts import ZERO
from didspec.results import Chart, Layer, Panel
from didspec.stats.arrays import Array
from didspec.wording import percent

_NAMES = ("Treated", "Control a", "Control b")


def bracket_charts(
    groups: Groups, means: Array, bounds: Array, effect: Array | None
) -> dict[str, Chart]:
    """`bounds` and `effect` are (periods from start, 2), with no slack."""
    sample, request, start = groups.sample, groups.sample.request, groups.start
    time, outcome = request.roles["time"], request.name(request.outcome)
    numeric = sample.columns[time].kind == "number" and not sample.columns[time].labels
    x = groups.periods.levels if numeric else np.arange(groups.periods.size)

    def panel(y_label: str, layers: Sequence[Layer], first: int = 0) -> Panel:
        shown = range(first, len(x), -(-(len(x) - first) // 6))
        ticks = [] if numeric else [(float(code), sample.show_period(code)) for code in shown]
        return Panel(request.name(time), y_label, layers, x_ticks=ticks)

    onset = Layer(
        "vline",
        [(x[start - 1] + x[start]) / 2],
        colour=None,
        style="dashed",
        label="Treatment starts",
    )
    trends = [
        Layer("line", x, line, label=name, colour=side, style="marked")
        for side, (name, line) in enumerate(zip(_NAMES, means, strict=True))
    ]
    gaps = [
        Layer("line", x, means[side] - means[0], label=_NAMES[side], colour=side, style="marked")
        for side in (1, 2)
    ]
    elapsed = np.arange(1, len(bounds) + 1)
    widening = request.options.slack * np.outer(elapsed, [-1, 1])
    interval = f"{percent(request.inference.level)} interval for the effect"
    over_time = [ZERO]
    if effect is not None:
        low, high = (effect + widening).T
        over_time.append(Layer("points", x[start:], low=low, high=high, label=interval))
    low, high = (bounds + widening).T
    over_time.append(Layer("ranges", x[start:], low=low, high=high, label="Bounds"))
    charts = {
        "bounds": Chart(
            "Bounds on the effect",
            [panel(f"Effect on {outcome}", over_time, start)],
            "The bounds add up from the start, so they widen over time.",
        ),
        "trends": Chart("The three groups over time", [panel(f"Mean {outcome}", [*trends, onset])]),
        "gaps": Chart(
            "Each control's gap to the treated group",
            [panel(f"Gap in {outcome}", [*gaps, onset])],
            "Before the start, the two lines should not move the same way.",
        ),
    }
    if effect is not None and np.isfinite(effect[0]).all():
        slack = np.array(
            [
                0,
                max(
                    2 * max(effect[0, 0], -effect[0, 1]),
                    np.ptp(effect[0]) / 2,
                    1.2 * request.options.slack,
                ),
            ]
        )
        layers = [
            ZERO,
            Layer(
                "line",
                slack,
                low=effect[0, 0] - slack,
                high=effect[0, 1] + slack,
                label=interval,
                style="faint",
            ),
        ]
        layers.append(
            Layer(
                "line", slack, low=bounds[0, 0] - slack, high=bounds[0, 1] + slack, label="Bounds"
            )
        )
        if (breakdown := max(effect[0, 0], -effect[0, 1])) > 0:
            layers.append(
                Layer("vline", [breakdown], colour=1, style="dashed", label="Breakdown value")
            )
        slack_panel = Panel(
            "Slack in each period", f"Effect on {outcome} at {sample.show_period(start)}", layers
        )
        charts["slack"] = Chart(
            "The interval as the slack grows",
            [slack_panel],
            "Slack is how far the untreated change may fall outside the bracket.",
        )
    return charts
