"""Placebos in which the sites keep their dates and move to places like their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos, Relocation
from didspec.backends.base.sample import Sample
from didspec.backends.distance.fitting.model import RingModel
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.placebos.refit import first_ring_effect
from didspec.backends.shared.charts import map_panel
from didspec.results import Chart, Layer
from didspec.spatial import geometry
from didspec.spatial.site_shapes import Geography
from didspec.stats.arrays import Array

# Counting the rows in reach costs a query for each place, so only a sample of them is counted.
_CANDIDATES = 4_000
# The ratio of rows in reach within which two places count as alike, and so are about as noisy.
_ALIKE = 1.5
# As a share of the candidates. A site like no other place still needs many to move to.
_FEWEST_ALIKE = 0.1
# The model's distance may be `dist` in another unit, but for rounding.
_UNIT_ROUNDING = 1e-6
# Rows are gathered from a little farther out, so that rounding loses none at the outer edge.
_SEARCH_MARGIN = 1.01
# Placebos share their reference rings too, so however small the inner ring, each takes up a disc
# with at least this share of the outer radius.
_LEAST_OWN_RADIUS = 0.25
# More points than this hide the map.
_MOST_DRAWN = 2_000
_HOW = (
    "The sites keep their dates and move to random places far from the real ones, with about as "
    "many rows in reach."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Destinations:
    """The rows to whose places the sites may move, in order of how many rows they have in reach."""

    rows: Array
    rows_in_reach: Array
    # For each site, the run of places that are like its own.
    first: Array
    end: Array

    @staticmethod
    def of(rows: Array, rows_in_reach: Array, in_reach_of_sites: Array) -> _Destinations:
        order = np.argsort(rows_in_reach, kind="stable")
        counts = rows_in_reach[order]
        first_alike = np.searchsorted(counts, in_reach_of_sites / _ALIKE)
        end_alike = np.searchsorted(counts, in_reach_of_sites * _ALIKE, side="right")
        fewest = max(1, round(_FEWEST_ALIKE * len(rows)))
        closest = np.searchsorted(counts, in_reach_of_sites)
        first_close = np.clip(closest - fewest // 2, 0, len(rows) - fewest)
        return _Destinations(
            rows=rows[order],
            rows_in_reach=counts,
            first=np.minimum(first_alike, first_close),
            end=np.maximum(end_alike, first_close + fewest),
        )

    def draw(self, rng: np.random.Generator) -> Array:
        """A row for each site."""
        return np.asarray(self.rows[rng.integers(self.first, self.end)])

    def independent(self, outer: float, affected: float, free_count: int) -> float:
        """About how many placebos could be made from different rows.

        Each can have an inner ring's area to itself. A row with m rows in reach stands for 1 / m
        of a disc, which holds (outer / affected)² such areas.
        """
        own_radius = max(affected, outer * _LEAST_OWN_RADIUS)
        areas = (outer / own_radius) ** 2 / np.maximum(self.rows_in_reach, 1)
        runs = zip(self.first, self.end, strict=True)
        among_candidates = np.array([areas[first:end].sum() for first, end in runs])
        among_free_rows = among_candidates * free_count / len(self.rows)
        return max(1.0, float(among_free_rows.sum()))


def moved_sites(
    model: RingModel, geography: Geography, affected: float, relocation: Relocation
) -> Placebos:
    from scipy.spatial import KDTree

    sample = model.reached
    scale = _map_units_per_edge_unit(sample, relocation)
    outer = model.edges[-1] * scale
    affected = affected * scale
    sites = np.unique(geography.nearest[sample.rows])
    free = _free_rows(relocation, outer + affected, len(sample) / len(sites))
    unaffected = np.flatnonzero(relocation.distance > affected)
    points = geometry.embed(geography.points, geography.unit)
    centres = geometry.embed(geography.sites[sites], geography.unit)
    search_radii = _SEARCH_MARGIN * (outer + _extents(geography, sites, centres))

    unaffected_tree = KDTree(points[unaffected])
    candidates = np.random.default_rng(0).permutation(free)[:_CANDIDATES]
    in_reach = unaffected_tree.query_ball_point(points[candidates], outer, return_length=True)
    located_tree = KDTree(points[np.isfinite(relocation.distance)])
    in_reach_of_sites = located_tree.query_ball_point(centres, outer, return_length=True)
    destinations = _Destinations.of(candidates, in_reach, in_reach_of_sites)

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        chosen = destinations.draw(rng)
        near = unaffected_tree.query_ball_point(points[chosen], search_radii, return_sorted=False)
        places = geography.points[chosen]
        moved = relocation.sample(sites, places, unaffected[_union(near)])
        effect = first_ring_effect(cast(Sample[DistanceOptions], moved), model.edges, context)
        return Placebo(effect, places)

    independent = destinations.independent(outer, affected, len(free))
    draw_map = partial(_map, geography, sites, geography.points[destinations.rows])
    return Placebos(how=_HOW, run=run, independent=independent, draw_map=draw_map)


def _map_units_per_edge_unit(sample: Sample[DistanceOptions], relocation: Relocation) -> float:
    in_model = sample.numbers(sample.options.dist)
    on_map = relocation.distance[sample.rows]
    scale = float(on_map.max() / in_model.max()) if in_model.max() else 1.0
    if not np.allclose(in_model * scale, on_map, rtol=_UNIT_ROUNDING):
        raise NoRoom(f"{sample.options.dist} is not a multiple of dist")
    return scale


def _free_rows(relocation: Relocation, clearance: float, rows_per_site: float) -> Array:
    """The rows from which no ring reaches an affected place. Half a site's worth are needed."""
    free = np.flatnonzero(relocation.distance > clearance)
    if len(free) < rows_per_site / 2:
        raise NoRoom(
            f"they need rows beyond {clearance:g} of every site, and there are {len(free):,}"
        )
    return free


def _extents(geography: Geography, sites: Array, centres: Array) -> Array:
    """How far each site's shape reaches from its centre; zero for a point."""
    extents = np.zeros(len(sites))
    for position, centre in enumerate(centres):
        outline = geography.places.outlines(sites[position : position + 1], [0])
        offsets = geometry.embed(outline, geography.unit) - centre
        extents[position] = np.nanmax(np.linalg.norm(offsets, axis=1), initial=0)
    return extents


def _union(row_lists: Sequence[Sequence[int]]) -> Array:
    arrays = [np.asarray(rows, dtype=np.intp) for rows in row_lists]
    return np.unique(np.concatenate(arrays))


def _map(geography: Geography, sites: Array, far_points: Array, places: Sequence[Array]) -> Chart:
    view = geometry.flat_map(geography.sites[sites], geography.unit)
    far_rows = view.place(far_points)
    placebo_sites = view.place(np.vstack(places)[:_MOST_DRAWN])
    real_sites = view.place(geography.sites[sites])
    layers = [
        Layer("dots", *far_rows, label="Rows far from the sites", colour=None, style="faint"),
        Layer("points", *placebo_sites, label="Placebo sites"),
        Layer("points", *real_sites, label="Real sites", colour=1, style="cross"),
    ]
    return Chart("Where the placebo sites fell", [map_panel(view, layers)])
