"""Intervals that allow trends to depart from parallel (Rambachan and Roth 2023).

Estimates are in time order, without the reference period. `target` weights those after the reference.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from didspec.stats.arrays import Array, divide

_DRAWS = 20_000
_GRID = 101
_ZOOMS = 3
LARGEST_BREAKDOWN = 64.0


@dataclass(frozen=True, eq=False, kw_only=True)
class EventStudy:
    estimates: Array
    covariance: Array
    leads: int
    target: Array
    level: float

    @cached_property
    def steps(self) -> Array:
        """From the estimates to the change between each two consecutive periods."""
        return np.delete(np.diff(np.eye(len(self.estimates) + 1), axis=0), self.leads, axis=1)

    @cached_property
    def normal_draws(self) -> Array:
        half = np.random.default_rng(0).standard_normal((2, _DRAWS // 2))
        return np.hstack([half, -half])

    def relative(self, size: float) -> tuple[float, float]:
        """Where each later step of the violation is at most `size` times the largest earlier one. NaN if none fits."""
        ends = np.array([test.interval() for test in self._tests(size)])
        return float(np.fmin.reduce(ends[:, 0])), float(np.fmax.reduce(ends[:, 1]))

    def _tests(self, size: float) -> list[_HybridTest]:
        steps = self.steps[: self.leads] if size else self.steps[:1]
        return [_HybridTest(self, size * sign * step) for step in steps for sign in (1, -1)]

    def breakdown(self) -> float:
        """The least relative size at which the interval holds zero; infinite if none up to the largest tried."""

        def holds_zero(size: float) -> bool:
            tests = self._tests(size)
            # A test's outer limits are cheap, and rule most of them out.
            side = np.sign(tests[0].estimate)
            return any(
                min(side * end for end in test.interval()) <= 0
                for test in tests
                if min(side * end for end in test.limits) <= 0
            )

        if holds_zero(0):
            return 0.0
        low, high = 0.0, 1.0
        while not holds_zero(high):
            low, high = high, 2 * high
            if high > LARGEST_BREAKDOWN:
                return np.inf
        while high - low > 0.002 * high and high > 1e-3:
            middle = (low + high) / 2
            low, high = (low, middle) if holds_zero(middle) else (middle, high)
        return high

    def smooth(self, size: float) -> tuple[float, float]:
        """The shortest interval of fixed length where the violation's second differences are at most `size`.

        An estimator that removes any linear trend is Σ z × the second differences, with the worst bias size × Σ|z|. The
        target fixes the z from the reference on, and the earlier ones are chosen.
        """
        from scipy import optimize

        second, free = np.diff(self.steps, axis=0), self.leads - 1
        fixed = np.linalg.solve(second[free:, self.leads :].T, self.target)
        base = fixed @ second[free:]
        scale = float(np.sqrt(base @ self.covariance @ base))
        covariance, bound = self.covariance / scale**2, size / scale

        def half_length(parts: Array) -> tuple[float, Array]:
            """`parts` holds the positive and the negative parts of the free z."""
            weights = base + (parts[:free] - parts[free:]) @ second[:free]
            deviation = np.sqrt(weights @ covariance @ weights)
            ratio = bound * (np.abs(fixed).sum() + parts.sum()) / deviation
            critical = _folded_quantile(ratio, self.level)
            slope = np.tanh(critical * ratio)
            by_deviation = (
                (critical - slope * ratio) * (second[:free] @ covariance @ weights) / deviation
            )
            return float(deviation * critical), np.concatenate(
                [by_deviation, -by_deviation]
            ) + slope * bound

        parts = np.zeros(2 * free)
        if free:
            options = {"ftol": 1e-16, "gtol": 1e-11, "maxiter": 5_000}
            bounds = [(0, None)] * len(parts)
            parts = optimize.minimize(
                half_length, parts, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            ).x
        centre = float((base + (parts[:free] - parts[free:]) @ second[:free]) @ self.estimates)
        margin = half_length(parts)[0] * scale
        return centre - margin, centre + margin


def _folded_quantile(mean: float, level: float) -> float:
    """The `level` quantile of |N(mean, 1)|."""
    from scipy import optimize

    return mean + float(
        optimize.brentq(
            lambda c: special.ndtr(c) - special.ndtr(-c - 2 * mean) - level, -1, 10, xtol=1e-14
        )
    )


class _HybridTest:
    """Andrews, Roth and Pakes's test of the moments ±(each later step of the violation) − b ≤ 0, for one bound b.

    η is a linear program's value, and so the largest of its dual's vertices. Those are known: with c the target's
    weights, either all upper moments weighted by c, or all lower ones, or the two moments of one step. So η is the
    largest of a few normal variables, each made of the target's estimate and of b.
    """

    def __init__(self, study: EventStudy, bound: Array) -> None:
        steps, reach = study.steps[study.leads :], np.cumsum(study.target[::-1])[::-1]
        upper, lower = (
            np.sqrt(np.abs(np.vecdot(m @ study.covariance, m)))
            for m in (steps - bound, steps + bound)
        )
        both = np.array([reach @ steps, bound])
        (self.estimate, self._bound), covariance = (
            both @ study.estimates,
            both @ study.covariance @ both.T,
        )
        vertices = [
            np.array([1, -reach.sum()]) / (reach @ upper),
            np.array([-1, -reach.sum()]) / (reach @ lower),
        ]
        if covariance[1, 1] > 0 and len(steps) > 1:
            vertices += [
                np.array([0, -2 / spread])
                for spread in ((upper + lower).min(), (upper + lower).max())
            ]
        self._vertices = np.array(vertices)
        self._covariance = self._vertices @ covariance @ self._vertices.T
        values, vectors = np.linalg.eigh(covariance)
        draws = (
            self._vertices
            @ (vectors * np.sqrt(np.clip(values, 0, None)) @ vectors.T)
            @ study.normal_draws
        ).max(axis=0)
        alpha = 1 - study.level
        self._critical, self._size = (
            np.quantile(draws, 1 - alpha / 10),
            0.9 * alpha / (1 - alpha / 10),
        )
        # Beyond these the first stage rejects, so the search never meets the end of a grid.
        self.limits = [
            self.estimate + (slope * self._bound - self._critical) / own
            for own, slope in vertices[:2]
        ]

    def accepts(self, nulls: Array) -> Array:
        values = (
            np.column_stack([self.estimate - nulls, np.full(len(nulls), self._bound)])
            @ self._vertices.T
        )
        best, eta = values.argmax(axis=1), values.max(axis=1)
        variance = np.diag(self._covariance)[best]
        slopes = self._covariance[best] / variance[:, None]
        crossings = divide(
            values - slopes * eta[:, None], np.where(np.abs(1 - slopes) > 1e-9, 1 - slopes, 0)
        )
        low = np.where(slopes < 1 - 1e-9, crossings, -np.inf).max(axis=1)
        high = np.minimum(
            np.where(slopes > 1 + 1e-9, crossings, np.inf).min(axis=1), self._critical
        )
        above_low, above_eta, above_high = (
            special.ndtr(-end / np.sqrt(variance)) for end in (low, eta, high)
        )
        return np.asarray(
            (eta <= self._critical)
            & ((eta <= 0) | (above_eta - above_high >= self._size * (above_low - above_high)))
        )

    def interval(self) -> tuple[float, float]:
        low, high = self.limits
        grid = np.linspace(low, high, 4 * _GRID)
        accepted = np.flatnonzero(self.accepts(grid) & (low < high))
        if not len(accepted):
            return np.nan, np.nan
        step = grid[1] - grid[0]
        return self._outermost(grid[accepted[0]], -step), self._outermost(grid[accepted[-1]], step)

    def _outermost(self, inside: float, step: float) -> float:
        for _ in range(_ZOOMS):
            grid = np.linspace(inside, inside + step, _GRID)
            inside, step = (
                grid[np.flatnonzero(self.accepts(grid)).max(initial=0)],
                step / (_GRID - 1),
            )
        return float(inside)
