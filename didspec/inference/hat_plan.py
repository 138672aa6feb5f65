"""Which fixed effects enter the hat matrix, and what building it will cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

# Each level that crosses the clusters is a dense column, and the work grows with their cube.
MOST_LEVELS = 2_000
# The numbers that the rotated rows may hold, which is 480 MB.
_MOST_CELLS = 60_000_000
# A bound on the time, which very large data reach with fewer levels than `MOST_LEVELS`.
_MOST_OPERATIONS = 4e10
# Rough costs in operations: of filling one cell of Q, and of an eigendecomposition over its size³.
_CELL_COST = 20
_EIGEN_COST = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class HatPlan:
    clusters: Factor
    nested: Sequence[Factor]  # in the clusters, and so absorbed first
    crossed: Sequence[Factor]  # these enter the hat matrix
    left_out: Sequence[Factor]  # these cross the clusters too, but are too large
    width: int  # K, the most columns that Q can have

    @cached_property
    def _cluster_rows(self) -> Array:
        return self.clusters.sums().astype(float)

    @property
    def _rotated_rows(self) -> Array:
        """How many rows each cluster keeps: min(n_g, K)."""
        return np.minimum(self._cluster_rows, self.width)

    @property
    def operations(self) -> float:
        """About how many arithmetic operations it takes to build Q and rotate every cluster."""
        rotated_rows = self._rotated_rows
        products = self._cluster_rows * self.width * (rotated_rows + _CELL_COST)
        rotations = _EIGEN_COST * rotated_rows**3
        basis = _EIGEN_COST * self.width**3
        return float((products + rotations).sum() + basis)

    @property
    def fits_in_memory(self) -> bool:
        nested_levels = sum(factor.size for factor in self.nested)
        rows_held = self._rotated_rows.sum() + nested_levels
        return bool(rows_held * self.width <= _MOST_CELLS)


def plan_hat(rank: int, fixed: Sequence[Factor], clusters: Factor) -> HatPlan:
    """Leaves out the largest crossed fixed effects, until the rest are few and quick enough."""
    if not fixed:
        fixed = [Factor.constant(len(clusters.codes))]
    nested = [factor for factor in fixed if not factor.varies(clusters.codes).any()]
    crossed = [factor for factor in fixed if factor not in nested]
    crossed.sort(key=lambda factor: factor.size)
    for kept in range(len(crossed), -1, -1):
        levels = sum(factor.size for factor in crossed[:kept])
        plan = HatPlan(
            clusters=clusters,
            nested=nested,
            crossed=crossed[:kept],
            left_out=crossed[kept:],
            width=rank + levels,
        )
        if levels <= 1:  # no more than the intercept is left
            break
        if levels <= MOST_LEVELS and plan.fits_in_memory and plan.operations <= _MOST_OPERATIONS:
            break
    return plan
