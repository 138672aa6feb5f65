"""Covariance matrices of a regression's coefficients, with fixest's small-sample rules.

Row i's pull is h_i = (X̃'WX̃)⁻¹ x̃_i, and its influence on the coefficients is ψ_i = w_i e_i h_i.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.inference.distributions import LEAST_VARIANCE, ZERO_EIGENVALUE
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, crosstab
from didspec.stats.regression import Fit

# Influences are built 8 MB at a time, and never whole.
_BLOCK_CELLS = 1_000_000
# Half a megabyte, so that a block which is read several times stays in the processor's cache.
_CACHED_CELLS = 65_536
# Up to here a pass over the rows is cheaper than tables of sums.
_FEW_COEFFICIENTS = 2
# Tables save work on indicators alone, so they are not used where more of the columns are dense.
_MOST_DENSE_SHARE = 0.25


def absorbed_parameters(fixed: Sequence[Factor], clusters: Sequence[Factor]) -> int:
    """The intercept, and all levels but one of each fixed effect not nested in the clusters."""
    parameters = 1
    for factor in fixed:
        crosses_every_way = all(factor.varies(way.codes).any() for way in clusters)
        if crosses_every_way:
            parameters += factor.size - 1
    return parameters


def iid_covariance(fit: Fit, freedom: int) -> Array:
    """Σ w e² / (n − K) × (X'WX)⁻¹."""
    variance = fit.scores @ fit.residuals / freedom
    return np.asarray(variance * fit.bread)


def robust_covariance(fit: Fit, freedom: int) -> Array:
    """HC1: n / (n − K) × Σ ψ_i ψ_i'."""
    width = len(fit.coefficients)
    dense_columns = fit.pulls.basis.shape[1]
    if width <= _FEW_COEFFICIENTS or dense_columns > _MOST_DENSE_SHARE * width:
        products = _row_products(fit)
    else:
        products = _row_products_from_tables(fit)
    return np.asarray(products * len(fit.residuals) / freedom)


def _row_products(fit: Fit) -> Array:
    """Σ ψ_i ψ_i', by a pass over the rows."""
    width = len(fit.coefficients)
    block_rows = max(1, _BLOCK_CELLS // width)
    products = np.zeros((width, width))
    for start in range(0, len(fit.residuals), block_rows):
        influence = fit.influence(slice(start, start + block_rows))
        products += influence.T @ influence
    return products


def _row_products_from_tables(fit: Fit) -> Array:
    """Σ ψ_i ψ_i' = h'Sh, with S = diag(w²e²), from sums over the factors' levels.

    The pulls are h = BL + Σ_f D_f L_f, for a dense basis B and each factor's dummies D_f. So h'Sh
    is the sum of each part's product with itself, and of each pair's in both orders.
    """
    pulls = fit.pulls
    squares = fit.scores**2
    scaled_basis = pulls.basis * squares[:, None]
    basis_products = pulls.basis.T @ scaled_basis
    products = pulls.basis_loading.T @ basis_products @ pulls.basis_loading
    parts = list(zip(pulls.factors, pulls.loadings, strict=True))
    for index, (factor, loading) in enumerate(parts):
        with_others = loading.T @ factor.sums(scaled_basis) @ pulls.basis_loading
        for earlier_factor, earlier_loading in parts[:index]:
            with_others += loading.T @ (crosstab(factor, earlier_factor, squares) @ earlier_loading)
        level_squares = factor.sums(squares)
        with_itself = loading.T @ (level_squares[:, None] * loading)
        products += with_itself + with_others + with_others.T
    return np.asarray(products)


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterCovariance:
    covariance: Array
    effective_clusters: Array  # of each effect; with two ways, the smaller


def cr1_factor(clusters: int, rows: int, freedom: int) -> float:
    """G / (G − 1) × (n − 1) / (n − K), where `freedom` is n − K."""
    return clusters / (clusters - 1) * (rows - 1) / freedom


def cluster_covariance(
    fit: Fit, effects: int, clusters: Sequence[Factor], freedom: int
) -> ClusterCovariance:
    """CR1: G / (G − 1) × (n − 1) / (n − K) × Σ_g ψ_g ψ_g', with ψ_g a cluster's summed influence.

    With two ways of clustering the sum is S_a + S_b − S_ab (Cameron, Gelbach and Miller 2011), and
    G is the smaller count.
    """
    width = len(fit.coefficients)
    products = np.zeros((width, width))
    effective_by_way = []
    for way in clusters:
        way_products, gamma = _cluster_sums(fit, effects, way)
        products += way_products
        effective_by_way.append(_effective_clusters(gamma))
    if len(clusters) == 2:
        counted_twice, _ = _cluster_sums(fit, effects, combine(clusters))
        products -= counted_twice
    count = min(way.size for way in clusters)
    rows = len(fit.residuals)
    return ClusterCovariance(
        covariance=products * cr1_factor(count, rows, freedom),
        effective_clusters=np.min(effective_by_way, axis=0),
    )


def _effective_clusters(gamma: Array) -> Array:
    """G* = (Σγ)² / Σγ² for each effect (Carter, Schnepel and Steigerwald 2017)."""
    return np.asarray(gamma.sum(axis=0) ** 2 / (gamma**2).sum(axis=0))


def _cluster_sums(fit: Fit, effects: int, clusters: Factor) -> tuple[Array, Array]:
    """Σ_g ψ_g ψ_g', and γ_g = Σ_{i∈g} w h² for each cluster and effect."""
    # γ takes a pass over the rows, which can sum the influences too if there are few of them.
    in_one_pass = len(fit.coefficients) <= _FEW_COEFFICIENTS
    pulls = fit.pulls if in_one_pass else fit.pulls.last(effects)
    influence = np.zeros((clusters.size, pulls.width))
    gamma = np.zeros((clusters.size, effects))
    block_rows = max(clusters.size, _CACHED_CELLS // pulls.width)
    for start in range(0, len(clusters.codes), block_rows):
        block = slice(start, start + block_rows)
        block_clusters = Factor(clusters.codes[block], clusters.levels)
        h = pulls.at(block)
        weighted_h = h if fit.weights is None else h * fit.weights[block, None]
        gamma += block_clusters.sums(weighted_h[:, -effects:] * h[:, -effects:])
        if in_one_pass:
            influence += block_clusters.sums(weighted_h * fit.residuals[block, None])
    if in_one_pass:
        return influence.T @ influence, gamma
    return _cluster_products_from_tables(fit, clusters), gamma


def _cluster_products_from_tables(fit: Fit, clusters: Factor) -> Array:
    """Σ_g ψ_g ψ_g', where ψ_g is each part's table of Σ w e times that part's loading."""
    scores = fit.scores
    pulls = fit.pulls
    basis_table = clusters.sums(pulls.basis * scores[:, None])
    parts = [(basis_table, pulls.basis_loading)]
    for factor, loading in zip(pulls.factors, pulls.loadings, strict=True):
        parts.append((crosstab(clusters, factor, scores), loading))
    products = np.zeros((pulls.width, pulls.width))
    block_clusters = max(1, _BLOCK_CELLS // pulls.width)
    for start in range(0, clusters.size, block_clusters):
        block = slice(start, start + block_clusters)
        influence = np.asarray(sum(table[block] @ loading for table, loading in parts))
        products += influence.T @ influence
    return products


def repair(covariance: Array, fallback: Array) -> tuple[Array, int]:
    """A positive definite matrix, and in how many directions it took the fallback's variance.

    With the fallback LL' and L⁻¹VL⁻ᵀ = UΛU', it is LUΛ*U'L', where Λ* has 1 for each eigenvalue
    that is not positive. Raising those only to zero would give some estimate no error at all.
    Directions are the generalised eigenvectors of the two matrices, so the repair does not depend
    on the columns' units.
    """
    errors = np.sqrt(np.maximum(np.diag(fallback), LEAST_VARIANCE))
    units = np.outer(errors, errors)
    ridge = ZERO_EIGENVALUE * np.eye(len(errors))  # the fallback may itself be singular
    root = np.linalg.cholesky(fallback / units + ridge)
    half_whitened = np.linalg.solve(root, covariance / units)
    whitened = np.linalg.solve(root, half_whitened.T)
    values, vectors = np.linalg.eigh(whitened)
    faulty = values <= ZERO_EIGENVALUE
    if not faulty.any():
        return covariance, 0
    directions = root @ vectors
    repaired_values = np.where(faulty, 1.0, values)
    repaired = (directions * repaired_values) @ directions.T
    return repaired * units, int(faulty.sum())
