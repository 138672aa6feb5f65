"""Bounds on the trend of Wald-TC, for a control group whose treatment moves."""

from __future__ import annotations

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import Comparison, Rows
from didspec.backends.fuzzy.numerics.wald import TableWald
from didspec.stats.arrays import Array, divide


class TrendBounds:
    """Of the controls in category d at first, a share κ is still in it, and they are a share ρ of those now in it.

    Their later mean lies between κ (mean of the lowest share ρ) + (1 − κ) min Y and its mirror image.
    """

    def __init__(
        self, data: Rows, comparison: Comparison, table: TableWald, support: tuple[float, float]
    ) -> None:
        self.data, self.table, self.support = data, table, support
        self._later = [
            data.of_category(comparison.cells[1], category) for category in table.categories
        ]

    def __call__(self, totals: Array, counts: Array) -> Array:
        """(2, draws): the least and the greatest Σ_d P(D₁₀ = d) δ_d."""
        sizes, outcomes = (table[..., 0] for table in self.table.tables(totals))
        shares = divide(sizes, sizes.sum(axis=2, keepdims=True))
        tops = shares[:, :2].cumsum(axis=2)
        overlaps = np.clip(tops.min(axis=1) - (tops - shares[:, :2]).max(axis=1), 0, None)
        trends = np.zeros((2, len(counts)))
        for index, rows in enumerate(self._later):
            kappa = divide(overlaps[:, index], shares[:, 0, index])
            stayed = overlaps[:, index] * sizes[:, 1].sum(axis=1)
            for end, ordered in enumerate((rows, rows[::-1])):
                weights = self.data.weight(counts, ordered)
                taken = np.clip(stayed[:, None] - (weights.cumsum(axis=1) - weights), 0, weights)
                trimmed = divide(
                    (taken * self.data.outcome[ordered]).sum(axis=1), taken.sum(axis=1), 0.0
                )
                delta = (
                    kappa * trimmed
                    + (1 - kappa) * self.support[end]
                    - divide(outcomes[:, 0, index], sizes[:, 0, index])
                )
                trends[end] += np.where(shares[:, 2, index] == 0, 0, shares[:, 2, index] * delta)
        return trends
