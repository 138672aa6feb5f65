"""Exact distances from many points to many straight segments, each of which belongs to a site.

Points are halved again and again into compact cells. Each cell keeps only the segments that could
matter to one of its points, so that at the end a point meets a handful.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from didspec.stats.arrays import Array

_BRANCHES = 4  # of a cell: two halvings to each level
_CHUNK = _BRANCHES**8  # points in one search, so that it has eight whole levels
_MOST_PAIRS = 500_000  # held at once; more are split, to bound the memory
_TINY = 1e-300  # in place of a length of 0 that divides
_ROUNDING_MARGIN = 1 + 1e-9  # so that a cell's radius reaches its farthest point


@dataclass(frozen=True, eq=False, kw_only=True)
class Pairs:
    """Cells with their segments, sorted by cell and then by site."""

    cell: Array
    segment: Array
    site: Array
    offset: Array  # (axis, pair): from the segment's nearest point to the cell's centre
    distance: Array
    radius: Array

    def two_best(self) -> tuple[Array, Array]:
        """For each pair, its cell's nearest pair, and the nearest of another site.

        Where the cell has no other site, the second is the first again.
        """
        cell_starts = _run_starts(self.cell)
        first = _least_in_run(cell_starts, self.distance)
        first_site = self.site[first]
        to_other_sites = np.where(self.site == first_site, np.inf, self.distance)
        second = _least_in_run(cell_starts, to_other_sites)
        return first, np.where(self.site[second] == first_site, first, second)

    def beaten_by(self, rivals: Array) -> Array:
        """Whether the segment of each pair's rival is nearer to every point of the cell.

        A distance to a segment is convex, so it lies above its tangent. That to a point curves by
        at most r² / 2d. So within the radius r, a rival at the distance d′ in the direction u′
        keeps its lead over the pair's d and u if

            d − d′ > r min(2, |u − u′| + min(r, 4d′) / 2d′).
        """
        distance = np.maximum(self.distance, _TINY)
        rival_distance = np.maximum(self.distance[rivals], _TINY)
        turn = _lengths(self.offset / distance - self.offset[:, rivals] / rival_distance)
        curvature = np.minimum(self.radius, 4 * rival_distance) / (2 * rival_distance)
        greatest_change = self.radius * np.minimum(2, turn + curvature)
        return np.asarray(distance - rival_distance > greatest_change)


def _lengths(vectors: Array) -> Array:
    """Of vectors whose first index is the axis."""
    return np.asarray(np.sqrt(np.square(vectors).sum(axis=0)))


def _run_starts(codes: Array) -> Array:
    """Where each run of equal codes begins."""
    return np.asarray(np.diff(codes, prepend=-1) != 0)


def _least_in_run(starts: Array, values: Array) -> Array:
    """For each value, the position of the least one in its run."""
    runs = np.cumsum(starts) - 1
    minima = np.minimum.reduceat(values, np.flatnonzero(starts))
    # Backwards, so that of tied values the first is written last.
    lowest = np.flatnonzero(values == minima[runs])[::-1]
    positions = np.empty(runs[-1] + 1, dtype=np.intp)
    positions[runs[lowest]] = lowest
    return np.asarray(positions[runs])


def _could_be_among_two(pairs: Pairs) -> Array:
    first, second = pairs.two_best()
    beaten_by_two_sites = (first != second) & pairs.beaten_by(first) & pairs.beaten_by(second)
    site_starts = _run_starts(pairs.cell) | _run_starts(pairs.site)
    best_of_site = _least_in_run(site_starts, pairs.distance)
    return np.asarray(~(beaten_by_two_sites | pairs.beaten_by(best_of_site)))


@dataclass(frozen=True, eq=False)
class _Level:
    """Cells that hold equally many points."""

    centres: Array  # (axis, cell)
    radii: Array


class Segments:
    def __init__(self, starts: Array, ends: Array, sites: Array) -> None:
        """`sites` must be sorted. A point is a segment of no length."""
        self.sites = sites
        self._starts = starts.T.copy()
        self._steps = (ends - starts).T.copy()
        squared_lengths = np.square(self._steps).sum(axis=0)
        self._inverse_squares = 1 / np.maximum(squared_lengths, _TINY)

    def nearest_two(self, points: Array) -> tuple[Array, Array]:
        """The two nearest sites (2, point), or −1; and their nearest points (2, point, axis)."""
        sites = np.full((2, len(points)), -1)
        places = np.full((2, *points.shape), np.nan)
        for row_of_cell, pairs in self._search(points, _could_be_among_two):
            heads = np.flatnonzero(_run_starts(pairs.cell))
            first, second = (best[heads] for best in pairs.two_best())
            for rank, chosen in enumerate((first, second[second != first])):
                rows = row_of_cell[pairs.cell[chosen]]
                sites[rank, rows] = pairs.site[chosen]
                places[rank, rows] = points[rows] - pairs.offset[:, chosen].T
        return sites, places

    def within(self, points: Array, reach: float) -> Iterator[tuple[Array, Array]]:
        """Points and sites that are within reach of each other, in batches. A pair may recur."""

        def could_be_within(pairs: Pairs) -> Array:
            return np.asarray(pairs.distance <= reach + pairs.radius)

        for row_of_cell, pairs in self._search(points, could_be_within):
            near = pairs.distance <= reach
            yield row_of_cell[pairs.cell[near]], pairs.site[near]

    def _search(
        self, points: Array, keeps: Callable[[Pairs], Array]
    ) -> Iterator[tuple[Array, Pairs]]:
        """Batches of pairs whose cells are single points, with the position of each such point."""
        if not len(points):
            return
        order = KDTree(points, leafsize=_CHUNK // _BRANCHES).indices
        every_segment = np.arange(len(self.sites))
        top_cell = np.zeros_like(every_segment)
        for start in range(0, len(order), _CHUNK):
            rows = order[start : start + _CHUNK]
            # With a power of two, each half of the tree's order is a branch of it.
            power_of_two = 1 << (len(rows) - 1).bit_length()
            rows = np.resize(rows, power_of_two)
            rows = rows[KDTree(points[rows], leafsize=1).indices]
            for pairs in self._descend(_levels(points[rows]), top_cell, every_segment, keeps):
                yield rows, pairs

    def _descend(
        self, levels: list[_Level], cell: Array, segment: Array, keeps: Callable[[Pairs], Array]
    ) -> Iterator[Pairs]:
        if len(cell) > _MOST_PAIRS and cell[0] != cell[-1]:
            middle = np.searchsorted(cell, (cell[0] + cell[-1]) // 2, side="right")
            for half in (slice(middle), slice(middle, None)):
                yield from self._descend(levels, cell[half], segment[half], keeps)
            return
        if not len(cell):
            return
        level, *below = levels
        pairs = self._measure(level, cell, segment)
        if not below:
            yield pairs
            return
        kept = keeps(pairs)
        del pairs  # or every level's would be held during the descent
        branches = len(below[0].radii) // len(level.radii)
        children = (cell[kept] * branches + np.arange(branches)[:, None]).ravel()
        order = np.argsort(children, kind="stable")
        their_segments = np.tile(segment[kept], branches)[order]
        yield from self._descend(below, children[order], their_segments, keeps)

    def _measure(self, level: _Level, cell: Array, segment: Array) -> Pairs:
        """From each segment a + t s to its cell's centre c, at t = clip((c − a)·s / s·s, 0, 1)."""
        offset = level.centres.take(cell, axis=1) - self._starts.take(segment, axis=1)
        steps = self._steps.take(segment, axis=1)
        along = (offset * steps).sum(axis=0) * self._inverse_squares[segment]
        offset -= np.clip(along, 0, 1) * steps
        return Pairs(
            cell=cell,
            segment=segment,
            site=self.sites[segment],
            offset=offset,
            distance=_lengths(offset),
            radius=level.radii[cell],
        )


def _levels(points: Array) -> list[_Level]:
    """The cells at each level, from all the points down to single ones."""
    levels = []
    size = len(points)
    while True:
        cells = points.T.reshape(points.shape[1], -1, size)  # (axis, cell, point)
        centres = (cells.min(axis=2) + cells.max(axis=2)) / 2
        squared_distances = np.square(cells - centres[..., None]).sum(axis=0)
        radii = np.sqrt(squared_distances.max(axis=1)) * _ROUNDING_MARGIN
        levels.append(_Level(centres, radii))
        if size == 1:
            return levels
        size = max(1, size // _BRANCHES)
