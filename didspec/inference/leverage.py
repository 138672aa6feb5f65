"""Each cluster's block of the hat matrix, as CR2, the jackknife and the wild bootstrap use it.

Rows are scaled by the roots of their weights. Fixed effects that are nested in the clusters are
absorbed first, and Q is an orthonormal basis of all other columns. Cluster g's rows are rotated so
that its block H_gg = Q_g Q_g' is diagonal, which leaves it at most K of them that matter, however
many it had. A power of I − H_gg is then the same power of each rotated row's 1 − h.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.inference.hat_plan import HatPlan
from didspec.stats.absorb import Absorber
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, crosstab
from didspec.stats.regression import Fit, RowValues

# Residuals are multiplied by (I − H_gg)^−power.
CR2_POWER = 0.5
JACKKNIFE_POWER = 1

# Q is built 2 MB at a time, and never whole.
_BLOCK_CELLS = 250_000
# A smaller 1 − h is rounding, and its inverse would blow up a residual that is rounding too.
_FITTED_EXACTLY = 1e-8
# An eigenvalue of Q_g'Q_g lies between 0 and 1, so a smaller one is rounding.
_NO_LEVERAGE = 1e-14
# A combination of unit-length dummies with a smaller sum of squares repeats the others.
_COLLINEAR_DUMMIES = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Leverage:
    """The rotated rows, cluster after cluster."""

    rows: Array  # of Q
    residuals: Array
    starts: Array  # where each cluster begins
    directions: Array  # (K, coefficients): a coefficient is its direction times Q'y

    @property
    def cluster_count(self) -> int:
        return len(self.starts)

    @cached_property
    def remaining(self) -> Array:
        """1 − h for each row q, where h = q'q, and 0 where its cluster alone fits it."""
        remaining = 1 - np.einsum("ij,ij->i", self.rows, self.rows)
        return np.where(remaining > _FITTED_EXACTLY, remaining, 0)

    def by_cluster(self, values: Array) -> Array:
        """The sums over each cluster's rows."""
        if self.cluster_count == len(values):
            return values
        return np.add.reduceat(values, self.starts)

    def inflation(self, power: float) -> Array:
        """(1 − h)^−power, as a pseudo-inverse."""
        return divide(1.0, self.remaining**power, 0.0)

    def scores(self, power: float) -> Array:
        """(clusters, coefficients): v_g'(I − H_gg)^−power e_g, with v = Q × a direction.

        A power of ½ gives CR2's (Bell and McCaffrey 2002), and 1 the change from leaving each
        cluster out (MacKinnon, Nielsen and Webb 2023).
        """
        inflated_residuals = self.inflation(power) * self.residuals
        row_scores = self.rows @ self.directions
        row_scores *= inflated_residuals[:, None]
        return self.by_cluster(row_scores)

    def effective_under_shocks(self, direction: Array) -> float:
        """The effective clusters where all of a cluster's rows share its noise: (Σγ²)² / Σγ⁴.

        This is G* (Carter, Schnepel and Steigerwald 2017) with γ² in place of γ_g = v_g'v_g.
        """
        pulls = self.rows @ direction
        gamma = self.by_cluster(pulls**2)
        squares = gamma**2
        return float(squares.sum() ** 2 / (squares @ squares))

    def unseen_share(self, direction: Array) -> float:
        """The share of an estimate's variance that comes from noise which leaves no residual.

        It is Σ v² over the rows with h = 1, divided by Σ v² over all rows.
        """
        pulls = self.rows @ direction
        unseen_pulls = pulls[self.remaining == 0]
        return float((unseen_pulls**2).sum() / (direction @ direction))


def leverage(fit: Fit, plan: HatPlan) -> Leverage:
    regressors, directions = fit.orthonormal()
    basis = [regressors]
    if plan.crossed:
        basis.append(_crossed_basis(plan, fit.weights))
    width = sum(part.width for part in basis)

    blocks = []
    block_sizes = []
    for members in _clusters_of_one_size(plan.clusters, _BLOCK_CELLS // width):
        if members.shape[1] <= width:
            block = _rotate_rows(_scaled_rows(fit, basis, members))
        else:
            block = _rotate_products(_cross_products(fit, basis, members, width))
        clusters, rows_per_cluster, _ = block.shape
        blocks.append(block.reshape(-1, width + 1))
        block_sizes.append(np.full(clusters, rows_per_cluster))
    rotated = np.vstack(blocks)
    sizes = np.concatenate(block_sizes)
    # No coefficient draws on the columns of the crossed fixed effects.
    crossed_width = width - len(directions)
    return Leverage(
        rows=rotated[:, :-1],
        residuals=rotated[:, -1],
        starts=np.cumsum(sizes) - sizes,
        directions=np.pad(directions, ((0, crossed_width), (0, 0))),
    )


def _clusters_of_one_size(clusters: Factor, most_rows: int) -> Iterator[Array]:
    """Positions of the rows, as (clusters, rows) blocks."""
    sizes = clusters.sums()
    # NumPy sorts small whole numbers by counting.
    smallest_type = np.min_scalar_type(clusters.size)
    order = np.argsort(clusters.codes.astype(smallest_type), kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        starts_of_size = starts[sizes == size]
        block_clusters = max(1, most_rows // size)
        for first in range(0, len(starts_of_size), block_clusters):
            block_starts = starts_of_size[first : first + block_clusters]
            yield order[block_starts[:, None] + np.arange(size)]


def _scaled_rows(fit: Fit, basis: Sequence[RowValues], members: Array) -> Array:
    """[Q e] times the roots of the weights, for (clusters, rows) positions."""
    rows = members.ravel()
    columns = [part.at(rows) for part in basis]
    columns.append(fit.residuals[rows, None])
    values = np.hstack(columns)
    if fit.weights is not None:
        values *= np.sqrt(fit.weights[rows])[:, None]
    return values.reshape(*members.shape, -1)


def _cross_products(fit: Fit, basis: Sequence[RowValues], members: Array, width: int) -> Array:
    """[Q e]'[Q e] for each cluster, summed over pieces of its rows."""
    piece_rows = max(width, _BLOCK_CELLS // width)
    piece_count = 1 + members.shape[1] // piece_rows
    products = np.zeros((len(members), width + 1, width + 1))
    for piece in np.array_split(members, piece_count, axis=1):
        values = _scaled_rows(fit, basis, piece)
        products += values.mT @ values
    return products


def _rotate_rows(values: Array) -> Array:
    """For clusters with no more rows than Q has columns: U'[Q e], where QQ' = UΛU'."""
    if values.shape[1] == 1:
        return values
    q = values[..., :-1]
    _, vectors = np.linalg.eigh(q @ q.mT)
    return np.asarray(vectors.mT @ values)


def _rotate_products(products: Array) -> Array:
    """The same from [Q e]'[Q e]. With Q'Q = VΛV', the rows are √Λ V', with residuals V'Q'e / √Λ."""
    q_q = products[:, :-1, :-1]
    q_e = products[:, :-1, -1:]
    values, vectors = np.linalg.eigh(q_q)
    values = np.where(values > _NO_LEVERAGE, values, 0)
    roots = np.sqrt(values)[..., None]
    rows = roots * vectors.mT
    residuals = divide(vectors.mT @ q_e, roots, 0.0)
    return np.concatenate([rows, residuals], axis=2)


def _crossed_basis(plan: HatPlan, weights: Array | None) -> RowValues:
    """An orthonormal basis of the crossed fixed effects' dummies D, net of the nested ones N.

    With B = (N'WN)⁻N'WD it is (D − NB) S, where S whitens D'WD − D'WN B.
    """
    gram = np.vstack([_dummy_products(factor, plan.crossed, weights) for factor in plan.crossed])
    lengths = np.sqrt(np.diag(gram))
    factors = list(plan.crossed)
    nested_effects = []
    if plan.nested:
        absorber = Absorber(plan.nested, weights)
        products = [_dummy_products(factor, plan.crossed, weights) for factor in absorber.factors]
        nested_effects = absorber.solve(products, lengths**2)
        pairs = zip(products, nested_effects, strict=True)
        gram = gram - sum(product.T @ effect for product, effect in pairs)
        factors += absorber.factors
    whitening = _whitening(gram, lengths)
    factor_ends = np.cumsum([factor.size for factor in plan.crossed])
    crossed_loadings = np.split(whitening, factor_ends[:-1])
    nested_loadings = [-effect @ whitening for effect in nested_effects]
    return RowValues(
        factors=factors,
        loadings=crossed_loadings + nested_loadings,
        basis=np.empty((len(plan.clusters.codes), 0)),
        basis_loading=np.empty((0, whitening.shape[1])),
    )


def _dummy_products(factor: Factor, crossed: Sequence[Factor], weights: Array | None) -> Array:
    """F'WD, with F this factor's dummies and D those of all the crossed ones."""
    tables = []
    for crossed_factor in crossed:
        table = crosstab(factor, crossed_factor, weights)
        tables.append(table if isinstance(table, np.ndarray) else table.toarray())
    return np.hstack(tables)


def _whitening(gram: Array, lengths: Array) -> Array:
    """An S with S' gram S = I, which drops collinear directions. `lengths` scale the columns."""
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    independent = values > _COLLINEAR_DUMMIES
    vectors /= lengths[:, None]
    return np.asarray(vectors[:, independent] / np.sqrt(values[independent]))
