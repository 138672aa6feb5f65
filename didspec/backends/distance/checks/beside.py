"""What stands beside the effects of rings and curve alike.

That is the sites, the pooled estimate, the mix of units, and the rows' descriptive statistics.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from didspec.backends.base.context import Context
from didspec.backends.distance.checks.composition import composition, with_composition
from didspec.backends.distance.checks.local_shocks import neighbours_p, with_neighbours
from didspec.backends.distance.checks.pooled_checks import pooled_warnings
from didspec.backends.distance.findings.charts import distance_charts
from didspec.backends.distance.findings.site_effects import SiteEffects, site_effects
from didspec.backends.distance.findings.site_findings import with_sites
from didspec.backends.distance.fitting.by_site import FEW_SITES
from didspec.backends.distance.fitting.model import RingEffects, RingModel, fit_rings
from didspec.backends.distance.fitting.site_errors import cluster_scores
from didspec.backends.distance.rows.spans import span_name
from didspec.backends.shared.counts import in_percent
from didspec.backends.shared.descriptives import describe_cells
from didspec.backends.shared.regression_findings import with_regression
from didspec.cautions import Caution
from didspec.errors import DidspecError, Unavailable
from didspec.inference.averaging import Averaged
from didspec.inference.uncertainty import Interval
from didspec.results import ClusterScores, Findings, Table
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Checks:
    main: Interval  # the estimate that they are about
    shifts: dict[str, Interval]
    sites: SiteEffects | None = None
    pooled: Interval | Unavailable | None = None
    warnings: Sequence[Caution] = ()
    neighbours_p: float | None = None


def run_checks(model: RingModel, effects: RingEffects, contrast: Array, context: Context) -> Checks:
    """`contrast` picks the main estimate from the effects."""
    rings_treated = int(effects.ring_of[contrast != 0].max()) + 1
    main = effects.interval(contrast)
    checks = Checks(main=main, shifts=composition(model, rings_treated, context))
    if _site_count(model) < FEW_SITES and not model.reached.request.inference.placebos:
        checks = replace(checks, neighbours_p=neighbours_p(model, effects))
    if effects.checked:
        fit = effects.checked.regression.fit
        warnings = pooled_warnings(model.layout, model.rings, fit, rings_treated)
        return replace(checks, warnings=warnings)
    assert model.stage is not None
    sites = site_effects(model.stage, rings_treated, refit=not context.brief)
    pooled = None if context.brief else _pooled(model, contrast, context)
    return replace(checks, sites=sites, pooled=pooled)


def _site_count(model: RingModel) -> int:
    """The sites behind the estimate."""
    if model.stage:
        return model.stage.used_site_count
    return model.layout.sites.size if model.layout.sites else 1


def _pooled(model: RingModel, contrast: Array, context: Context) -> Interval | Unavailable:
    try:
        pooled_model = model.as_pooled()
        if pooled_model.has_empty_cell:
            return Unavailable("a ring has no rows in some period")
        effects = fit_rings(pooled_model, context, checked=False)
    except DidspecError as error:
        return Unavailable(error.cause)
    # The two methods need not estimate the same event periods.
    if model.layout.sample.options.event:
        contrast = effects.later_average(pooled_model.layout)
    return effects.interval(contrast)


def with_checks(
    findings: Findings, model: RingModel, effects: RingEffects, checks: Checks, context: Context
) -> Findings:
    findings = replace(findings, warnings=[*findings.warnings, *checks.warnings])
    if checks.neighbours_p is not None:
        findings = with_neighbours(findings, checks.neighbours_p)
    if context.joint:
        findings = replace(findings, scores=_scores(model, effects))
    if effects.checked:
        findings = with_regression(findings, effects.checked)
    if model.stage and checks.sites:
        findings = with_sites(
            findings, model.stage, checks.sites, effects.uncertainty, checks.main, checks.pooled
        )
    findings = _with_cluster_counts(findings, model, effects)
    if not context.brief:
        charts = {**findings.charts, **distance_charts(model.layout, model.edges, context)}
        tables = {**findings.tables, "descriptives": _descriptives(model)}
        findings = replace(findings, charts=charts, tables=tables)
    findings = with_composition(findings, checks.shifts, effects.level)
    return in_percent(findings, model.reached.options)


def _with_cluster_counts(findings: Findings, model: RingModel, effects: RingEffects) -> Findings:
    if not isinstance(effects.uncertainty, Averaged):
        return findings
    scores = effects.uncertainty.scores
    first_ring = scores.of(effects.later_average(model.layout))
    counts = {
        "clusters": scores.clusters.size,
        "effective_clusters": first_ring.effective_clusters,
        "treated_clusters": first_ring.treated_clusters,
    }
    return replace(findings, diagnostics={**findings.diagnostics, **counts})


def _descriptives(model: RingModel) -> Table:
    layout = model.layout
    sample = layout.sample
    ring_of_row = model.rings.codes
    if layout.form == "differenced panel":
        units = sample.factor(sample.request.roles["unit"])
        ring_of_row = ring_of_row[units.codes]
    cell_of_row = 2 * ring_of_row + layout.exposed_rows
    ring_names = map(span_name, model.spans)
    period_names = ("all", "all") if layout.form == "changes" else ("before", "after")
    cells = [{"ring": ring, "period": period} for ring, period in product(ring_names, period_names)]
    return describe_cells("Descriptive statistics by ring and period", sample, cell_of_row, cells)


def _scores(model: RingModel, effects: RingEffects) -> ClusterScores | None:
    contrast = effects.later_average(model.layout)
    if effects.checked:
        return effects.checked.regression.cluster_scores(contrast)
    if model.stage and isinstance(effects.uncertainty, Averaged):
        return cluster_scores(model.stage, effects.uncertainty, contrast)
    return None
