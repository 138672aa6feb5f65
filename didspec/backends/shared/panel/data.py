"""A panel: its units, its clock, and who is treated when."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.cautions import Caution
from didspec.language import tree
from didspec.language.clock import Clock
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelData:
    """An owner is what has a start: a unit, or in repeated cross-sections a group."""

    sample: Sample
    owner: tree.Node
    clock: Clock
    # For each owner, the tick of its start, which may lie in a gap or just past the data.
    start: Array
    anticipation: int = 0
    # The same with the owners that are treated throughout, if any had to be left out.
    whole: PanelData | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()

    @property
    def periods(self) -> Factor:
        return self.clock.periods

    @property
    def never(self) -> int:
        """The start of an owner that is never affected: the first that no period anticipates."""
        return self.last_tick + self.anticipation + 1

    @property
    def last_tick(self) -> int:
        return int(self.clock.ticks[-1])

    @cached_property
    def row_ticks(self) -> Array:
        return np.asarray(self.clock.ticks[self.periods.codes])

    def position_of(self, starts: Array | int) -> Array:
        """How many periods come before each of these starts."""
        return np.asarray(np.searchsorted(self.clock.ticks, starts))

    @property
    def follows_units(self) -> bool:
        """False for repeated cross-sections."""
        return "unit" in self.sample.request.roles

    @property
    def is_plain(self) -> bool:
        """A balanced panel of units, with no covariates, further fixed effects or weights."""
        request = self.sample.request
        if request.covariates or request.fixed_effects or "weights" in request.roles:
            return False
        return self.follows_units and len(self.sample) == self.owners.size * self.clock.size

    @property
    def noun(self) -> str:
        return "unit" if self.follows_units else "group"

    @cached_property
    def owners(self) -> Factor:
        return self.sample.factor(self.owner)

    @cached_property
    def row_start(self) -> Array:
        return np.asarray(self.start[self.owners.codes])

    @property
    def treated(self) -> Array:
        """Which rows are at or after their owner's start."""
        return np.asarray(self.row_ticks >= self.row_start)

    @cached_property
    def cohorts(self) -> list[int]:
        return [int(start) for start in np.unique(self.start) if start <= self.last_tick]

    def show_owner(self, code: int) -> str:
        return self.sample.show(self.owner, code)


def first_treated(owners: Factor, periods: Factor, treated: Array) -> Array:
    """Each owner's first period with a treated row; the number of periods if it has none."""
    first = np.full(owners.size, periods.size)
    np.minimum.at(first, owners.codes[treated], periods.codes[treated])
    return first


def has_holes(units: Factor, periods: Factor) -> bool:
    """Whether some unit misses some period."""
    return combine([units, periods]).size < units.size * periods.size
