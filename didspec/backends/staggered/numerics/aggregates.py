"""Aggregated effects by either method, in one form: each cluster's score and shares for each estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.staggered.numerics.group_time import Cell
from didspec.inference.aggregates import Influence
from didspec.stats.arrays import Array

Key = tuple[str, int | None]  # a term, and its event period or the position of its period
OVERALL: Key = ("att", None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Aggregate(Influence):
    cohorts: int  # behind it


@dataclass(frozen=True, eq=False, kw_only=True)
class Recipe:
    """An aggregate as a weighted sum of cells, whose weights may be estimated shares of the cells' treated mass."""

    weights: Array
    by_mass: Callable[
        [Array], Array
    ]  # from the cells' effects, how the aggregate moves with each cell's mass


def _by_size(masses: Array, chosen: Array) -> Recipe:
    weights, total = masses * chosen / masses[chosen].sum(), masses[chosen].sum()
    return Recipe(
        weights=weights, by_mass=lambda effects: chosen * (effects - weights @ effects) / total
    )


def _mean_of(recipes: Sequence[Recipe]) -> Recipe:
    return Recipe(
        weights=np.mean([recipe.weights for recipe in recipes], axis=0),
        by_mass=lambda effects: np.mean([recipe.by_mass(effects) for recipe in recipes], axis=0),
    )


def recipes_of(cells: Sequence[Cell], masses: Array, in_study: Array) -> dict[Key, Recipe]:
    """`in_study` marks the cells of the event study."""
    start, period = np.array([(cell.start, cell.period) for cell in cells]).T
    event, after = period - start, period >= start
    recipes: dict[Key, Recipe] = {("att", None): _by_size(masses, after)}
    events = {
        at: _by_size(masses, in_study & (event == at)) for at in np.unique(event[in_study]).tolist()
    }
    recipes |= {("event", at): recipe for at, recipe in events.items()}
    if later := [recipe for at, recipe in events.items() if at >= 0]:
        recipes["event_average", None] = _mean_of(later)
    cohorts = np.unique(start[after])
    means = np.array(
        [(after & (start == own)) / np.count_nonzero(after & (start == own)) for own in cohorts]
    )
    recipes |= {
        ("cohort", own): Recipe(weights=mean, by_mass=np.zeros_like)
        for own, mean in zip(cohorts.tolist(), means, strict=True)
    }
    sizes = means @ masses
    overall = sizes / sizes.sum() @ means
    recipes["cohort_average", None] = Recipe(
        weights=overall,
        by_mass=lambda effects: (means @ effects - overall @ effects) @ means / sizes.sum(),
    )
    return recipes | {
        ("calendar", at): _by_size(masses, after & (period == at))
        for at in np.unique(period[after]).tolist()
    }
