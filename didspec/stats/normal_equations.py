"""The cross-products of a regression whose indicators are never built row by row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.absorb import Absorber
from didspec.stats.arrays import Array, ordered_cholesky
from didspec.stats.factors import Factor, crosstab

# The share of a regressor's sum of squares that must survive the earlier ones. Net sums are
# differences of raw ones, so a collinear regressor keeps their rounding error.
_COLLINEAR_SQUARES = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalEquations:
    """gram @ b = moments. The regressors X̃ are the indicators, then the dense columns' basis."""

    cells: Factor
    design: Array  # the indicators in each cell
    absorbed: Sequence[Array]  # their coefficients on each fixed effect
    raw_squares: Array  # their sums of squares before the fixed effects are removed
    gram: Array  # X̃'WX̃
    moments: Array  # X̃'Wỹ

    @property
    def width(self) -> int:
        """The number of indicators."""
        return int(self.design.shape[1])

    def independent(self, controls: int) -> Array:
        """The regressors to keep: first the leading `controls`, then the basis, then the rest."""
        size = len(self.gram)
        order = np.r_[:controls, self.width : size, controls : self.width]
        squares = np.concatenate([self.raw_squares, np.ones(size - self.width)])
        floor = _COLLINEAR_SQUARES * squares
        _, kept_in_order = ordered_cholesky(self.gram[np.ix_(order, order)], floor[order])
        kept = np.zeros(size, dtype=bool)
        kept[order] = kept_in_order
        return kept


def normal_equations(
    absorber: Absorber, cells: Factor, design: Array, basis: Array, outcome: Array
) -> NormalEquations:
    """With Z the indicators, D the fixed effects' dummies and A the coefficients of Z on D:

        X̃'WX̃ = [[Z'WZ − Z'WD A, Z'WB], [B'WZ, I]],    X̃'Wỹ = [Z'Wỹ, B'Wỹ].

    The basis B and the outcome ỹ are already net of the fixed effects, and B'WB = I.
    """
    weights = absorber.weights
    tables = [crosstab(factor, cells, weights) for factor in absorber.factors]
    cell_mass = tables[0].sum(axis=0)
    raw = design.T @ (cell_mass[:, None] * design)
    raw_squares = np.diag(raw)
    level_sums = [table @ design for table in tables]
    absorbed = absorber.solve(level_sums, raw_squares)
    explained = sum(total.T @ effect for total, effect in zip(level_sums, absorbed, strict=True))

    basis_sums = cells.sums(basis if weights is None else basis * weights[:, None])
    cross = design.T @ basis_sums
    gram = np.block([[raw - explained, cross], [cross.T, np.eye(basis.shape[1])]])

    weighted_outcome = outcome if weights is None else outcome * weights
    indicator_moments = design.T @ cells.sums(weighted_outcome)
    basis_moments = basis.T @ weighted_outcome
    return NormalEquations(
        cells=cells,
        design=design,
        absorbed=absorbed,
        raw_squares=raw_squares,
        gram=gram,
        moments=np.concatenate([indicator_moments, basis_moments]),
    )
