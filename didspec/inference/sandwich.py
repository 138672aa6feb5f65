"""Covariance matrices of a regression's coefficients, with fixest's small-sample rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, crosstab
from didspec.stats.regression import Fit

_BLOCK_CELLS = 1_000_000
_CACHED_CELLS = 65_536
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
    if width <= _FEW_COEFFICIENTS or fit.pulls.basis.shape[1] > width / 4:
        step = max(1, _BLOCK_CELLS // width)
        for start in range(0, rows, step):
            influence = fit.influence(slice(start, start + step))
            total += influence.T @ influence
        return total * rows / freedom
    squares = fit.scores**2
    scaled = fit.pulls.basis * squares[:, None]
    total += fit.pulls.basis_loading.T @ (fit.pulls.basis.T @ scaled) @ fit.pulls.basis_loading
    for index, (factor, loading) in enumerate(
        zip(fit.pulls.factors, fit.pulls.loadings, strict=True)
    ):
        mixed = loading.T @ factor.sums(scaled) @ fit.pulls.basis_loading
        for other, other_loading in zip(
            fit.pulls.factors[:index], fit.pulls.loadings, strict=False
        ):
            mixed += loading.T @ (crosstab(factor, other, squares) @ other_loading)
        total += loading.T @ (factor.sums(squares)[:, None] * loading) + mixed + mixed.T
    return total * rows / freedom


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterCovariance:
    covariance: Array
    effective_clusters: Array  # of each effect; with two ways, the smaller


def cluster_covariance(
    fit: Fit, effects: int, clusters: Sequence[Factor], freedom: int
) -> ClusterCovariance:
    """G / (G − 1) × (n − 1) / (n − K) × Σ_g ψ_g ψ_g', with ψ_g the sum of a cluster's influences.

    With two ways of clustering the sum is S_a + S_b − S_ab, and G is the smaller count. An effect's effective clusters
    are G* = (Σγ)² / Σγ², with γ_g = Σ w h² over a cluster's rows.
    """
    sums = [_cluster_sums(fit, effects, way) for way in clusters]
    total, count = sum(products for products, _ in sums), min(way.size for way in clusters)
    if len(clusters) == 2:
        total = total - _cluster_sums(fit, effects, combine(clusters))[0]
    return ClusterCovariance(
        covariance=np.asarray(total * count / (count - 1) * (len(fit.residuals) - 1) / freedom),
        effective_clusters=np.min(
            [gamma.sum(axis=0) ** 2 / (gamma**2).sum(axis=0) for _, gamma in sums], axis=0
        ),
    )


def _cluster_sums(fit: Fit, effects: int, clusters: Factor) -> tuple[Array, Array]:
    """Σ_g ψ_g ψ_g', and γ for each cluster and effect."""
    few = len(fit.coefficients) <= _FEW_COEFFICIENTS
    pulls = fit.pulls if few else fit.pulls.last(effects)
    sums, gamma = np.zeros((clusters.size, pulls.width)), np.zeros((clusters.size, effects))
    step = max(clusters.size, _CACHED_CELLS // pulls.width)
    for start in range(0, len(clusters.codes), step):
        block = slice(start, start + step)
        in_block, values = Factor(clusters.codes[block], clusters.levels), pulls.at(block)
        weighted = values if fit.weights is None else values * fit.weights[block, None]
        gamma += in_block.sums(weighted[:, -effects:] * values[:, -effects:])
        if few:
            sums += in_block.sums(weighted * fit.residuals[block, None])
    return sums.T @ sums if few else _products_from_tables(fit, clusters), gamma


def _products_from_tables(fit: Fit, clusters: Factor) -> Array:
    scores, pulls = fit.scores, fit.pulls
    tables = [
        clusters.sums(pulls.basis * scores[:, None]),
        *(crosstab(clusters, f, scores) for f in pulls.factors),
    ]
    total, step = np.zeros((pulls.width, pulls.width)), max(1, _BLOCK_CELLS // pulls.width)
    for start in range(0, clusters.size, step):
        pairs = zip(tables, (pulls.basis_loading, *pulls.loadings), strict=True)
        sums = np.asarray(sum(table[start : start + step] @ loading for table, loading in pairs))
        total += sums.T @ sums
    return total


def repair(covariance: Array, fallback: Array) -> tuple[Array, int]:
    """A positive definite matrix, and in how many directions it had to take the fallback's variance.

    Raising negative eigenvalues only to zero would give some estimate no error at all. Directions are the generalised
    eigenvectors of the two matrices, so the repair does not depend on the columns' units.
    """
    scale = np.sqrt(np.maximum(np.diag(fallback), 1e-300))
    units = np.outer(scale, scale)
    root = np.linalg.cholesky(fallback / units + 1e-10 * np.eye(len(scale)))
    values, vectors = np.linalg.eigh(
        np.linalg.solve(root, np.linalg.solve(root, covariance / units).T)
    )
    faulty = values <= 1e-10
    if not faulty.any():
        return covariance, 0
    directions = root @ vectors
    return (directions * np.where(faulty, 1.0, values)) @ directions.T * units, int(faulty.sum())
