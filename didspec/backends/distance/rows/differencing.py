"""A panel as one change for each unit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows.layout import Layout
from didspec.backends.distance.rows.periods import read_after
from didspec.backends.shared import linear
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor


def can_be_differenced(request: Request[DistanceOptions]) -> bool:
    return not (
        request.covariates
        or request.fixed_effects
        or request.options.event
        or request.options.family == "poisson"
    )


def differenced(sample: Sample[DistanceOptions], unit: tree.Node) -> Layout:
    after, notes = read_after(sample)
    one_sided = _in_one_sided_unit(sample.factor(unit), after)
    sample = sample.drop(one_sided, "in a unit seen only before or only after")
    after = after[~one_sided]
    for node in sample.request.spatial_loc:
        sample.require_constant(node, unit, "the location", "give each unit one location")
    units = sample.factor(unit)
    problem = _problem_of_changes(sample, units, after)
    sites = sample.role("site")
    return Layout(
        sample=sample,
        form="differenced panel",
        problem=problem,
        distance=units.pick(sample.for_edges(sample.options.dist)),
        period=Factor.constant(units.size),
        period_names=("units",),
        after=after,
        sites=None if sites is None else _for_each_unit(sites, units),
        notes=notes,
    )


def unit_changes(values: Array, units: Factor, after: Array) -> Array:
    """Each unit's mean after minus its mean before; NaN for a unit seen on one side only."""
    with np.errstate(invalid="ignore"):
        mean_after = units.sums(values * after) / units.sums(after)
        mean_before = units.sums(values * ~after) / units.sums(~after)
        return np.asarray(mean_after - mean_before)


def _in_one_sided_unit(units: Factor, after: Array) -> Array:
    one_sided = (units.sums(after) == 0) | (units.sums(~after) == 0)
    return np.asarray(one_sided[units.codes])


def _problem_of_changes(
    sample: Sample[DistanceOptions], units: Factor, after: Array
) -> linear.Problem:
    by_row = linear.build_problem(sample, (), sample.request.roles.get("cluster"))
    weights = None if by_row.weights is None else units.pick(by_row.weights)
    clusters = [replace(way, factor=_for_each_unit(way.factor, units)) for way in by_row.clusters]
    places = None
    if by_row.places is not None:
        row_of_unit = units.pick(np.arange(len(sample)))
        places = by_row.places[row_of_unit]
    return replace(
        by_row,
        outcome=unit_changes(sample.outcome, units, after),
        dense=np.empty((units.size, 0)),
        weights=weights,
        clusters=clusters,
        places=places,
    )


def _for_each_unit(factor: Factor, units: Factor) -> Factor:
    """A factor that is constant within units, with an entry for each unit."""
    return Factor(units.pick(factor.codes), factor.levels)
