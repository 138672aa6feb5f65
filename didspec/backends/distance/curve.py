"""curve(dist, outer): the treatment effect curve on data-chosen rings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.distance.checks.beside import run_checks, with_checks
from didspec.backends.distance.designs import DESIGNS
from didspec.backends.distance.findings.curve_findings import CurveFit, curve_findings
from didspec.backends.distance.fitting.curve_edges import Edges, choose_edges
from didspec.backends.distance.fitting.model import RingModel, by_either_method, fit_rings
from didspec.backends.distance.options import CurveOptions, DistanceOptions
from didspec.backends.distance.placebos.choice import ring_placebos
from didspec.backends.distance.references import BINSCATTER, BUTTS
from didspec.backends.distance.rows.layout import Layout
from didspec.backends.distance.rows.outline import outline_rings
from didspec.backends.distance.rows.reach import within_reach
from didspec.backends.distance.rows.roles import check_roles
from didspec.backends.distance.rows.spans import span_name
from didspec.backends.distance.truth import curve_scorer
from didspec.errors import EstimationError
from didspec.results import Findings, Outline
from didspec.stats.arrays import Array

_ASSUMPTIONS = (
    "Without the treatment, the change would have been the same at every distance out to the outer "
    "edge. A site chosen for its local trend breaks this.",
    "The outermost ring is not affected.",
    "The average is the effect on affected units only if it stops where the effect ends; otherwise "
    "it is diluted.",
)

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
    references=(BUTTS, BINSCATTER),
)


@dataclass(frozen=True, kw_only=True)
class PreparedCurve:
    sample: Sample[DistanceOptions]
    outline: Outline
    model: RingModel
    averaged: int  # how many rings, from the first, the average covers


def prepare(sample: Sample[CurveOptions]) -> PreparedCurve:
    return by_either_method(within_reach(sample), partial(_prepare, sample.options))


def _prepare(
    options: CurveOptions, reached: Sample[DistanceOptions], layout: Layout
) -> PreparedCurve:
    request = reached.request
    chosen = choose_edges(options, layout)
    edges = chosen.edges
    if len(edges) < 2:
        cause = "the distances make only one ring with rows before and after, and a curve needs two"
        hint = "raise the outer edge, or set the edges yourself with rings()"
        raise EstimationError(cause, request.at("dist"), hint)
    within = options.within or np.inf
    averaged = int(np.count_nonzero(edges[:-1] <= within))
    if not averaged:
        cause = f"no ring ends within {within:g}: the first ends at {edges[0]:.6g}"
        raise EstimationError(cause, request.at("within"), "raise within, or use more bins")
    model = RingModel.of(reached, layout, edges.tolist())
    outline = outline_rings(model, _outline(model, chosen), affected=edges[averaged - 1])
    return PreparedCurve(sample=model.sample, outline=outline, model=model, averaged=averaged)


def _outline(model: RingModel, chosen: Edges) -> Outline:
    request = model.reached.request
    count = len(model.edges)
    reference = span_name(model.spans[-1])
    estimand = (
        f"The average effect on {request.name(request.outcome)} in each of {count - 1} rings of "
        f"{request.name(request.options.dist)}, against the outermost ring, {reference}."
    )
    note = f"The curve has {count} rings; the last, {reference}, is the reference."
    return Outline(
        estimand=estimand,
        assumptions=_ASSUMPTIONS,
        n=len(model.layout.distance),
        notes=[*chosen.notes, note],
        warnings=chosen.warnings,
        changed_defaults=chosen.changed_defaults,
    )


def estimate(prepared: PreparedCurve, context: Context) -> CurveFit:
    model = prepared.model
    effects = fit_rings(model, context)
    averaged_mass = np.where(effects.ring_of < prepared.averaged, _ring_mass(model), 0)
    average = averaged_mass / averaged_mass.sum()
    outer_half = effects.ring_of >= model.rings.size // 2
    return CurveFit(
        effects=effects,
        checks=run_checks(model, effects, average, context),
        averaged=prepared.averaged,
        band=effects.uncertainty.band(effects.level, context.main_rng()),
        outer_half=outer_half,
        flatness=effects.uncertainty.joint_test(outer_half),
    )


def _ring_mass(model: RingModel) -> Array:
    """Each inner ring's rows, or the sum of their weights. By site, only treated rows count."""
    if model.stage:
        return model.stage.means.mass
    return model.rings.sums(model.layout.problem.weights)[:-1]


def present(prepared: PreparedCurve, fit: CurveFit, context: Context) -> Findings:
    findings = curve_findings(prepared.model.sample, prepared.model.spans, fit)
    return with_checks(findings, prepared.model, fit.effects, fit.checks, context)


def placebos(prepared: PreparedCurve, fit: CurveFit, relocation: Relocation | None) -> Placebos:
    affected = prepared.model.edges[prepared.averaged - 1]
    return ring_placebos(prepared.model, affected, relocation)


BACKEND = Backend(
    signature=SIGNATURE,
    check=check_roles,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=curve_scorer,
)
