"""curve(dist, outer): the treatment effect curve on data-chosen rings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.distance.checks.beside import run_checks, with_checks
from didspec.backends.distance.designs import DESIGNS
from didspec.backends.distance.findings.curve_findings import CurveFit, curve_findings
from didspec.backends.distance.fitting.curve_edges import choose_edges
from didspec.backends.distance.fitting.model import RingModel, by_either_method, fit_rings
from didspec.backends.distance.options import CurveOptions, DistanceOptions
from didspec.backends.distance.placebos import ring_placebos
from didspec.backends.distance.rows import layout as distance
from didspec.backends.distance.rows.outline import outline_rings
from didspec.backends.distance.truth import curve_scorer
from didspec.errors import EstimationError
from didspec.results import Findings, Outline

SIGNATURE = Signature(
    term="curve",
    method="Treatment effect curve",
    summary="The effect at each distance, on rings that hold equal numbers of rows.",
    options=CurveOptions,
    rows="`ring` at 1, 2, ...; `average`",
    roles=("post", "unit", "site", "time"),
    lenient_roles=("time",),
    regression=True,
    starter=Starter(
        simulate="rings", formula="y ~ curve(dist, 1.5, within=0.75)", design={"post": "post"}
    ),
    references=(
        distance.BUTTS,
        'Cattaneo, Crump, Farrell and Feng (2024), "On Binscatter", American Economic Review.',
    ),
)


@dataclass(frozen=True, kw_only=True)
class PreparedCurve:
    sample: Sample[DistanceOptions]
    outline: Outline
    model: RingModel
    averaged: int  # how many rings, from the first, the average covers


def prepare(sample: Sample[CurveOptions]) -> PreparedCurve:
    return by_either_method(distance.within_reach(sample), partial(_prepare, sample.options))


def _prepare(
    options: CurveOptions, reached: Sample[DistanceOptions], layout: distance.Layout
) -> PreparedCurve:
    request, chosen = reached.request, choose_edges(options, layout)
    edges = chosen.edges
    if len(edges) < 2:
        cause = "the distances make only one ring with rows before and after, and a curve needs two"
        raise EstimationError(
            cause,
            request.at("dist"),
            "raise the outer edge, or set the edges yourself with rings()",
        )
    averaged = int(np.count_nonzero(edges[:-1] <= (options.within or np.inf)))
    if not averaged:
        cause = f"no ring ends within {options.within:g}: the first ends at {edges[0]:.6g}"
        raise EstimationError(cause, request.at("within"), "raise within, or use more bins")
    model = RingModel.of(reached, layout, edges.tolist())
    spans = model.spans
    note = f"The curve has {len(edges)} rings; the last, {distance.span_name(spans[-1])}, is the reference."
    outline = Outline(
        estimand=f"The average effect on {request.name(request.outcome)} in each of {len(edges) - 1} rings of "
        f"{request.name(request.options.dist)}, against the outermost ring, {distance.span_name(spans[-1])}.",
        assumptions=(
            "Without the treatment, the change would have been the same at every distance out to the outer edge. A "
            "site chosen for its local trend breaks this.",
            "The outermost ring is not affected.",
            "The average is the effect on affected units only if it stops where the effect ends; otherwise it is "
            "diluted.",
        ),
        n=len(layout.distance),
        notes=[*chosen.notes, note],
        warnings=chosen.warnings,
        changed_defaults=chosen.changed_defaults,
    )
    outline = outline_rings(model, outline, edges[averaged - 1])
    return PreparedCurve(sample=model.sample, outline=outline, model=model, averaged=averaged)


def estimate(prepared: PreparedCurve, context: Context) -> CurveFit:
    model, effects = prepared.model, fit_rings(prepared.model, context)
    # The average weights the rings by their rows, by site their treated rows, or by those rows' weights.
    mass = (
        model.stage.means.mass
        if model.stage
        else model.rings.sums(model.layout.problem.weights)[:-1]
    )
    shares = np.where(effects.ring_of < prepared.averaged, mass, 0)
    outer_half = effects.ring_of >= model.rings.size // 2
    return CurveFit(
        effects=effects,
        checks=run_checks(model, effects, shares / shares.sum(), context),
        averaged=prepared.averaged,
        band=effects.uncertainty.band(effects.level, context.main_rng()),
        outer_half=outer_half,
        flatness=effects.uncertainty.joint_test(outer_half),
    )


def present(prepared: PreparedCurve, fit: CurveFit, context: Context) -> Findings:
    findings = curve_findings(prepared.model.sample, prepared.model.spans, fit)
    return with_checks(findings, prepared.model, fit.effects, fit.checks, context)


BACKEND = Backend(
    signature=SIGNATURE,
    check=distance.check_roles,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=lambda prepared, fit, relocation: ring_placebos(
        prepared.model, prepared.model.edges[prepared.averaged - 1], relocation
    ),
    designs=DESIGNS,
    scorer=curve_scorer,
)
