"""What stands beside the effects of rings and curve alike: the sites, the pooled estimate, and the mix of units."""

from __future__ import annotations

from dataclasses import dataclass, replace

from didspec.backends.base.context import Context
from didspec.backends.distance.charts import distance_charts
from didspec.backends.distance.composition import composition, with_composition
from didspec.backends.distance.model import RingEffects, RingModel, fit_rings
from didspec.backends.distance.pooled_checks import pooled_warnings
from didspec.backends.distance.site_effects import SiteEffects, site_effects
from didspec.backends.distance.site_findings import with_sites
from didspec.backends.shared.regression_findings import with_regression
from didspec.errors import DidspecError
from didspec.inference.uncertainty import Interval
from didspec.results import Findings
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Checks:
    own: Interval  # the estimate that they are about
    shifts: dict[str, Interval]
    sites: SiteEffects | None = None
    pooled: Interval | str | None = None  # or why there is none
    warnings: tuple[str, ...] = ()


def run_checks(model: RingModel, effects: RingEffects, contrast: Array, context: Context) -> Checks:
    """`contrast` picks the main estimate from the effects."""
    rings = int(effects.ring_of[contrast != 0].max()) + 1
    checks = Checks(own=effects.interval(contrast), shifts=composition(model, rings, context))
    if effects.checked:
        fit = effects.checked.regression.fit
        return replace(checks, warnings=tuple(pooled_warnings(model.layout, model.rings, fit, rings)))
    assert model.stage is not None
    sites = site_effects(model.stage, rings, refit=not context.brief)
    return replace(checks, sites=sites, pooled=None if context.brief else _pooled(model, contrast, context))


def _pooled(model: RingModel, contrast: Array, context: Context) -> Interval | str:
    try:
        other = model.as_pooled()
        if not other.layout.counts(other.rings).all():
            return "a ring has no rows in some period"
        effects = fit_rings(other, context, checked=False)
    except DidspecError as error:
        return error.cause
    return effects.interval(effects.later_average(other.layout) if model.layout.sample.options.event else contrast)


def with_checks(
    findings: Findings, model: RingModel, effects: RingEffects, checks: Checks, context: Context
) -> Findings:
    findings = replace(findings, warnings=[*findings.warnings, *checks.warnings])
    if effects.checked:
        findings = with_regression(findings, effects.checked)
    if model.stage and checks.sites:
        findings = with_sites(findings, model.stage, checks.sites, effects.uncertainty, checks.own, checks.pooled)
    if not context.brief:
        findings = replace(findings, charts={**findings.charts, **distance_charts(model.layout, model.edges, context)})
    return with_composition(findings, checks.shifts, effects.level)
