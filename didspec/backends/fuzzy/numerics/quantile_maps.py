"""Changes-in-changes: the control group's quantile-quantile transform, applied to cell 10."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import Comparison, Rows
from didspec.stats.arrays import Array, divide

# A distribution function that falls short of a share by this much, from rounding, reaches it.
SLACK = 1e-12


def running_weights(weights: Array) -> Array:
    """Cumulative weights in each draw, starting from zero."""
    running = np.zeros((len(weights), weights.shape[1] + 1))
    np.cumsum(weights, axis=1, out=running[:, 1:])
    return running


class QuantileMap:
    """Q(y): the j-th smallest outcome after, with j = max(1, ⌈k n₁ / n₀⌉).

    k is the count of outcomes ≤ y before. The rows `before` and `after` are sorted by outcome.
    """

    def __init__(self, data: Rows, before: Array, after: Array, values: Array, stata: bool) -> None:
        self.data = data
        self.before = before
        self.after = after
        self.stata = stata
        self._ranks = np.searchsorted(data.outcome[before], values, side="right")
        self._earlier_units = data.resampling.unit_of_row[before]
        self._later_units = data.resampling.unit_of_row[after]
        self._later_outcomes = data.outcome[after]

    def __call__(self, counts: Array) -> Array:
        """(draws, values); NaN in a draw that has no row in one of the two cells."""
        data = self.data
        images = np.full((len(counts), len(self._ranks)), np.nan)
        if not len(self.before) or not len(self.after):
            return images
        earlier = running_weights(data.weight_by_units(counts, self.before, self._earlier_units))
        totals = earlier[:, -1]
        later = data.weight_by_units(counts, self.after, self._later_units)
        images_of = self._counted_images if data.weights is None else self._weighted_images
        for draw in np.flatnonzero((totals > 0) & later.any(axis=1)):
            below = earlier[draw].take(self._ranks)
            images[draw] = images_of(below, totals[draw], later[draw])
        return images

    def _counted_images(self, below: Array, total: float, later: Array) -> Array:
        """For one draw, from k for each value, n₀, and how often each later row is drawn."""
        drawn = np.repeat(self._later_outcomes, later.astype(np.intp))
        if self.stata:
            j = np.ceil(below / total * len(drawn))
        else:
            # Whole numbers multiply exactly, so dividing last gives the true ceiling.
            j = np.ceil(below * len(drawn) / total)
        return np.asarray(drawn.take(j.astype(np.intp) - 1, mode="clip"))

    def _weighted_images(self, below: Array, total: float, later: Array) -> Array:
        """For one draw, the least later outcome at which the distribution reaches below / total."""
        running = np.cumsum(later)
        wanted = (below / total - SLACK) * running[-1]
        wanted = np.maximum(wanted, np.finfo(float).tiny)  # passes the rows that were not drawn
        return np.asarray(self._later_outcomes.take(running.searchsorted(wanted), mode="clip"))


class SpreadMap(QuantileMap):
    """Q(y) for tied outcomes: the mean of the later quantile function over (F(y−), F(y)].

    This is Athey and Imbens's discrete model. A value with no step keeps the plain Q(y).
    """

    def __init__(self, data: Rows, before: Array, after: Array, values: Array, stata: bool) -> None:
        distinct, self._places = np.unique(values, return_inverse=True)
        super().__init__(data, before, after, distinct, stata)
        self._ranks_below = np.searchsorted(data.outcome[before], distinct, side="left")

    def __call__(self, counts: Array) -> Array:
        images = super().__call__(counts)
        if not np.isnan(images).all():
            self._spread(images, counts)
        return images.take(self._places, axis=1)

    def _spread(self, images: Array, counts: Array) -> None:
        later_weights = self.data.weight(counts, self.after)
        earlier = running_weights(self.data.weight(counts, self.before))
        later = running_weights(later_weights)
        integrals = running_weights(later_weights * self._later_outcomes)
        # The steps' ends are put in units of the later cell's weight.
        scale = divide(later[:, -1:], earlier[:, -1:], 0.0)
        starts = earlier.take(self._ranks_below, axis=1) * scale
        ends = earlier.take(self._ranks, axis=1) * scale
        for draw, (start, end) in enumerate(zip(starts, ends, strict=True)):
            up_to_end = np.interp(end, later[draw], integrals[draw])
            up_to_start = np.interp(start, later[draw], integrals[draw])
            np.divide(up_to_end - up_to_start, end - start, out=images[draw], where=end > start)


class Counterfactual:
    """Q_D(Y) for the rows of cell 10: their later outcomes, had their treatment not changed."""

    def __init__(
        self, data: Rows, comparison: Comparison, stata: bool, spread: bool = False
    ) -> None:
        self.data = data
        self.cells = comparison.cells
        self.stata = stata
        self._map_type = SpreadMap if spread else QuantileMap
        earlier = comparison.cells.treated_before
        self.categories = data.categories_in(earlier)
        self.rows = [data.by_outcome(earlier, category) for category in self.categories]
        self._units = [data.resampling.unit_of_row[rows] for rows in self.rows]
        self._outcomes = [data.outcome[rows] for rows in self.rows]

    def control(self, category: int | None) -> tuple[Array, Array]:
        """The control's rows of one category, or all of them, before and after."""
        before = self.data.by_outcome(self.cells.control_before, category)
        after = self.data.by_outcome(self.cells.control_after, category)
        return before, after

    def _map(self, category: int | None, outcomes: Array) -> QuantileMap:
        before, after = self.control(category)
        return self._map_type(self.data, before, after, outcomes, self.stata)

    @cached_property
    def _category_maps(self) -> list[QuantileMap]:
        pairs = zip(self.categories, self._outcomes, strict=True)
        return [self._map(category, outcomes) for category, outcomes in pairs]

    @cached_property
    def _pooled_maps(self) -> list[QuantileMap]:
        return [self._map(None, outcomes) for outcomes in self._outcomes]

    def by_category(self, counts: Array, single: Array) -> Iterator[tuple[Array, Array]]:
        """For each category, its rows' weights and images.

        In the draws marked `single`, the whole control group gives Q.
        """
        for index, rows in enumerate(self.rows):
            if single.all():
                images = self._pooled_maps[index](counts)
            else:
                images = self._category_maps[index](counts)
                if single.any():
                    images[single] = self._pooled_maps[index](counts[single])
            yield self.data.weight_by_units(counts, rows, self._units[index]), images

    def mean_shift(self, counts: Array, single: Array) -> Array:
        """The mean of Q_D(Y) − Y over cell 10."""
        total = np.zeros(len(counts))
        size = np.zeros(len(counts))
        if counts.max() <= np.iinfo(np.uint8).max:
            # As bytes they fit the cache, and picking from them is several times as quick.
            counts = counts.astype(np.uint8)
        transformed = self.by_category(counts, single)
        for outcomes, (weights, images) in zip(self._outcomes, transformed, strict=True):
            mass = weights.sum(axis=1)
            images -= outcomes
            images *= weights
            total += np.where(mass > 0, images.sum(axis=1), 0)
            size += mass
        return divide(total, size)
