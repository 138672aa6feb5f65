"""Group-time effects (Callaway and Sant'Anna 2021), one cell at a time.

ATT(g, t) is the cohort's mean change from the base period to t, less the controls'.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.staggered.numerics.doubly_robust import compare
from didspec.stats.arrays import Array

_UNSEEN = -1  # in place of a row's number


@dataclass(frozen=True, kw_only=True)
class Cell:
    """A cohort's effect in `period`, against `base`. Those two are positions among the periods."""

    start: int  # a tick
    period: int
    base: int
    event: int  # the steps from the start to the period


def cells_of(
    cohorts: Sequence[int], ticks: Array, anticipation: int, varying: bool
) -> Iterator[Cell]:
    """`ticks` holds each period's. The base is the last one that occurs and is not affected."""
    for start in cohorts:
        last_unaffected = int(np.searchsorted(ticks, start - anticipation)) - 1
        for period, tick in enumerate(ticks.tolist()):
            is_lead = period <= last_unaffected
            base = period - 1 if varying and is_lead else last_unaffected
            if base >= 0 and base != period:
                yield Cell(start=start, period=period, base=base, event=tick - start)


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
class _WidePanel:
    """A panel with its units in order of start, so that a cohort is one stretch of them."""

    rows: Array  # (period, unit)
    outcomes: Array  # (period, unit); meaningless where the row is unseen
    starts: Array
    clusters: Array
    has_holes: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    outcome: Array
    weights: Array
    covariates: Array
    period: Array
    start: Array  # a tick
    cluster: Array
    counts: Array | None  # how many units each cluster stands for, where they are proxies
    unit: Array | None  # in a panel
    ticks: Array  # of each period
    never: int  # the start of a row that is never affected
    anticipation: int
    never_only: bool

    @property
    def periods(self) -> int:
        return len(self.ticks)

    def parts(self, cell: Cell) -> tuple[list[Part], int]:
        """A cell's comparisons, and how many units are left out as seen in one of its periods.

        A panel compares the units' changes. Cross-sections compare each period's rows.
        """
        if self.unit is not None:
            changes, left_out = self._changes(cell)
            return [changes], left_out
        in_period = self._cross_section(cell, cell.period, sign=1)
        in_base = self._cross_section(cell, cell.base, sign=-1)
        return [in_period, in_base], 0

    def sizes(self, part: Part) -> tuple[int, int]:
        """How many entries the cohort and its controls have."""
        if self.counts is None:
            return part.treated, len(part.outcome) - part.treated
        counts = self.counts[part.clusters]
        treated = round(counts[: part.treated].sum())
        controls = round(counts[part.treated :].sum())
        return treated, controls

    def plain_error(self, scores: Array) -> float:
        """√Σψ² over the clusters. A proxy for n units stands for n scores of ψ / n."""
        if self.counts is not None:
            scores = scores / np.sqrt(self.counts)
        return float(np.linalg.norm(scores))

    @cached_property
    def _wide(self) -> _WidePanel:
        assert self.unit is not None
        units = self.unit.max() + 1
        starts = np.zeros(units, dtype=np.intp)
        starts[self.unit] = self.start
        clusters = np.zeros(units, dtype=np.intp)
        clusters[self.unit] = self.cluster
        order = np.argsort(starts, kind="stable")
        places = np.argsort(order)
        rows = np.full((self.periods, units), _UNSEEN)
        rows[self.period, places[self.unit]] = np.arange(len(self.unit))
        return _WidePanel(
            rows=rows,
            outcomes=self.outcome[rows],
            starts=starts[order],
            clusters=clusters[order],
            has_holes=len(self.unit) < rows.size,
        )

    @cached_property
    def _rows_by_period(self) -> list[Array]:
        """Each period's rows, in order of start."""
        order = np.lexsort((self.start, self.period))
        ends = np.cumsum(np.bincount(self.period, minlength=self.periods))
        return np.split(order, ends[:-1])

    def _earliest_control_start(self, cell: Cell) -> int:
        if self.never_only:
            return self.never
        later_period = max(cell.period, cell.base)
        return int(self.ticks[later_period]) + self.anticipation + 1

    def _sides(self, cell: Cell, starts: Array) -> tuple[Array, int]:
        """Among sorted starts, the cohort's positions and then its controls'; and its count."""
        edges = [cell.start, cell.start + 1, self._earliest_control_start(cell)]
        cohort_from, cohort_to, controls_from = np.searchsorted(starts, edges)
        cohort = np.arange(cohort_from, cohort_to)
        # For a lead, a cohort that starts before this one may be a control too.
        earlier_controls = np.arange(controls_from, cohort_from)
        later_controls = np.arange(max(controls_from, cohort_to), len(starts))
        return np.concatenate([cohort, earlier_controls, later_controls]), len(cohort)

    def _cross_section(self, cell: Cell, period: int, sign: int) -> Part:
        period_rows = self._rows_by_period[period]
        chosen, treated = self._sides(cell, self.start[period_rows])
        rows = period_rows[chosen]
        return self._part(rows, self.cluster[rows], treated, self.outcome[rows], sign)

    def _changes(self, cell: Cell) -> tuple[Part, int]:
        """Weights and covariates are those of the earlier of the two periods."""
        wide = self._wide
        units, treated = self._sides(cell, wide.starts)
        earlier_rows = wide.rows[min(cell.period, cell.base)].take(units)
        left_out = 0
        if wide.has_holes:
            later_rows = wide.rows[max(cell.period, cell.base)].take(units)
            seen_earlier = earlier_rows != _UNSEEN
            seen_later = later_rows != _UNSEEN
            left_out = int(np.count_nonzero(seen_earlier != seen_later))
            seen_twice = seen_earlier & seen_later
            units = units[seen_twice]
            earlier_rows = earlier_rows[seen_twice]
            treated = int(seen_twice[:treated].sum())
        changes = (wide.outcomes[cell.period] - wide.outcomes[cell.base]).take(units)
        part = self._part(earlier_rows, wide.clusters.take(units), treated, changes, sign=1)
        return part, left_out

    def _part(self, rows: Array, clusters: Array, treated: int, outcome: Array, sign: int) -> Part:
        return Part(
            clusters=clusters,
            treated=treated,
            outcome=outcome,
            weights=self.weights.take(rows),
            covariates=self.covariates[rows],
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
    damped: bool  # whether a logit had to shorten a step


def fit_cell(parts: Sequence[Part], clusters: int) -> CellFit:
    """The signed sum of the parts' comparisons. The treated weight is that of the first part."""
    estimate = 0.0
    trimmed = 0
    damped = False
    scores = np.zeros(clusters)
    reach = np.zeros(clusters)
    squares = np.zeros(clusters)
    for part in parts:
        comparison = compare(part.outcome, part.weights, part.treated, part.covariates)
        estimate += part.sign * comparison.estimate
        trimmed += comparison.trimmed
        damped |= comparison.damped
        scores += part.sign * np.bincount(part.clusters, comparison.influence, clusters)
        reach += np.bincount(part.clusters, comparison.weights, clusters)
        squares += np.bincount(part.clusters, comparison.weights**2 / part.weights, clusters)
    first = parts[0]
    masses = np.bincount(first.clusters[: first.treated], first.weights[: first.treated])
    members = np.flatnonzero(masses)
    return CellFit(
        estimate=estimate,
        scores=scores,
        reach=reach,
        squares=squares,
        members=members,
        masses=masses[members],
        trimmed=trimmed,
        damped=damped,
    )
