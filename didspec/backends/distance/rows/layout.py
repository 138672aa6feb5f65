"""The observations of a ring regression, and the cells of ring and period that they fall in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance.numerics.partition import ring_of
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.shared import linear
from didspec.cautions import Caution
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """A ring regression before its edges are set.

    Arrays have an entry for each observation of `problem`.
    """

    sample: Sample[DistanceOptions]
    form: Literal["cross-sections", "differenced panel", "panel", "changes"]
    problem: linear.Problem
    distance: Array
    period: Factor  # a single level where the outcome is a change
    period_names: Sequence[str]
    base: int = 0  # the period that the others are compared with
    after: Array | None = None  # for each row of the sample
    sites: Factor | None = None  # for each observation
    by_site: bool = False
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()
    changed_defaults: Sequence[str] = ()

    @cached_property
    def exposed(self) -> Array:
        """The observations from after their site's date."""
        levels = self.period.levels
        first_exposed = 0 if self.sample.options.event else levels[-1]
        is_exposed = levels >= first_exposed
        return np.asarray(is_exposed[self.period.codes])

    @property
    def exposure(self) -> Factor:
        """`exposed` as two levels, before and after."""
        return Factor.of(self.exposed.astype(np.intp), 2)

    @property
    def has_both_sides(self) -> bool:
        """Whether some observations are from before their site's date, and some from after."""
        return bool(self.exposed.any() and not self.exposed.all())

    @property
    def exposed_rows(self) -> Array:
        """`exposed` for each row of the sample, even where the observations are units."""
        return self.exposed if self.after is None else self.after

    def site_name(self, code: int) -> str:
        return self.sample.show(self.sample.request.roles["site"], code)

    def rings(self, edges: Sequence[float] | Array) -> Factor:
        return rings_of(self.sample, self.distance, edges)

    def counts(self, rings: Factor) -> Array:
        """(ring, period): the number of observations."""
        cells = cells_of(rings, self.period)
        return cells.sums().reshape(rings.size, self.period.size)

    @property
    def counted(self) -> str:
        return "units" if self.form == "differenced panel" else "rows"


def rings_of(
    sample: Sample[DistanceOptions], distance: Array, edges: Sequence[float] | Array
) -> Factor:
    """Each distance's ring. The last edge is the outer one."""
    column = sample.columns[sample.options.dist]
    inner_edges = column.as_stored(np.array(edges[:-1]))
    return Factor.of(ring_of(distance, inner_edges), len(edges))


def cells_of(rings: Factor, period: Factor) -> Factor:
    """A cell's code is ring × periods + period."""
    return Factor.of(rings.codes * period.size + period.codes, rings.size * period.size)
