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

# Together these keep a table of distances to half a megabyte, however many pairs there are.
_BLOCK_PLACES = 64
_NEIGHBOURS_AT_ONCE = 1_000
# A pair that lies exactly at the cutoff is within it, despite rounding.
_CUTOFF_SLACK = 1 + 1e-12
# The search for a block's neighbours reaches further still, so that it misses no such pair.
_SEARCH_SLACK = 1 + 1e-9


def conley_sum(
    influence: Array, places: Array, cutoff: float, unit: str, kernel: str
) -> tuple[Array, float]:
    """Σ_ij K(d_ij) ψ_i ψ_j' over pairs within the cutoff, and the share of pairs that are.

    K is 1 − d / cutoff (bartlett) or 1 (uniform). Rows at the same place are summed first.
    """
    rows = len(places)
    spots = combine([factorize(column) for column in places.T])
    row_of_spot = spots.pick(np.arange(rows))
    points = embed(places[row_of_spot], unit)
    reach = chord(cutoff, unit) * _CUTOFF_SLACK
    spot_influence = spots.sums(influence)
    spot_rows = spots.sums()

    width = spot_influence.shape[1]
    half_sum = np.zeros((width, width))
    pairs_within = 0.0  # ordered pairs, each row with itself among them
    for block, neighbours, shares in _nearby_blocks(points, reach):
        chords = cdist(points[block], points[neighbours])
        inside = (chords <= reach).astype(float)
        if kernel == "bartlett":
            distances = arc(chords, unit)
            kernel_weights = np.maximum(1 - distances / cutoff, 0)
        else:
            kernel_weights = inside
        neighbour_influence = spot_influence[neighbours] * shares[:, None]
        half_sum += spot_influence[block].T @ (kernel_weights @ neighbour_influence)
        neighbour_rows = spot_rows[neighbours] * shares
        pairs_within += 2 * float(spot_rows[block] @ inside @ neighbour_rows)

    share_within = (pairs_within - rows) / (rows * (rows - 1))
    return half_sum + half_sum.T, share_within


def _nearby_blocks(points: Array, reach: float) -> Iterator[tuple[Array, Array, Array]]:
    """A compact block of points, some points that may be in its reach, and how much each counts.

    Each pair of blocks is met once, and a block with itself counts half.
    """
    tree = cKDTree(points, leafsize=_BLOCK_PLACES)
    place_in_tree = np.argsort(tree.indices)
    for start, end in _leaves(tree.tree):
        block = tree.indices[start:end]
        candidates = _candidates(tree, points[block], reach)
        candidates = candidates[place_in_tree[candidates] >= start]
        for first in range(0, len(candidates), _NEIGHBOURS_AT_ONCE):
            neighbours = candidates[first : first + _NEIGHBOURS_AT_ONCE]
            in_block = place_in_tree[neighbours] < end
            yield block, neighbours, np.where(in_block, 0.5, 1.0)


def _candidates(tree: cKDTree, block_points: Array, reach: float) -> Array:
    """The points in a ball that holds everything within reach of the block."""
    centre = (block_points.min(axis=0) + block_points.max(axis=0)) / 2
    block_radius = np.linalg.norm(block_points - centre, axis=1).max()
    radius = (block_radius + reach) * _SEARCH_SLACK
    in_ball = tree.query_ball_point(centre, radius, return_sorted=False)
    return np.array(in_ball, dtype=np.intp)


def _leaves(root: Any) -> Iterator[tuple[int, int]]:
    """Where each compact block of places starts and ends, in the tree's order."""
    pending = [root]
    while pending:
        node = pending.pop()
        if node.split_dim < 0:
            yield node.start_idx, node.end_idx
        else:
            pending += [node.greater, node.lesser]
