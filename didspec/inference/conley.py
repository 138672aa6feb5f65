"""Conley's spatial covariance, from neighbour queries in blocks."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from didspec.spatial.geometry import arc, chord, embed
from didspec.stats.arrays import Array
from didspec.stats.factors import combine, factorize

_BLOCK_PAIRS = 3_000_000


def conley_sum(influence: Array, places: Array, cutoff: float, unit: str, kernel: str) -> tuple[Array, float]:
    """Σ_ij K(d_ij) ψ_i ψ_j' over pairs within the cutoff, and the share of pairs that are.

    K is 1 − d / cutoff (bartlett) or 1 (uniform). Rows at the same place are summed first.
    """
    spots = combine([factorize(column) for column in places.T])
    points = embed(places[spots.pick(np.arange(len(places)))], unit)
    # Taking places in the tree's own order keeps each block compact.
    order = KDTree(points).indices
    points, sums, rows = points[order], spots.sums(influence)[order], spots.sums()[order]
    everywhere, reach = KDTree(points), chord(cutoff, unit) * (1 + 1e-12)
    neighbours = np.cumsum(everywhere.query_ball_point(points, reach, return_length=True))
    total, within = np.zeros((sums.shape[1], sums.shape[1])), 0.0
    for block in np.split(np.arange(len(points)), np.flatnonzero(np.diff(neighbours // _BLOCK_PAIRS)) + 1):
        pairs = KDTree(points[block]).sparse_distance_matrix(everywhere, reach, output_type="ndarray")
        weights = np.clip(1 - arc(pairs["v"], unit) / cutoff, 0, 1) if kernel == "bartlett" else np.ones(len(pairs))
        total += sums[block].T @ (coo_array((weights, (pairs["i"], pairs["j"])), (len(block), len(points))) @ sums)
        within += float(rows[block][pairs["i"]] @ rows[pairs["j"]])
    return (total + total.T) / 2, (within - len(places)) / (len(places) * (len(places) - 1))
