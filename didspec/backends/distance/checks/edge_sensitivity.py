"""The first ring's effect as its edge moves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.distance.fitting.model import RingModel, fit_rings
from didspec.backends.distance.fitting.summed_rings import SummedRings
from didspec.backends.distance.rows.layout import Layout
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.wording import estimate_row, measures
from didspec.errors import EstimationError, Unavailable
from didspec.results import Chart, Estimate, Panel, Table

# Each edge costs a fit, and ten show the trend.
_MOST_STEPS = 10
_ROUND_MULTIPLES = (1, 2, 2.5, 5, 10)
# Lets a step of 0.1 serve a range that rounding has made a hair longer than 1.
_STEP_ROUNDING = 1e-9
# So few distinct values in the first rows suggest distances that count blocks. Only then is it
# worth sorting all the rows to find them.
_ROWS_TO_GLANCE_AT = 1_000
_FEW_VALUES = 30
_TITLE = "The first ring's effect as its edge varies"
_CAPTION = (
    "The estimate is the average effect only if the edge is where the effect ends. Agreement "
    "between nearby edges does not show that it is."
)


@dataclass(frozen=True, kw_only=True)
class EdgeEstimate:
    edge: float
    row: Estimate | Unavailable
    in_ring: int
    specified: bool = False


def vary_first_edge(model: RingModel, chosen: Estimate, context: Context) -> list[EdgeEstimate]:
    layout = model.layout
    first_edge, *farther_edges = model.edges
    candidates = _candidates(layout, first_edge, farther_edges[0])
    summed = SummedRings.of(layout, [*candidates, *farther_edges])
    estimates = []
    for edge in candidates:
        edges = [edge, *farther_edges]
        counts = summed.counts_at(edges) if summed else layout.counts(layout.rings(edges))
        specified = edge == first_edge
        row: Estimate | Unavailable
        if specified:
            row = chosen
        elif counts.all():
            row = _first_ring_at(edges, model, summed, context)
        else:
            row = Unavailable("a ring is empty")
        in_ring = counts[0].sum()
        estimates.append(EdgeEstimate(edge=edge, row=row, in_ring=in_ring, specified=specified))
    return estimates


def _first_ring_at(
    edges: Sequence[float], model: RingModel, summed: SummedRings | None, context: Context
) -> Estimate | Unavailable:
    from_sums = summed.effects_at(edges) if summed else None
    if from_sums is not None:
        level = model.layout.sample.request.inference.level
        return estimate_row("ring", 1, from_sums.interval(from_sums.only(0), level), label="")
    try:
        moved = RingModel.of(model.reached, model.layout, edges)
        effects = fit_rings(moved, context, checked=False)
        return effects.row("ring", 1, index=0, label="")
    except EstimationError as error:
        return Unavailable(error.cause)


def _candidates(layout: Layout, first_edge: float, second_edge: float) -> list[float]:
    """The edges to try: round numbers, or the distances themselves where those are no more."""
    lowest = layout.sample.options.inner or 0.0
    round_edges = sorted({first_edge, *_round_numbers(lowest, second_edge)})
    if len(np.unique(layout.distance[:_ROWS_TO_GLANCE_AT])) > _FEW_VALUES:
        return round_edges
    distances = np.unique(layout.distance[layout.distance < second_edge])
    if len(distances) > len(round_edges):
        return round_edges
    return sorted({first_edge, *distances.tolist()})


def _round_numbers(low: float, high: float) -> list[float]:
    """At most ten, evenly spaced and strictly between the two."""
    rough_step = (high - low) / _MOST_STEPS
    power = 10.0 ** math.floor(math.log10(rough_step))
    round_steps = [power * multiple for multiple in _ROUND_MULTIPLES]
    shortest = rough_step * (1 - _STEP_ROUNDING)
    step = next(round_step for round_step in round_steps if round_step >= shortest)
    multiples = np.arange(math.floor(low / step), math.ceil(high / step))
    # Twelve digits turn 0.30000000000000004 into 0.3.
    numbers = [float(f"{number:.12g}") for number in step * multiples]
    return [number for number in numbers if low < number < high]


def edge_table(estimates: Sequence[EdgeEstimate]) -> Table:
    records = []
    for estimate in estimates:
        row = estimate.row
        note = "as specified" if estimate.specified else ""
        if isinstance(row, Unavailable):
            note = row.reason
            row = Estimate("ring")
        record = {"edge": estimate.edge, **measures(row), "in_ring": estimate.in_ring, "note": note}
        records.append(record)
    return Table.from_rows(_TITLE, records, _CAPTION)


def edge_chart(estimates: Sequence[EdgeEstimate], dist: str, outcome: str) -> Chart:
    layers = [ZERO]
    for specified, label, colour in ((False, "Other edges", 0), (True, "As specified", 1)):
        edges = []
        rows = []
        for estimate in estimates:
            if estimate.specified == specified and isinstance(estimate.row, Estimate):
                edges.append(estimate.edge)
                rows.append(estimate.row)
        if rows:
            layers.append(intervals(edges, rows, label=label, colour=colour))
    panel = Panel(f"{dist}: the first edge", f"Effect on {outcome}", layers)
    return Chart(_TITLE, [panel], _CAPTION)
