"""Wald-DID and Wald-TC with covariates: each cell's conditional means, averaged over cell 11."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from didspec.backends.fuzzy.numerics.absorbed_means import Absorbed
from didspec.backends.fuzzy.numerics.comparison import Changes, Comparison, Rows
from didspec.backends.fuzzy.numerics.conditional_means import Prediction, Target, predict
from didspec.stats.arrays import Array, divide

# A block is sized for the absorbed design, so the whole one takes its draws a few at a time.
_REDONE_AT_ONCE = 32


class Models(NamedTuple):
    """Whether ols, logit or probit predicts Y, D and P(D = d)."""

    outcome: str
    treatment: str
    share: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustment:
    design: Array  # with the intercept first
    factors: Sequence[Array]  # codes of each categorical covariate
    models: Models

    @cached_property
    def absorbed(self) -> Absorbed | None:
        if set(self.models) != {"ols"}:
            return None
        return Absorbed.of(self.design, self.factors)

    @property
    def width(self) -> int:
        """The number of columns that a fit works with."""
        if self.absorbed:
            return int(1 + self.absorbed.others.shape[1])
        return int(self.design.shape[1])


class RegressionWald:
    def __init__(self, data: Rows, comparison: Comparison, adjustment: Adjustment) -> None:
        self.data = data
        self.cells = comparison.cells
        self.models = adjustment.models
        self._control_categories = data.categories_in(*self.cells.control)
        self._treated_categories = data.categories_in(self.cells.treated_before)
        self._predictor = _Predictor(adjustment, self.cells.treated_after)

    def changes(self, totals: Array, counts: Array) -> Changes:
        data = self.data
        later = self.cells.treated_after
        fits = _Fits(data, self._predictor, counts)
        y = Target(data.outcome, self.models.outcome)
        d = Target(data.treatment, self.models.treatment)

        targets = [y, d, *self._category_indicators()]
        levels, before_lacks = fits.levels(self.cells.treated_before, targets)
        earlier_y, earlier_d, *shares = levels
        (control_y, control_d), control_lacks = fits.changes(*self.cells.control, [y, d])
        trend, category_lacks = self._trend(fits, y, shares)
        single = self._has_single_control_category(counts)
        control_outcome = fits.average(control_y)
        category_lacks &= ~control_lacks & ~single[:, None]
        tallies = {
            "collinear": fits.collinear,
            "separated": fits.separated,
            "control_lacks": fits.total(control_lacks),
            "category_lacks": fits.total(category_lacks),
            "before_lacks": fits.total(before_lacks),
        }
        return Changes(
            size=fits.size,
            outcome_rise=fits.average(data.outcome[later] - earlier_y),
            treatment_rise=fits.average(data.treatment[later] - earlier_d),
            control_outcome=control_outcome,
            control_treatment=fits.average(control_d),
            trend=np.where(single, control_outcome, trend),
            single=single,
            tallies=tallies,
        )

    def _category_indicators(self) -> list[Target]:
        """1{D = d} for each category of cell 10."""
        return [
            Target((self.data.category == category) * 1.0, self.models.share)
            for category in self._treated_categories
        ]

    def _trend(self, fits: _Fits, y: Target, shares: Sequence[Array]) -> tuple[Array, Array]:
        """The mean of Σ_d P(D₁₀ = d | X) δ_d(X), and the rows whose level some δ_d lacks."""
        data = self.data
        trend = np.zeros(len(fits.counts))
        lacking = np.zeros(fits.later_weights.shape, dtype=bool)
        for category, share in zip(self._treated_categories, shares, strict=True):
            before = data.in_category(self.cells.control_before, category)
            after = data.in_category(self.cells.control_after, category)
            treated = data.in_category(self.cells.treated_before, category)
            (delta,), delta_lacks = fits.changes(before, after, [y])
            needed = data.weight(fits.counts, treated).any(axis=1)
            trend += np.where(needed, fits.average(share * delta), 0)
            lacking |= delta_lacks
        return trend, lacking

    def _has_single_control_category(self, counts: Array) -> Array:
        control = np.concatenate(self.cells.control)
        categories_drawn = np.zeros(len(counts))
        for category in self._control_categories:
            rows = self.data.in_category(control, category)
            categories_drawn += self.data.weight(counts, rows).any(axis=1)
        return np.asarray(categories_drawn == 1)


class _CellFit(NamedTuple):
    """One target's fit in one cell."""

    conditional: Array  # (draws, rows of cell 11)
    overall: Array  # (draws, 1): its plain mean in the cell


class _Fits:
    """The fits for one block of draws, with a count of those that were collinear or separated.

    A row of cell 11 whose level a cell lacks gets that cell's overall mean, or overall change.
    Each method also says which rows those are, as (draws, rows of cell 11).
    """

    def __init__(self, data: Rows, predictor: _Predictor, counts: Array) -> None:
        self.data = data
        self.predictor = predictor
        self.counts = counts
        self.later_weights = data.weight(counts, predictor.later_rows)
        self.size = self.later_weights.sum(axis=1)
        self.collinear = np.zeros(len(counts))
        self.separated = np.zeros(len(counts))

    def total(self, values: Array) -> Array:
        """The weighted sum over cell 11."""
        return np.asarray((self.later_weights * values).sum(axis=1))

    def average(self, values: Array) -> Array:
        return divide(self.total(values), self.size)

    def levels(self, rows: Array, targets: Sequence[Target]) -> tuple[list[Array], Array]:
        """Each target's E(target | X) in one cell."""
        fits, lacking = self._fit(rows, targets)
        levels = [_or_overall(fit.conditional, fit.overall, lacking) for fit in fits]
        return levels, lacking

    def changes(
        self, before: Array, after: Array, targets: Sequence[Target]
    ) -> tuple[list[Array], Array]:
        """Each target's change in E(target | X) from one cell to another."""
        earlier_fits, earlier_lacks = self._fit(before, targets)
        later_fits, later_lacks = self._fit(after, targets)
        lacking = earlier_lacks | later_lacks
        changes = []
        for earlier, later in zip(earlier_fits, later_fits, strict=True):
            conditional = later.conditional - earlier.conditional
            overall = later.overall - earlier.overall
            changes.append(_or_overall(conditional, overall, lacking))
        return changes, lacking

    def _fit(self, rows: Array, targets: Sequence[Target]) -> tuple[list[_CellFit], Array]:
        weights = self.data.weight(self.counts, rows)
        in_cell = [Target(target.values[rows], target.model) for target in targets]
        lacking = self.predictor.lacking(rows, weights)
        predictions = self.predictor.predict(rows, in_cell, weights)
        fits = []
        for target, prediction in zip(in_cell, predictions, strict=True):
            # A lacking level leaves a constant column, and has a tally of its own.
            self.collinear += prediction.collinear & ~lacking.any(axis=1)
            self.separated += prediction.separated
            mean = divide((weights * target.values).sum(axis=1), weights.sum(axis=1))
            fits.append(_CellFit(prediction.values, mean[:, None]))
        return fits, lacking


def _or_overall(conditional: Array, overall: Array, lacking: Array) -> Array:
    """The overall value where the level is lacking, and NaN in a draw that left a cell empty."""
    return np.where(lacking | np.isnan(overall), overall, conditional)


class _Predictor:
    """Fits on the rows of any cell, and predicts at those of cell 11."""

    def __init__(self, adjustment: Adjustment, later_rows: Array) -> None:
        self.adjustment = adjustment
        self.later_rows = later_rows
        self._later_design = adjustment.design[later_rows]

    def predict(self, rows: Array, targets: Sequence[Target], weights: Array) -> list[Prediction]:
        design = self.adjustment.design
        absorbed = self.adjustment.absorbed
        if absorbed is None or not len(rows):
            return predict(design[rows], targets, weights, self._later_design)
        stacked = np.column_stack([target.values for target in targets])
        values, full_rank = absorbed.predict(rows, stacked, weights, self.later_rows)
        collinear = np.zeros(len(weights), dtype=bool)
        separated = np.zeros(len(weights), dtype=bool)
        # Where columns are collinear, the answer depends on which is left out, and the whole
        # design decides.
        redone = np.flatnonzero(~full_rank & weights.any(axis=1))
        for start in range(0, len(redone), _REDONE_AT_ONCE):
            draws = redone[start : start + _REDONE_AT_ONCE]
            refits = predict(design[rows], targets, weights[draws], self._later_design)
            for index, refit in enumerate(refits):
                values[draws, :, index] = refit.values
                collinear[draws] = refit.collinear
        by_target = map(np.ascontiguousarray, np.moveaxis(values, 2, 0))
        return [
            Prediction(values=predicted, collinear=collinear, separated=separated)
            for predicted in by_target
        ]

    def lacking(self, rows: Array, weights: Array) -> Array:
        """(draws, rows of cell 11): whether the row has a level that no drawn row here has."""
        lacking = np.zeros((len(weights), len(self.later_rows)), dtype=bool)
        if not self.adjustment.factors:
            return lacking
        draw, drawn_row = np.nonzero(weights)
        for codes in self.adjustment.factors:
            seen = np.zeros((len(weights), codes.max() + 1), dtype=bool)
            seen[draw, codes[rows][drawn_row]] = True
            lacking |= ~seen[:, codes[self.later_rows]]
        return lacking
