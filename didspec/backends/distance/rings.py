"""rings(dist, e1, ..., ek): the effect in each ring against the outermost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.distance.checks.beside import Checks, run_checks, with_checks
from didspec.backends.distance.checks.edge_sensitivity import (
    EdgeEstimate,
    edge_chart,
    edge_table,
    vary_first_edge,
)
from didspec.backends.distance.designs import DESIGNS
from didspec.backends.distance.findings.event_study import event_findings, first_ring_trends
from didspec.backends.distance.fitting.model import (
    RingEffects,
    RingModel,
    by_either_method,
    fit_rings,
)
from didspec.backends.distance.options import MOST_CELLS, DistanceOptions, RingsOptions
from didspec.backends.distance.placebos import ring_placebos
from didspec.backends.distance.rows import layout as distance
from didspec.backends.distance.rows import periods
from didspec.backends.distance.rows.outline import outline_rings
from didspec.backends.distance.truth import rings_scorer
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.event_study.trends import Sensitivity, with_trends
from didspec.backends.shared.wording import (
    describe,
    estimate_row,
)
from didspec.errors import EstimationError, SpecError, Unavailable
from didspec.results import Chart, Findings, Layer, Outline, Panel
from didspec.stats.factors import Factor

SIGNATURE = Signature(
    term="rings",
    method="Rings",
    summary="The effect in each ring of distance, against the outermost ring.",
    options=RingsOptions,
    rows="`ring` at 1, 2, ...; with `event`, `ring1_event`, `ring2_event`, ... at each period, "
    "and `ring1_event_average`, ...",
    roles=("post", "unit", "site", "time"),
    lenient_roles=("time",),
    regression=True,
    starter=Starter(
        simulate="rings", formula="y ~ rings(dist, 0.75, 1.5)", design={"post": "post"}
    ),
    references=(distance.BUTTS,),
)


@dataclass(frozen=True, kw_only=True)
class PreparedRings:
    sample: Sample
    options: RingsOptions
    outline: Outline
    model: RingModel


def check(request: Request[RingsOptions]) -> Request[RingsOptions]:
    edges, gap = request.options.edges, request.options.gap
    if gap and gap[1] >= edges[-1]:
        raise SpecError(
            f"the gap must end before the outer edge {edges[-1]:g}", request.at("gap"), "narrow it"
        )
    for name in ("ref", "balanced", "relative", "smooth", "target"):
        if name in request.written and request.options.event is None:
            raise SpecError(
                f"{name} applies only to an event study",
                request.at(name),
                f"add event=, or remove {name}",
            )
    request = distance.check_roles(request)
    if request.options.inner and request.options.inner >= edges[0]:
        raise SpecError(
            f"inner must be below the first edge {edges[0]:g}",
            request.at("inner"),
            "give a smaller value",
        )
    return request


def prepare(sample: Sample[RingsOptions]) -> PreparedRings:
    options, reached = sample.options, distance.within_reach(sample)
    if options.balanced:
        reached = periods.balanced(
            reached, distance.rings_of(reached, reached.for_edges(options.dist), options.edges)
        )
    return by_either_method(reached, lambda rows, layout: _prepare(options, rows, layout))


def _prepare(
    options: RingsOptions, reached: Sample[DistanceOptions], layout: distance.Layout
) -> PreparedRings:
    request, edges = reached.request, options.edges
    if len(edges) * layout.period.size > MOST_CELLS:
        cause = f"{len(edges)} rings in {layout.period.size:,} periods are past the limit of {MOST_CELLS:,} cells"
        raise EstimationError(
            cause, request.at("event"), "use coarser periods, such as floor(event_time / 365)"
        )
    model = RingModel.of(reached, layout, edges)
    _require_filled(layout, model.rings, model.spans)
    outcome, reference = request.name(request.outcome), distance.span_name(model.spans[-1])
    outline = Outline(
        estimand=f"The average effect on {outcome} in each ring of {request.name(request.options.dist)}: its change "
        f"less that of the reference ring, {reference}.",
        assumptions=(
            "Without the treatment, every ring would have changed by the same amount on average (local parallel "
            "trends).",
            "The reference ring is not affected. An inner ring that is too wide shrinks the estimate toward zero; "
            "one that is too narrow contaminates the reference, and the bias can go either way, so two wrong choices "
            "can agree.",
        ),
        n=len(layout.distance),
    )
    return PreparedRings(
        sample=model.sample,
        options=options,
        outline=outline_rings(model, outline, edges[-2]),
        model=model,
    )


def _require_filled(
    layout: distance.Layout, rings: Factor, spans: Sequence[tuple[float, float]]
) -> None:
    request, counts = layout.sample.request, layout.counts(rings)
    if counts.all():
        return
    ring, period = np.argwhere(counts == 0)[0]
    cause = f"ring {ring + 1} ({distance.span_name(spans[ring])}) has no rows"
    reach = f"{layout.distance.min():.4g} to {layout.distance.max():.4g}"
    hint = f"move the edges: {request.options.dist} runs from {reach}"
    if counts[ring].any() and request.options.event:
        cause += f" in {layout.period_names[period]}"
        hint = (
            "pool the far periods, as in event=max(-3, min(3, ...)), or leave them out with where:"
        )
    elif counts[ring].any():
        cause, hint = f"{cause} {layout.period_names[period]} the event", "widen the ring"
    raise EstimationError(cause, request.at("edges"), hint)


@dataclass(frozen=True, kw_only=True)
class RingsFit:
    effects: RingEffects
    checks: Checks
    other_edges: Sequence[EdgeEstimate]
    trends: Sensitivity | Unavailable | None


def estimate(prepared: PreparedRings, context: Context) -> RingsFit:
    options, model = prepared.options, prepared.model
    effects = fit_rings(model, context)
    checks = run_checks(model, effects, effects.later_average(model.layout), context)
    other_edges = []
    if options.sensitivity and not (options.event or context.brief):
        other_edges = vary_first_edge(model, estimate_row("ring", 1, checks.own, label=""), context)
    trends = (
        first_ring_trends(options, model, effects) if options.event and not context.brief else None
    )
    return RingsFit(effects=effects, checks=checks, other_edges=other_edges, trends=trends)


def present(prepared: PreparedRings, fit: RingsFit, context: Context) -> Findings:
    findings = (
        event_findings(prepared.model, fit.effects)
        if prepared.options.event
        else _ring_findings(prepared, fit)
    )
    request = prepared.sample.request
    findings = with_trends(findings, fit.trends, request.name(request.outcome))
    return with_checks(findings, prepared.model, fit.effects, fit.checks, context)


def _ring_findings(prepared: PreparedRings, fit: RingsFit) -> Findings:
    request, spans = prepared.sample.request, prepared.model.spans
    outcome, dist = request.name(request.outcome), request.name(prepared.options.dist)
    rows = [
        fit.effects.row("ring", index + 1, index=index, label=f"Ring {distance.span_name(span)}")
        for index, span in enumerate(spans[:-1])
    ]
    layers = [
        ZERO,
        *(
            Layer("line", span, [row.estimate] * 2, style="faint")
            for span, row in zip(spans, rows, strict=False)
        ),
        intervals([sum(span) / 2 for span in spans[:-1]], rows, label="Effect"),
        Layer("line", spans[-1], [0, 0], label="Reference ring", colour=1),
    ]
    axis = distance.distance_label(prepared.model.sample)
    caption = "Each ring's estimate and interval, drawn across the distances that it covers."
    charts = {
        "effects": Chart(
            "Effect in each ring", [Panel(axis, f"Effect on {outcome}", layers)], caption
        )
    }
    tables = {}
    if fit.other_edges:
        tables["edge_sensitivity"] = edge_table(fit.other_edges)
        charts["edge_sensitivity"] = edge_chart(fit.other_edges, axis, outcome)
    subject = (
        f"The effect on {outcome} where {dist} is {distance.span_name(spans[0])}, against "
        f"{distance.span_name(spans[-1])},"
    )
    sentence = describe(subject, rows[0], request.inference.level)
    return Findings(sentence=sentence, estimates=rows, tables=tables, charts=charts)


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=lambda prepared, fit, relocation: ring_placebos(
        prepared.model, prepared.options.edges[-2], relocation
    ),
    designs=DESIGNS,
    scorer=rings_scorer,
)
