"""What rings and curve share: the rows within reach, and the form of the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from didspec.backends.base.request import Request, ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.distance.numerics.partition import ring_of
from didspec.backends.distance.options import DistanceOptions, TermOptions
from didspec.backends.distance.rows import periods
from didspec.backends.shared import counts, linear
from didspec.backends.shared.error_choice import CLUSTERING, check_errors
from didspec.backends.shared.event_study.periods import event_periods
from didspec.cautions import Caution
from didspec.errors import DataError, EstimationError, SpecError
from didspec.language import tree
from didspec.language.dates import unit_of
from didspec.language.values import examples
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor
from didspec.wording import format_number

BUTTS = (
    'Butts (2023), "Difference-in-Differences with Geocoded Microdata", Journal of Urban Economics.'
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """A ring regression before its edges are set. Arrays have an entry for each observation of `problem`."""

    sample: Sample[DistanceOptions]
    form: Literal["cross-sections", "differenced panel", "panel", "changes"]
    problem: linear.Problem
    distance: Array
    period: Factor  # a single level where the outcome is a change
    period_names: Sequence[str]
    base: int = 0  # the period that the others are compared with
    after: Array | None = None  # for each row of the sample
    sites: Factor | None = None  # for each observation
    by_site: bool = False
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()
    changed_defaults: Sequence[str] = ()

    @cached_property
    def exposed(self) -> Array:
        """The observations from after their site's date."""
        levels = self.period.levels
        return np.asarray(
            (levels >= 0 if self.sample.options.event else levels == levels[-1])[self.period.codes]
        )

    def site_name(self, code: int) -> str:
        return self.sample.show(self.sample.request.roles["site"], code)

    def rings(self, edges: Sequence[float] | Array) -> Factor:
        return rings_of(self.sample, self.distance, edges)

    def counts(self, rings: Factor) -> Array:
        return cells_of(rings, self.period).sums().reshape(rings.size, self.period.size)

    @property
    def counted(self) -> str:
        return "units" if self.form == "differenced panel" else "rows"


def rings_of(
    sample: Sample[DistanceOptions], distance: Array, edges: Sequence[float] | Array
) -> Factor:
    """Each distance's ring. The last edge is the outer one."""
    stored = sample.columns[sample.options.dist].as_stored(np.array(edges[:-1]))
    return Factor.of(ring_of(distance, stored), len(edges))


def check_roles(request: Request[TermOptions]) -> Request[TermOptions]:
    outer = request.options.outer
    request = replace(
        counts.check_family(check_errors(request)), distance=request.options.dist, reach=outer
    )
    if request.options.inner is not None and request.options.inner >= outer:
        raise SpecError(
            f"inner must be below the edge {outer:g}", request.at("inner"), "give a smaller value"
        )
    if "site" not in request.roles and (
        request.options.method == "by_site" or request.options.balanced
    ):
        name = "balanced" if request.options.balanced else "method"
        raise SpecError(
            f"{name} needs the role site here",
            request.at(name),
            "add site=column, or a sites: section",
        )
    if request.options.event is not None:
        return request.without("post")
    given = {**request.passed_over, **request.roles}
    if request.options.family == "poisson" and "post" not in request.roles:
        raise SpecError(
            "family=poisson needs the role post",
            request.at("family"),
            "set it under design:, such as post: year >= 2010",
        )
    for role in ("unit", "time"):
        if role in given and "post" not in request.roles:
            cause = f"{request.term} has the role {role} but no post, so it would compare levels, not changes"
            raise SpecError(
                cause, request.span, "set post under design:, such as post: year >= 2010"
            )
    return request


def within_reach(sample: Sample[DistanceOptions]) -> Sample[DistanceOptions]:
    """The rows that the model can use, once a panel is known to be sound."""
    request, sample = sample.request, _within_outer_edge(sample)
    if unit := request.roles.get("unit"):
        constant = [
            ("distance", request.options.dist),
            *((role, request.roles.get(role)) for role in ("weights", "site")),
        ]
        ways = ways_of(request.roles.get("cluster"))
        # A panel that keeps its rows may also be clustered by period.
        constant += [
            ("cluster", way) for way in ways if len(ways) == 1 or _can_be_differenced(request)
        ]
        for what, node in constant:
            if node:
                sample.require_constant(
                    node,
                    unit,
                    what,
                    "correct the data, or remove unit to treat them as cross-sections",
                )
    return _without_excluded(sample)


def goes_by_site(sample: Sample[DistanceOptions]) -> bool:
    sites, method = sample.role("site"), sample.options.method
    return sites is not None and (method == "by_site" or (method == "auto" and sites.size > 1))


def lay_out(sample: Sample[DistanceOptions], by_site: bool) -> Layout:
    """`sample` comes from `within_reach`."""
    request, options = sample.request, sample.options
    unit, cluster = request.roles.get("unit"), request.roles.get("cluster")
    sample = periods.with_event_periods(sample, keep_unopened=by_site)
    resold = bool(unit) and not by_site and periods.is_repeat_sales(sample)
    timed = not by_site and (options.period is not None or (resold and options.method != "pooled"))
    if unit and not (by_site or timed) and _can_be_differenced(request):
        return _with_remarks(_differenced(sample, unit), resold, timed)

    fixed: list[tree.Node] = list(request.fixed_effects)
    if unit:
        fixed += [] if tree.Combination((unit,)) in fixed else [unit]
        cluster = cluster or (unit if request.inference.vcov in CLUSTERING else None)
    if not by_site:
        sample = linear.drop_singletons(counts.drop_separated(sample, fixed), fixed)
    problem = replace(linear.build_problem(sample, fixed, cluster), offset=counts.offset_of(sample))
    if timed and (calendar := periods.calendar(sample)):
        names = [*problem.fixed_names, calendar.name]
        problem = replace(problem, fixed=[*problem.fixed, calendar.factor], fixed_names=names)
    layout = Layout(
        sample=sample,
        form="panel" if unit else "cross-sections",
        problem=problem,
        distance=sample.for_edges(options.dist),
        period=Factor.constant(len(sample)),
        period_names=("rows",),
        sites=sample.role("site"),
        by_site=by_site,
    )
    return _with_remarks(_with_periods(layout), resold, timed)


def _with_periods(layout: Layout) -> Layout:
    sample, request = layout.sample, layout.sample.request
    if event := sample.options.event:
        period, base = event_periods(sample, event, sample.options.ref)
        names = [f"event period {sample.columns[event].show(level)}" for level in period.levels]
        return replace(layout, period=period, period_names=names, base=base)
    if "post" in request.roles:
        after, notes = read_after(sample)
        period = Factor.of(after.astype(np.intp), 2)
        return replace(
            layout, period=period, period_names=("before", "after"), after=after, notes=notes
        )
    warning = (
        f"There is no post, so {request.name(request.outcome)} is read as a change that you have already computed. If "
        "it is a level, set post under design:."
    )
    return replace(layout, form="changes", warnings=(warning,))


def _with_remarks(layout: Layout, resold: bool, timed: bool) -> Layout:
    """Says which changed defaults acted, and warns of repeat sales without period effects."""
    sample, changed, warnings = layout.sample, [], list(layout.warnings)
    if layout.by_site and sample.options.method == "auto":
        changed.append(
            "With two or more sites the effect is estimated by site. method=pooled gives the earlier one."
        )
    if resold and timed and sample.options.period is None:
        changed.append("Repeat sales get period effects. method=pooled gives the earlier estimate.")
    if resold and not timed and not periods.has_period_effects(sample):
        warnings.append(
            "The units are seen in different periods, and the model has no period effects, so a longer time between "
            "two sales reads as an effect. Remove method=pooled, or add period=."
        )
    if sample.geography and sample.geography.undated[sample.geography.nearest[sample.rows]].any():
        changed.append(
            "Sites with no date never open. where: not missing(event_time) drops their rows as before."
        )
    return replace(layout, warnings=warnings, changed_defaults=changed)


def _can_be_differenced(request: Request[DistanceOptions]) -> bool:
    return not (
        request.covariates
        or request.fixed_effects
        or request.options.event
        or request.options.family == "poisson"
    )


def _within_outer_edge(sample: Sample[DistanceOptions]) -> Sample[DistanceOptions]:
    request, node, outer = sample.request, sample.options.dist, sample.options.outer
    stored = sample.columns[node].as_stored
    distance = sample.for_edges(node)
    if distance.min() < 0:
        cause = f"distances cannot be negative, but {node} is below zero on {sample.name_rows(distance < 0)}"
        raise DataError(
            cause,
            node.span,
            f"if these mark missing values, add where: {node} >= 0; if a side, use abs()",
        )
    if distance.min() > stored(outer):
        cause = (
            f"no rows are left: {node} runs from {distance.min():g} to {distance.max():g}, all beyond the outer edge "
            f"{outer:g}"
        )
        raise EstimationError(cause, node.span, "give the edges in the distance's own unit")
    return sample.drop(distance > stored(outer), request.beyond_reach)


def _without_excluded(sample: Sample[DistanceOptions]) -> Sample[DistanceOptions]:
    request, node = sample.request, sample.options.dist
    stored = sample.columns[node].as_stored
    if request.options.inner is not None:
        sample = sample.drop(
            sample.for_edges(node) < stored(request.options.inner),
            f"nearer than {request.options.inner:g}",
        )
    if gap := request.options.gap:
        distance = sample.for_edges(node)
        sample = sample.drop(
            (distance > stored(gap[0])) & (distance <= stored(gap[1])),
            f"in the gap {gap[0]:g} to {gap[1]:g}",
        )
    return sample


def read_after(sample: Sample[DistanceOptions]) -> tuple[Array, list[str]]:
    node = sample.request.roles["post"]
    column, factor = sample.columns[node], sample.factor(node)
    if factor.size != 2:
        cause = f"post must take two values, before and after, but {node} takes {factor.size:,}: {examples(column)}"
        if factor.size == 1:
            raise DataError(
                cause,
                node.span,
                "the sample needs rows from both sides of the event: check post and where",
            )
        middle = sample.show(node, factor.size // 2)
        example = f"{node} >= {middle}" if column.kind == "number" else f'{node} >= "{middle}"'
        raise DataError(cause, node.span, f"write a comparison, such as {example}")
    names = [sample.show(node, code) for code in (0, 1)]
    named = column.later_value()
    if (
        named is None
        and column.kind == "text"
        and not (column.ordered or column.is_numerals or unit_of(column))
    ):
        cause = f"{node} is text, and it is not known which of '{names[0]}' and '{names[1]}' is after the event"
        raise DataError(cause, node.span, f'write a comparison, such as {node} == "{names[1]}"')
    later = 1 if named is None else int(factor.levels[1] == named)
    plain = names == ["0", "1"]
    return factor.codes == later, [] if plain else [
        f"{node} = {names[later]} is read as after the event."
    ]


def _differenced(sample: Sample[DistanceOptions], unit: tree.Node) -> Layout:
    request = sample.request
    after, notes = read_after(sample)
    units = sample.factor(unit)
    one_sided = ((units.sums(after) == 0) | (units.sums(~after) == 0))[units.codes]
    sample, after = (
        sample.drop(one_sided, "in a unit seen only before or only after"),
        after[~one_sided],
    )
    for node in request.spatial_loc:
        sample.require_constant(node, unit, "the location", "give each unit one location")
    units = sample.factor(unit)
    rows = linear.build_problem(sample, (), request.roles.get("cluster"))
    problem = replace(
        rows,
        outcome=unit_changes(sample.outcome, units, after),
        dense=np.empty((units.size, 0)),
        weights=None if rows.weights is None else units.pick(rows.weights),
        clusters=[
            replace(c, factor=Factor(units.pick(c.factor.codes), c.factor.levels))
            for c in rows.clusters
        ],
        places=None if rows.places is None else rows.places[units.pick(np.arange(len(sample)))],
    )
    distance, sites = units.pick(sample.for_edges(request.options.dist)), sample.role("site")
    return Layout(
        sample=sample,
        form="differenced panel",
        problem=problem,
        distance=distance,
        period=Factor.constant(units.size),
        period_names=("units",),
        after=after,
        sites=sites and Factor(units.pick(sites.codes), sites.levels),
        notes=notes,
    )


def unit_changes(values: Array, units: Factor, after: Array) -> Array:
    """Each unit's mean after minus its mean before; NaN for a unit seen on one side only."""
    with np.errstate(invalid="ignore"):
        return np.asarray(
            units.sums(values * after) / units.sums(after)
            - units.sums(values * ~after) / units.sums(~after)
        )


def cells_of(rings: Factor, period: Factor) -> Factor:
    return Factor.of(rings.codes * period.size + period.codes, rings.size * period.size)


def ring_spans(
    request: Request[DistanceOptions], edges: Sequence[float] | Array
) -> list[tuple[float, float]]:
    """The distances that each ring covers, once `inner` and `gap` are taken out of its ends."""
    spans = list(zip([request.options.inner or 0.0, *edges[:-1]], edges, strict=True))
    low, high = request.options.gap or (np.inf, np.inf)
    return [
        (float(high if low <= a < high < b else a), float(low if a < low < b <= high else b))
        for a, b in spans
    ]


def span_name(span: tuple[float, float]) -> str:
    if span[0] == span[1]:
        return format_number(span[0], 4)
    return f"{format_number(span[0], 4)} to {format_number(span[1], 4)}"


def distance_label(sample: Sample[DistanceOptions]) -> str:
    """The distance for an axis, with its unit where didspec measured it."""
    name, geography = sample.request.name(sample.options.dist), sample.geography
    if not (geography and geography.plain) or geography.unit == "planar":
        return name
    return f"{'Distance to the nearest site' if name == 'dist' else name} ({geography.unit})"
