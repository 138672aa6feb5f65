"""Quantile effects among the switchers: the statistic that `lqte` bootstraps."""

from __future__ import annotations

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import Comparison, Rows
from didspec.backends.fuzzy.numerics.quantile_maps import (
    SLACK,
    Counterfactual,
    QuantileMap,
    running_weights,
)
from didspec.stats.arrays import Array, divide

# A share of switchers that is rounding error.
_NO_SWITCHERS = 1e-10
# Stata's fuzzydid sets the distributions to 1 from this far below the top outcome of cell 11.
_STATA_MARGIN = 0.001
# About how many arrays as long as the sample one draw holds at once.
_ARRAYS_PER_DRAW = 8


class QuantileEffects:
    """LQTE: F₁⁻¹(q) − F₀⁻¹(q), after each F_d is rearranged to rise.

    F_d = (p₁₁ F[Y_d11] − p₁₀ F[Q_d(Y_d10)]) / (p₁₁ − p₁₀), where p is a cell's share with D = d.
    It is evaluated on the grid of the sample's distinct outcomes.
    """

    def __init__(self, data: Rows, comparison: Comparison, quantiles: Array, stata: bool) -> None:
        self.data = data
        self.comparison = comparison
        self.quantiles = quantiles
        self.stata = stata
        self.counterfactual = Counterfactual(data, comparison, stata)
        self._all_rows = np.concatenate(comparison.cells)
        self._control_rows = np.concatenate(comparison.cells.control)
        self.grid, self._places = np.unique(data.outcome[self._all_rows], return_inverse=True)
        self.cells = _ARRAYS_PER_DRAW * len(self._all_rows)

    def __call__(self, counts: Array) -> Array:
        distributions = self.distributions(counts)
        present = self._on_grid(self._places, self.data.weight(counts, self._all_rows)) > 0
        rearranged = np.sort(np.where(present, distributions, np.inf), axis=2)
        defined = ~np.isnan(distributions[:, :, -1]).any(axis=0)
        shares = self.quantiles - SLACK
        effects = np.full((len(counts), len(self.quantiles)), np.nan)
        for draw in np.flatnonzero(defined):
            grid = self.grid[present[draw]]
            untreated = grid.take(rearranged[0, draw].searchsorted(shares), mode="clip")
            treated = grid.take(rearranged[1, draw].searchsorted(shares), mode="clip")
            effects[draw] = treated - untreated
        return effects

    def distributions(self, counts: Array) -> Array:
        """F₀ and F₁ before rearrangement, as (2, draws, grid)."""
        later_rows = self.comparison.cells.treated_after
        later_shares = self.data.weight(counts, later_rows)
        later_shares = divide(later_shares, later_shares.sum(axis=1, keepdims=True))
        mass = self._later_mass(later_shares)
        self._subtract_counterfactual(mass, counts)
        switched = mass[:, :, -1:]
        switched = np.where(np.abs(switched) > _NO_SWITCHERS, switched, 0)
        distributions = divide(mass, switched)
        if self.stata:
            drawn_outcomes = np.where(later_shares > 0, self.data.outcome[later_rows], -np.inf)
            top = drawn_outcomes.max(axis=1, keepdims=True)
            capped = (self.grid >= top - _STATA_MARGIN) & ~np.isnan(distributions)
            distributions[capped] = 1.0
        return distributions

    def _later_mass(self, shares: Array) -> Array:
        """p₁₁ F[Y_d11] for d = 0 and 1, from each row's share of cell 11."""
        rows = self.comparison.cells.treated_after
        places = np.searchsorted(self.grid, self.data.outcome[rows])
        treatment = self.data.category[rows]
        point_masses = np.stack([self._on_grid(places, shares * (treatment == d)) for d in (0, 1)])
        return point_masses.cumsum(axis=2)

    def _subtract_counterfactual(self, mass: Array, counts: Array) -> None:
        """Takes p₁₀ F[Q_d(Y_d10)] from each mass[d]. It becomes NaN where Q_d is undefined."""
        counterfactual = self.counterfactual
        single = self._has_single_control_category(counts)
        earlier_rows = self.comparison.cells.treated_before
        size = self.data.weight(counts, earlier_rows).sum(axis=1, keepdims=True)
        transformed = counterfactual.by_category(counts, single)
        parts = zip(counterfactual.categories, counterfactual.rows, transformed, strict=True)
        for d, rows, (weights, images) in parts:
            if self.stata:
                below = self._stata_mass(counts, single, d, rows, weights)
            else:
                below = self._image_mass(images, weights)
            undefined = (np.isnan(images) & (weights > 0)).any(axis=1, keepdims=True)
            below[:, -1] = weights.sum(axis=1)
            mass[d] -= np.where(undefined, np.nan, divide(below, size))

    def _has_single_control_category(self, counts: Array) -> Array:
        drawn = self.data.weight(counts, self._control_rows) > 0
        treated = self.data.category[self._control_rows] == 1
        has_treated = (drawn & treated).any(axis=1)
        has_untreated = (drawn & ~treated).any(axis=1)
        return np.asarray(has_treated != has_untreated)

    def _image_mass(self, images: Array, weights: Array) -> Array:
        """The weight of Q_d(Y_d10) up to each point of the grid."""
        places = np.searchsorted(self.grid, np.nan_to_num(images, nan=self.grid[0]))
        return self._on_grid(places, weights).cumsum(axis=1)

    def _stata_mass(
        self, counts: Array, single: Array, category: int, rows: Array, weights: Array
    ) -> Array:
        """Stata's version of it: the weight of Y_d10 up to the reverse transform of each point."""
        reversed_grid = np.empty((len(counts), len(self.grid)))
        for draws, control_category in ((single, None), (~single, category)):
            if draws.any():
                before, after = self.counterfactual.control(control_category)
                reverse = QuantileMap(self.data, after, before, self.grid, stata=True)
                reversed_grid[draws] = reverse(counts[draws])
        ranks = np.searchsorted(self.data.outcome[rows], reversed_grid, side="right")
        return np.take_along_axis(running_weights(weights), ranks, axis=1)

    def _on_grid(self, places: Array, weights: Array) -> Array:
        """(draws, grid): the weight at each point, given each row's place on the grid."""
        draws = len(weights)
        bins = places + len(self.grid) * np.arange(draws)[:, None]
        sums = np.bincount(bins.ravel(), weights.ravel(), draws * len(self.grid))
        return sums.reshape(draws, -1)
