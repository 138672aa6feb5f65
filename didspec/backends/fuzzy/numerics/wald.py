"""Wald-DID and Wald-TC from tables of sums: with no covariates, or a single categorical one."""

from __future__ import annotations

import math

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import Changes, Comparison, Rows
from didspec.inference.bootstrap import Sums
from didspec.stats.arrays import Array, divide

# The cells' places on a table's second axis. Its first is the draws, and its last the levels.
CELL_COUNT = 4
C00, C01, C10, C11 = range(CELL_COUNT)
CONTROL = slice(C00, C01 + 1)


class TableWald:
    """Each cell's size, ΣY and ΣD by treatment category and covariate level.

    Every change is taken level by level, and averaged by the levels' shares of cell 11.
    """

    def __init__(self, data: Rows, comparison: Comparison, sums: Sums, level: Array | None) -> None:
        cells = comparison.cells
        rows = np.concatenate(cells)
        cell = np.repeat(np.arange(CELL_COUNT), list(map(len, cells)))
        self.categories = data.categories_in(*cells.fitted)
        category = np.searchsorted(self.categories, data.category[rows])
        category[cell == C11] = 0  # it enters only as a whole
        place, level_count = _level_places(level, rows, cells.treated_after)

        self._shape = (CELL_COUNT, len(self.categories), level_count)
        bins = np.ravel_multi_index((cell, category, place), self._shape)
        self._sizes = sums.add(rows, bins, math.prod(self._shape))
        self._outcomes = sums.add(rows, bins, math.prod(self._shape), data.outcome)
        level_bins = cell * level_count + place
        self._treatments = sums.add(rows, level_bins, CELL_COUNT * level_count, data.treatment)

    def tables(self, totals: Array) -> tuple[Array, Array]:
        """Sizes and outcome sums, each (draws, cell, category, level)."""
        sizes = totals[:, self._sizes].reshape(-1, *self._shape)
        outcomes = totals[:, self._outcomes].reshape(-1, *self._shape)
        return sizes, outcomes

    def changes(self, totals: Array, counts: Array) -> Changes:
        sizes, outcomes = self.tables(totals)
        # n, ΣY and ΣD, each (draws, cell, level).
        n = sizes.sum(axis=2)
        y = outcomes.sum(axis=2)
        d = totals[:, self._treatments].reshape(len(totals), CELL_COUNT, -1)
        size = n[:, C11].sum(axis=-1)
        mix = divide(n[:, C11], size[:, None])

        def rise(sums: Array) -> Array:
            after = divide(sums[:, C11].sum(axis=-1), size)
            before = (mix * _means(sums[:, C10], n[:, C10])).sum(axis=-1)
            return np.asarray(after - before)

        control_outcome = (mix * _control_change(y, n)).sum(axis=-1)
        control_treatment = (mix * _control_change(d, n)).sum(axis=-1)
        control_categories = np.count_nonzero(sizes[:, CONTROL].sum(axis=(1, 3)), axis=-1)
        single = control_categories == 1
        needed = sizes[:, C10].sum(axis=-1) > 0
        trend = _trend(sizes, outcomes, n, mix, needed)
        return Changes(
            size=size,
            outcome_rise=rise(y),
            treatment_rise=rise(d),
            control_outcome=control_outcome,
            control_treatment=control_treatment,
            trend=np.where(single, control_outcome, trend),
            single=single,
            tallies=_lacking_levels(sizes, n, needed, single),
        )


def _level_places(level: Array | None, rows: Array, later_rows: Array) -> tuple[Array, int]:
    """Each row's place on the axis of levels, and that axis's length.

    The levels outside cell 11 share the last place, since they enter only the cells' totals.
    """
    if level is None:
        return np.zeros(len(rows), dtype=np.intp), 1
    later_levels = np.unique(level[later_rows])
    places = np.searchsorted(later_levels, level[rows])
    places[~np.isin(level[rows], later_levels)] = len(later_levels)
    return places, len(later_levels) + 1


def _trend(sizes: Array, outcomes: Array, n: Array, mix: Array, needed: Array) -> Array:
    """Σ_d Σ_x P(X₁₁ = x) P(D₁₀ = d | x) δ_d(x), over the categories d that are `needed`."""
    earlier_sizes = sizes[:, C10]
    level_sizes = np.broadcast_to(n[:, C10, None], earlier_sizes.shape)
    shares = _means(earlier_sizes, level_sizes)
    deltas = _control_change(outcomes, sizes)
    by_category = (mix[:, None] * shares * deltas).sum(axis=-1)
    return np.asarray(np.where(needed, by_category, 0).sum(axis=-1))


def _lacking_levels(sizes: Array, n: Array, needed: Array, single: Array) -> dict[str, Array]:
    """The weight of cell 11 in levels that another cell lacks, so that an overall value is used."""
    control_lacks = (n[:, C00] == 0) | (n[:, C01] == 0)
    empty_in_category = (sizes[:, C00] == 0) | (sizes[:, C01] == 0)
    category_lacks = (needed[..., None] & empty_in_category).any(axis=1)
    lacking = {
        "control_lacks": control_lacks,
        "category_lacks": category_lacks & ~single[:, None] & ~control_lacks,
        "before_lacks": n[:, C10] == 0,
    }
    return {name: (n[:, C11] * levels).sum(axis=-1) for name, levels in lacking.items()}


def _overall(sums: Array, sizes: Array) -> Array:
    return divide(sums.sum(axis=-1, keepdims=True), sizes.sum(axis=-1, keepdims=True))


def _means(sums: Array, sizes: Array) -> Array:
    """Each level's mean, or the overall mean for a level that is absent."""
    return np.where(sizes > 0, divide(sums, sizes), _overall(sums, sizes))


def _control_change(sums: Array, sizes: Array) -> Array:
    """Each level's change from cell 00 to cell 01, or the overall change where either lacks it."""
    by_level = divide(sums[:, C01], sizes[:, C01]) - divide(sums[:, C00], sizes[:, C00])
    overall = _overall(sums[:, C01], sizes[:, C01]) - _overall(sums[:, C00], sizes[:, C00])
    return np.where(np.isnan(by_level), overall, by_level)
