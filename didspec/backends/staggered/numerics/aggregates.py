"""The averages of effects that either method gives, and the weights that make them from cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.staggered.numerics.group_time import Cell
from didspec.inference.aggregates import Influence
from didspec.stats.arrays import Array

Key = tuple[str, int | None]  # a term, and its event period, start or period's position
OVERALL: Key = ("att", None)
EVENT_AVERAGE: Key = ("event_average", None)
COHORT_AVERAGE: Key = ("cohort_average", None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Aggregate(Influence):
    cohorts: int  # behind it


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe:
    """An aggregate θ = Σ w_k ATT_k, whose weights may depend on the cells' treated masses m."""

    weights: Array
    # From the cells' effects to ∂θ/∂m_k. The masses are estimated too, which adds to θ's error.
    by_mass: Callable[[Array], Array]

    @staticmethod
    def fixed(weights: Array) -> Recipe:
        return Recipe(weights=weights, by_mass=np.zeros_like)


def recipes_of(cells: Sequence[Cell], masses: Array, in_study: Array) -> dict[Key, Recipe]:
    """`in_study` marks the cells of the event study."""
    starts = np.array([cell.start for cell in cells])
    periods = np.array([cell.period for cell in cells])
    events = np.array([cell.event for cell in cells])
    after = events >= 0

    recipes = {OVERALL: _by_size(masses, after)}
    recipes |= _event_recipes(masses, events, in_study)
    recipes |= _cohort_recipes(masses, starts, after)
    for period in np.unique(periods[after]).tolist():
        recipes["calendar", period] = _by_size(masses, after & (periods == period))
    return recipes


def _by_size(masses: Array, chosen: Array) -> Recipe:
    """w_k = m_k / Σm over the chosen cells, so that ∂θ/∂m_k = (ATT_k − θ) / Σm."""
    total = masses[chosen].sum()
    weights = masses * chosen / total

    def by_mass(effects: Array) -> Array:
        return np.asarray(chosen * (effects - weights @ effects) / total)

    return Recipe(weights=weights, by_mass=by_mass)


def _mean_of(recipes: Sequence[Recipe]) -> Recipe:
    weights = np.mean([recipe.weights for recipe in recipes], axis=0)

    def by_mass(effects: Array) -> Array:
        slopes = [recipe.by_mass(effects) for recipe in recipes]
        return np.asarray(np.mean(slopes, axis=0))

    return Recipe(weights=weights, by_mass=by_mass)


def _event_recipes(masses: Array, events: Array, in_study: Array) -> dict[Key, Recipe]:
    """Each event period's cells by size, and the plain mean of those from period 0 on."""
    recipes: dict[Key, Recipe] = {}
    from_start = []
    for event in np.unique(events[in_study]).tolist():
        recipe = _by_size(masses, in_study & (events == event))
        recipes["event", event] = recipe
        if event >= 0:
            from_start.append(recipe)
    if from_start:
        recipes[EVENT_AVERAGE] = _mean_of(from_start)
    return recipes


def _cohort_recipes(masses: Array, starts: Array, after: Array) -> dict[Key, Recipe]:
    """θ_g, the plain mean of a cohort's T_g treated cells, and θ = Σ s_g θ_g / Σs.

    The size s_g is the mean mass of those cells, so ∂θ/∂m_k = (θ_g − θ) / (T_g Σs).
    """
    recipes: dict[Key, Recipe] = {}
    for start in np.unique(starts[after]).tolist():
        of_cohort = after & (starts == start)
        recipes["cohort", start] = Recipe.fixed(of_cohort / np.count_nonzero(of_cohort))
    cohort_weights = np.array([recipe.weights for recipe in recipes.values()])
    sizes = cohort_weights @ masses
    weights = (sizes / sizes.sum()) @ cohort_weights

    def by_mass(effects: Array) -> Array:
        departures = cohort_weights @ effects - weights @ effects
        return np.asarray(departures @ cohort_weights / sizes.sum())

    recipes[COHORT_AVERAGE] = Recipe(weights=weights, by_mass=by_mass)
    return recipes
