"""The Wald ratios of all comparisons, and their weighted mean: the statistic that `fuzzy` bootstraps."""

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


@dataclass(frozen=True, kw_only=True)
class Ratios:
    """One comparison: (draws, estimators) values, NaN where undefined, and its weight in each draw."""

    values: Array
    weight: Array
    changes: Changes


class PooledWald:
    """Σ_c w_c W_c / Σ_c w_c, with w = s × DID(D) × the size of cell 11, over the comparisons where W is defined.

    With `numerator`, W is s × the numerator and w the size alone. Bounds add two values after the estimators'.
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
        self.comparisons, self.estimators, self.numerator = comparisons, estimators, numerator
        self._least_stage = 1e-10 * float(np.ptp(data.treatment))
        self._sums: Sums | None = None
        self._bounds = None
        self._walds: Sequence[TableWald | RegressionWald]
        largest = max(sum(map(len, comparison.cells)) for comparison in comparisons)
        if isinstance(covariates, Adjustment):
            self._walds = [
                RegressionWald(data, comparison, covariates) for comparison in comparisons
            ]
            columns = (
                1 + covariates.absorbed.others.shape[1]
                if covariates.absorbed
                else covariates.design.shape[1]
            )
            self.cells = (largest + 2 * columns) * (columns + len(np.unique(data.category)))
        else:
            self._sums = Sums(data.resampling, data.weights)
            tables = self._walds = [
                TableWald(data, comparison, self._sums, covariates) for comparison in comparisons
            ]
            self._sums.close()
            self._bounds = (
                TrendBounds(data, comparisons[0], tables[0], support) if support else None
            )
            self.cells = self._sums.size + (3 * largest if support or "cic" in estimators else 0)
        self._counterfactuals = [
            Counterfactual(data, c, stata, spread_ties) if "cic" in estimators else None
            for c in comparisons
        ]

    def ratios(self, counts: Array) -> list[Ratios]:
        totals = self._sums(counts) if self._sums else np.empty((len(counts), 0))
        each = []
        for comparison, wald, counterfactual in zip(
            self.comparisons, self._walds, self._counterfactuals, strict=True
        ):
            changes = wald.changes(totals, counts)
            trends = {"did": changes.control_outcome, "tc": changes.trend}
            if counterfactual:
                trends["cic"] = counterfactual.mean_shift(counts, changes.single)
            values = [
                self._ratio(changes, comparison.sign, trends[name], name == "did")
                for name in self.estimators
            ]
            if self._bounds:
                ends = np.where(changes.single, changes.trend, self._bounds(totals, counts))
                low, high = (self._ratio(changes, comparison.sign, end, False) for end in ends)
                values += [np.minimum(low, high), np.maximum(low, high)]
            weight = changes.size * (1 if self.numerator else comparison.sign * changes.first_stage)
            each.append(Ratios(values=np.column_stack(values), weight=weight, changes=changes))
        return each

    def _ratio(self, changes: Changes, sign: int, trend: Array, net_of_control: bool) -> Array:
        if self.numerator:
            return np.asarray(sign * (changes.outcome_rise - trend))
        stage = changes.first_stage if net_of_control else changes.treatment_rise
        return divide(
            changes.outcome_rise - trend, np.where(np.abs(stage) > self._least_stage, stage, 0)
        )

    def __call__(self, counts: Array) -> Array:
        each = self.ratios(counts)
        if len(each) == 1:
            return each[0].values
        total, mass, gross = np.zeros((3, *each[0].values.shape))
        for ratios in each:
            weights = np.where(np.isnan(ratios.values), 0, np.nan_to_num(ratios.weight)[:, None])
            total += weights * np.nan_to_num(ratios.values)
            mass += weights
            gross += np.abs(weights)
        return divide(total, np.where(np.abs(mass) > 1e-10 * gross, mass, 0))
