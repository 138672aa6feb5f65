"""Wald-DID and Wald-TC from tables of sums: with no covariates, or with a single categorical one."""

from __future__ import annotations

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import Changes, Comparison, Rows
from didspec.inference.bootstrap import Sums
from didspec.stats.arrays import Array, divide


class TableWald:
    """Each cell's size, ΣY and ΣD by covariate level and treatment category."""

    def __init__(self, data: Rows, comparison: Comparison, sums: Sums, level: Array | None) -> None:
        rows = np.concatenate(comparison.cells)
        cell = np.repeat(np.arange(4), list(map(len, comparison.cells)))
        # Cell 11 enters only as a whole, and levels outside it only through the cells' totals.
        self.categories = comparison.categories(data.category, 0, 1, 2)
        category = np.where(cell == 3, 0, np.searchsorted(self.categories, data.category[rows]))
        place, count = np.zeros(len(rows), dtype=np.intp), 1
        if level is not None:
            seen = np.unique(level[comparison.cells[3]])
            place = np.where(
                np.isin(level[rows], seen), np.searchsorted(seen, level[rows]), len(seen)
            )
            count = len(seen) + 1
        self._shape = (4, len(self.categories), count)
        bins = np.ravel_multi_index((cell, category, place), self._shape)
        self._sizes, self._outcomes = (
            sums.add(rows, bins, int(np.prod(self._shape)), v) for v in (None, data.outcome)
        )
        self._treatments = sums.add(rows, cell * count + place, 4 * count, data.treatment)

    def tables(self, totals: Array) -> tuple[Array, Array]:
        """Sizes and outcome sums, each (draws, cell, category, level)."""
        return totals[:, self._sizes].reshape(-1, *self._shape), totals[:, self._outcomes].reshape(
            -1, *self._shape
        )

    def changes(self, totals: Array, counts: Array) -> Changes:
        sizes, outcomes = self.tables(totals)
        n, y, d = (
            sizes.sum(axis=2),
            outcomes.sum(axis=2),
            totals[:, self._treatments].reshape(len(totals), 4, -1),
        )
        size = n[:, 3].sum(axis=-1)
        mix = divide(n[:, 3], size[:, None])

        def rise(values: Array) -> Array:
            return np.asarray(
                divide(values[:, 3].sum(axis=-1), size)
                - (mix * _means(values[:, 2], n[:, 2])).sum(axis=-1)
            )

        control_outcome = (mix * _change(y, n)).sum(axis=-1)
        shares = _means(sizes[:, 2], np.broadcast_to(n[:, 2, None], sizes[:, 2].shape))
        needed = sizes[:, 2].sum(axis=-1) > 0
        trend = np.where(
            needed, (mix[:, None] * shares * _change(outcomes, sizes)).sum(axis=-1), 0
        ).sum(axis=-1)
        single = np.count_nonzero(sizes[:, :2].sum(axis=(1, 3)), axis=-1) == 1
        unseen = (n[:, 0] == 0) | (n[:, 1] == 0)
        thin = (needed[..., None] & ((sizes[:, 0] == 0) | (sizes[:, 1] == 0))).any(
            axis=1
        ) & ~single[:, None]
        tallies = {
            name: (n[:, 3] * lacking).sum(axis=-1)
            for name, lacking in (
                ("control_lacks", unseen),
                ("category_lacks", thin & ~unseen),
                ("before_lacks", n[:, 2] == 0),
            )
        }
        control_treatment = (mix * _change(d, n)).sum(axis=-1)
        return Changes(
            size=size,
            outcome_rise=rise(y),
            treatment_rise=rise(d),
            control_outcome=control_outcome,
            control_treatment=control_treatment,
            trend=np.where(single, control_outcome, trend),
            single=single,
            tallies=tallies,
        )


def _overall(sums: Array, sizes: Array) -> Array:
    return divide(sums.sum(axis=-1, keepdims=True), sizes.sum(axis=-1, keepdims=True))


def _means(sums: Array, sizes: Array) -> Array:
    """Each level's mean, or the overall mean for a level that is absent."""
    return np.where(sizes > 0, divide(sums, sizes), _overall(sums, sizes))


def _change(sums: Array, sizes: Array) -> Array:
    """Each level's change from cell 00 to cell 01, or the overall change for a level that either lacks."""
    by_level = divide(sums[:, 1], sizes[:, 1]) - divide(sums[:, 0], sizes[:, 0])
    return np.where(
        np.isnan(by_level),
        _overall(sums[:, 1], sizes[:, 1]) - _overall(sums[:, 0], sizes[:, 0]),
        by_level,
    )
