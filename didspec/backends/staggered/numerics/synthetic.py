"""Synthetic difference-in-differences, solved exactly.

It is that of Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021). There are N₀ controls and
N₁ treated units, with T₀ periods before the start and T₁ from it on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.backends.staggered.numerics.simplex import simplex_weights
from didspec.stats.arrays import Array, divide

LEFT_OUT = -1  # the start of a unit that is neither treated nor a control
# The paper's, which only makes the weights unique.
_TINY_PENALTY = 1e-12
# With more for each weighted period, the weights fit little of any one control's noise.
_CONTROLS_FOR_A_PERIOD = 25
_ALL_THE_WEIGHT = 1 - 1e-9  # but for rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class Cohort:
    start: int  # the number of periods before it
    tick: int  # of its start
    treated: Array  # positions of its units
    unit_weights: Array  # of the controls
    period_weights: Array  # of the earlier periods; all zero for the synthetic control

    def net(self, paths: Array) -> Array:
        """Each path less its weighted earlier level."""
        earlier_level = paths[..., : self.start] @ self.period_weights
        return np.asarray(paths - earlier_level[..., None])


def _step_variance(paths: Array, start: int) -> float:
    """σ², the variance of the changes from one earlier period to the next."""
    return float(np.diff(paths[:, :start]).var(ddof=1))


def _period_weights(controls: Array, start: int, variance: float) -> Array:
    """λ, with an intercept, fits each control's later mean under the penalty 1e-12 σ² N₀ |λ|²."""
    later_means = controls[:, start:].mean(axis=1, keepdims=True)
    gaps = controls[:, :start] - later_means
    penalty = _TINY_PENALTY * variance * len(controls)
    return simplex_weights(gaps - gaps.mean(axis=0), penalty)


def fit_cohort(
    paths: Array,
    treated: Array,
    controls: Array,
    start: int,
    tick: int,
    differences: bool,
    donors: Array,
) -> Cohort:
    """ω, with an intercept, fits the treated mean's earlier path under √(N₁T₁) σ² T₀ |ω|².

    Without `differences` it is the synthetic control: no intercept, period weights or real
    penalty. σ² comes from `donors`, so that a placebo's penalties are the real fit's.
    """
    variance = _step_variance(paths[donors], start)
    treated_mean = paths[treated, :start].mean(axis=0)
    gaps = paths[controls, :start].T - treated_mean[:, None]
    if differences:
        treated_cells = len(treated) * (paths.shape[1] - start)
        penalty = np.sqrt(treated_cells) * variance * start
        unit_weights = simplex_weights(gaps - gaps.mean(axis=0), penalty)
        period_weights = _period_weights(paths[controls], start, variance)
    else:
        unit_weights = simplex_weights(gaps, _TINY_PENALTY * variance * start)
        period_weights = np.zeros(start)
    return Cohort(
        start=start,
        tick=tick,
        treated=treated,
        unit_weights=unit_weights,
        period_weights=period_weights,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Synthetic:
    """Values are the average effect and then one for each event period, from the earliest."""

    paths: Array  # (unit, period)
    ticks: Array  # of each period
    controls: Array
    cohorts: Sequence[Cohort]

    @staticmethod
    def fit(
        paths: Array,
        start: Array,
        differences: bool,
        donors: Array | None = None,
        ticks: Array | None = None,
    ) -> Synthetic:
        """`start` has each unit's as a tick, and a control's is the one after the last period's."""
        if ticks is None:
            ticks = np.arange(paths.shape[1])
        never = ticks[-1] + 1
        controls = np.flatnonzero(start == never)
        if donors is None:
            donors = controls
        is_treated = (start != LEFT_OUT) & (start < never)
        cohorts = []
        for cohort_start in np.unique(start[is_treated]).tolist():
            treated = np.flatnonzero(start == cohort_start)
            earlier = int(np.searchsorted(ticks, cohort_start))
            cohort = fit_cohort(
                paths, treated, controls, earlier, cohort_start, differences, donors
            )
            cohorts.append(cohort)
        return Synthetic(paths=paths, ticks=ticks, controls=controls, cohorts=cohorts)

    @cached_property
    def events(self) -> Array:
        return np.unique([self.ticks - cohort.tick for cohort in self.cohorts])

    def mix(self, cohort: Cohort) -> Array:
        """The weighted controls' path."""
        return np.asarray(cohort.unit_weights @ self.paths[self.controls])

    def _as_values(self, cohort: Cohort, net: Array) -> Array:
        """From (..., period) to sums in the order of the values."""
        values = np.zeros((*net.shape[:-1], 1 + len(self.events)))
        values[..., 0] = net[..., cohort.start :].sum(axis=-1)
        values[..., 1 + np.searchsorted(self.events, self.ticks - cohort.tick)] = net
        return values

    def _treated_sums(self) -> tuple[Array, Array]:
        """For each treated unit, its gaps and its cells in the order of the values."""
        gaps = []
        cells = []
        for cohort in self.cohorts:
            net_gaps = cohort.net(self.paths[cohort.treated] - self.mix(cohort))
            gaps.append(self._as_values(cohort, net_gaps))
            cells.append(self._as_values(cohort, np.ones_like(net_gaps)))
        return np.vstack(gaps), np.vstack(cells)

    def values(self) -> Array:
        gaps, cells = self._treated_sums()
        return np.asarray(gaps.sum(axis=0) / cells.sum(axis=0))

    def treated_counts(self) -> Array:
        _, cells = self._treated_sums()
        return np.asarray(np.count_nonzero(cells, axis=0))

    def _control_gaps(self, cohort: Cohort, refit: bool) -> Array:
        """Each control's path less the weighted controls', net of its earlier level."""
        paths = self.paths[self.controls]
        gaps = paths - cohort.unit_weights @ paths
        weighted_periods = np.count_nonzero(cohort.period_weights)
        if not refit or len(paths) > _CONTROLS_FOR_A_PERIOD * weighted_periods:
            return cohort.net(gaps)
        variance = _step_variance(paths, cohort.start)
        for unit, gap in enumerate(gaps):
            other_paths = np.delete(paths, unit, axis=0)
            refitted = _period_weights(other_paths, cohort.start, variance)
            gaps[unit] = replace(cohort, period_weights=refitted).net(gap)
        return np.asarray(gaps)

    def jackknife(self, refit: bool) -> Array:
        """(unit, value): the values without each unit, under fixed weights; NaN if none is left.

        Without control j, each treated unit's gap moves by ω_j / (1 − ω_j) times j's own gap.

        The period weights were chosen to make the controls' gaps small, and so hide their noise.
        With `refit`, each control's gap is taken under period weights fitted without it.
        """
        gaps, cells = self._treated_sums()
        total_gap = gaps.sum(axis=0)
        total_cells = cells.sum(axis=0)
        without_treated = divide(total_gap - gaps, total_cells - cells)

        moved = np.zeros((len(self.controls), len(total_gap)))
        for cohort in self.cohorts:
            weights = cohort.unit_weights
            remaining = np.where(weights < _ALL_THE_WEIGHT, 1 - weights, 0)
            odds = divide(weights, remaining)
            control_gaps = self._as_values(cohort, self._control_gaps(cohort, refit))
            moved += len(cohort.treated) * odds[:, None] * control_gaps
        without_control = (total_gap + moved) / total_cells
        return np.vstack([without_treated, without_control])
