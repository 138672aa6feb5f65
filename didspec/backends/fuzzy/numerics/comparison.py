"""What the fuzzy estimators share: the rows' values, and one two-by-two comparison.

The formulas name a cell by its group and period: 00 and 01 are the control before and after, and
10 and 11 the treated group before and after.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from didspec.inference.bootstrap import Resampling
from didspec.stats.arrays import Array

DID_SIGNS = (1, -1, -1, 1)  # of the four cells' means in a difference-in-differences


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    outcome: Array
    treatment: Array
    category: Array  # codes of the treatment's categories, in their order
    weights: Array | None
    resampling: Resampling

    def sample_weight(self, rows: Array) -> Array:
        """Each row's weight in the sample itself."""
        return np.ones(len(rows)) if self.weights is None else self.weights[rows]

    def weight(self, counts: Array, rows: Array) -> Array:
        """(draws, rows): each row's weight in each draw."""
        return self.weight_by_units(counts, rows, self.resampling.unit_of_row[rows])

    def weight_by_units(self, counts: Array, rows: Array, units: Array) -> Array:
        """The same, for a caller that keeps the rows' units from draw to draw."""
        drawn = counts.take(units, axis=1)
        return drawn if self.weights is None else drawn * self.weights[rows]

    def categories_in(self, *cells: Array) -> Array:
        """The categories that occur among these rows, in order."""
        return np.unique(self.category[np.concatenate(cells)])

    def in_category(self, rows: Array, category: int) -> Array:
        return np.asarray(rows[self.category[rows] == category])

    def by_outcome(self, rows: Array, category: int | None) -> Array:
        """The rows of one category, or all of them, sorted by outcome."""
        if category is not None:
            rows = self.in_category(rows, category)
        order = np.argsort(self.outcome[rows], kind="stable")
        return np.asarray(rows[order])


class Cells(NamedTuple):
    """The rows of cells 00, 01, 10 and 11."""

    control_before: Array
    control_after: Array
    treated_before: Array
    treated_after: Array

    @property
    def control(self) -> tuple[Array, Array]:
        return self.control_before, self.control_after

    @property
    def treated(self) -> tuple[Array, Array]:
        return self.treated_before, self.treated_after

    @property
    def fitted(self) -> tuple[Array, Array, Array]:
        """The three cells from which the counterfactual of cell 11 is built."""
        return self.control_before, self.control_after, self.treated_before

    @property
    def size(self) -> int:
        return sum(map(len, self))


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """The groups that switch one way in one pair of periods, and the stable ones."""

    cells: Cells
    sign: int = 1  # 1 where treatment goes up, and −1 where it goes down
    later: int = 1  # the later period's code

    def has_single_control_category(self, data: Rows) -> bool:
        """If so, that category's trend serves for all."""
        return len(data.categories_in(*self.cells.control)) == 1

    def unmatched(self, data: Rows) -> Array:
        """The categories of cell 10 for which the control gives no trend."""
        if self.has_single_control_category(data):
            return np.zeros(0, dtype=np.intp)
        before = data.categories_in(self.cells.control_before)
        after = data.categories_in(self.cells.control_after)
        needed = data.categories_in(self.cells.treated_before)
        return np.setdiff1d(needed, np.intersect1d(before, after))


@dataclass(frozen=True, kw_only=True)
class Changes:
    """The pieces of a comparison's Wald ratios, in every draw. NaN marks an undefined one."""

    size: Array  # of cell 11
    outcome_rise: Array  # Ȳ₁₁ − Ȳ₁₀
    treatment_rise: Array  # D̄₁₁ − D̄₁₀
    control_outcome: Array  # Ȳ₀₁ − Ȳ₀₀
    control_treatment: Array  # D̄₀₁ − D̄₀₀
    trend: Array  # Σ_d P(D₁₀ = d) δ_d
    single: Array  # the control group has a single category
    tallies: dict[str, Array] = field(default_factory=dict)  # of the covariates' troubles

    @property
    def first_stage(self) -> Array:
        return np.asarray(self.treatment_rise - self.control_treatment)
