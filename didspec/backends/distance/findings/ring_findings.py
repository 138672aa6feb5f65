"""The effect in each ring, in words and a figure."""

from __future__ import annotations

from collections.abc import Sequence

from didspec.backends.distance.checks.edge_sensitivity import EdgeEstimate, edge_chart, edge_table
from didspec.backends.distance.fitting.model import RingEffects, RingModel
from didspec.backends.distance.rows.spans import RingSpan, distance_label, span_name
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.wording import describe
from didspec.results import Chart, Estimate, Findings, Layer, Panel


def ring_findings(
    model: RingModel, effects: RingEffects, other_edges: Sequence[EdgeEstimate]
) -> Findings:
    request = model.sample.request
    spans = model.spans
    outcome = request.name(request.outcome)
    axis = distance_label(model.sample)
    rows = ring_rows(effects, spans)
    charts = {"effects": _chart(spans, rows, axis, outcome)}
    tables = {}
    if other_edges:
        tables["edge_sensitivity"] = edge_table(other_edges)
        charts["edge_sensitivity"] = edge_chart(other_edges, axis, outcome)
    subject = (
        f"The effect on {outcome} where {request.name(request.options.dist)} is "
        f"{span_name(spans[0])}, against {span_name(spans[-1])},"
    )
    sentence = describe(subject, rows[0], request.inference.level)
    return Findings(sentence=sentence, estimates=rows, tables=tables, charts=charts)


def ring_rows(effects: RingEffects, spans: Sequence[RingSpan]) -> list[Estimate]:
    """A row for each ring but the reference."""
    return [
        effects.row("ring", index + 1, index=index, label=f"Ring {span_name(span)}")
        for index, span in enumerate(spans[:-1])
    ]


def reference_line(spans: Sequence[RingSpan]) -> Layer:
    return Layer("line", spans[-1], [0, 0], label="Reference ring", colour=1)


def _chart(spans: Sequence[RingSpan], rows: Sequence[Estimate], axis: str, outcome: str) -> Chart:
    inner_spans = spans[:-1]
    layers = [ZERO]
    for span, row in zip(inner_spans, rows, strict=True):
        layers.append(Layer("line", span, [row.estimate, row.estimate], style="faint"))
    middles = [sum(span) / 2 for span in inner_spans]
    layers.append(intervals(middles, rows, label="Effect"))
    layers.append(reference_line(spans))
    panel = Panel(axis, f"Effect on {outcome}", layers)
    caption = "Each ring's estimate and interval, drawn across the distances that it covers."
    return Chart("Effect in each ring", [panel], caption)
