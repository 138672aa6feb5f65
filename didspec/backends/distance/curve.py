"""curve(dist, outer): the treatment effect curve on data-chosen rings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.distance import layout as distance
from didspec.backends.distance.charts import distance_charts
from didspec.backends.distance.curve_findings import CurveFit, curve_findings
from didspec.backends.distance.designs import DESIGNS
from didspec.backends.distance.numerics.partition import choose_bin_count, quantile_edges
from didspec.backends.distance.options import MOST_RINGS, CurveOptions, DistanceOptions
from didspec.backends.distance.truth import curve_scorer
from didspec.backends.shared.regression_findings import with_regression
from didspec.errors import EstimationError, counted
from didspec.results import Findings, Outline
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize
from didspec.stats.regression import demean, regress

SIGNATURE = Signature(
    term="curve",
    method="Treatment effect curve",
    summary="The effect at each distance, on rings that hold equal numbers of rows.",
    options=CurveOptions,
    rows="`ring` at 1, 2, ...; `average`",
    roles=("post", "unit"),
    regression=True,
    starter=Starter(simulate="rings", formula="y ~ curve(dist, 1.5, within=0.75)", design={"post": "post"}),
    references=(distance.BUTTS, 'Cattaneo, Crump, Farrell and Feng (2024), "On Binscatter", American Economic Review.'),
)
_FALLBACK_RINGS = 3


@dataclass(frozen=True, kw_only=True)
class PreparedCurve:
    sample: Sample[DistanceOptions]
    outline: Outline
    layout: distance.Layout
    rings: Factor
    spans: Sequence[tuple[float, float]]
    averaged: int  # how many rings, from the first, the average covers


def prepare(sample: Sample[CurveOptions]) -> PreparedCurve:
    request = sample.request
    layout = distance.lay_out(sample)
    units = layout.sample.role("unit") if layout.form == "panel" else None
    count, warnings = _ring_count(request.options, layout, units)
    edges = quantile_edges(np.sort(layout.distance if units is None else units.pick(layout.distance)), count)
    notes = [f"Tied distances leave {len(edges) + 1} of the {count} rings."] if len(edges) + 1 < count else []
    edges = np.append(edges, request.options.outer)
    rings = layout.rings(edges)
    merged = _merge_one_sided(edges, layout.counts(rings))
    if len(merged) < len(edges):
        warnings.append(
            f"{counted(len(edges) - len(merged), 'ring')} had no rows on one side of post, and merged with a neighbour."
        )
        edges, rings = merged, layout.rings(merged)
    if len(edges) < 2:
        cause = "the distances make only one ring with rows before and after, and a curve needs two"
        raise EstimationError(cause, request.at("dist"), "raise the outer edge, or set the edges yourself with rings()")
    averaged = int(np.count_nonzero(edges[:-1] <= (request.options.within or np.inf)))
    if not averaged:
        cause = f"no ring ends within {request.options.within:g}: the first ends at {edges[0]:.6g}"
        raise EstimationError(cause, request.at("within"), "raise within, or use more bins")
    spans = distance.ring_spans(request, edges)
    notes.append(f"The curve has {len(edges)} rings; the last, {distance.span_name(spans[-1])}, is the reference.")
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
        notes=notes,
        warnings=warnings,
    )
    return PreparedCurve(
        sample=layout.sample,
        outline=distance.outline_rings(layout, rings, spans, outline),
        layout=layout,
        rings=rings,
        spans=spans,
        averaged=averaged,
    )


def _ring_count(options: CurveOptions, layout: distance.Layout, units: Factor | None) -> tuple[int, list[str]]:
    if options.bins != "auto":
        return options.bins, []
    count = _choose_count(layout, units)
    if count is None:
        return _FALLBACK_RINGS, [
            f"There are too few rows or distinct distances to choose the number of rings, so {_FALLBACK_RINGS} are "
            "tried. Set bins= to choose."
        ]
    if count > MOST_RINGS:
        return MOST_RINGS, [f"The data ask for {count:,} rings; the limit of {MOST_RINGS:,} is used."]
    return count, []


def _choose_count(layout: distance.Layout, units: Factor | None) -> int | None:
    problem, x = layout.problem, layout.distance
    clusters = problem.clusters[0].factor if problem.clusters else None
    y = problem.outcome
    if problem.fixed or problem.dense.shape[1]:
        y = regress(demean(y, problem.dense, problem.fixed, None)).residuals
    if units is not None and layout.after is not None:
        changes = distance.unit_changes(y, units, layout.after)
        both = ~np.isnan(changes)
        if not both.any():
            return None
        x, y = units.pick(x)[both], changes[both]
        clusters = clusters and factorize(units.pick(clusters.codes)[both])
    return choose_bin_count(x, y, clusters)


def _merge_one_sided(edges: Array, counts: Array) -> Array:
    """Edges such that every ring has rows in every period. A short ring joins the next, or the last."""
    kept, running = [], np.zeros(counts.shape[1])
    for edge, count in zip(edges, counts, strict=True):
        running = running + count
        if running.all():
            kept.append(edge)
            running = np.zeros(counts.shape[1])
    return np.array([*kept[:-1], edges[-1]])


def estimate(prepared: PreparedCurve, context: Context) -> CurveFit:
    checked = distance.checked_ring_regression(prepared.layout, prepared.rings, context)
    regression, inner = checked.regression, np.arange(prepared.rings.size - 1)
    # The average weights the rings by their rows, or by the rows' weights if there are any.
    shares = np.where(inner < prepared.averaged, prepared.rings.sums(prepared.layout.problem.weights)[:-1], 0)
    outer_half = inner >= prepared.rings.size // 2
    return CurveFit(
        checked=checked,
        averaged=prepared.averaged,
        average=regression.uncertainty.interval(shares / shares.sum(), regression.level),
        band=regression.uncertainty.band(regression.level, context.main_rng()),
        outer_half=outer_half,
        flatness=regression.uncertainty.joint_test(outer_half),
    )


def present(prepared: PreparedCurve, fit: CurveFit, context: Context) -> Findings:
    findings = curve_findings(prepared.sample.request, prepared.spans, fit)
    charts = {**findings.charts, **distance_charts(prepared.layout, [span[1] for span in prepared.spans], context)}
    return with_regression(replace(findings, charts=charts), fit.checked)


BACKEND = Backend(
    signature=SIGNATURE,
    check=distance.check_roles,
    prepare=prepare,
    estimate=estimate,
    present=present,
    designs=DESIGNS,
    scorer=curve_scorer,
)
