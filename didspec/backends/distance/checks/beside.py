"""What stands beside the effects of rings and curve alike: the sites, the pooled estimate, and the mix of units."""

from __future__ import annotations

from dataclasses import dataclass, replace

from didspec.backends.base.context import Context
from didspec.backends.distance.checks.composition import composition, with_composition
from didspec.backends.distance.checks.local_shocks import neighbours_p
from didspec.backends.distance.checks.pooled_checks import pooled_warnings
from didspec.backends.distance.findings.charts import distance_charts
from didspec.backends.distance.findings.site_effects import SiteEffects, site_effects
from didspec.backends.distance.findings.site_findings import with_sites
from didspec.backends.distance.fitting.by_site import FEW_SITES
from didspec.backends.distance.fitting.model import RingEffects, RingModel, fit_rings
from didspec.backends.distance.rows.layout import span_name
from didspec.backends.shared.counts import in_percent
from didspec.backends.shared.descriptives import describe_cells
from didspec.backends.shared.regression_findings import with_regression
from didspec.errors import DidspecError
from didspec.inference.averaging import Averaged
from didspec.inference.uncertainty import Interval
from didspec.results import ClusterScores, Findings, Table
from didspec.stats.arrays import Array

_SHARED_SHOCKS = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Checks:
    own: Interval  # the estimate that they are about
    shifts: dict[str, Interval]
    sites: SiteEffects | None = None
    pooled: Interval | str | None = None  # or why there is none
    warnings: tuple[str, ...] = ()
    neighbours_p: float | None = None


def run_checks(model: RingModel, effects: RingEffects, contrast: Array, context: Context) -> Checks:
    """`contrast` picks the main estimate from the effects."""
    rings = int(effects.ring_of[contrast != 0].max()) + 1
    checks = Checks(own=effects.interval(contrast), shifts=composition(model, rings, context))
    used = (
        int(model.stage.used_sites.sum())
        if model.stage
        else model.layout.sites.size
        if model.layout.sites
        else 1
    )
    if used < FEW_SITES and not model.reached.request.inference.placebos:
        checks = replace(checks, neighbours_p=neighbours_p(model, effects))
    if effects.checked:
        fit = effects.checked.regression.fit
        return replace(
            checks, warnings=tuple(pooled_warnings(model.layout, model.rings, fit, rings))
        )
    assert model.stage is not None
    sites = site_effects(model.stage, rings, refit=not context.brief)
    return replace(
        checks, sites=sites, pooled=None if context.brief else _pooled(model, contrast, context)
    )


def _pooled(model: RingModel, contrast: Array, context: Context) -> Interval | str:
    try:
        other = model.as_pooled()
        if not other.layout.counts(other.rings).all():
            return "a ring has no rows in some period"
        effects = fit_rings(other, context, checked=False)
    except DidspecError as error:
        return error.cause
    return effects.interval(
        effects.later_average(other.layout) if model.layout.sample.options.event else contrast
    )


def with_checks(
    findings: Findings, model: RingModel, effects: RingEffects, checks: Checks, context: Context
) -> Findings:
    findings = replace(findings, warnings=[*findings.warnings, *checks.warnings])
    if checks.neighbours_p is not None:
        findings = replace(
            findings,
            diagnostics={**findings.diagnostics, "spatial_correlation_p": checks.neighbours_p},
        )
        if checks.neighbours_p < _SHARED_SHOCKS:
            warning = (
                f"Neighbours share shocks (p = {checks.neighbours_p:.2g}). With so few sites such a shock can "
                "pass for an "
                "effect, and the interval is likely too short, even with Conley errors. `didspec audit` "
                "measures by how "
                "much, and vcov: placebo corrects it."
            )
            findings = replace(findings, warnings=[*findings.warnings, warning])
    if context.joint:
        findings = replace(findings, scores=_scores(model, effects))
    if effects.checked:
        findings = with_regression(findings, effects.checked)
    if model.stage and checks.sites:
        findings = with_sites(
            findings, model.stage, checks.sites, effects.uncertainty, checks.own, checks.pooled
        )
    if isinstance(averaged := effects.uncertainty, Averaged):
        carried = averaged.scores.of(effects.later_average(model.layout))
        counts = {
            "clusters": averaged.scores.clusters.size,
            "effective_clusters": carried.effective_clusters,
            "treated_clusters": carried.treated_clusters,
        }
        findings = replace(findings, diagnostics={**findings.diagnostics, **counts})
    if not context.brief:
        charts = {**findings.charts, **distance_charts(model.layout, model.edges, context)}
        findings = replace(
            findings,
            charts=charts,
            tables={**findings.tables, "descriptives": _descriptives(model)},
        )
    return in_percent(
        with_composition(findings, checks.shifts, effects.level), model.reached.options
    )


def _descriptives(model: RingModel) -> Table:
    layout, sample = model.layout, model.layout.sample
    rings = model.rings.codes
    if layout.form == "differenced panel":
        rings = rings[sample.factor(sample.request.roles["unit"]).codes]
    after = layout.exposed if layout.after is None else layout.after
    periods = ("all", "all") if layout.form == "changes" else ("before", "after")
    cells = [
        {"ring": span_name(span), "period": period} for span in model.spans for period in periods
    ]
    return describe_cells(
        "Descriptive statistics by ring and period", sample, 2 * rings + after, cells
    )


def _scores(model: RingModel, effects: RingEffects) -> ClusterScores | None:
    contrast, uncertainty = effects.later_average(model.layout), effects.uncertainty
    if effects.checked:
        return effects.checked.regression.cluster_scores(contrast)
    if not isinstance(uncertainty, Averaged):
        return None
    return ClusterScores.of(
        f"clustered by {uncertainty.description.cluster_names}",
        uncertainty.scores.clusters.levels,
        uncertainty.scores.of(contrast).scores,
    )
