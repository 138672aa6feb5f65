"""Changes-in-changes: the control group's quantile-quantile transform, and what is built on it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import Comparison, Rows
from didspec.stats.arrays import Array, divide

_SLACK = 1e-12


def _running(weights: Array) -> Array:
    """Cumulative weights, starting from zero."""
    running = np.zeros((len(weights), weights.shape[1] + 1))
    np.cumsum(weights, axis=1, out=running[:, 1:])
    return running


class QuantileMap:
    """Q(y): the j-th smallest outcome after, j = max(1, ⌈k n₁ / n₀⌉), with k the count of outcomes ≤ y before."""

    def __init__(self, data: Rows, before: Array, after: Array, values: Array, stata: bool) -> None:
        self.data, self.before, self.after, self.stata = data, before, after, stata
        self._ranks = np.searchsorted(data.outcome[before], values, side="right")
        self._units = [data.resampling.unit_of_row[rows] for rows in (before, after)]
        self._later = data.outcome[after]

    def __call__(self, counts: Array) -> Array:
        """(draws, values); NaN in a draw that has no row in one of the two cells."""
        images = np.full((len(counts), len(self._ranks)), np.nan)
        if not len(self.before) or not len(self.after):
            return images
        old = _running(self.data.weight_by_units(counts, self.before, self._units[0]))
        later = self.data.weight_by_units(counts, self.after, self._units[1])
        for draw in np.flatnonzero((old[:, -1] > 0) & later.any(axis=1)):
            images[draw] = self._images(old[draw].take(self._ranks), old[draw, -1], later[draw])
        return images

    def _images(self, below: Array, total: float, later: Array) -> Array:
        """For one draw, from the weight at or below each value before, and the rows' weights after."""
        if self.data.weights is not None:
            running = np.cumsum(later)
            wanted = np.maximum((below / total - _SLACK) * running[-1], np.finfo(float).tiny)
            return np.asarray(self._later.take(running.searchsorted(wanted), mode="clip"))
        drawn = np.repeat(self._later, later.astype(np.intp))
        # Whole numbers multiply exactly, so dividing last gives the true ceiling. Stata divides first.
        places = np.ceil(below / total * len(drawn) if self.stata else below * len(drawn) / total)
        return np.asarray(drawn.take(places.astype(np.intp) - 1, mode="clip"))


class SpreadMap(QuantileMap):
    """Q(y) for tied outcomes: the mean of the later quantile function over (F(y−), F(y)], as in Athey and Imbens."""

    def __init__(self, data: Rows, before: Array, after: Array, values: Array, stata: bool) -> None:
        distinct, self._places = np.unique(values, return_inverse=True)
        super().__init__(data, before, after, distinct, stata)
        self._below = np.searchsorted(data.outcome[before], distinct, side="left")

    def __call__(self, counts: Array) -> Array:
        images = super().__call__(counts)
        if not np.isnan(images).all():
            weights = self.data.weight(counts, self.after)
            old, new = _running(self.data.weight(counts, self.before)), _running(weights)
            integrals, scale = (
                _running(weights * self.data.outcome[self.after]),
                divide(new[:, -1:], old[:, -1:], 0.0),
            )
            low, high = (old.take(ranks, axis=1) * scale for ranks in (self._below, self._ranks))
            for draw, (start, end) in enumerate(zip(low, high, strict=True)):
                area = np.interp(end, new[draw], integrals[draw]) - np.interp(
                    start, new[draw], integrals[draw]
                )
                np.divide(area, end - start, out=images[draw], where=end > start)
        return images.take(self._places, axis=1)


class Counterfactual:
    """Q_D(Y) for the rows of cell 10: their outcomes in the later period, had their treatment not changed."""

    def __init__(
        self, data: Rows, comparison: Comparison, stata: bool, spread: bool = False
    ) -> None:
        self.data, self.cells, self.stata = data, comparison.cells, stata
        self._map = SpreadMap if spread else QuantileMap
        self.categories = comparison.categories(data.category, 2)
        self.rows = [
            data.of_category(comparison.cells[2], category) for category in self.categories
        ]
        self._units = [data.resampling.unit_of_row[rows] for rows in self.rows]
        self._outcomes = [data.outcome[rows] for rows in self.rows]

    def _maps(self, pooled: bool) -> list[QuantileMap]:
        return [
            self._map(
                self.data,
                *self.control(None if pooled else category),
                self.data.outcome[rows],
                self.stata,
            )
            for category, rows in zip(self.categories, self.rows, strict=True)
        ]

    def control(self, category: int | None) -> tuple[Array, Array]:
        return self.data.of_category(self.cells[0], category), self.data.of_category(
            self.cells[1], category
        )

    @cached_property
    def _own(self) -> list[QuantileMap]:
        return self._maps(pooled=False)

    @cached_property
    def _pooled(self) -> list[QuantileMap]:
        return self._maps(pooled=True)

    def by_category(self, counts: Array, single: Array) -> Iterator[tuple[Array, Array]]:
        """For each category, its rows' weights and images. Where `single`, the whole control group gives Q."""
        for index, rows in enumerate(self.rows):
            images = (self._pooled if single.all() else self._own)[index](counts)
            if single.any() and not single.all():
                images[single] = self._pooled[index](counts[single])
            yield self.data.weight_by_units(counts, rows, self._units[index]), images

    def mean_shift(self, counts: Array, single: Array) -> Array:
        """The mean of Q_D(Y) − Y over cell 10."""
        total, size = np.zeros(len(counts)), np.zeros(len(counts))
        if (
            counts.max() < 256
        ):  # as bytes they fit the cache, and picking from them is several times as quick
            counts = counts.astype(np.uint8)
        for outcomes, (weights, images) in zip(
            self._outcomes, self.by_category(counts, single), strict=True
        ):
            mass = weights.sum(axis=1)
            images -= outcomes
            images *= weights
            total += np.where(mass > 0, images.sum(axis=1), 0)
            size += mass
        return divide(total, size)


class QuantileEffects:
    """LQTE: F₁⁻¹(q) − F₀⁻¹(q), where F_d = (p₁₁ F[Y_d11] − p₁₀ F[Q_d(Y_d10)]) / (p₁₁ − p₁₀), rearranged."""

    def __init__(self, data: Rows, comparison: Comparison, quantiles: Array, stata: bool) -> None:
        self.data, self.comparison, self.quantiles, self.stata = data, comparison, quantiles, stata
        self.counterfactual = Counterfactual(data, comparison, stata)
        self._all = np.concatenate(comparison.cells)
        self.grid, self._places = np.unique(data.outcome[self._all], return_inverse=True)
        self._control = np.concatenate(comparison.cells[:2])
        self.cells = 8 * len(self._all)

    def _on_grid(self, places: Array, weights: Array) -> Array:
        flat = places + len(self.grid) * np.arange(len(weights))[:, None]
        return np.bincount(flat.ravel(), weights.ravel(), len(weights) * len(self.grid)).reshape(
            len(weights), -1
        )

    def distributions(self, counts: Array) -> tuple[Array, Array]:
        """F₀ and F₁ on the grid, as (2, draws, grid), before rearrangement; and the grid's points in each draw."""
        data, (_, _, c10, c11) = self.data, self.comparison.cells
        control = data.weight(counts, self._control) > 0
        treated = data.category[self._control] == 1
        single = (control & treated).any(axis=1) != (control & ~treated).any(axis=1)
        later = data.weight(counts, c11)
        later_places = np.searchsorted(self.grid, data.outcome[c11])
        later = divide(later, later.sum(axis=1, keepdims=True))
        mass = np.stack(
            [self._on_grid(later_places, later * (data.category[c11] == d)) for d in (0, 1)]
        ).cumsum(axis=2)
        size = data.weight(counts, c10).sum(axis=1, keepdims=True)
        parts = zip(
            self.counterfactual.categories,
            self.counterfactual.rows,
            self.counterfactual.by_category(counts, single),
            strict=True,
        )
        for d, rows, (weights, images) in parts:
            if self.stata:
                below = self._stata_mass(counts, single, d, rows, weights)
            else:
                below = self._on_grid(
                    np.searchsorted(self.grid, np.nan_to_num(images, nan=self.grid[0])), weights
                ).cumsum(axis=1)
            undefined = (np.isnan(images) & (weights > 0)).any(axis=1, keepdims=True)
            below[:, -1] = weights.sum(axis=1)
            mass[d] -= np.where(undefined, np.nan, divide(below, size))
        switched = mass[:, :, -1:]
        distributions = divide(mass, np.where(np.abs(switched) > 1e-10, switched, 0))
        if self.stata:
            top = np.where(later > 0, data.outcome[c11], -np.inf).max(axis=1, keepdims=True)
            distributions = np.where(
                (self.grid >= top - 0.001) & ~np.isnan(distributions), 1.0, distributions
            )
        return distributions, self._on_grid(self._places, data.weight(counts, self._all)) > 0

    def _stata_mass(
        self, counts: Array, single: Array, category: int, rows: Array, weights: Array
    ) -> Array:
        """Stata's version of the mass of Q_d(Y_d10) up to y: that of Y_d10 up to the reverse transform of y."""
        reverse = np.empty((len(counts), len(self.grid)))
        for draws, control in ((single, None), (~single, category)):
            if draws.any():
                before, after = self.counterfactual.control(control)
                reverse[draws] = QuantileMap(self.data, after, before, self.grid, True)(
                    counts[draws]
                )
        ranks = np.searchsorted(self.data.outcome[rows], reverse, side="right")
        return np.take_along_axis(_running(weights), ranks, axis=1)

    def __call__(self, counts: Array) -> Array:
        distributions, present = self.distributions(counts)
        rearranged = np.sort(np.where(present, distributions, np.inf), axis=2)
        effects = np.full((len(counts), len(self.quantiles)), np.nan)
        for draw in np.flatnonzero(~np.isnan(distributions[:, :, -1]).any(axis=0)):
            grid = self.grid[present[draw]]
            untreated, treated = (
                grid.take(f.searchsorted(self.quantiles - _SLACK), mode="clip")
                for f in rearranged[:, draw]
            )
            effects[draw] = treated - untreated
        return effects
