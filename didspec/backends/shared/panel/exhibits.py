"""Tables and the figure that describe a panel, whatever is estimated on it."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from didspec.backends.shared.descriptives import describe_arms
from didspec.backends.shared.panel.data import PanelData
from didspec.results import Chart, Layer, Panel, Table

_MOST_NAMED_COHORTS = 25
_MOST_NAMED_PERIODS = 8
_BREAK = (np.nan, np.nan)  # lifts the pen between two stretches of a line


def descriptives(panel: PanelData) -> Table:
    return describe_arms(panel.sample, panel.treated, panel.owners)


def _cohort_sizes(panel: PanelData) -> Counter[int]:
    """An owner whose start is past the data counts as never treated."""
    starts = np.where(panel.start > panel.last_tick, panel.never, panel.start)
    distinct, counts = np.unique(starts, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))


def cohort_table(panel: PanelData) -> Table:
    sizes = _cohort_sizes(panel)
    starts = [str(panel.clock.value_at(start)) for start in panel.cohorts]
    columns = {
        "start": [*starts, "never"],
        f"{panel.noun}s": [sizes[start] for start in [*panel.cohorts, panel.never]],
    }
    return Table.of(f"{panel.noun.capitalize()}s in each cohort", columns)


def period_ticks(panel: PanelData, side_by_side: int = 1) -> list[tuple[float, str]]:
    """Names for an axis of positions, fewer where several such axes share the width."""
    every = math.ceil(panel.clock.size * side_by_side / _MOST_NAMED_PERIODS)
    positions = range(0, panel.clock.size, every)
    return [(float(position), str(panel.clock.value(position))) for position in positions]


def adoption_chart(panel: PanelData) -> Chart:
    """A line for each cohort, dashed until it starts."""
    sizes = _cohort_sizes(panel)
    untreated: list[tuple[float, float]] = []
    treated: list[tuple[float, float]] = []
    ticks = []
    for line, start in enumerate(sizes):
        edge = int(panel.position_of(start)) - 0.5
        untreated += [(-0.5, -line), (edge, -line), _BREAK]
        name: object = "Never"
        if start < panel.never:
            treated += [(edge, -line), (panel.clock.size - 0.5, -line), _BREAK]
            name = panel.clock.value_at(start)
        ticks.append((-float(line), f"{name} ({sizes[start]:,})"))
    layers = [
        Layer("line", *np.transpose(untreated), label="Untreated", colour=None, style="dashed"),
        Layer("line", *np.transpose(treated), label="Treated", colour=1),
    ]
    axes = Panel(
        panel.sample.request.name(panel.clock.node),
        f"Start ({panel.noun}s)",
        layers,
        x_ticks=period_ticks(panel),
        y_ticks=ticks[:: math.ceil(len(ticks) / _MOST_NAMED_COHORTS)],
    )
    return Chart("Who is treated when", [axes])
