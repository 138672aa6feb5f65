"""rings(dist, e1, ..., ek): the effect in each ring against the outermost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.distance.checks.beside import Checks, run_checks, with_checks
from didspec.backends.distance.checks.edge_sensitivity import EdgeEstimate, vary_first_edge
from didspec.backends.distance.designs import DESIGNS
from didspec.backends.distance.findings.event_study import event_findings, first_ring_trends
from didspec.backends.distance.findings.ring_findings import ring_findings
from didspec.backends.distance.fitting.model import (
    RingEffects,
    RingModel,
    by_either_method,
    fit_rings,
)
from didspec.backends.distance.options import MOST_CELLS, DistanceOptions, RingsOptions
from didspec.backends.distance.placebos.choice import ring_placebos
from didspec.backends.distance.references import BUTTS
from didspec.backends.distance.rows import periods
from didspec.backends.distance.rows.layout import Layout, rings_of
from didspec.backends.distance.rows.outline import outline_rings
from didspec.backends.distance.rows.reach import within_reach
from didspec.backends.distance.rows.roles import check_roles
from didspec.backends.distance.rows.spans import span_name
from didspec.backends.distance.truth import rings_scorer
from didspec.backends.shared.event_study.trends import Sensitivity, with_trends
from didspec.backends.shared.wording import estimate_row
from didspec.errors import EstimationError, SpecError, Unavailable
from didspec.results import Findings, Outline

_EVENT_STUDY_OPTIONS = ("ref", "balanced", "relative", "smooth", "target")
_ASSUMPTIONS = (
    "Without the treatment, every ring would have changed by the same amount on average (local "
    "parallel trends).",
    "The reference ring is not affected. An inner ring that is too wide shrinks the estimate "
    "toward zero; one that is too narrow contaminates the reference, and the bias can go either "
    "way, so two wrong choices can agree.",
)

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
    references=(BUTTS,),
)


@dataclass(frozen=True, kw_only=True)
class PreparedRings:
    sample: Sample
    options: RingsOptions
    outline: Outline
    model: RingModel


def check(request: Request[RingsOptions]) -> Request[RingsOptions]:
    options = request.options
    if options.gap and options.gap[1] >= options.outer:
        cause = f"the gap must end before the outer edge {options.outer:g}"
        raise SpecError(cause, request.at("gap"), "narrow it")
    for name in _EVENT_STUDY_OPTIONS:
        if name in request.written and options.event is None:
            cause = f"{name} applies only to an event study"
            raise SpecError(cause, request.at(name), f"add event=, or remove {name}")
    request = check_roles(request)
    if options.inner and options.inner >= options.edges[0]:
        cause = f"inner must be below the first edge {options.edges[0]:g}"
        raise SpecError(cause, request.at("inner"), "give a smaller value")
    return request


def prepare(sample: Sample[RingsOptions]) -> PreparedRings:
    options = sample.options
    reached = within_reach(sample)
    if options.balanced:
        distance = reached.for_edges(options.dist)
        reached = periods.balanced(reached, rings_of(reached, distance, options.edges))
    return by_either_method(reached, partial(_prepare, options))


def _prepare(
    options: RingsOptions, reached: Sample[DistanceOptions], layout: Layout
) -> PreparedRings:
    request = reached.request
    edges = options.edges
    if len(edges) * layout.period.size > MOST_CELLS:
        cause = (
            f"{len(edges)} rings in {layout.period.size:,} periods are past the limit of "
            f"{MOST_CELLS:,} cells"
        )
        hint = "use coarser periods, such as floor(event_time / 365)"
        raise EstimationError(cause, request.at("event"), hint)
    model = RingModel.of(reached, layout, edges)
    _require_filled(model)
    estimand = (
        f"The average effect on {request.name(request.outcome)} in each ring of "
        f"{request.name(options.dist)}: its change less that of the reference ring, "
        f"{span_name(model.spans[-1])}."
    )
    outline = Outline(estimand=estimand, assumptions=_ASSUMPTIONS, n=len(layout.distance))
    outline = outline_rings(model, outline, affected=edges[-2])
    return PreparedRings(sample=model.sample, options=options, outline=outline, model=model)


def _require_filled(model: RingModel) -> None:
    layout = model.layout
    counts = layout.counts(model.rings)
    if counts.all():
        return
    request = layout.sample.request
    ring, period = np.argwhere(counts == 0)[0]
    cause = f"ring {ring + 1} ({span_name(model.spans[ring])}) has no rows"
    if not counts[ring].any():
        reach = f"{layout.distance.min():.4g} to {layout.distance.max():.4g}"
        hint = f"move the edges: {request.options.dist} runs from {reach}"
    elif request.options.event:
        cause += f" in {layout.period_names[period]}"
        hint = (
            "pool the far periods, as in event=max(-3, min(3, ...)), or leave them out with where:"
        )
    else:
        cause += f" {layout.period_names[period]} the event"
        hint = "widen the ring"
    raise EstimationError(cause, request.at("edges"), hint)


@dataclass(frozen=True, kw_only=True)
class RingsFit:
    effects: RingEffects
    checks: Checks
    other_edges: Sequence[EdgeEstimate]
    trends: Sensitivity | Unavailable | None


def estimate(prepared: PreparedRings, context: Context) -> RingsFit:
    options = prepared.options
    model = prepared.model
    effects = fit_rings(model, context)
    checks = run_checks(model, effects, effects.later_average(model.layout), context)
    other_edges = []
    trends = None
    if not context.brief:
        if options.event:
            trends = first_ring_trends(options, model, effects)
        elif options.sensitivity:
            as_specified = estimate_row("ring", 1, checks.main, label="")
            other_edges = vary_first_edge(model, as_specified, context)
    return RingsFit(effects=effects, checks=checks, other_edges=other_edges, trends=trends)


def present(prepared: PreparedRings, fit: RingsFit, context: Context) -> Findings:
    model = prepared.model
    if prepared.options.event:
        findings = event_findings(model, fit.effects)
    else:
        findings = ring_findings(model, fit.effects, fit.other_edges)
    request = prepared.sample.request
    findings = with_trends(findings, fit.trends, request.name(request.outcome))
    return with_checks(findings, model, fit.effects, fit.checks, context)


def placebos(prepared: PreparedRings, fit: RingsFit, relocation: Relocation | None) -> Placebos:
    affected = prepared.options.edges[-2]
    return ring_placebos(prepared.model, affected, relocation)


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=rings_scorer,
)
