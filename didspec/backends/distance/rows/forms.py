"""The form in which a ring model reads its data: cross-sections, a panel, or changes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance import codes
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows import periods
from didspec.backends.distance.rows.differencing import can_be_differenced, differenced
from didspec.backends.distance.rows.layout import Layout
from didspec.backends.shared import counts, linear
from didspec.backends.shared.error_choice import CLUSTERING
from didspec.backends.shared.event_study.periods import event_periods
from didspec.language import tree
from didspec.stats.factors import Factor


def goes_by_site(sample: Sample[DistanceOptions]) -> bool:
    sites = sample.role("site")
    if sites is None:
        return False
    if sample.options.method == "auto":
        return sites.size > 1
    return sample.options.method == "by_site"


def lay_out(sample: Sample[DistanceOptions], by_site: bool) -> Layout:
    """`sample` comes from `within_reach`."""
    options = sample.options
    unit = sample.request.roles.get("unit")
    sample = periods.with_event_periods(sample, keep_unopened=by_site)
    repeat_sales = False
    period_effects = False
    # A model by site brings its own effects of site and period.
    if not by_site:
        repeat_sales = periods.is_repeat_sales(sample)
        by_default = repeat_sales and options.method != "pooled"
        period_effects = by_default or options.period is not None
    needs_rows = by_site or period_effects
    if unit and not needs_rows and can_be_differenced(sample.request):
        layout = differenced(sample, unit)
    else:
        layout = _with_periods(_row_by_row(sample, by_site, period_effects))
    return _with_remarks(layout, repeat_sales, period_effects)


def _row_by_row(sample: Sample[DistanceOptions], by_site: bool, period_effects: bool) -> Layout:
    """Each row is an observation. All are in one period as yet."""
    request = sample.request
    unit = request.roles.get("unit")
    cluster = request.roles.get("cluster")
    fixed: list[tree.Node] = list(request.fixed_effects)
    if unit and tree.Combination((unit,)) not in fixed:
        fixed.append(unit)
    if unit and cluster is None and request.inference.vcov in CLUSTERING:
        cluster = unit
    if not by_site:
        sample = counts.drop_separated(sample, fixed)
        sample = linear.drop_singletons(sample, fixed)
    problem = linear.build_problem(sample, fixed, cluster)
    problem = replace(problem, offset=counts.offset_of(sample))
    calendar = periods.calendar(sample) if period_effects else None
    if calendar:
        names = [*problem.fixed_names, calendar.name]
        problem = replace(problem, fixed=[*problem.fixed, calendar.factor], fixed_names=names)
    return Layout(
        sample=sample,
        form="panel" if unit else "cross-sections",
        problem=problem,
        distance=sample.for_edges(sample.options.dist),
        period=Factor.constant(len(sample)),
        period_names=("rows",),
        sites=sample.role("site"),
        by_site=by_site,
    )


def _with_periods(layout: Layout) -> Layout:
    sample = layout.sample
    request = sample.request
    if event := sample.options.event:
        period, base = event_periods(sample, event, sample.options.ref)
        names = [f"event period {sample.columns[event].show(level)}" for level in period.levels]
        return replace(layout, period=period, period_names=names, base=base)
    if "post" in request.roles:
        after, notes = periods.read_after(sample)
        period = Factor.of(after.astype(np.intp), 2)
        names = ["before", "after"]
        return replace(layout, period=period, period_names=names, after=after, notes=notes)
    warning = codes.READ_AS_CHANGE.warn(
        f"There is no post, so {request.name(request.outcome)} is read as a change that you have "
        "already computed. If it is a level, set post under design:."
    )
    return replace(layout, form="changes", warnings=(warning,))


def _with_remarks(layout: Layout, repeat_sales: bool, period_effects: bool) -> Layout:
    """Says which changed defaults acted, and warns of repeat sales without period effects."""
    sample = layout.sample
    changed = []
    warnings = list(layout.warnings)
    if layout.by_site and sample.options.method == "auto":
        changed.append(
            "With two or more sites the effect is estimated by site. "
            "method=pooled gives the earlier one."
        )
    if repeat_sales and period_effects and sample.options.period is None:
        changed.append("Repeat sales get period effects. method=pooled gives the earlier estimate.")
    if repeat_sales and not period_effects and not periods.has_period_effects(sample):
        warning = codes.NO_PERIOD_EFFECTS.warn(
            "The units are seen in different periods, and the model has no period effects, so a "
            "longer time between two sales reads as an effect. "
            "Remove method=pooled, or add period=."
        )
        warnings.append(warning)
    if _has_undated_site(sample):
        changed.append(
            "Sites with no date never open. "
            "where: not missing(event_time) drops their rows as before."
        )
    return replace(layout, warnings=warnings, changed_defaults=changed)


def _has_undated_site(sample: Sample[DistanceOptions]) -> bool:
    if sample.geography is None:
        return False
    nearest = sample.geography.nearest[sample.rows]
    return bool(sample.geography.undated[nearest].any())
