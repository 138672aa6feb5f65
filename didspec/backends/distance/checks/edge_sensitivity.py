"""The first ring's effect as its edge moves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.distance.fitting.model import RingModel, fit_rings
from didspec.backends.distance.fitting.summed_rings import SummedRings
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.wording import estimate_row, measures
from didspec.errors import EstimationError
from didspec.results import Chart, Estimate, Panel, Table

_FEW_VALUES = 30  # with so few distinct distances, the edges tried are the distances themselves
_TITLE = "The first ring's effect as its edge varies"
_CAPTION = (
    "The estimate is the average effect only if the edge is where the effect ends. Agreement between nearby "
    "edges does not show that it is."
)


@dataclass(frozen=True, kw_only=True)
class EdgeEstimate:
    edge: float
    row: Estimate
    in_ring: int
    specified: bool = False
    failure: str = ""


def vary_first_edge(model: RingModel, chosen: Estimate, context: Context) -> list[EdgeEstimate]:
    layout, (first, *others) = model.layout, model.edges
    level = layout.sample.request.inference.level
    candidates = _candidates(layout.sample.options.inner or 0.0, first, others[0])
    if len(np.unique(layout.distance[:1_000])) <= _FEW_VALUES:
        between = np.unique(layout.distance[layout.distance < others[0]])
        candidates = (
            sorted({first, *between.tolist()}) if len(between) <= len(candidates) else candidates
        )
    estimates, summed = [], SummedRings.of(layout, [*candidates, *others])
    for edge in candidates:
        edges = [edge, *others]
        counts = summed.counts_at(edges) if summed else layout.counts(layout.rings(edges))
        row, failure = Estimate("ring"), ""
        if edge == first:
            row = chosen
        elif not counts.all():
            failure = "a ring is empty"
        elif summed and (effects := summed.effects_at(edges)):
            row = estimate_row("ring", 1, effects.interval(effects.only(0), level), label="")
        else:
            try:
                other = RingModel.of(model.reached, layout, edges)
                row = fit_rings(other, context, checked=False).row("ring", 1, index=0, label="")
            except EstimationError as error:
                failure = error.cause
        estimates.append(
            EdgeEstimate(
                edge=edge,
                row=row,
                in_ring=counts[0].sum(),
                specified=edge == first,
                failure=failure,
            )
        )
    return estimates


def edge_table(estimates: Sequence[EdgeEstimate]) -> Table:
    records = [
        {
            "edge": e.edge,
            **measures(e.row),
            "in_ring": e.in_ring,
            "note": "as specified" if e.specified else e.failure,
        }
        for e in estimates
    ]
    return Table.from_rows(_TITLE, records, _CAPTION)


def edge_chart(estimates: Sequence[EdgeEstimate], dist: str, outcome: str) -> Chart:
    layers = [ZERO]
    for colour, (label, specified) in enumerate((("Other edges", False), ("As specified", True))):
        if shown := [e for e in estimates if e.specified == specified and not e.failure]:
            layers.append(
                intervals(
                    [e.edge for e in shown], [e.row for e in shown], label=label, colour=colour
                )
            )
    return Chart(
        _TITLE, [Panel(f"{dist}: the first edge", f"Effect on {outcome}", layers)], _CAPTION
    )


def _candidates(low: float, chosen: float, high: float) -> list[float]:
    """At most ten round numbers between the neighbouring edges, and the chosen one."""
    rough = (high - low) / 10
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(
        power * multiple
        for multiple in (1, 2, 2.5, 5, 10)
        if power * multiple >= rough * (1 - 1e-9)
    )
    edges = [
        float(f"{edge:.12g}")
        for edge in step * np.arange(math.floor(low / step), math.ceil(high / step))
    ]
    return sorted({chosen, *(edge for edge in edges if low < edge < high)})
