"""The shortest interval of fixed length under a smooth violation of parallel trends.

This is Rambachan and Roth's (2023) interval for a bound M on the violation's second differences.
An estimator that removes any linear trend is Σ z × the second differences of the estimates. Its
worst bias is B = M Σ|z|, and with the standard deviation σ its interval is

    estimate ± σ c(B / σ),    c(r) = the `level` quantile of |N(r, 1)|.

The target fixes the z from the reference on. The earlier ones are chosen to make it shortest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.inference.distributions import ZERO_EIGENVALUE
from didspec.stats.arrays import Array

# The length is flat near its least value, so the search runs to rounding to settle the centre.
_SEARCH_OPTIONS = {"ftol": 1e-16, "gtol": 1e-11, "maxiter": 5_000}
# c(r) − r lies between the one-sided and the two-sided normal critical value, well within these.
_EXCESS_BRACKET = (-1, 10)
# Near rounding, since the search above sees any error in c as noise in the length.
_QUANTILE_TOLERANCE = 1e-14


def shortest_interval(
    estimates: Array,
    covariance: Array,
    second_differences: Array,
    target: Array,
    size: float,
    level: float,
) -> tuple[float, float]:
    """`target` weights the last estimates, and `size` is M."""
    free = len(estimates) - len(target) - 1
    fixed_z = _fixed_z(second_differences, target)
    fixed_weights = fixed_z @ second_differences[free:]
    # The search works in units of this error, so that it does not depend on the outcome's.
    scale = float(np.sqrt(fixed_weights @ covariance @ fixed_weights))
    estimators = _Estimators(
        fixed_z=fixed_z,
        fixed_weights=fixed_weights,
        free_differences=second_differences[:free],
        covariance=covariance / scale**2,
        bound=size / scale,
        level=level,
    )
    parts = estimators.shortest()
    centre = float(estimators.weights(parts) @ estimates)
    half_length, _ = estimators.half_length(parts)
    margin = half_length * scale
    return centre - margin, centre + margin


def has_noise(covariance: Array, second_differences: Array, target: Array) -> bool:
    """Whether every estimator that removes a linear trend has a variance beyond rounding.

    If one has none, the search finds it, and its interval has no length.
    """
    free = len(covariance) - len(target) - 1
    fixed_weights = _fixed_z(second_differences, target) @ second_differences[free:]
    errors = np.sqrt(np.diag(covariance))
    weights = np.vstack([second_differences[:free], fixed_weights]) * errors
    basis, _ = np.linalg.qr(weights.T)
    correlation = covariance / np.outer(errors, errors)
    return bool(np.linalg.eigvalsh(basis.T @ correlation @ basis)[0] > ZERO_EIGENVALUE)


def _fixed_z(second_differences: Array, target: Array) -> Array:
    later = len(target)
    return np.asarray(np.linalg.solve(second_differences[-later:, -later:].T, target))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Estimators:
    """All that remove a linear trend. One is picked by `parts`, which keeps Σ|z| differentiable.

    It holds the positive parts of the free z, and then their negative parts.
    """

    fixed_z: Array
    fixed_weights: Array  # on the estimates, where every free z is zero
    free_differences: Array
    covariance: Array
    bound: float
    level: float

    def weights(self, parts: Array) -> Array:
        free = len(self.free_differences)
        free_z = parts[:free] - parts[free:]
        return np.asarray(self.fixed_weights + free_z @ self.free_differences)

    def half_length(self, parts: Array) -> tuple[float, Array]:
        """σ c(r) at r = B / σ, and its gradient (c − r c′) ∂σ + c′ ∂B, where c′ = tanh(c r)."""
        weights = self.weights(parts)
        deviation = np.sqrt(weights @ self.covariance @ weights)
        worst_bias = self.bound * (np.abs(self.fixed_z).sum() + parts.sum())
        ratio = worst_bias / deviation
        critical = _folded_quantile(ratio, self.level)
        slope = np.tanh(critical * ratio)
        covariances = self.free_differences @ self.covariance @ weights
        through_deviation = (critical - slope * ratio) * covariances / deviation
        through_bias = slope * self.bound
        gradient = np.concatenate([through_deviation, -through_deviation]) + through_bias
        return float(deviation * critical), gradient

    def shortest(self) -> Array:
        from scipy import optimize

        start = np.zeros(2 * len(self.free_differences))
        if not len(start):
            return start
        solution = optimize.minimize(
            self.half_length,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * len(start),
            options=_SEARCH_OPTIONS,
        )
        return np.asarray(solution.x)


def _folded_quantile(mean: float, level: float) -> float:
    """The `level` quantile of |N(mean, 1)|: mean + x, where Φ(x) − Φ(−x − 2 mean) = level."""
    from scipy import optimize

    def coverage_gap(excess: float) -> float:
        coverage = special.ndtr(excess) - special.ndtr(-excess - 2 * mean)
        return float(coverage - level)

    excess = optimize.brentq(coverage_gap, *_EXCESS_BRACKET, xtol=_QUANTILE_TOLERANCE)
    return mean + float(excess)
