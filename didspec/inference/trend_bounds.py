"""Intervals that allow trends to depart from parallel (Rambachan and Roth 2023).

Estimates are in time order, without the reference period. `target` weights those after the
reference.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from didspec.inference.distributions import ZERO_EIGENVALUE, symmetric_root
from didspec.inference.fixed_length import has_noise, shortest_interval
from didspec.stats.arrays import Array, divide

# The search for a breakdown value doubles the size from 1, and gives up after six doublings.
LARGEST_BREAKDOWN = 64.0
# It then halves, until the value is known to this share of itself or is as good as zero.
_BREAKDOWN_PRECISION = 0.002
_SMALLEST_BREAKDOWN = 1e-3
# The hybrid test spends α / 10 on its first stage.
_FIRST_STAGE_DIVISOR = 10
# At a level of 95%, these leave 100 draws beyond the first stage's critical value.
_DRAWS = 20_000
# An end is found on a coarse grid, and each zoom then adds two digits to it.
_COARSE_GRID = 404
_ZOOM_GRID = 101
_ZOOMS = 3
# A vertex whose slope on the largest is this close to 1 moves with it, and never crosses it.
_PARALLEL = 1e-9
# The share added to the variances of a singular covariance, so that every moment has an error.
_RIDGE = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class TrendBounds:
    estimates: Array
    covariance: Array
    leads: int
    target: Array
    level: float

    @cached_property
    def steps(self) -> Array:
        """From the estimates to the change between each two consecutive periods."""
        periods = len(self.estimates) + 1
        differences = np.diff(np.eye(periods), axis=0)
        # The reference period has no estimate.
        return np.delete(differences, self.leads, axis=1)

    @cached_property
    def normal_draws(self) -> Array:
        """(2, draws), each with its mirror image, and the same for every test."""
        half = np.random.default_rng(0).standard_normal((2, _DRAWS // 2))
        return np.hstack([half, -half])

    @cached_property
    def regular_covariance(self) -> Array:
        variances = np.diag(self.covariance)
        correlation = self.covariance / np.sqrt(np.outer(variances, variances))
        least = np.linalg.eigvalsh(correlation)[0]
        if least > ZERO_EIGENVALUE:
            return self.covariance
        return np.asarray(self.covariance + (_RIDGE - least) * np.diag(variances))

    @property
    def target_has_noise(self) -> bool:
        later = self.covariance[self.leads :, self.leads :]
        if_independent = self.target**2 @ np.diag(later)
        return bool(self.target @ later @ self.target > ZERO_EIGENVALUE * if_independent)

    @property
    def smooth_has_noise(self) -> bool:
        return has_noise(self.covariance, np.diff(self.steps, axis=0), self.target)

    def without_farthest(self, leads: int) -> TrendBounds:
        return replace(
            self,
            estimates=self.estimates[leads:],
            covariance=self.covariance[leads:, leads:],
            leads=self.leads - leads,
        )

    def relative(self, size: float) -> tuple[float, float]:
        """The interval where the violation δ has |Δδ_t| ≤ size × max_s |Δδ_s|; NaN if none fits.

        Here t is any later step and s any earlier one. The interval spans those of all the tests,
        one for each earlier step and sign that might give the maximum (Rambachan and Roth 2023).
        """
        ends = np.array([test.interval() for test in self._tests(size)])
        low = np.fmin.reduce(ends[:, 0])
        high = np.fmax.reduce(ends[:, 1])
        return float(low), float(high)

    def smooth(self, size: float) -> tuple[float, float]:
        """The shortest interval of fixed length where |Δ²δ_t| ≤ size (Rambachan and Roth 2023)."""
        second_differences = np.diff(self.steps, axis=0)
        return shortest_interval(
            self.estimates, self.covariance, second_differences, self.target, size, self.level
        )

    def breakdown(self) -> float:
        """The least relative size at which the interval holds zero; infinite if none is found."""
        if self._holds_zero(0):
            return 0.0
        low = 0.0
        high = 1.0
        while not self._holds_zero(high):
            low = high
            high = 2 * high
            if high > LARGEST_BREAKDOWN:
                return np.inf
        while high - low > _BREAKDOWN_PRECISION * high and high > _SMALLEST_BREAKDOWN:
            middle = (low + high) / 2
            if self._holds_zero(middle):
                high = middle
            else:
                low = middle
        return high

    def _holds_zero(self, size: float) -> bool:
        tests = self._tests(size)
        side = np.sign(tests[0].estimate)

        def reaches_zero(ends: tuple[float, float]) -> bool:
            return bool(min(side * end for end in ends) <= 0)

        # A test's outer limits are cheap, and rule most of them out.
        return any(reaches_zero(test.limits) and reaches_zero(test.interval()) for test in tests)

    def _tests(self, size: float) -> list[_HybridTest]:
        # At a size of zero, every earlier step gives the same bound.
        earlier_steps = self.steps[: self.leads] if size else self.steps[:1]
        tests = []
        for step in earlier_steps:
            for sign in (1, -1):
                tests.append(_HybridTest(self, size * sign * step))
        return tests


class _HybridTest:
    """Andrews, Roth and Pakes's test of ±(each later step of the violation) − b ≤ 0, for one b.

    η is a linear program's value, and so the largest of its dual's vertices. Those are known: with
    c the target's weights on the steps, either all upper moments weighted by c, or all lower ones,
    or the two moments of one step. So η is the largest of a few normal variables, each made of the
    target's estimate and of b.

    The first stage rejects if η is above its least favourable 1 − κ quantile, with κ = α / 10. The
    second compares η with its normal law, truncated to where its vertex stays the largest, at the
    size (α − κ) / (1 − κ).
    """

    def __init__(self, study: TrendBounds, bound: Array) -> None:
        later_steps = study.steps[study.leads :]
        # A step enters the target in its own period and in all that follow.
        step_weights = np.cumsum(study.target[::-1])[::-1]
        target_and_bound = np.array([step_weights @ later_steps, bound])
        self.estimate, self._bound = target_and_bound @ study.estimates
        covariance = target_and_bound @ study.regular_covariance @ target_and_bound.T

        self._vertices = _dual_vertices(
            upper_errors=_errors(later_steps - bound, study.regular_covariance),
            lower_errors=_errors(later_steps + bound, study.regular_covariance),
            step_weights=step_weights,
            bound_is_noisy=covariance[1, 1] > 0,
        )
        self._covariance = self._vertices @ covariance @ self._vertices.T

        alpha = 1 - study.level
        kappa = alpha / _FIRST_STAGE_DIVISOR
        vertex_draws = self._vertices @ symmetric_root(covariance) @ study.normal_draws
        self._critical = np.quantile(vertex_draws.max(axis=0), 1 - kappa)
        second_stage_share = 1 - 1 / _FIRST_STAGE_DIVISOR
        self._second_stage_size = second_stage_share * alpha / (1 - kappa)
        # Beyond these the first stage rejects, so the search never meets the end of a grid.
        self.limits = (self._limit(self._vertices[0]), self._limit(self._vertices[1]))

    def _limit(self, vertex: Array) -> float:
        """The null at which this vertex reaches the first stage's critical value."""
        on_estimate, on_bound = vertex
        return float(self.estimate + (on_bound * self._bound - self._critical) / on_estimate)

    def accepts(self, nulls: Array) -> Array:
        gaps = self.estimate - nulls
        bounds = np.full(len(nulls), self._bound)
        vertex_values = np.column_stack([gaps, bounds]) @ self._vertices.T
        largest = vertex_values.argmax(axis=1)
        eta = vertex_values.max(axis=1)
        variance = np.diag(self._covariance)[largest]
        slopes = self._covariance[largest] / variance[:, None]
        low, high = _truncation(vertex_values, eta, slopes)
        high = np.minimum(high, self._critical)

        deviation = np.sqrt(variance)
        above_low = special.ndtr(-low / deviation)
        above_eta = special.ndtr(-eta / deviation)
        above_high = special.ndtr(-high / deviation)
        # P(above η | between low and high) ≥ size, without dividing by a chance that may be zero.
        plausible = above_eta - above_high >= self._second_stage_size * (above_low - above_high)
        passes_first_stage = eta <= self._critical
        passes_second_stage = (eta <= 0) | plausible
        return np.asarray(passes_first_stage & passes_second_stage)

    def interval(self) -> tuple[float, float]:
        """The least and the greatest null that the test accepts; NaN if it accepts none."""
        low, high = self.limits
        grid = np.linspace(low, high, _COARSE_GRID)
        accepted = grid[self.accepts(grid) & (low < high)]
        if not len(accepted):
            return np.nan, np.nan
        step = grid[1] - grid[0]
        return self._outermost(accepted[0], -step), self._outermost(accepted[-1], step)

    def _outermost(self, inside: float, step: float) -> float:
        """The last null that is accepted between `inside` and `inside + step`."""
        for _ in range(_ZOOMS):
            grid = np.linspace(inside, inside + step, _ZOOM_GRID)
            accepted = np.flatnonzero(self.accepts(grid))
            inside = grid[accepted.max(initial=0)]
            step = step / (_ZOOM_GRID - 1)
        return float(inside)


def _errors(moments: Array, covariance: Array) -> Array:
    """√(m'Vm) for each row m."""
    variances = np.vecdot(moments @ covariance, moments)
    return np.asarray(np.sqrt(np.abs(variances)))


def _dual_vertices(
    upper_errors: Array, lower_errors: Array, step_weights: Array, bound_is_noisy: bool
) -> Array:
    """Each vertex's weights on the estimate less the null, and on b.

    With σ⁺ and σ⁻ the errors of the upper and lower moments, they are (1, −Σc) / c'σ⁺,
    (−1, −Σc) / c'σ⁻, and (0, −2) / (σ⁺_t + σ⁻_t) for a step t. Of the last kind, only those with
    the least and the greatest sum can be the largest.
    """
    total_weight = step_weights.sum()
    all_upper = np.array([1, -total_weight]) / (step_weights @ upper_errors)
    all_lower = np.array([-1, -total_weight]) / (step_weights @ lower_errors)
    vertices = [all_upper, all_lower]
    if bound_is_noisy and len(step_weights) > 1:
        summed_errors = upper_errors + lower_errors
        vertices.append(np.array([0, -2 / summed_errors.min()]))
        vertices.append(np.array([0, -2 / summed_errors.max()]))
    return np.array(vertices)


def _truncation(vertex_values: Array, eta: Array, slopes: Array) -> tuple[Array, Array]:
    """For each null, the range of η in which its vertex stays the largest.

    A vertex with the value v and the slope β on η crosses it at (v − βη) / (1 − β). That bounds η
    from below if β < 1, and from above if β > 1.
    """
    intercepts = vertex_values - slopes * eta[:, None]
    slope_gaps = np.where(np.abs(1 - slopes) > _PARALLEL, 1 - slopes, 0)
    crossings = divide(intercepts, slope_gaps)
    lower_bounds = np.where(slopes < 1 - _PARALLEL, crossings, -np.inf)
    upper_bounds = np.where(slopes > 1 + _PARALLEL, crossings, np.inf)
    return lower_bounds.max(axis=1), upper_bounds.min(axis=1)
