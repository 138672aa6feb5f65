"""Conley's spatial covariance, from neighbour queries in blocks."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from didspec.stats.arrays import Array
from didspec.stats.factors import combine, factorize
from didspec.stats.geometry import arc, chord, embed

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


def repair(covariance: Array, fallback: Array) -> tuple[Array, int]:
    """A positive definite matrix, and in how many directions it had to take the fallback's variance.

    Raising negative eigenvalues only to zero would give some estimate no error at all. Directions are the generalised
    eigenvectors of the two matrices, so the repair does not depend on the columns' units.
    """
    scale = np.sqrt(np.maximum(np.diag(fallback), 1e-300))
    units = np.outer(scale, scale)
    root = np.linalg.cholesky(fallback / units + 1e-10 * np.eye(len(scale)))
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance / units).T))
    faulty = values <= 1e-10
    if not faulty.any():
        return covariance, 0
    directions = root @ vectors
    return (directions * np.where(faulty, 1.0, values)) @ directions.T * units, int(faulty.sum())
