"""How a backend invents treatments that never happened."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.results import Chart, Estimate
from didspec.stats.arrays import Array

# Untreated clusters that stay controls in each placebo: a single one would leave no residual.
_FEWEST_CONTROLS = 2
# Up to this treated share, a placebo treats as many clusters as the model does. Above it that would
# take too many of the controls, so it treats the same share of them.
_SMALL_TREATED_SHARE = 0.2
# With this many on each side there are over 10¹¹ distinct placebos, and no use in counting them.
_TOO_MANY_TO_COUNT = 20


class NoRoom(Exception):
    """The data allow no placebo. The message says why, as the end of a sentence."""


@dataclass(frozen=True, eq=False)
class Placebo:
    """The model's leading estimate on an invented treatment."""

    row: Estimate
    places: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Placebos:
    how: str
    # Draws and estimates one. Where all distinct placebos are run, it is given the number of the
    # one to make.
    run: Callable[[int | None, np.random.Generator, Context], Placebo]
    distinct: float = math.inf
    independent: float = math.inf  # about how many could be made from different rows
    draw_map: Callable[[Sequence[Array]], Chart] | None = None


class Relocation(Protocol):
    """The steps from `sites:` on, ready to run again around other sites."""

    @property
    def distance(self) -> Array:
        """Each row's distance to the real sites, for all rows of the table."""

    def sample(self, sites: Array, centres: Array, rows: Array) -> Sample:
        """The model's sample among these rows, with these sites moved to new centres."""


def no_placebos(prepared: object, fit: object, relocation: Relocation | None) -> Placebos:
    raise NoRoom("this method has no way to invent a treatment")


@dataclass(frozen=True, eq=False)
class StandIns:
    """Ways to give untreated clusters the parts of treated ones, in the same proportion."""

    untreated: Array
    treated: Array
    noun: str

    def __post_init__(self) -> None:
        if len(self.untreated) <= _FEWEST_CONTROLS:
            reason = f"they need three untreated {self.noun}, and there are {len(self.untreated)}"
            raise NoRoom(reason)

    @property
    def count(self) -> int:
        """How many of the untreated clusters a placebo treats."""
        treated = len(self.treated)
        untreated = len(self.untreated)
        share = treated / (treated + untreated)
        wanted = treated if share <= _SMALL_TREATED_SHARE else round(share * untreated)
        return int(np.clip(wanted, 1, untreated - _FEWEST_CONTROLS))

    @property
    def distinct(self) -> float:
        controls = len(self.untreated) - self.count
        if min(self.count, controls) >= _TOO_MANY_TO_COUNT:
            return math.inf
        return math.comb(len(self.untreated), self.count)

    def draw(self, number: int | None, rng: np.random.Generator) -> tuple[Array, Array]:
        """Untreated clusters, and the treated one that each stands for."""
        if number is None:
            chosen = rng.choice(self.untreated, self.count, replace=False)
        else:
            combinations = itertools.combinations(self.untreated, self.count)
            from_number_on = itertools.islice(combinations, number, None)
            chosen = np.array(next(from_number_on))
        stood_for = rng.choice(self.treated, self.count, replace=False)
        return chosen, stood_for
