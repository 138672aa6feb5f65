"""rings(dist, e1, ..., ek): the effect in each ring against the outermost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec import limits
from didspec.backends import distance
from didspec.backends.arguments import COLUMN, FLAG, POSITIVE, number, several
from didspec.backends.distance_charts import distance_charts
from didspec.backends.edge_sensitivity import edge_sensitivity
from didspec.backends.event_study import event_findings
from didspec.backends.sample import Context, Request, Sample
from didspec.backends.signature import Backend, Parameter, Signature, Starter
from didspec.backends.wording import ZERO, describe, intervals
from didspec.errors import EstimationError, SpecError
from didspec.results import Chart, Findings, Layer, Outline, Panel
from didspec.stats.factors import Factor

SIGNATURE = Signature(
    term="rings",
    method="Rings",
    summary="The effect in each ring of distance, against the outermost ring.",
    parameters=(
        distance.DIST,
        Parameter(
            "edges",
            several(POSITIVE, 2, limits.RINGS, rising=True),
            "Outer edge of each ring. The last ring is the reference.",
            required=True,
            positional=True,
            variadic=True,
        ),
        distance.INNER,
        Parameter("gap", several(number(0), 2, 2, rising=True), "Leaves out rows with lo < dist ≤ hi."),
        Parameter("event", COLUMN, "The event period, with 0 the first treated one. Gives an event study."),
        Parameter("ref", number(), "The event period that the others are compared with.", "-1"),
        Parameter("sensitivity", FLAG, "Estimate again as the first edge varies.", "true"),
    ),
    rows="`ring` at 1, 2, ...; with `event`, `ring1_event`, `ring2_event`, ... at each period",
    roles=("post", "unit"),
    regression=True,
    starter=Starter("rings", "y ~ rings(dist, 0.75, 1.5)", {"post": "post"}),
    references=(distance.BUTTS,),
)


@dataclass(frozen=True)
class RingsDesign:
    sample: Sample
    outline: Outline
    layout: distance.Layout
    rings: Factor
    spans: Sequence[tuple[float, float]]


def check(request: Request) -> Request:
    edges, gap = request["edges"], request["gap"]
    if gap and gap[1] >= edges[-1]:
        raise SpecError(f"the gap must end before the outer edge {edges[-1]:g}", request.at("gap"), "narrow it")
    if "ref" in request.written and request["event"] is None:
        raise SpecError("ref applies only to an event study", request.at("ref"), "add event=, or remove ref")
    request = distance.check_roles(request, edges[-1])
    if (request["inner"] or 0) >= edges[0]:
        raise SpecError(f"inner must be below the first edge {edges[0]:g}", request.at("inner"), "give a smaller value")
    return request


def design(sample: Sample) -> RingsDesign:
    request, edges = sample.request, sample.request["edges"]
    layout = distance.lay_out(sample, edges[-1])
    if len(edges) * layout.period.size > limits.RING_CELLS:
        cause = (
            f"{len(edges)} rings in {layout.period.size:,} periods are past the limit of {limits.RING_CELLS:,} cells"
        )
        raise EstimationError(cause, request.at("event"), "use coarser periods, such as floor(event_time / 365)")
    rings, spans = layout.rings(edges), distance.ring_spans(request, edges)
    _require_filled(layout, rings, spans)
    outcome, reference = request.name(request.outcome), distance.span_name(spans[-1])
    outline = Outline(
        f"The average effect on {outcome} in each ring of {request.name(request['dist'])}: its change less that of "
        f"the reference ring, {reference}.",
        (
            "Without the treatment, every ring would have changed by the same amount on average (local parallel "
            "trends).",
            "The reference ring is not affected. An inner ring that is too wide shrinks the estimate toward zero; "
            "one that is too narrow contaminates the reference, and the bias can go either way, so two wrong choices "
            "can agree.",
        ),
        "",
        0,
    )
    return RingsDesign(layout.sample, distance.outline_rings(layout, rings, spans, outline), layout, rings, spans)


def _require_filled(layout: distance.Layout, rings: Factor, spans: Sequence[tuple[float, float]]) -> None:
    request, counts = layout.sample.request, layout.counts(rings)
    for ring, period in np.argwhere(counts == 0)[:1]:
        cause = f"ring {ring + 1} ({distance.span_name(spans[ring])}) has no rows"
        hint = f"move the edges: {request['dist']} runs from {layout.distance.min():.4g} to {layout.distance.max():.4g}"
        if counts[ring].any() and request["event"]:
            cause += f" in {layout.period_names[period]}"
            hint = "pool the far periods, as in event=max(-3, min(3, ...)), or leave them out with where:"
        elif counts[ring].any():
            cause, hint = f"{cause} {layout.period_names[period]} the event", "widen the ring"
        raise EstimationError(cause, request.at("edges"), hint)


def estimate(design: RingsDesign, context: Context) -> Findings:
    request, layout, spans = design.sample.request, design.layout, design.spans
    fit = distance.ring_regression(layout, design.rings)
    shared = distance_charts(layout, request["edges"], context)
    if request["event"]:
        findings = event_findings(layout, fit, spans)
        return replace(findings, charts={**findings.charts, **shared})

    outcome, dist = request.name(request.outcome), request.name(request["dist"])
    rows = [fit.row("ring", i + 1, i, f"Ring {distance.span_name(span)}") for i, span in enumerate(spans[:-1])]
    layers = [
        ZERO,
        *(Layer("line", span, [row.estimate] * 2, style="faint") for span, row in zip(spans, rows, strict=False)),
    ]
    layers += [
        intervals([sum(span) / 2 for span in spans[:-1]], rows, "Effect"),
        Layer("line", spans[-1], [0, 0], label="Reference ring", colour=1),
    ]
    caption = "Each ring's estimate and interval, drawn across the distances that it covers."
    charts = {"effects": Chart("Effect in each ring", [Panel(dist, f"Effect on {outcome}", layers)], caption)}
    tables = dict(fit.tables)
    if request["sensitivity"]:
        tables["edge_sensitivity"], charts["edge_sensitivity"] = edge_sensitivity(layout, rows[0])
    subject = (
        f"The effect on {outcome} where {dist} is {distance.span_name(spans[0])}, against "
        f"{distance.span_name(spans[-1])},"
    )
    sentence = describe(subject, rows[0], fit.level)
    return Findings(sentence, rows, tables, charts | shared, fit.diagnostics, fit.notes, fit.warnings)


BACKEND = Backend(SIGNATURE, design, estimate, check)
