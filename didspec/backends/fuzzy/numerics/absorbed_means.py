"""OLS for a block of draws, with one categorical covariate absorbed to spare its many columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, divide, independent_columns, solve_skipping
from didspec.stats.factors import factorize

# A column that keeps less of its length than this within the levels holds only rounding error.
_SPANNED_BY_LEVELS = 1e-7
# Of a column's sum of squares. Subtracting the levels' part loses digits, so a draw that comes
# this near to collinear is left to the whole design.
_NEARLY_COLLINEAR = 1e-7


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A design as the levels of one covariate, and the columns that span the rest of it."""

    codes: Array
    others: Array

    @staticmethod
    def of(design: Array, factors: Sequence[Array]) -> Absorbed | None:
        """None unless the design has an intercept for every level of its widest factor."""
        if not factors:
            return None
        levels = max(map(factorize, factors), key=lambda factor: factor.size)
        level_means = levels.sums(design) / levels.sums()[:, None]
        within = design - level_means[levels.codes]
        floor = _SPANNED_BY_LEVELS * np.linalg.norm(design, axis=0)
        kept, _ = independent_columns(within, floor)
        if kept.sum() != design.shape[1] - levels.size:
            return None
        return Absorbed(levels.codes, within[:, kept])

    def predict(
        self, rows: Array, targets: Array, weights: Array, new_rows: Array
    ) -> tuple[Array, Array]:
        """(draws, new rows, targets) predictions, and the draws that have full rank.

        With n_l, x̄_l and ȳ_l the weight and the means of level l, the slopes solve
        (X'WX − Σ n_l x̄_l x̄_l') β = X'Wy − Σ n_l x̄_l ȳ_l, and the intercepts are ȳ_l − x̄_l'β.
        A prediction is of use only where the draw holds its level.
        """
        width = self.others.shape[1]
        columns = np.hstack([self.others[rows], targets])
        level_weights, sums = self._level_sums(rows, columns, weights)
        means = divide(sums, level_weights, 0.0)

        regressors = np.ascontiguousarray(columns[:, :width].T)
        products = (weights[:, None, :] * regressors) @ columns
        between = sums[..., :width].swapaxes(1, 2) @ means
        within = products - between
        floor = _NEARLY_COLLINEAR * np.diagonal(products, axis1=1, axis2=2)
        slopes, kept = solve_skipping(within[..., :width], within[..., width:], floor)

        intercepts = means[..., width:] - means[..., :width] @ slopes
        predictions = intercepts.take(self.codes[new_rows], axis=1)
        predictions += self.others[new_rows] @ slopes
        return predictions, np.asarray(kept.all(axis=1))

    def _level_sums(self, rows: Array, columns: Array, weights: Array) -> tuple[Array, Array]:
        """Each level's weight (draws, levels, 1) and weighted sums (draws, levels, columns)."""
        from scipy.sparse import csc_array

        levels = self.codes.max() + 1
        terms = np.column_stack([np.ones(len(rows)), columns])
        per_row = terms.shape[1]
        places = self.codes[rows, None] * per_row + np.arange(per_row)
        starts = np.arange(len(rows) + 1) * per_row
        shape = (levels * per_row, len(rows))
        by_level = csc_array((terms.ravel(), places.ravel(), starts), shape)
        sums = np.ascontiguousarray((by_level @ weights.T).T)
        sums = sums.reshape(len(weights), levels, -1)
        return sums[..., :1], sums[..., 1:]
