"""The Wald ratios of all comparisons, and their weighted mean, which `fuzzy` bootstraps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import Changes, Comparison, Rows
from didspec.backends.fuzzy.numerics.quantile_maps import Counterfactual
from didspec.backends.fuzzy.numerics.wald import TableWald
from didspec.backends.fuzzy.numerics.wald_bounds import TrendBounds
from didspec.backends.fuzzy.numerics.wald_regression import Adjustment, RegressionWald
from didspec.inference.bootstrap import Sums
from didspec.stats.arrays import Array, divide

# A denominator under this share of its scale is rounding error, and leaves its ratio undefined.
_ROUNDING = 1e-10
# About how many arrays as long as a comparison one draw of Wald-CIC or of the bounds holds.
_ARRAYS_PER_DRAW = 3


@dataclass(frozen=True, kw_only=True)
class Ratios:
    """One comparison in every draw."""

    values: Array  # (draws, estimators), NaN where undefined
    weight: Array
    changes: Changes


class PooledWald:
    """Σ_c w_c W_c / Σ_c w_c, over the comparisons c in which the ratio W is defined.

    w is s × DID(D) × the size of cell 11, with s the comparison's sign. With `numerator`, W is
    s × the numerator and w the size alone. Bounds add two values after the estimators'.
    """

    def __init__(
        self,
        data: Rows,
        comparisons: Sequence[Comparison],
        estimators: Sequence[str],
        *,
        covariates: Array | Adjustment | None = None,
        support: tuple[float, float] | None = None,
        numerator: bool = False,
        stata: bool = False,
        spread_ties: bool = False,
    ) -> None:
        """`covariates` is the codes of a single categorical one, or an adjustment by regression."""
        self.comparisons = comparisons
        self.estimators = estimators
        self.numerator = numerator
        self._least_stage = _ROUNDING * float(np.ptp(data.treatment))
        self._sums: Sums | None = None
        self._bounds: TrendBounds | None = None
        self._walds: Sequence[TableWald | RegressionWald]
        largest = max(comparison.cells.size for comparison in comparisons)
        if isinstance(covariates, Adjustment):
            self._walds = [RegressionWald(data, pair, covariates) for pair in comparisons]
            categories = len(np.unique(data.category))
            self.cells = (largest + 2 * covariates.width) * (covariates.width + categories)
        else:
            self._sums = Sums(data.resampling, data.weights)
            tables = [TableWald(data, pair, self._sums, covariates) for pair in comparisons]
            self._sums.close()
            self._walds = tables
            self.cells = self._sums.size
            if support:
                self._bounds = TrendBounds(data, comparisons[0], tables[0], support)
            if support or "cic" in estimators:
                self.cells += _ARRAYS_PER_DRAW * largest
        self._counterfactuals: list[Counterfactual] = []
        if "cic" in estimators:
            for comparison in comparisons:
                self._counterfactuals.append(Counterfactual(data, comparison, stata, spread_ties))

    def __call__(self, counts: Array) -> Array:
        by_comparison = self.ratios(counts)
        if len(by_comparison) == 1:
            return by_comparison[0].values
        shape = by_comparison[0].values.shape
        total = np.zeros(shape)
        net_weight = np.zeros(shape)
        gross_weight = np.zeros(shape)
        for ratios in by_comparison:
            weight = np.nan_to_num(ratios.weight)[:, None]
            weights = np.where(np.isnan(ratios.values), 0, weight)
            total += weights * np.nan_to_num(ratios.values)
            net_weight += weights
            gross_weight += np.abs(weights)
        return _divide_unless_small(total, net_weight, _ROUNDING * gross_weight)

    def ratios(self, counts: Array) -> list[Ratios]:
        totals = self._sums(counts) if self._sums else np.empty((len(counts), 0))
        return [self._ratios_of(index, totals, counts) for index in range(len(self.comparisons))]

    def _ratios_of(self, index: int, totals: Array, counts: Array) -> Ratios:
        sign = self.comparisons[index].sign
        changes = self._walds[index].changes(totals, counts)
        trends = {"did": changes.control_outcome, "tc": changes.trend}
        if self._counterfactuals:
            trends["cic"] = self._counterfactuals[index].mean_shift(counts, changes.single)
        values = []
        for name in self.estimators:
            stage = changes.first_stage if name == "did" else changes.treatment_rise
            values.append(self._ratio(changes.outcome_rise - trends[name], stage, sign))
        if self._bounds:
            trend_ends = np.where(changes.single, changes.trend, self._bounds(totals, counts))
            ends = self._ratio(changes.outcome_rise - trend_ends, changes.treatment_rise, sign)
            values.append(ends.min(axis=0))
            values.append(ends.max(axis=0))
        weight = changes.size
        if not self.numerator:
            weight = weight * (sign * changes.first_stage)
        return Ratios(values=np.column_stack(values), weight=weight, changes=changes)

    def _ratio(self, numerator: Array, stage: Array, sign: int) -> Array:
        if self.numerator:
            return sign * numerator
        return _divide_unless_small(numerator, stage, self._least_stage)


def _divide_unless_small(numerator: Array, denominator: Array, least: Array | float) -> Array:
    """The ratio, or NaN where the denominator is within `least` of zero."""
    return divide(numerator, np.where(np.abs(denominator) > least, denominator, 0))
