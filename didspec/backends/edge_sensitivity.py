"""The first ring's effect as its edge moves."""

from __future__ import annotations

import math

import numpy as np

from didspec.backends import distance
from didspec.backends.wording import ZERO, intervals
from didspec.errors import EstimationError
from didspec.results import Chart, Estimate, Panel, Table


def edge_sensitivity(layout: distance.Layout, chosen: Estimate) -> tuple[Table, Chart]:
    request = layout.sample.request
    first, *others = request["edges"]
    records, found = [], {}
    for edge in _candidates(request["inner"] or 0.0, first, others[0]):
        rings = layout.rings([edge, *others])
        counts = layout.counts(rings)
        row, note = chosen, "as specified"
        if edge != first:
            try:
                if not counts.all():
                    raise EstimationError("a ring is empty")
                row, note = distance.ring_regression(layout, rings).row("ring", 1, 0, ""), ""
            except EstimationError as error:
                row, note = Estimate("ring"), error.cause
        if row.estimate is not None:
            found[edge] = row
        measures = {name: getattr(row, name) for name in ("estimate", "std_error", "conf_low", "conf_high")}
        records.append({"edge": edge, **measures, "in_ring": counts[0].sum(), "note": note})
    caption = (
        "The estimate is the average effect only if the edge is where the effect ends. Agreement between nearby "
        "edges does not show that it is."
    )
    moved = {edge: row for edge, row in found.items() if edge != first}
    layers = [ZERO, *([intervals(list(moved), list(moved.values()), "Other edges")] if moved else [])]
    layers.append(intervals([first], [chosen], "As specified", 1))
    panel = Panel(f"First edge ({request.name(request['dist'])})", f"Effect on {request.name(request.outcome)}", layers)
    title = "The first ring's effect as its edge varies"
    return Table.from_rows(title, records, caption), Chart(title, [panel], caption)


def _candidates(low: float, chosen: float, high: float) -> list[float]:
    """At most ten round numbers between the neighbouring edges, and the chosen one."""
    rough = (high - low) / 10
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * multiple for multiple in (1, 2, 2.5, 5, 10) if power * multiple >= rough * (1 - 1e-9))
    edges = [float(f"{edge:.12g}") for edge in step * np.arange(math.floor(low / step), math.ceil(high / step))]
    return sorted({chosen, *(edge for edge in edges if low < edge < high)})
