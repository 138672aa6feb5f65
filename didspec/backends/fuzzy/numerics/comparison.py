"""What the fuzzy estimators share: the rows' values, and one two-by-two comparison."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from didspec.inference.bootstrap import Resampling
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    outcome: Array
    treatment: Array
    category: Array  # codes of the treatment's categories, in their order
    weights: Array | None
    resampling: Resampling

    def weight(self, counts: Array, rows: Array) -> Array:
        """(draws, rows): each row's weight in each draw."""
        return self.weight_by_units(counts, rows, self.resampling.unit_of_row[rows])

    def weight_by_units(self, counts: Array, rows: Array, units: Array) -> Array:
        """The same, for a caller that keeps the rows' units from draw to draw."""
        drawn = counts.take(units, axis=1)
        return drawn if self.weights is None else drawn * self.weights[rows]

    def of_category(self, rows: Array, category: int | None) -> Array:
        """The rows of one category, or all of them, sorted by outcome."""
        rows = rows if category is None else rows[self.category[rows] == category]
        return np.asarray(rows[np.argsort(self.outcome[rows], kind="stable")])


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """The rows of cells 00, 01, 10 and 11: control then switching groups, each before then after."""

    cells: tuple[Array, Array, Array, Array]
    sign: int = 1
    later: int = 1  # the later period's code

    def categories(self, category: Array, *cells: int) -> Array:
        return np.unique(category[np.concatenate([self.cells[cell] for cell in cells])])

    def unmatched(self, category: Array) -> Array:
        """Categories of cell 10 that a control cell lacks. A control with a single category serves for all."""
        if len(self.categories(category, 0, 1)) == 1:
            return np.zeros(0, dtype=np.intp)
        in_both = np.intersect1d(self.categories(category, 0), self.categories(category, 1))
        return np.setdiff1d(self.categories(category, 2), in_both)


@dataclass(frozen=True, kw_only=True)
class Changes:
    """The pieces of a comparison's Wald ratios, each with a value for every draw. NaN marks an undefined one."""

    size: Array  # of cell 11
    outcome_rise: Array  # Ȳ₁₁ − Ȳ₁₀
    treatment_rise: Array  # D̄₁₁ − D̄₁₀
    control_outcome: Array  # Ȳ₀₁ − Ȳ₀₀
    control_treatment: Array  # D̄₀₁ − D̄₀₀
    trend: Array  # Σ_d P(D₁₀ = d) δ_d
    single: Array  # the control group has a single category
    tallies: dict[str, Array] = field(default_factory=dict)

    @property
    def first_stage(self) -> Array:
        return np.asarray(self.treatment_rise - self.control_treatment)
