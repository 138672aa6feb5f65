"""Each cluster's block of the hat matrix, in a form that CR2, the jackknife and the wild bootstrap all work from.

Rows are scaled by the roots of their weights. Fixed effects that are nested in the clusters are absorbed first, and Q
is an orthonormal basis of all other columns. Cluster g's rows are rotated so that its block Q_g Q_g' is diagonal, which
leaves it at most K of them that matter, however many it had.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.stats.absorb import Absorber
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, crosstab
from didspec.stats.regression import Fit, RowValues

MOST_LEVELS = 2_000
_MOST_CELLS = 60_000_000
_MOST_OPERATIONS = 4e10
_BLOCK_CELLS = 250_000
_FITTED_EXACTLY = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Leverage:
    """The rotated rows, cluster after cluster."""

    rows: Array  # of Q
    residuals: Array
    starts: Array  # where each cluster begins
    directions: Array  # (K, coefficients): a coefficient is its direction times Q'y

    @cached_property
    def remaining(self) -> Array:
        """1 − h for each row, and 0 where its cluster alone fits it."""
        remaining = 1 - np.einsum("ij,ij->i", self.rows, self.rows)
        return np.where(remaining > _FITTED_EXACTLY, remaining, 0)

    def by_cluster(self, values: Array) -> Array:
        return values if len(self.starts) == len(values) else np.add.reduceat(values, self.starts)

    def inflation(self, power: float) -> Array:
        """(1 − h)^−power, as a pseudo-inverse."""
        return divide(1.0, self.remaining**power, 0.0)

    def scores(self, power: float) -> Array:
        """(clusters, coefficients). A power of ½ gives CR2's, and 1 the change from leaving each cluster out."""
        return self.by_cluster(
            self.rows @ self.directions * (self.inflation(power) * self.residuals)[:, None]
        )

    def effective_under_shocks(self, direction: Array) -> float:
        """The effective number of clusters where all of a cluster's rows share its noise, so that γ² replaces γ."""
        shares = self.by_cluster((self.rows @ direction) ** 2) ** 2
        return float(shares.sum() ** 2 / (shares @ shares))

    def unseen_share(self, direction: Array) -> float:
        """The share of an estimate's variance that comes from noise which leaves no residual."""
        pulls = self.rows @ direction
        return float((pulls[self.remaining == 0] ** 2).sum() / (direction @ direction))


@dataclass(frozen=True, eq=False, kw_only=True)
class HatPlan:
    """Which fixed effects enter the hat matrix, and what building it will cost."""

    clusters: Factor
    nested: Sequence[Factor]
    crossed: Sequence[Factor]
    left_out: Sequence[Factor]
    width: int

    @cached_property
    def _sizes(self) -> Array:
        return self.clusters.sums().astype(float)

    @property
    def operations(self) -> float:
        kept = np.minimum(self._sizes, self.width)
        return float(
            (self._sizes * self.width * (kept + 20) + 10 * kept**3).sum() + 10 * self.width**3
        )

    @property
    def fits_in_memory(self) -> bool:
        held = np.minimum(self._sizes, self.width).sum() + sum(
            factor.size for factor in self.nested
        )
        return bool(held * self.width <= _MOST_CELLS)


def plan_hat(rank: int, fixed: Sequence[Factor], clusters: Factor) -> HatPlan:
    """Leaves out the largest fixed effects that cross the clusters, until the rest are few and quick enough."""
    fixed = fixed or [Factor.constant(len(clusters.codes))]
    nested = [factor for factor in fixed if not factor.varies(clusters.codes).any()]
    crossed = sorted(
        (factor for factor in fixed if factor not in nested), key=lambda factor: factor.size
    )
    for count in range(len(crossed), -1, -1):
        levels = sum(factor.size for factor in crossed[:count])
        plan = HatPlan(
            clusters=clusters,
            nested=nested,
            crossed=crossed[:count],
            left_out=crossed[count:],
            width=rank + levels,
        )
        if levels <= 1 or (
            levels <= MOST_LEVELS and plan.fits_in_memory and plan.operations <= _MOST_OPERATIONS
        ):
            break
    return plan


def leverage(fit: Fit, plan: HatPlan) -> Leverage:
    regressors, directions = fit.orthonormal()
    parts = [regressors, _crossed_basis(plan, fit.weights)] if plan.crossed else [regressors]
    width = sum(part.width for part in parts)

    def scaled(members: Array) -> Array:
        """Q and then the residual, for (clusters, rows) positions."""
        flat = members.ravel()
        values = np.hstack([*(part.at(flat) for part in parts), fit.residuals[flat, None]])
        if fit.weights is not None:
            values *= np.sqrt(fit.weights[flat])[:, None]
        return values.reshape(*members.shape, -1)

    rotated, counts = [], []
    for members in _clusters_of_one_size(plan.clusters, _BLOCK_CELLS // width):
        if members.shape[1] <= width:
            block = _rotate_rows(scaled(members))
        else:
            pieces = np.array_split(
                members, 1 + members.shape[1] // max(width, _BLOCK_CELLS // width), axis=1
            )
            block = _rotate_products(
                np.asarray(sum(piece.mT @ piece for piece in map(scaled, pieces)))
            )
        rotated.append(block.reshape(-1, width + 1))
        counts.append(np.full(len(block), block.shape[1]))
    stacked, sizes = np.vstack(rotated), np.concatenate(counts)
    return Leverage(
        rows=stacked[:, :-1],
        residuals=stacked[:, -1],
        starts=np.cumsum(sizes) - sizes,
        directions=np.pad(directions, ((0, width - len(directions)), (0, 0))),
    )


def _clusters_of_one_size(clusters: Factor, most_rows: int) -> Iterator[Array]:
    """Positions of the rows, as (clusters, rows) blocks."""
    sizes = clusters.sums()
    # NumPy sorts small whole numbers by counting.
    order = np.argsort(clusters.codes.astype(np.min_scalar_type(clusters.size)), kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        chosen, step = starts[sizes == size], max(1, most_rows // size)
        for at in range(0, len(chosen), step):
            yield order[chosen[at : at + step, None] + np.arange(size)]


def _rotate_rows(values: Array) -> Array:
    """For clusters with no more rows than Q has columns."""
    if values.shape[1] == 1:
        return values
    return np.asarray(np.linalg.eigh(values[..., :-1] @ values[..., :-1].mT)[1].mT @ values)


def _rotate_products(products: Array) -> Array:
    """The same from [Q e]'[Q e]: with Q'Q = VΛV', the rows are √Λ V' and their residuals V'Q'e / √Λ."""
    values, vectors = np.linalg.eigh(products[:, :-1, :-1])
    roots = np.sqrt(np.where(values > 1e-14, values, 0))[..., None]
    return np.concatenate(
        [roots * vectors.mT, divide(vectors.mT @ products[:, :-1, -1:], roots, 0.0)], axis=2
    )


def _crossed_basis(plan: HatPlan, weights: Array | None) -> RowValues:
    """An orthonormal basis of the crossed fixed effects' dummies, net of the nested ones."""

    def with_dummies(factor: Factor) -> Array:
        tables = [crosstab(factor, other, weights) for other in plan.crossed]
        return np.hstack(
            [table if isinstance(table, np.ndarray) else table.toarray() for table in tables]
        )

    gram = np.vstack([with_dummies(factor) for factor in plan.crossed])
    lengths = np.sqrt(np.diag(gram))
    factors, effects = list(plan.crossed), []
    if plan.nested:
        absorber = Absorber(plan.nested, weights)
        sums = [with_dummies(factor) for factor in absorber.factors]
        effects = absorber.solve(sums, lengths**2)
        gram = gram - sum(total.T @ effect for total, effect in zip(sums, effects, strict=True))
        factors += absorber.factors
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    whitening = (vectors / lengths[:, None])[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    own = np.split(whitening, np.cumsum([factor.size for factor in plan.crossed])[:-1])
    return RowValues(
        factors=factors,
        loadings=[*own, *(-effect @ whitening for effect in effects)],
        basis=np.empty((len(plan.clusters.codes), 0)),
        basis_loading=np.empty((0, whitening.shape[1])),
    )
