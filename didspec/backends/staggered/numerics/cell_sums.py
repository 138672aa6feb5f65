"""Weighted sums of group-time effects, with each cluster's part in them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from didspec.backends.staggered.numerics.aggregates import Aggregate, Key, Recipe
from didspec.backends.staggered.numerics.group_time import Cell, CellFit
from didspec.stats.arrays import Array


class CellSums:
    """One sum for each recipe. Cells are added one by one, so that their scores are not kept.

    A cluster's score is Σ w_k ψ_k + Σ (∂θ/∂m_k) m_kc, where ψ_k is its score in cell k, and m_kc
    its part of that cell's treated mass m_k.
    """

    def __init__(
        self,
        cells: Sequence[Cell],
        masses: Array,
        recipes: Mapping[Key, Recipe],
        clusters: int,
        periods: int,
    ) -> None:
        self._cells = cells
        self._masses = masses
        self._recipes = recipes
        self._periods = periods
        weights = np.array([recipe.weights for recipe in recipes.values()])
        self._weights = weights.reshape(len(recipes), len(cells))
        self._effects = np.zeros(len(cells))
        self._members: dict[int, Array] = {}
        self._member_masses: dict[int, Array] = {}

        shape = (len(recipes), clusters)
        self._scores = np.zeros(shape)
        self._shares = np.zeros(shape)
        # A unit's v over several cells is taken cell by cell, which the freedom barely feels.
        self._reach = np.zeros(shape)
        self._squares = np.zeros(shape)

    def needs(self, position: int) -> bool:
        """Whether the cell at this position is in any of the sums."""
        return bool(self._weights[:, position].any())

    def add(self, position: int, fit: CellFit) -> None:
        self._effects[position] = fit.estimate
        self._members[position] = fit.members
        self._member_masses[position] = fit.masses
        for index in np.flatnonzero(self._weights[:, position]).tolist():
            weight = float(self._weights[index, position])
            self._scores[index] += weight * fit.scores
            self._reach[index] += weight * fit.reach
            self._squares[index] += weight**2 * fit.squares
            self._shares[index, fit.members] += weight * fit.masses / self._masses[position]

    def finish(self) -> dict[Key, Aggregate]:
        """Adds the estimated masses' part to the scores. Call it once, after the last cell."""
        aggregates = {}
        for index, (key, recipe) in enumerate(self._recipes.items()):
            scores = self._scores[index]
            slopes = recipe.by_mass(self._effects)
            for position in np.flatnonzero(slopes).tolist():
                scores[self._members[position]] += slopes[position] * self._member_masses[position]
            used = np.flatnonzero(recipe.weights).tolist()
            starts = {self._cells[position].start for position in used}
            aggregates[key] = Aggregate(
                estimate=float(recipe.weights @ self._effects),
                scores=scores,
                shares=self._shares[index],
                reach=self._reach[index],
                squares=self._squares[index],
                path_of=partial(self._path_of, recipe),
                cohorts=len(starts),
            )
        return aggregates

    def _path_of(self, recipe: Recipe, cluster: int) -> Array:
        """The weight that a sum gives to a treated cluster's outcome in each period."""
        path = np.zeros(self._periods)
        for position in np.flatnonzero(recipe.weights).tolist():
            cell = self._cells[position]
            is_cluster = self._members[position] == cluster
            share = self._member_masses[position][is_cluster].sum() / self._masses[position]
            weight = recipe.weights[position] * share
            path[cell.period] += weight
            path[cell.base] -= weight
        return path
