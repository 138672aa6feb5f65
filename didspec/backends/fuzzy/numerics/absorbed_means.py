"""OLS for a block of draws with one categorical covariate absorbed, which spares its many columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, divide, independent_columns, solve_skipping
from didspec.stats.factors import factorize

_NEARLY_COLLINEAR = 1e-7


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A design as the levels of one covariate, and the columns that span the rest of it."""

    codes: Array
    others: Array

    @staticmethod
    def of(design: Array, factors: Sequence[Array]) -> Absorbed | None:
        """None unless the design holds an intercept for every level of its widest categorical covariate."""
        if not factors:
            return None
        levels = max(map(factorize, factors), key=lambda factor: factor.size)
        within = design - (levels.sums(design) / levels.sums()[:, None])[levels.codes]
        kept = independent_columns(within, 1e-7 * np.linalg.norm(design, axis=0))[0]
        return (
            Absorbed(levels.codes, within[:, kept])
            if kept.sum() == design.shape[1] - levels.size
            else None
        )

    def predict(
        self, rows: Array, targets: Array, weights: Array, at: Array
    ) -> tuple[Array, Array]:
        """(draws, at, targets) predictions, of use where a draw holds the level; and the draws that have full rank."""
        from scipy.sparse import csc_array

        columns, width, levels = (
            np.hstack([self.others[rows], targets]),
            self.others.shape[1],
            self.codes.max() + 1,
        )
        summed = np.column_stack([np.ones(len(rows)), columns])
        places = self.codes[rows, None] * summed.shape[1] + np.arange(summed.shape[1])
        starts = np.arange(len(rows) + 1) * summed.shape[1]
        by_level = csc_array(
            (summed.ravel(), places.ravel(), starts), (levels * summed.shape[1], len(rows))
        )
        sums = np.ascontiguousarray((by_level @ weights.T).T).reshape(len(weights), levels, -1)
        means = divide(sums[..., 1:], sums[..., :1], 0.0)
        raw = (weights[:, None, :] * np.ascontiguousarray(columns[:, :width].T)) @ columns
        net = raw - sums[..., 1 : 1 + width].swapaxes(1, 2) @ means
        floor = _NEARLY_COLLINEAR * np.diagonal(raw, 0, 1, 2)
        slopes, kept = solve_skipping(net[..., :width], net[..., width:], floor)
        intercepts = means[..., width:] - means[..., :width] @ slopes
        return intercepts.take(self.codes[at], axis=1) + self.others[at] @ slopes, np.asarray(
            kept.all(axis=1)
        )
