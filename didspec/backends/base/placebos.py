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
    # Draws and estimates one. Where all distinct placebos are run, it is given the number of the one to make.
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
        if len(self.untreated) < 3:
            raise NoRoom(
                f"they need three untreated {self.noun}, and there are {len(self.untreated)}"
            )

    @property
    def count(self) -> int:
        share = len(self.treated) / (len(self.treated) + len(self.untreated))
        return int(
            np.clip(
                len(self.treated) if share <= 0.2 else round(share * len(self.untreated)),
                1,
                len(self.untreated) - 2,
            )
        )

    @property
    def distinct(self) -> float:
        return (
            math.comb(len(self.untreated), self.count)
            if min(self.count, len(self.untreated) - self.count) < 20
            else math.inf
        )

    def draw(self, number: int | None, rng: np.random.Generator) -> tuple[Array, Array]:
        """Untreated clusters, and the treated one that each stands for."""
        if number is None:
            chosen = rng.choice(self.untreated, self.count, replace=False)
        else:
            chosen = np.array(
                next(
                    itertools.islice(
                        itertools.combinations(self.untreated, self.count), number, None
                    )
                )
            )
        return chosen, rng.choice(self.treated, self.count, replace=False)
