"""Covariance matrices of a regression's coefficients, with fixest's small-sample rules."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, crosstab
from didspec.stats.regression import Fit

_BLOCK_CELLS = 1_000_000
_FEW_COEFFICIENTS = 2  # up to here a pass over the rows is cheaper than tables of sums


def absorbed_parameters(fixed: Sequence[Factor], clusters: Sequence[Factor]) -> int:
    """The intercept, and all levels but one of each fixed effect that is not nested in the clusters."""
    return 1 + sum(f.size - 1 for f in fixed if all(f.varies(c.codes).any() for c in clusters))


def iid_covariance(fit: Fit, freedom: int) -> Array:
    """Σ w e² / (n − K) × (X'WX)⁻¹."""
    return np.asarray(fit.scores @ fit.residuals / freedom * fit.bread)


def robust_covariance(fit: Fit, freedom: int) -> Array:
    """HC1: n / (n − K) × Σ ψ_i ψ_i', with ψ_i row i's influence."""
    rows, width = len(fit.residuals), len(fit.coefficients)
    total = np.zeros((width, width))
    if width <= _FEW_COEFFICIENTS or fit.basis.shape[1] > width / 4:
        step = max(1, _BLOCK_CELLS // width)
        for start in range(0, rows, step):
            influence = fit.influence(slice(start, start + step))
            total += influence.T @ influence
        return total * rows / freedom
    squares = fit.scores**2
    scaled = fit.basis * squares[:, None]
    total += fit.basis_loading.T @ (fit.basis.T @ scaled) @ fit.basis_loading
    for index, (factor, loading) in enumerate(zip(fit.factors, fit.loadings, strict=True)):
        mixed = loading.T @ factor.sums(scaled) @ fit.basis_loading
        for other, other_loading in zip(fit.factors[:index], fit.loadings, strict=False):
            mixed += loading.T @ (crosstab(factor, other, squares) @ other_loading)
        total += loading.T @ (factor.sums(squares)[:, None] * loading) + mixed + mixed.T
    return total * rows / freedom


def cluster_covariance(fit: Fit, clusters: Factor, freedom: int) -> Array:
    """G / (G − 1) × (n − 1) / (n − K) × Σ_g ψ_g ψ_g', with ψ_g the sum of a cluster's influences."""
    rows, width = len(fit.residuals), len(fit.coefficients)
    if width <= _FEW_COEFFICIENTS:
        sums = np.zeros((clusters.size, width))
        for start in range(0, len(clusters.codes), _BLOCK_CELLS):
            block = slice(start, start + _BLOCK_CELLS)
            sums += Factor(clusters.codes[block], clusters.levels).sums(fit.influence(block))
        total = sums.T @ sums
    else:
        scores = fit.scores
        tables = [clusters.sums(fit.basis * scores[:, None]), *(crosstab(clusters, f, scores) for f in fit.factors)]
        total = np.zeros((width, width))
        step = max(1, _BLOCK_CELLS // width)
        for start in range(0, clusters.size, step):
            pairs = zip(tables, (fit.basis_loading, *fit.loadings), strict=True)
            sums = np.asarray(sum(table[start : start + step] @ loading for table, loading in pairs))
            total += sums.T @ sums
    return np.asarray(total * clusters.size / (clusters.size - 1) * (rows - 1) / freedom)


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
