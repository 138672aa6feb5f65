"""Group-time effects (Callaway and Sant'Anna 2021), and weighted sums of them with each cluster's part."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.staggered.numerics.doubly_robust import compare
from didspec.stats.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Cell:
    """A cohort's effect in `period`, against `base`. All three are positions among the periods."""

    start: int
    period: int
    base: int

    @property
    def event(self) -> int:
        return self.period - self.start


def cells_of(
    cohorts: Sequence[int], periods: int, anticipation: int, varying: bool
) -> Iterator[Cell]:
    for start in cohorts:
        last = start - anticipation - 1
        for period in range(periods):
            base = period - 1 if varying and period <= last else last
            if base >= 0 and base != period:
                yield Cell(start=start, period=period, base=base)


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """One comparison within a cell. The cohort's entries come first."""

    clusters: Array
    treated: int
    outcome: Array
    weights: Array
    covariates: Array
    sign: int = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    outcome: Array
    weights: Array
    covariates: Array
    period: Array
    start: Array  # the number of periods for a row that is never treated
    cluster: Array
    counts: Array | None  # how many units each cluster stands for, where they are proxies
    unit: Array | None  # in a panel
    periods: int
    anticipation: int
    never_only: bool

    @cached_property
    def _units(self) -> tuple[Array, Array, Array, Array]:
        """With units in order of start: (period, unit) rows, −1 where unseen; their outcomes; starts; clusters."""
        assert self.unit is not None
        starts, clusters = np.zeros((2, self.unit.max() + 1), dtype=np.intp)
        starts[self.unit], clusters[self.unit] = self.start, self.cluster
        order = np.argsort(starts, kind="stable")
        rows = np.full((self.periods, len(order)), -1)
        rows[self.period, np.argsort(order)[self.unit]] = np.arange(len(self.unit))
        return rows, self.outcome[rows], starts[order], clusters[order]

    @cached_property
    def _by_period(self) -> list[Array]:
        order = np.lexsort((self.start, self.period))
        return np.split(order, np.cumsum(np.bincount(self.period, minlength=self.periods))[:-1])

    def _sides(self, cell: Cell, starts: Array) -> tuple[Array, int]:
        """Positions of the cohort and then of its controls among sorted starts, and the cohort's count."""
        first = (
            self.periods
            if self.never_only
            else min(self.periods, max(cell.period, cell.base) + self.anticipation + 1)
        )
        low, high, later = np.searchsorted(starts, [cell.start, cell.start + 1, first])
        return np.r_[low:high, later : max(later, low), max(later, high) : len(starts)], int(
            high - low
        )

    def parts(self, cell: Cell) -> tuple[list[Part], int]:
        """In a panel, the units' changes, and how many are left out as seen once. Otherwise, each period's rows."""
        if self.unit is None:
            parts = []
            for sign, period in ((1, cell.period), (-1, cell.base)):
                chosen, treated = self._sides(cell, self.start[self._by_period[period]])
                rows = self._by_period[period][chosen]
                parts.append(
                    self._part(rows, self.cluster[rows], treated, self.outcome[rows], sign)
                )
            return parts, 0
        rows, outcomes, starts, clusters = self._units
        units, treated = self._sides(cell, starts)
        earlier, later = (rows[period].take(units) for period in sorted((cell.period, cell.base)))
        left_out = 0
        if len(self.unit) < rows.size:
            both = (earlier >= 0) & (later >= 0)
            left_out = int(np.count_nonzero((earlier >= 0) != (later >= 0)))
            units, earlier, treated = units[both], earlier[both], int(both[:treated].sum())
        changes = (outcomes[cell.period] - outcomes[cell.base]).take(units)
        return [self._part(earlier, clusters.take(units), treated, changes, 1)], left_out

    def sizes(self, part: Part) -> tuple[int, int]:
        """How many entries the cohort and its controls have."""
        if self.counts is None:
            return part.treated, len(part.outcome) - part.treated
        counts = self.counts[part.clusters]
        return round(counts[: part.treated].sum()), round(counts[part.treated :].sum())

    def plain_error(self, scores: Array) -> float:
        return float(
            np.linalg.norm(scores if self.counts is None else scores / np.sqrt(self.counts))
        )

    def _part(self, rows: Array, clusters: Array, treated: int, outcome: Array, sign: int) -> Part:
        weights, covariates = self.weights.take(rows), self.covariates[rows]
        return Part(
            clusters=clusters,
            treated=treated,
            outcome=outcome,
            weights=weights,
            covariates=covariates,
            sign=sign,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CellFit:
    """Arrays other than `members` and `masses` have an entry for each cluster."""

    estimate: float
    scores: Array
    reach: Array  # Σ|v|
    squares: Array  # Σv²/w
    members: Array  # the clusters with treated weight
    masses: Array  # that weight
    trimmed: int


def fit_cell(parts: Sequence[Part], clusters: int) -> CellFit:
    estimate, trimmed, (scores, reach, squares) = 0.0, 0, np.zeros((3, clusters))
    for part in parts:
        found = compare(part.outcome, part.weights, part.treated, part.covariates)
        estimate, trimmed = estimate + part.sign * found.estimate, trimmed + found.trimmed
        scores += part.sign * np.bincount(part.clusters, found.influence, clusters)
        reach += np.bincount(part.clusters, found.weights, clusters)
        squares += np.bincount(part.clusters, found.weights**2 / part.weights, clusters)
    own = parts[0]
    masses = np.bincount(own.clusters[: own.treated], own.weights[: own.treated])
    members = np.flatnonzero(masses)
    return CellFit(
        estimate=estimate,
        scores=scores,
        reach=reach,
        squares=squares,
        members=members,
        masses=masses[members],
        trimmed=trimmed,
    )
