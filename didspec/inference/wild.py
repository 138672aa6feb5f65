"""The wild cluster bootstrap with the null imposed (Cameron, Gelbach and Miller), on the CR1 t statistic.

A draw multiplies each cluster's restricted residuals by a weight. Its estimate and its clusters' scores are linear in
the weights and in the null value, so it never touches the rows, and every null value shares the same draws.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from didspec.descriptions import ErrorDescription, Method
from didspec.inference import sandwich
from didspec.inference.distributions import JointTest, two_sided_p, uniform_critical_values
from didspec.inference.few_clusters import UsesLeverage
from didspec.inference.kinds import split_coefficients
from didspec.inference.leverage import Leverage
from didspec.inference.uncertainty import Band, Interval, Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.regression import Fit

_WEBB = np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * [-1, -1, -1, 1, 1, 1]
_FEWEST_FOR_SIGNS = 12
_TIE = (
    1 + 1e-9
)  # the draw that keeps every sign repeats the statistic, and so does its mirror image
_BLOCK_CELLS = 2_000_000
_FARTHEST = 1e6  # standard errors; an end beyond it is infinite


@dataclass(frozen=True, kw_only=True)
class WildWeights:
    clusters: int
    reps: int
    seed: int = 0

    @property
    def enumerated(self) -> bool:
        return _FEWEST_FOR_SIGNS <= self.clusters < self.reps.bit_length()

    @property
    def count(self) -> int:
        return 2**self.clusters if self.enumerated else self.reps

    def blocks(self, cells_per_weight: int) -> Iterator[Array]:
        """The same (draws, clusters) weights at every call, whatever the size of a block."""
        rng, step = (
            np.random.default_rng(self.seed),
            max(1, _BLOCK_CELLS // (self.clusters * cells_per_weight)),
        )
        values = _WEBB if self.clusters < _FEWEST_FOR_SIGNS else np.array([-1.0, 1.0])
        for start in range(0, self.count, step):
            draws = np.arange(start, min(start + step, self.count))
            if self.enumerated:
                yield values[draws[:, None] >> np.arange(self.clusters) & 1]
            else:
                yield values[
                    (rng.random((len(draws), self.clusters)) * len(values)).astype(np.intp)
                ]


@dataclass(frozen=True, eq=False, kw_only=True)
class WildUncertainty(Uncertainty):
    leverage: Leverage
    weights: WildWeights
    factor: float  # CR1's

    @property
    def directions(self) -> Array:
        return self.leverage.directions[:, -len(self.effects) :]

    def _redraw(self, direction: Array, residuals: Array) -> Callable[[Array], tuple[Array, Array]]:
        """From weights to each draw's change in one estimate, and its clusters' scores."""
        rows, by_cluster = self.leverage.rows, self.leverage.by_cluster
        pulls = rows @ direction
        own = by_cluster(pulls * residuals)
        moved, felt = by_cluster(rows * residuals[:, None]), by_cluster(rows * pulls[:, None])
        return lambda weights: (
            weights @ own,
            weights * own - np.linalg.multi_dot([weights, moved, felt.T]),
        )

    def _p_value_function(self, contrast: Array, error: float) -> Callable[[float], float]:
        """p for the null that lies t errors below the estimate."""
        direction = self.directions @ contrast
        at_estimate = self._redraw(direction, self.leverage.residuals)
        per_error = self._redraw(
            direction, self.leverage.rows @ direction * error / (direction @ direction)
        )
        terms = []
        for weights in self.weights.blocks(2):
            (shift, a), (slope, b) = at_estimate(weights), per_error(weights)
            terms.append([shift, slope, np.vecdot(a, a), np.vecdot(a, b), np.vecdot(b, b)])
        shift, slope, aa, ab, bb = np.hstack(terms)

        def p_value(t: float) -> float:
            variance = self.factor * (aa + t * (2 * ab + t * bb))
            return float(np.mean((shift + t * slope) ** 2 > (t * _TIE) ** 2 * variance))

        return p_value

    def interval(self, contrast: Array, level: float) -> Interval:
        plain = replace(super().interval(contrast, level), freedom=None)
        if not self.weights.count:
            return replace(plain, p_value=math.nan, low=math.nan, high=math.nan)
        p_value = self._p_value_function(contrast, plain.error)
        low, high = (
            plain.estimate - _last_accepted(p_value, side, 1 - level) * plain.error
            for side in (1, -1)
        )
        return replace(plain, p_value=p_value(plain.estimate / plain.error), low=low, high=high)

    def joint_test(self, which: Array) -> JointTest | None:
        plain = super().joint_test(which)
        if plain is None or not self.weights.count:
            return None
        directions = self.directions[:, which]
        to_null = directions @ np.linalg.solve(directions.T @ directions, self.effects[which])
        redraws = [
            self._redraw(d, self.leverage.residuals + self.leverage.rows @ to_null)
            for d in directions.T
        ]
        larger = 0
        for weights in self.weights.blocks(len(redraws)):
            shifts, scores = (
                np.stack(part, axis=1) for part in zip(*(r(weights) for r in redraws), strict=True)
            )
            scale = np.sqrt(np.diag(self.covariance))[which]
            shifts, scores = shifts / scale, scores / scale[:, None]
            inverses = np.linalg.pinv(self.factor * scores @ scores.mT, hermitian=True)
            wald = np.einsum("bs,bst,bt->b", shifts, inverses, shifts)
            larger += int(np.count_nonzero(wald > plain.statistic * plain.restrictions * _TIE**2))
        return replace(plain, p_value=larger / self.weights.count)

    def band(self, level: float, rng: np.random.Generator) -> Band:
        """Each effect's own interval, at the level that would make normal intervals hold for all of them at once."""
        normal = uniform_critical_values(self.covariance, level, np.array(math.inf), rng)
        each = [
            self.interval(contrast, 1 - float(two_sided_p(normal)))
            for contrast in np.eye(len(self.effects))
        ]
        low, high = np.array([(interval.low, interval.high) for interval in each]).T
        reach = np.maximum(high - self.effects, self.effects - low) / np.sqrt(
            np.diag(self.covariance)
        )
        return Band(critical_value=float(reach.max()), low=low, high=high)


def _last_accepted(p_value: Callable[[float], float], side: int, alpha: float) -> float:
    """The t on one side of zero at which the test begins to reject, by doubling and then halving."""
    inside, outside = 0.0, float(side)
    while p_value(outside) > alpha:
        inside, outside = outside, 2 * outside
        if abs(outside) > _FARTHEST:
            return side * math.inf
    while abs(outside - inside) > 1e-10 * max(1, abs(outside)):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if p_value(middle) > alpha else (inside, middle)
    return inside


@dataclass(frozen=True, eq=False, kw_only=True)
class Wild(UsesLeverage):
    reps: int

    def describe(self) -> ErrorDescription:
        draws = self.reps
        if self.clusters:
            draws = WildWeights(clusters=self.clusters[0].factor.size, reps=self.reps).count
        return ErrorDescription(Method.WILD, self.clustering, draws=draws)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        hat, rows = self.hat(fit), len(fit.residuals)
        count, freedom = len(hat.leverage.starts), self.residual_freedom(fit)
        if self.clusters:
            covariance = sandwich.cluster_covariance(
                fit, effects, [self.clusters[0].factor], freedom
            ).covariance
        else:
            covariance = sandwich.robust_covariance(fit, freedom)
        return WildUncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=count - 1,
            clustered=True,
            notes=hat.notes,
            leverage=hat.leverage,
            weights=WildWeights(clusters=count, reps=self.reps, seed=int(rng.integers(2**63))),
            factor=count / (count - 1) * (rows - 1) / freedom,
        )
