"""Bounds on the trend of Wald-TC, for a control group whose treatment moves."""

from __future__ import annotations

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import Comparison, Rows
from didspec.backends.fuzzy.numerics.wald import C00, C01, C10, CONTROL, TableWald
from didspec.stats.arrays import Array, divide


class TrendBounds:
    """Bounds on the later mean of the controls who start in category d, and so on δ_d.

    A share κ of them is still in d, and these are a share ρ of those now in it. Their later mean
    lies between κ (mean of the lowest share ρ) + (1 − κ) min Y and its mirror image.
    """

    def __init__(
        self, data: Rows, comparison: Comparison, table: TableWald, support: tuple[float, float]
    ) -> None:
        self.data = data
        self.table = table
        self.support = support
        later = comparison.cells.control_after
        self._later_rows = [data.by_outcome(later, category) for category in table.categories]

    def __call__(self, totals: Array, counts: Array) -> Array:
        """(2, draws): the least and the greatest Σ_d P(D₁₀ = d) δ_d."""
        sizes, outcomes = self.table.tables(totals)
        # The bounds take no covariates, so there is one level.
        sizes = sizes[..., 0]
        outcomes = outcomes[..., 0]
        shares = divide(sizes, sizes.sum(axis=2, keepdims=True))
        overlaps = _overlaps(shares[:, CONTROL])
        later_size = sizes[:, C01].sum(axis=1)
        trends = np.zeros((2, len(counts)))
        for d, rows in enumerate(self._later_rows):
            kappa = divide(overlaps[:, d], shares[:, C00, d])
            stayed = overlaps[:, d] * later_size
            earlier_mean = divide(outcomes[:, C00, d], sizes[:, C00, d])
            treated_share = shares[:, C10, d]
            for end, ordered in enumerate((rows, rows[::-1])):
                trimmed = self._mean_of_first(counts, ordered, stayed)
                delta = kappa * trimmed + (1 - kappa) * self.support[end] - earlier_mean
                trends[end] += np.where(treated_share == 0, 0, treated_share * delta)
        return trends

    def _mean_of_first(self, counts: Array, rows: Array, mass: Array) -> Array:
        """The mean outcome of the first rows, up to a weight of `mass` in each draw."""
        weights = self.data.weight(counts, rows)
        remaining = mass[:, None] - (weights.cumsum(axis=1) - weights)
        taken = np.clip(remaining, 0, weights, out=remaining)
        total = (taken * self.data.outcome[rows]).sum(axis=1)
        return divide(total, taken.sum(axis=1), 0.0)


def _overlaps(shares: Array) -> Array:
    """For each d, the length that the intervals (P(D < d), P(D ≤ d)] of the two periods share."""
    tops = shares.cumsum(axis=2)
    bottoms = tops - shares
    return np.asarray(np.clip(tops.min(axis=1) - bottoms.max(axis=1), 0, None))
