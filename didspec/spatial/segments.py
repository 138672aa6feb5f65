"""Exact distances from many points to many straight segments, each of which belongs to a site.

Points are halved again and again into compact cells. Each cell keeps only the segments that could matter to one of its
points, so that at the end a point meets a handful.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from didspec.stats.arrays import Array

_CHUNK = 4**8
_MOST_PAIRS = 500_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Pairs:
    """Cells with their segments, sorted by cell and then by site."""

    cell: Array
    segment: Array
    site: Array
    offset: Array  # (axis, pair): from the segment's nearest point to the cell's centre
    distance: Array
    radius: Array

    def least(self, starts: Array, values: Array) -> Array:
        """For each pair, the position of the least value in its run."""
        runs = np.cumsum(starts) - 1
        lowest = np.flatnonzero(values == np.minimum.reduceat(values, np.flatnonzero(starts))[runs])
        positions = np.empty(runs[-1] + 1, dtype=np.intp)
        positions[runs[lowest[::-1]]] = lowest[::-1]
        return np.asarray(positions[runs])

    def two_best(self) -> tuple[Array, Array]:
        """For each pair, its cell's nearest pair, and the nearest of another site; the first again if there is none."""
        starts = np.diff(self.cell, prepend=-1) != 0
        first = self.least(starts, self.distance)
        second = self.least(starts, np.where(self.site == self.site[first], np.inf, self.distance))
        return first, np.where(self.site[second] == self.site[first], first, second)

    def beaten_by(self, other: Array) -> Array:
        """Whether another pair's segment is nearer to every point of the cell.

        A distance to a segment is convex, so it lies above its tangent. That to a point curves by at most r² / 2d.
        """
        own, theirs, radius = (
            np.maximum(self.distance, 1e-300),
            np.maximum(self.distance[other], 1e-300),
            self.radius,
        )
        turn = np.sqrt(np.square(self.offset / own - self.offset[:, other] / theirs).sum(axis=0))
        return np.asarray(
            own - theirs
            > radius * np.minimum(2, turn + np.minimum(radius, 4 * theirs) / (2 * theirs))
        )


def _could_be_among_two(pairs: Pairs) -> Array:
    starts = (np.diff(pairs.cell, prepend=-1) != 0) | (np.diff(pairs.site, prepend=-1) != 0)
    first, second = pairs.two_best()
    by_two_sites = (first != second) & pairs.beaten_by(first) & pairs.beaten_by(second)
    return np.asarray(~(by_two_sites | pairs.beaten_by(pairs.least(starts, pairs.distance))))


class Segments:
    def __init__(self, starts: Array, ends: Array, sites: Array) -> None:
        """`sites` must be sorted. A point is a segment of no length."""
        self._starts, self._steps, self.sites = starts.T.copy(), (ends - starts).T.copy(), sites
        self._inverse = 1 / np.maximum(np.square(self._steps).sum(axis=0), 1e-300)

    def nearest_two(self, points: Array) -> tuple[Array, Array]:
        """(2, point): the nearest site and the next, or −1; and (2, point, axis): their nearest points."""
        sites, places = np.full((2, len(points)), -1), np.full((2, *points.shape), np.nan)
        for rows, pairs in self._search(points, _could_be_among_two):
            heads = np.flatnonzero(np.diff(pairs.cell, prepend=-1))
            first, second = (best[heads] for best in pairs.two_best())
            for rank, chosen in enumerate((first, second[second != first])):
                own = rows[pairs.cell[chosen]]
                sites[rank, own], places[rank, own] = (
                    pairs.site[chosen],
                    points[own] - pairs.offset[:, chosen].T,
                )
        return sites, places

    def within(self, points: Array, reach: float) -> Iterator[tuple[Array, Array]]:
        """Points and sites that are within reach of each other, in batches. A pair may recur."""
        for rows, pairs in self._search(
            points, lambda pairs: np.asarray(pairs.distance <= reach + pairs.radius)
        ):
            near = pairs.distance <= reach
            yield rows[pairs.cell[near]], pairs.site[near]

    def _search(
        self, points: Array, keeps: Callable[[Pairs], Array]
    ) -> Iterator[tuple[Array, Pairs]]:
        """Batches of pairs whose cells are single points, with the position of each such point."""
        order = (
            KDTree(points, leafsize=_CHUNK // 4).indices
            if len(points)
            else np.zeros(0, dtype=np.intp)
        )
        for at in range(0, len(order), _CHUNK):
            rows = order[at : at + _CHUNK]
            # With a power of two, each half of the tree's order is a branch of it.
            rows = np.resize(rows, 1 << (len(rows) - 1).bit_length())
            rows = rows[KDTree(points[rows], leafsize=1).indices]
            everything = np.arange(len(self.sites))
            for pairs in self._descend(
                _cells(points[rows]), np.zeros_like(everything), everything, keeps
            ):
                yield rows, pairs

    def _descend(
        self,
        levels: list[tuple[Array, Array]],
        cell: Array,
        segment: Array,
        keeps: Callable[[Pairs], Array],
    ) -> Iterator[Pairs]:
        if len(cell) > _MOST_PAIRS and cell[0] != cell[-1]:
            middle = np.searchsorted(cell, (cell[0] + cell[-1]) // 2, side="right")
            for half in (slice(middle), slice(middle, None)):
                yield from self._descend(levels, cell[half], segment[half], keeps)
            return
        if not len(cell):
            return
        (centres, radii), *below = levels
        offset, steps = (
            centres.take(cell, axis=1) - self._starts.take(segment, axis=1),
            self._steps.take(segment, axis=1),
        )
        offset -= np.clip((offset * steps).sum(axis=0) * self._inverse[segment], 0, 1) * steps
        distance = np.sqrt(np.square(offset).sum(axis=0))
        pairs = Pairs(
            cell=cell,
            segment=segment,
            site=self.sites[segment],
            offset=offset,
            distance=distance,
            radius=radii[cell],
        )
        if not below:
            yield pairs
            return
        kept, branches = keeps(pairs), len(below[0][1]) // len(radii)
        children = (cell[kept] * branches + np.arange(branches)[:, None]).ravel()
        order = np.argsort(children, kind="stable")
        del pairs, offset, steps, distance
        yield from self._descend(
            below, children[order], np.tile(segment[kept], branches)[order], keeps
        )


def _cells(points: Array) -> list[tuple[Array, Array]]:
    """The (axis, cell) centres and the radii at each level, from all the points down to single ones."""
    levels, size = [], len(points)
    while True:
        cells = points.T.reshape(points.shape[1], -1, size)
        centres = (cells.min(axis=2) + cells.max(axis=2)) / 2
        levels.append(
            (
                centres,
                np.sqrt(np.square(cells - centres[..., None]).sum(axis=0).max(axis=1)) * (1 + 1e-9),
            )
        )
        if size == 1:
            return levels
        size = max(1, size // 4)
