"""curve(dist, outer): the treatment effect curve on data-chosen rings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec import limits
from didspec.backends import distance, linear
from didspec.backends.arguments import POSITIVE, choice, either, number
from didspec.backends.distance_charts import distance_charts
from didspec.backends.sample import Context, Sample
from didspec.backends.signature import Backend, Parameter, Signature, Starter
from didspec.backends.wording import ZERO, describe, figure, percent, with_error
from didspec.errors import EstimationError, counted
from didspec.results import Chart, Estimate, Findings, Layer, Outline, Panel, Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize
from didspec.stats.inference import uniform_critical_value
from didspec.stats.partition import choose_bin_count, quantile_edges
from didspec.stats.regression import demean, regress

SIGNATURE = Signature(
    term="curve",
    method="Treatment effect curve",
    summary="The effect at each distance, on rings that hold equal numbers of rows.",
    parameters=(
        distance.DIST,
        Parameter("outer", POSITIVE, "Rows beyond this distance are dropped.", required=True, positional=True),
        Parameter("bins", either(choice("auto"), number(2, limits.RINGS, whole=True)), "The number of rings.", "auto"),
        Parameter(
            "within", POSITIVE, "`average` covers the rings that end by this distance; by default all inner ones."
        ),
        distance.INNER,
    ),
    rows="`ring` at 1, 2, ...; `average`",
    roles=("post", "unit"),
    regression=True,
    starter=Starter("rings", "y ~ curve(dist, 1.5, within=0.75)", {"post": "post"}),
    references=(distance.BUTTS, 'Cattaneo, Crump, Farrell and Feng (2024), "On Binscatter", American Economic Review.'),
)
_FALLBACK_RINGS = 3


@dataclass(frozen=True)
class CurveDesign:
    sample: Sample
    outline: Outline
    layout: distance.Layout
    rings: Factor
    spans: Sequence[tuple[float, float]]
    averaged: int  # how many rings, from the first, the average covers


def design(sample: Sample) -> CurveDesign:
    request = sample.request
    layout = distance.lay_out(sample, request["outer"])
    units = layout.sample.role("unit") if layout.form == "panel" else None
    count, warnings = request["bins"], []
    if count == "auto":
        count = _choose_count(layout, units)
        if count is None:
            count = _FALLBACK_RINGS
            warnings.append(
                f"There are too few rows or distinct distances to choose the number of rings, so {count} are tried. "
                "Set bins= to choose."
            )
        elif count > limits.RINGS:
            warnings.append(f"The data ask for {count:,} rings; the limit of {limits.RINGS:,} is used.")
            count = limits.RINGS
    edges = quantile_edges(np.sort(layout.distance if units is None else units.pick(layout.distance)), count)
    notes = [f"Tied distances leave {len(edges) + 1} of the {count} rings."] if len(edges) + 1 < count else []
    edges = np.append(edges, request["outer"])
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
    averaged = int(np.count_nonzero(edges[:-1] <= (request["within"] or np.inf)))
    if not averaged:
        cause = f"no ring ends within {request['within']:g}: the first ends at {edges[0]:.6g}"
        raise EstimationError(cause, request.at("within"), "raise within, or use more bins")
    spans = distance.ring_spans(request, edges)
    notes.append(f"The curve has {len(edges)} rings; the last, {distance.span_name(spans[-1])}, is the reference.")
    outline = Outline(
        f"The average effect on {request.name(request.outcome)} in each of {len(edges) - 1} rings of "
        f"{request.name(request['dist'])}, against the outermost ring, {distance.span_name(spans[-1])}.",
        (
            "Without the treatment, the change would have been the same at every distance out to the outer edge. A "
            "site chosen for its local trend breaks this.",
            "The outermost ring is not affected.",
            "The average is the effect on affected units only if it stops where the effect ends; otherwise it is "
            "diluted.",
        ),
        "",
        0,
        notes=notes,
        warnings=warnings,
    )
    return CurveDesign(
        layout.sample, distance.outline_rings(layout, rings, spans, outline), layout, rings, spans, averaged
    )


def _choose_count(layout: distance.Layout, units: Factor | None) -> int | None:
    problem, x, clusters = layout.problem, layout.distance, layout.problem.clusters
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


def estimate(design: CurveDesign, context: Context) -> Findings:
    request, layout, spans = design.sample.request, design.layout, design.spans
    fit = distance.ring_regression(layout, design.rings)
    rows = [
        replace(fit.row("ring", index + 1, index, f"Ring {distance.span_name(span)}"), headline=index < 2)
        for index, span in enumerate(spans[:-1])
    ]
    average = _average(design, fit)
    critical = uniform_critical_value(fit.covariance, fit.level, fit.freedom, context.rng(0))
    margins = critical * np.sqrt(np.diag(fit.covariance))
    low, high = fit.effects - margins, fit.effects + margins
    columns = {"ring": range(1, len(spans)), "from": [s[0] for s in spans[:-1]], "to": [s[1] for s in spans[:-1]]}
    columns |= {
        name: [getattr(row, name) for row in rows] for name in ("estimate", "std_error", "conf_low", "conf_high")
    }
    table = Table.of(
        "The curve and its uniform band",
        {**columns, "band_low": low, "band_high": high},
        "The band holds for all rings at once.",
    )
    reach = spans[design.averaged - 1][1]
    diagnostics = {**fit.diagnostics, "rings": len(spans), "average_within": reach, "uniform_critical_value": critical}

    notes, warnings = list(fit.notes), list(fit.warnings)
    outer_half = np.arange(len(rows)) >= len(spans) // 2
    if flat := fit.test(outer_half):
        diagnostics |= {"flatness_f": flat.statistic, "flatness_rings": flat.restrictions, "flatness_p": flat.p_value}
        beyond = f"beyond {figure(spans[len(spans) // 2][0])}"
        notes.append(f"Test that the curve is flat {beyond}: F = {flat.statistic:.3g}, p = {flat.p_value:.2g}.")
        if flat.p_value < 1 - fit.level:
            warnings.append(
                f"The curve is not flat {beyond}. The effect may reach the reference ring, or the trend may vary with "
                "distance."
            )
    else:
        notes.append(f"There is no flatness test: too few {'clusters' if outer_half.any() else 'rings'}.")

    outcome, dist = request.name(request.outcome), request.name(request["dist"])
    edges = [spans[0][0], *(span[1] for span in spans)]
    layers = [
        ZERO,
        Layer("steps", edges[:-1], low=low, high=high, label=f"{percent(fit.level)} uniform band", style="faint"),
        Layer("steps", edges[:-1], low=columns["conf_low"], high=columns["conf_high"], label="Pointwise intervals"),
        Layer("steps", edges[:-1], fit.effects, label="Effect"),
        Layer("line", spans[-1], [0, 0], label="Reference ring", colour=1),
    ]
    chart = Chart(
        "Treatment effect curve",
        [Panel(dist, f"Effect on {outcome}", layers)],
        f"{len(spans)} rings at the quantiles of distance.",
    )
    clear = int(np.count_nonzero((low > 0) | (high < 0)))
    sentence = describe(
        f"The effect on {outcome} in the nearest ring ({dist} {distance.span_name(spans[0])})", rows[0], fit.level
    )
    sentence += (
        f" The uniform band, which allows for looking at every ring, excludes zero in {clear or 'none'} of the "
        f"{counted(len(rows), 'inner ring')}."
    )
    charts = {"curve": chart, **distance_charts(layout, edges[1:], context)}
    return Findings(sentence, [*rows, average], {"curve": table, **fit.tables}, charts, diagnostics, notes, warnings)


def _average(design: CurveDesign, fit: linear.Regression) -> Estimate:
    """The rings' effects, weighted by their rows (by the rows' weights, if there are any)."""
    shares = design.rings.sums(design.layout.problem.weights)[:-1] * (np.arange(len(fit.effects)) < design.averaged)
    shares = shares / shares.sum()
    label = f"Average, {distance.span_name((design.spans[0][0], design.spans[design.averaged - 1][1]))}"
    error = np.sqrt(shares @ fit.covariance @ shares)
    return with_error("average", None, shares @ fit.effects, error, fit.level, fit.freedom, label)


BACKEND = Backend(SIGNATURE, design, estimate, lambda request: distance.check_roles(request, request["outer"]))
