"""Conley's spatial covariance, as matrix products over blocks of nearby places."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from didspec.spatial.geometry import arc, chord, embed
from didspec.stats.arrays import Array
from didspec.stats.factors import combine, factorize

_BLOCK_PLACES = 64
_NEIGHBOURS_AT_ONCE = 1_000


def conley_sum(
    influence: Array, places: Array, cutoff: float, unit: str, kernel: str
) -> tuple[Array, float]:
    """Σ_ij K(d_ij) ψ_i ψ_j' over pairs within the cutoff, and the share of pairs that are.

    K is 1 − d / cutoff (bartlett) or 1 (uniform). Rows at the same place are summed first.
    """
    spots = combine([factorize(column) for column in places.T])
    points = embed(places[spots.pick(np.arange(len(places)))], unit)
    tree, reach = cKDTree(points, leafsize=_BLOCK_PLACES), chord(cutoff, unit) * (1 + 1e-12)
    sums, rows, rank = spots.sums(influence), spots.sums(), np.argsort(tree.indices)
    half, within = np.zeros((sums.shape[1], sums.shape[1])), 0.0
    for start, end in _leaves(tree.tree):
        block = tree.indices[start:end]
        own = points[block]
        centre = (own.min(axis=0) + own.max(axis=0)) / 2
        radius = (np.linalg.norm(own - centre, axis=1).max() + reach) * (1 + 1e-9)
        near = np.array(tree.query_ball_point(centre, radius, return_sorted=False), dtype=np.intp)
        # Each pair of blocks is met once, and a block with itself counts half.
        near = near[rank[near] >= start]
        for at in range(0, len(near), _NEIGHBOURS_AT_ONCE):
            others = near[at : at + _NEIGHBOURS_AT_ONCE]
            share, chords = np.where(rank[others] < end, 0.5, 1.0), cdist(own, points[others])
            inside = (chords <= reach).astype(float)
            weights = (
                np.maximum(1 - arc(chords, unit) / cutoff, 0) if kernel == "bartlett" else inside
            )
            half += sums[block].T @ (weights @ (sums[others] * share[:, None]))
            within += 2 * float(rows[block] @ inside @ (rows[others] * share))
    return half + half.T, (within - len(places)) / (len(places) * (len(places) - 1))


def _leaves(root: Any) -> Iterator[tuple[int, int]]:
    """Where each compact block of places starts and ends, in the tree's order."""
    pending = [root]
    while pending:
        node = pending.pop()
        if node.split_dim < 0:
            yield node.start_idx, node.end_idx
        else:
            pending += [node.greater, node.lesser]
