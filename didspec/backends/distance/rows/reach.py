"""The rows within reach of a ring model: inside its outer edge, and outside `inner` and `gap`."""

from __future__ import annotations

from didspec.backends.base.request import ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows.differencing import can_be_differenced
from didspec.errors import DataError, EstimationError
from didspec.language import tree


def within_reach(sample: Sample[DistanceOptions]) -> Sample[DistanceOptions]:
    """The rows that the model can use, once a panel is known to be sound."""
    sample = _within_outer_edge(sample)
    if unit := sample.request.roles.get("unit"):
        _require_constant_within(sample, unit)
    return _without_excluded(sample)


def _within_outer_edge(sample: Sample[DistanceOptions]) -> Sample[DistanceOptions]:
    node = sample.options.dist
    outer = sample.options.outer
    distance = sample.for_edges(node)
    if distance.min() < 0:
        negative_rows = sample.name_rows(distance < 0)
        cause = f"distances cannot be negative, but {node} is below zero on {negative_rows}"
        hint = f"if these mark missing values, add where: {node} >= 0; if a side, use abs()"
        raise DataError(cause, node.span, hint)
    stored_outer = sample.columns[node].as_stored(outer)
    if distance.min() > stored_outer:
        cause = (
            f"no rows are left: {node} runs from {distance.min():g} to {distance.max():g}, "
            f"all beyond the outer edge {outer:g}"
        )
        hint = "give the edges in the distance's own unit, or check for swapped coordinates"
        raise EstimationError(cause, node.span, hint)
    return sample.drop(distance > stored_outer, sample.request.beyond_reach)


def _require_constant_within(sample: Sample[DistanceOptions], unit: tree.Node) -> None:
    request = sample.request
    hint = "correct the data, or remove unit to treat them as cross-sections"
    sample.require_constant(request.options.dist, unit, "distance", hint)
    for role in ("weights", "site"):
        if node := request.roles.get(role):
            sample.require_constant(node, unit, role, hint)
    ways = ways_of(request.roles.get("cluster"))
    # A panel that keeps its rows may also be clustered by period.
    if len(ways) == 1 or can_be_differenced(request):
        for way in ways:
            sample.require_constant(way, unit, "cluster", hint)


def _without_excluded(sample: Sample[DistanceOptions]) -> Sample[DistanceOptions]:
    options = sample.options
    as_stored = sample.columns[options.dist].as_stored
    if options.inner is not None:
        too_near = sample.for_edges(options.dist) < as_stored(options.inner)
        sample = sample.drop(too_near, f"nearer than {options.inner:g}")
    if options.gap:
        gap_start, gap_end = options.gap
        distance = sample.for_edges(options.dist)
        in_gap = (distance > as_stored(gap_start)) & (distance <= as_stored(gap_end))
        sample = sample.drop(in_gap, f"in the gap {gap_start:g} to {gap_end:g}")
    return sample
