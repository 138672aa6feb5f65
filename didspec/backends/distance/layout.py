"""What rings and curve share: the rows within reach, the form of the data, and the ring regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.request import Request, ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.distance.numerics.partition import ring_of
from didspec.backends.distance.options import DistanceOptions, TermOptions
from didspec.backends.shared import linear
from didspec.backends.shared.error_checks import CheckedRegression, check_regression
from didspec.backends.shared.error_choice import CLUSTERING, check_errors
from didspec.backends.shared.wording import (
    format_number,
)
from didspec.errors import DataError, EstimationError, SpecError, listing
from didspec.language import tree
from didspec.language.values import examples
from didspec.results import Outline, Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, crosstab
from didspec.stats.regression import Indicators

BUTTS = 'Butts (2023), "Difference-in-Differences with Geocoded Microdata", Journal of Urban Economics.'
_AFTER_WORDS = ({"pre": 0, "post": 1}, {"before": 0, "after": 1})
_SMALL_CELL = 10
_FEW_IN_A_CELL = 2  # clusters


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
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def rings(self, edges: Sequence[float] | Array) -> Factor:
        """Each observation's ring. The last edge is the outer one."""
        stored = self.sample.columns[self.sample.options.dist].as_stored(np.array(edges[:-1]))
        return Factor.of(ring_of(self.distance, stored), len(edges))

    def counts(self, rings: Factor) -> Array:
        return cells_of(rings, self.period).sums().reshape(rings.size, self.period.size)

    @property
    def counted(self) -> str:
        return "units" if self.form == "differenced panel" else "rows"


def check_roles(request: Request[TermOptions]) -> Request[TermOptions]:
    request = replace(check_errors(request), distance=request.options.dist)
    outer = request.options.outer
    if request.options.inner is not None and request.options.inner >= outer:
        raise SpecError(f"inner must be below the edge {outer:g}", request.at("inner"), "give a smaller value")
    if request.options.event is not None:
        return request.without("post")
    given = {**request.passed_over, **request.roles}
    for role in ("unit", "time"):
        if role in given and "post" not in request.roles:
            cause = f"{request.term} has the role {role} but no post, so it would compare levels, not changes"
            raise SpecError(cause, request.span, "set post under design:, such as post: year >= 2010")
    return request


def lay_out(sample: Sample[DistanceOptions]) -> Layout:
    request = sample.request
    unit, event = request.roles.get("unit"), request.options.event
    if unit:
        constant = [("distance", request.options.dist), ("weights", request.roles.get("weights"))]
        ways = ways_of(request.roles.get("cluster"))
        # A panel that keeps its rows may also be clustered by period.
        constant += [("cluster", way) for way in ways if len(ways) == 1 or _is_differenced(request)]
        for what, node in constant:
            if node:
                sample.require_constant(
                    node, unit, what, "correct the data, or remove unit to treat them as cross-sections"
                )
    sample = _within_reach(sample)
    if unit and _is_differenced(request):
        return _differenced(sample, unit)

    fixed: list[tree.Node] = list(request.fixed_effects)
    cluster = request.roles.get("cluster")
    if unit:
        fixed += [] if tree.Combination((unit,)) in fixed else [unit]
        cluster = cluster or (unit if request.inference.vcov in CLUSTERING else None)
    sample = linear.drop_singletons(sample, fixed)
    problem, distance = linear.build_problem(sample, fixed, cluster), sample.numbers(request.options.dist)
    form: Literal["panel", "cross-sections"] = "panel" if unit else "cross-sections"
    if event:
        period, base = _event_periods(sample, event)
        names = [f"event period {sample.show(event, code)}" for code in range(period.size)]
        return Layout(
            sample=sample, form=form, problem=problem, distance=distance, period=period, period_names=names, base=base
        )
    if "post" in request.roles:
        after, notes = read_after(sample)
        period = Factor.of(after.astype(np.intp), 2)
        return Layout(
            sample=sample,
            form=form,
            problem=problem,
            distance=distance,
            period=period,
            period_names=("before", "after"),
            after=after,
            notes=notes,
        )
    warning = (
        f"There is no post, so {request.name(request.outcome)} is read as a change that you have already computed. If "
        "it is a level, set post under design:."
    )
    return Layout(
        sample=sample,
        form="changes",
        problem=problem,
        distance=distance,
        period=Factor.constant(len(sample)),
        period_names=("rows",),
        warnings=(warning,),
    )


def _is_differenced(request: Request[DistanceOptions]) -> bool:
    return not (request.covariates or request.fixed_effects or request.options.event)


def _within_reach(sample: Sample[DistanceOptions]) -> Sample[DistanceOptions]:
    request, node, outer = sample.request, sample.options.dist, sample.options.outer
    stored = sample.columns[node].as_stored
    distance = sample.numbers(node)
    if distance.min() < 0:
        cause = f"distances cannot be negative, but {node} is below zero on {sample.name_rows(distance < 0)}"
        raise DataError(cause, node.span, f"if these mark missing values, add where: {node} >= 0; if a side, use abs()")
    if distance.min() > stored(outer):
        cause = (
            f"no rows are left: {node} runs from {distance.min():g} to {distance.max():g}, all beyond the outer edge "
            f"{outer:g}"
        )
        raise EstimationError(cause, node.span, "give the edges in the distance's own unit")
    sample = sample.drop(distance > stored(outer), f"beyond the outer edge {outer:g}")
    if request.options.inner is not None:
        sample = sample.drop(
            sample.numbers(node) < stored(request.options.inner), f"nearer than {request.options.inner:g}"
        )
    if gap := request.options.gap:
        distance = sample.numbers(node)
        sample = sample.drop(
            (distance > stored(gap[0])) & (distance <= stored(gap[1])), f"in the gap {gap[0]:g} to {gap[1]:g}"
        )
    return sample


def read_after(sample: Sample[DistanceOptions]) -> tuple[Array, list[str]]:
    node = sample.request.roles["post"]
    column, factor = sample.columns[node], sample.factor(node)
    if factor.size != 2:
        cause = f"post must take two values, before and after, but {node} takes {factor.size:,}: {examples(column)}"
        if factor.size == 1:
            raise DataError(
                cause, node.span, "the sample needs rows from both sides of the event: check post and where"
            )
        middle = sample.show(node, factor.size // 2)
        example = f"{node} >= {middle}" if column.kind == "number" else f'{node} >= "{middle}"'
        raise DataError(cause, node.span, f"write a comparison, such as {example}")
    names = [sample.show(node, code) for code in (0, 1)]
    words = [name.lower() for name in names]
    known = next((order for order in _AFTER_WORDS if set(words) == set(order)), None)
    if known is None and column.kind == "text" and not (column.ordered or column.is_numerals):
        cause = f"{node} is text, and it is not known which of '{names[0]}' and '{names[1]}' is after the event"
        raise DataError(cause, node.span, f'write a comparison, such as {node} == "{names[1]}"')
    later = known[words[1]] if known else 1
    plain = names == ["0", "1"]
    return factor.codes == later, [] if plain else [f"{node} = {names[later]} is read as after the event."]


def _event_periods(sample: Sample[DistanceOptions], event: tree.Node) -> tuple[Factor, int]:
    values, reference = sample.numbers(event), sample.options.ref
    period = sample.factor(event)
    levels = period.pick(values)
    if reference not in levels or period.size < 2:
        cause = (
            f"the event study needs the reference period {reference:g} and another, but {event} holds "
            f"{examples(sample.columns[event])}"
        )
        raise EstimationError(cause, event.span, "set ref= to one of several periods")
    return Factor(period.codes, levels), int(np.argmax(levels == reference))


def _differenced(sample: Sample[DistanceOptions], unit: tree.Node) -> Layout:
    request = sample.request
    after, notes = read_after(sample)
    units = sample.factor(unit)
    one_sided = ((units.sums(after) == 0) | (units.sums(~after) == 0))[units.codes]
    sample, after = sample.drop(one_sided, "in a unit seen only before or only after"), after[~one_sided]
    for node in request.spatial_loc:
        sample.require_constant(node, unit, "the location", "give each unit one location")
    units = sample.factor(unit)
    rows = linear.build_problem(sample, (), request.roles.get("cluster"))
    problem = replace(
        rows,
        outcome=unit_changes(sample.outcome, units, after),
        dense=np.empty((units.size, 0)),
        weights=None if rows.weights is None else units.pick(rows.weights),
        clusters=[replace(c, factor=Factor(units.pick(c.factor.codes), c.factor.levels)) for c in rows.clusters],
        places=None if rows.places is None else rows.places[units.pick(np.arange(len(sample)))],
    )
    distance = units.pick(sample.numbers(request.options.dist))
    return Layout(
        sample=sample,
        form="differenced panel",
        problem=problem,
        distance=distance,
        period=Factor.constant(units.size),
        period_names=("units",),
        after=after,
        notes=notes,
    )


def unit_changes(values: Array, units: Factor, after: Array) -> Array:
    """Each unit's mean after minus its mean before; NaN for a unit seen on one side only."""
    with np.errstate(invalid="ignore"):
        return np.asarray(
            units.sums(values * after) / units.sums(after) - units.sums(values * ~after) / units.sums(~after)
        )


def cells_of(rings: Factor, period: Factor) -> Factor:
    return Factor.of(rings.codes * period.size + period.codes, rings.size * period.size)


def ring_indicators(rings: Factor, period: Factor, base: int) -> Indicators:
    """Ring and period controls, and an effect for each inner ring in each period but the base, ring by ring."""
    inner = np.eye(rings.size)[:, :-1]
    if period.size == 1:
        return Indicators(cells=rings, controls=np.empty((rings.size, 0)), effects=inner)
    others = np.delete(np.eye(period.size), base, axis=1)
    controls = np.hstack([np.kron(inner, np.ones((period.size, 1))), np.kron(np.ones((rings.size, 1)), others)])
    return Indicators(cells=cells_of(rings, period), controls=controls, effects=np.kron(inner, others))


def ring_regression(layout: Layout, rings: Factor, context: Context) -> linear.Regression:
    inner = [f"ring {index}" for index in range(1, rings.size)]
    others = [name for index, name in enumerate(layout.period_names) if index != layout.base]
    effects = [f"{ring} in {name}" for ring in inner for name in others] if len(others) > 1 else inner
    indicators = ring_indicators(rings, layout.period, layout.base)
    controls = [*inner, *others] if others else []
    return linear.estimate(layout.problem, effects, layout.sample.request.span, context, indicators, controls)


def checked_ring_regression(layout: Layout, rings: Factor, context: Context, lead: int = 0) -> CheckedRegression:
    """The treated clusters are those with a row in the first ring after the event."""
    after = (
        layout.period.levels >= 0 if layout.sample.options.event else layout.period.levels == layout.period.levels[-1]
    )
    treated = (rings.codes == 0) & after[layout.period.codes]
    counts = [int(np.count_nonzero(np.bincount(way.factor.codes[treated]))) for way in layout.problem.clusters]
    regression = ring_regression(layout, rings, context)
    return check_regression(regression, context, lead=lead, treated_clusters=min(counts, default=None))


def ring_spans(request: Request[DistanceOptions], edges: Sequence[float] | Array) -> list[tuple[float, float]]:
    """The distances that each ring covers, once `inner` and `gap` are taken out of its ends."""
    spans = list(zip([request.options.inner or 0.0, *edges[:-1]], edges, strict=True))
    low, high = request.options.gap or (np.inf, np.inf)
    return [(float(high if low <= a < high < b else a), float(low if a < low < b <= high else b)) for a, b in spans]


def span_name(span: tuple[float, float]) -> str:
    return f"{format_number(span[0], 4)} to {format_number(span[1], 4)}"


def outline_rings(layout: Layout, rings: Factor, spans: Sequence[tuple[float, float]], outline: Outline) -> Outline:
    """Adds to an outline the cell counts, and whatever in them or in the sites should worry a reader."""
    counts, problem = layout.counts(rings), layout.problem
    columns = {"ring": range(1, rings.size + 1), "from": [s[0] for s in spans], "to": [s[1] for s in spans]}
    columns |= dict(zip(layout.period_names, counts.T, strict=True))
    table = Table.of(f"{layout.counted.capitalize()} in each ring", columns, "The last ring is the reference.")
    warnings = [*layout.warnings, *outline.warnings]
    if counts.min() < _SMALL_CELL:
        ring = int(np.argmin(counts.min(axis=1))) + 1
        warnings.append(
            f"The smallest cell, in ring {ring}, has only {counts.min()} of the {layout.counted}, so its interval is "
            "unreliable."
        )
    for clusters in problem.clusters:
        seen = np.asarray((crosstab(cells_of(rings, layout.period), clusters.factor) > 0).sum(axis=1))
        if thin := [divmod(cell, layout.period.size) for cell in np.flatnonzero(seen <= _FEW_IN_A_CELL).tolist()]:
            names = listing((f"ring {ring + 1} ({layout.period_names[period]})" for ring, period in thin), 4)
            warnings.append(
                f"These rest on one or two clusters of {clusters.name}, so their intervals cannot be trusted: {names}."
            )
    warnings += _site_warnings(layout.sample, spans[-1][1])
    assumptions = list(outline.assumptions)
    if layout.form == "cross-sections":
        assumptions.append("The mix of units at each distance stays the same over time.")
    return problem.describe(
        replace(
            outline,
            assumptions=assumptions,
            n=len(problem.outcome),
            n_counts=layout.counted,
            tables={"cells": table},
            notes=[
                f"The data are read as {'a ' if 'panel' in layout.form else ''}{layout.form}.",
                *layout.notes,
                *outline.notes,
            ],
            warnings=warnings,
        )
    )


def _site_warnings(sample: Sample[DistanceOptions], outer: float) -> list[str]:
    if sample.geography is None:
        return []
    warnings = []
    if twice := int(np.count_nonzero(sample.geography.second[sample.rows] <= outer)):
        fix = f"where: second_dist > {outer:g}" if sample.geography.plain else "A where: on second_dist"
        warnings.append(
            f"{twice:,} rows lie inside the outer edge of two sites, and may be affected by both. {fix} removes them."
        )
    if sample.geography.staggered and not any(len(fixed.parts) > 1 for fixed in sample.request.fixed_effects):
        warnings.append(
            "The sites open at different dates, and this model compares rows across sites and periods. Add a "
            "site-by-period fixed effect, such as | site^year(sale_date)."
        )
    return warnings
