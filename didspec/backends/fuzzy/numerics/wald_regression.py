"""Wald-DID and Wald-TC with covariates: each cell's conditional means, averaged over the rows of cell 11."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.fuzzy.numerics.absorbed_means import Absorbed
from didspec.backends.fuzzy.numerics.comparison import Changes, Comparison, Rows
from didspec.backends.fuzzy.numerics.conditional_means import predict
from didspec.stats.arrays import Array, divide

_REDONE_AT_ONCE = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustment:
    design: Array  # with the intercept first
    factors: Sequence[Array]  # codes of each categorical covariate
    models: tuple[str, str, str]  # for Y, for D, and for P(D = d)

    @cached_property
    def absorbed(self) -> Absorbed | None:
        return Absorbed.of(self.design, self.factors) if set(self.models) == {"ols"} else None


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

        def fitted(
            rows: Array, *targets: tuple[Array, str]
        ) -> tuple[list[tuple[Array, Array]], Array]:
            """Each target's predictions at cell 11 and mean in this cell; and the rows of 11 whose level it lacks."""
            own, in_cell = (
                data.weight(counts, rows),
                [(target[rows], model) for target, model in targets],
            )
            lacking, predicted = self._lacking(rows, own), []
            fits = self._predict(rows, in_cell, own)
            for (target, _), (values, collinear, separated) in zip(in_cell, fits, strict=True):
                tallies["collinear"] += collinear & ~lacking.any(axis=1)
                tallies["separated"] += separated
                predicted.append(
                    (values, divide((own * target).sum(axis=1), own.sum(axis=1))[:, None])
                )
            return predicted, lacking

        def levels(*targets: tuple[Array, str]) -> tuple[list[Array], Array]:
            predicted, lacking = fitted(c10, *targets)
            return [
                np.where(lacking | np.isnan(mean), mean, values) for values, mean in predicted
            ], lacking

        def change(
            before: Array, after: Array, *targets: tuple[Array, str]
        ) -> tuple[list[Array], Array]:
            (earlier, a), (later, b) = fitted(before, *targets), fitted(after, *targets)
            return [
                np.where(a | b | np.isnan(new_mean - old_mean), new_mean - old_mean, new - old)
                for (old, old_mean), (new, new_mean) in zip(earlier, later, strict=True)
            ], a | b

        y, d = (data.outcome, of_y), (data.treatment, of_d)
        held = [category for category in self.categories if (data.category[c10] == category).any()]
        (y10, d10, *shares), before_lacks = levels(
            y, d, *(((data.category == c) * 1.0, of_share) for c in held)
        )
        (control_y, control_d), unseen = change(c00, c01, y, d)
        trend, present, thin = np.zeros(draws), np.zeros(draws), np.zeros_like(unseen)
        for category in self.categories:
            before, after, switching = (
                rows[data.category[rows] == category] for rows in (c00, c01, c10)
            )
            present += data.weight(counts, np.concatenate([before, after])).any(axis=1)
            if len(switching):
                (delta,), lacking = change(before, after, y)
                needed = data.weight(counts, switching).any(axis=1)
                trend += np.where(needed, average(shares[held.index(category)] * delta), 0)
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
            treatment_rise=average(data.treatment[c11] - d10),
            control_outcome=average(control_y),
            control_treatment=average(control_d),
            trend=np.where(single, average(control_y), trend),
            single=single,
            tallies=tallies | {name: (weights * rows).sum(axis=1) for name, rows in lacks.items()},
        )

    def _predict(
        self, rows: Array, targets: Sequence[tuple[Array, str]], weights: Array
    ) -> list[tuple[Array, Array, Array]]:
        design, absorbed = self.adjustment.design, self.adjustment.absorbed
        if absorbed is None or not len(rows):
            return predict(design[rows], targets, weights, self._at)
        values, full = absorbed.predict(
            rows, np.column_stack([own for own, _ in targets]), weights, self.cells[3]
        )
        collinear, separated = np.zeros((2, len(weights)), dtype=bool)
        # Where columns are collinear, the answer depends on which is left out, and the whole design decides.
        redone = np.flatnonzero(~full & weights.any(axis=1))
        for at in range(0, len(redone), _REDONE_AT_ONCE):
            draws = redone[at : at + _REDONE_AT_ONCE]
            for index, (again, skipped, _) in enumerate(
                predict(design[rows], targets, weights[draws], self._at)
            ):
                values[draws, :, index], collinear[draws] = again, skipped
        return [
            (np.ascontiguousarray(own), collinear, separated) for own in np.moveaxis(values, 2, 0)
        ]

    def _lacking(self, rows: Array, weights: Array) -> Array:
        lacking = np.zeros((len(weights), len(self._at)), dtype=bool)
        draw, drawn = np.nonzero(weights) if self.adjustment.factors else ((), ())
        for codes in self.adjustment.factors:
            seen = np.zeros((len(weights), codes.max() + 1), dtype=bool)
            seen[draw, codes[rows][drawn]] = True
            lacking |= ~seen[:, codes[self.cells[3]]]
        return lacking
