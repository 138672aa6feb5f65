"""Wald-DID and Wald-TC with covariates: each cell's conditional means, averaged over the rows of cell 11."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, divide
from didspec.stats.comparison import Changes, Comparison, Rows
from didspec.stats.conditional_means import predict


@dataclass(frozen=True, eq=False)
class Adjustment:
    design: Array  # with the intercept first
    factors: Sequence[Array]  # codes of each categorical covariate
    models: tuple[str, str, str]  # for Y, for D, and for P(D = d)


class RegressionWald:
    def __init__(self, data: Rows, comparison: Comparison, adjustment: Adjustment) -> None:
        self.data, self.cells, self.adjustment = data, comparison.cells, adjustment
        self.categories = comparison.categories(data.category, 0, 1, 2)
        self._at = adjustment.design[comparison.cells[3]]

    def changes(self, totals: Array, counts: Array) -> Changes:
        data, (of_y, of_d, of_share) = self.data, self.adjustment.models
        c00, c01, c10, c11 = self.cells
        weights = data.weight(counts, c11)
        size, draws = weights.sum(axis=1), len(counts)
        tallies = {name: np.zeros(draws) for name in ("collinear", "separated")}

        def average(values: Array) -> Array:
            return divide((weights * values).sum(axis=1), size)

        def fitted(rows: Array, target: Array, model: str) -> tuple[Array, Array, Array]:
            """Predictions at cell 11, the cell's own mean, and which rows of cell 11 have a level that it lacks."""
            own = data.weight(counts, rows)
            values, collinear, separated = predict(model, self.adjustment.design[rows], target[rows], own, self._at)
            lacking = self._lacking(rows, own)
            tallies["collinear"] += collinear & ~lacking.any(axis=1)
            tallies["separated"] += separated
            return values, divide((own * target[rows]).sum(axis=1), own.sum(axis=1))[:, None], lacking

        def level(target: Array, model: str) -> tuple[Array, Array]:
            values, mean, lacking = fitted(c10, target, model)
            return np.where(lacking | np.isnan(mean), mean, values), lacking

        def change(before: Array, after: Array, target: Array, model: str) -> tuple[Array, Array]:
            (old, old_mean, a), (new, new_mean, b) = fitted(before, target, model), fitted(after, target, model)
            return np.where(a | b | np.isnan(new_mean - old_mean), new_mean - old_mean, new - old), a | b

        (y10, before_lacks), (control_y, unseen) = level(data.outcome, of_y), change(c00, c01, data.outcome, of_y)
        trend, present, thin = np.zeros(draws), np.zeros(draws), np.zeros_like(unseen)
        for category in self.categories:
            inside = data.category == category
            before, after, switching = (rows[inside[rows]] for rows in (c00, c01, c10))
            present += data.weight(counts, np.concatenate([before, after])).any(axis=1)
            if len(switching):
                delta, lacking = change(before, after, data.outcome, of_y)
                needed = data.weight(counts, switching).any(axis=1)
                trend += np.where(needed, average(level(inside.astype(float), of_share)[0] * delta), 0)
                thin |= lacking
        single = present == 1
        lacks = {
            "control_lacks": unseen,
            "category_lacks": thin & ~unseen & ~single[:, None],
            "before_lacks": before_lacks,
        }
        return Changes(
            size=size,
            outcome_rise=average(data.outcome[c11] - y10),
            treatment_rise=average(data.treatment[c11] - level(data.treatment, of_d)[0]),
            control_outcome=average(control_y),
            control_treatment=average(change(c00, c01, data.treatment, of_d)[0]),
            trend=np.where(single, average(control_y), trend),
            single=single,
            tallies=tallies | {name: (weights * rows).sum(axis=1) for name, rows in lacks.items()},
        )

    def _lacking(self, rows: Array, weights: Array) -> Array:
        lacking = np.zeros((len(weights), len(self._at)), dtype=bool)
        draw, drawn = np.nonzero(weights) if self.adjustment.factors else ((), ())
        for codes in self.adjustment.factors:
            seen = np.zeros((len(weights), codes.max() + 1), dtype=bool)
            seen[draw, codes[rows][drawn]] = True
            lacking |= ~seen[:, codes[self.cells[3]]]
        return lacking
