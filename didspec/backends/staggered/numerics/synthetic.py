"""Synthetic difference-in-differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager 2021), solved exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.stats.arrays import Array, divide

_TINY_PENALTY = 1e-12
_MOST_PENALISED = 300
_MOST_STEPS = 200
_CONTROLS_FOR_A_PERIOD = (
    25  # with more for each weighted period, the weights fit little of any one control's noise
)


def _onto_simplex(values: Array) -> Array:
    excess = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    return np.asarray(np.maximum(values - excess.max(), 0))


def simplex_weights(gaps: Array, penalty: float) -> Array:
    """The weights on the simplex that minimise |gaps @ w|² + penalty |w|²."""
    scale = float(np.square(gaps).sum(axis=0).mean())
    if not scale:
        return np.full(gaps.shape[1], 1 / gaps.shape[1])
    gaps, penalty = gaps / np.sqrt(scale), penalty / scale
    if gaps.shape[1] > _MOST_PENALISED and penalty > 1e-8:
        return _by_dual(gaps, penalty)
    from scipy.optimize import nnls

    # The objective is homogeneous, so a non-negative fit of Σw to one has the same direction.
    ridge = (
        np.sqrt(penalty) * np.eye(gaps.shape[1]) if gaps.shape[1] <= _MOST_PENALISED else gaps[:0]
    )
    design = np.vstack([gaps, ridge, np.ones(gaps.shape[1])])
    weights = nnls(
        design, np.arange(len(design)) == len(design) - 1, maxiter=100 * design.shape[1]
    )[0]
    return np.asarray(weights / weights.sum())


def _by_dual(gaps: Array, penalty: float) -> Array:
    """Newton's method on the dual, whose size is the number of rows, however many weights there are."""

    def at(dual: Array) -> tuple[float, Array]:
        weights = _onto_simplex(-(dual @ gaps) / penalty)
        return float(
            dual @ gaps @ weights + (penalty * weights @ weights - dual @ dual) / 2
        ), weights

    dual = np.zeros(len(gaps))
    value, weights = at(dual)
    for _ in range(_MOST_STEPS):
        gradient, active = gaps @ weights - dual, gaps[:, weights > 0]
        if np.abs(gradient).max() < 1e-12:
            break
        active = active - active.mean(axis=1, keepdims=True)
        step = np.linalg.solve(np.eye(len(dual)) + active @ active.T / penalty, gradient)
        while (reached := at(dual + step))[0] < value - 1e-15:
            step /= 2
        dual, (value, weights) = dual + step, reached
    return weights


@dataclass(frozen=True, eq=False, kw_only=True)
class Cohort:
    start: int
    treated: Array  # positions of its units
    unit_weights: Array  # of the controls
    period_weights: Array  # of the earlier periods; all zero for the synthetic control

    def net(self, paths: Array) -> Array:
        """Each path less its weighted earlier level."""
        return np.asarray(paths - (paths[..., : self.start] @ self.period_weights)[..., None])


def _step_variance(paths: Array, start: int) -> float:
    return float(np.diff(paths[:, :start]).var(ddof=1))


def _period_weights(controls: Array, start: int, variance: float) -> Array:
    changes = controls[:, :start] - controls[:, start:].mean(axis=1, keepdims=True)
    return simplex_weights(changes - changes.mean(axis=0), _TINY_PENALTY * variance * len(controls))


def fit_cohort(
    paths: Array, treated: Array, controls: Array, start: int, differences: bool, donors: Array
) -> Cohort:
    """The penalties take their scale from `donors`, so that a placebo's are the real fit's."""
    earlier, later = paths[controls, :start], paths[controls, start:]
    variance = _step_variance(paths[donors], start)
    gaps = earlier.T - paths[treated, :start].mean(axis=0)[:, None]
    if not differences:
        weights = simplex_weights(gaps, _TINY_PENALTY * variance * start)
        return Cohort(
            start=start, treated=treated, unit_weights=weights, period_weights=np.zeros(start)
        )
    return Cohort(
        start=start,
        treated=treated,
        unit_weights=simplex_weights(
            gaps - gaps.mean(axis=0), np.sqrt(len(treated) * later.shape[1]) * variance * start
        ),
        period_weights=_period_weights(paths[controls], start, variance),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Synthetic:
    """Values are the average effect and then one for each event period, from the earliest."""

    paths: Array  # (unit, period)
    controls: Array
    cohorts: Sequence[Cohort]

    @staticmethod
    def fit(
        paths: Array, start: Array, differences: bool, donors: Array | None = None
    ) -> Synthetic:
        """`start` is each unit's first treated period: the number of periods for a control, and −1 to leave it out."""
        controls, starts = (
            np.flatnonzero(start == paths.shape[1]),
            np.unique(start[(start >= 0) & (start < paths.shape[1])]),
        )
        cohorts = [
            fit_cohort(
                paths,
                np.flatnonzero(start == own),
                controls,
                own,
                differences,
                controls if donors is None else donors,
            )
            for own in starts.tolist()
        ]
        return Synthetic(paths=paths, controls=controls, cohorts=cohorts)

    @property
    def events(self) -> Array:
        return np.arange(-self.cohorts[-1].start, self.paths.shape[1] - self.cohorts[0].start)

    def _as_values(self, cohort: Cohort, net: Array) -> Array:
        """From (..., period) to sums in the order of the values."""
        values, first = (
            np.zeros((*net.shape[:-1], 1 + len(self.events))),
            1 + self.cohorts[-1].start - cohort.start,
        )
        values[..., 0], values[..., first : first + net.shape[-1]] = (
            net[..., cohort.start :].sum(axis=-1),
            net,
        )
        return values

    def _treated_sums(self) -> tuple[Array, Array]:
        """For each treated unit, its gaps and its cells in the order of the values."""
        gaps, cells = [], []
        for cohort in self.cohorts:
            own = cohort.net(
                self.paths[cohort.treated] - cohort.unit_weights @ self.paths[self.controls]
            )
            gaps.append(self._as_values(cohort, own))
            cells.append(self._as_values(cohort, np.ones_like(own)))
        return np.vstack(gaps), np.vstack(cells)

    def values(self) -> Array:
        gaps, cells = self._treated_sums()
        return np.asarray(gaps.sum(axis=0) / cells.sum(axis=0))

    def treated_counts(self) -> Array:
        return np.asarray(np.count_nonzero(self._treated_sums()[1], axis=0))

    def _control_gaps(self, cohort: Cohort, refit: bool) -> Array:
        """Each control's path less the weighted controls', net of its earlier level."""
        paths = self.paths[self.controls]
        gaps = paths - cohort.unit_weights @ paths
        if not refit or len(paths) > _CONTROLS_FOR_A_PERIOD * np.count_nonzero(
            cohort.period_weights
        ):
            return cohort.net(gaps)
        variance = _step_variance(paths, cohort.start)
        for unit, gap in enumerate(gaps):
            without = _period_weights(np.delete(paths, unit, axis=0), cohort.start, variance)
            gaps[unit] = replace(cohort, period_weights=without).net(gap)
        return np.asarray(gaps)

    def jackknife(self, refit: bool) -> Array:
        """(unit, value): the values without each unit, under fixed weights. NaN where that leaves nothing.

        The period weights were chosen to make the controls' gaps small, and so hide their noise. With `refit`, each
        control's gap is taken under period weights that were fitted without it.
        """
        gaps, cells = self._treated_sums()
        total, count = gaps.sum(axis=0), cells.sum(axis=0)
        moved = np.zeros((len(self.controls), len(total)))
        for cohort in self.cohorts:
            weights = cohort.unit_weights
            odds = divide(weights, np.where(weights < 1 - 1e-9, 1 - weights, 0))
            moved += (
                len(cohort.treated)
                * odds[:, None]
                * self._as_values(cohort, self._control_gaps(cohort, refit))
            )
        return np.vstack([divide(total - gaps, count - cells), (total + moved) / count])
