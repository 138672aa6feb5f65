"""The wild cluster bootstrap of the CR1 t, null imposed (Cameron, Gelbach and Miller 2008).

A draw multiplies each cluster's restricted residuals by a weight. Its estimate and its clusters'
scores are linear in the weights and in the null value, so it never touches the rows, and every
null value shares the same draws.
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

_SIGNS = np.array([-1.0, 1.0])
_WEBB = np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * [-1, -1, -1, 1, 1, 1]
# Signs give only 2^G distinct draws, so fewer clusters than this get Webb's six weights.
_FEWEST_FOR_SIGNS = 12
# The draw that keeps every sign repeats the statistic, and so does its mirror image.
_TIE = 1 + 1e-9
# The numbers that a block of draws may hold, which is 16 MB.
_BLOCK_CELLS = 2_000_000
# In standard errors. The test may never reject on one side, so an end beyond this is infinite.
_FARTHEST = 1e6
# The search for an end stops far below any digit that is printed.
_END_PRECISION = 1e-10


@dataclass(frozen=True, kw_only=True)
class WildWeights:
    """Webb's ±√½, ±1 and ±√1½ for few clusters, and otherwise signs, all equally likely."""

    clusters: int
    reps: int
    seed: int = 0

    @property
    def enumerated(self) -> bool:
        """Whether all vectors of signs are used, as they are when 2^G ≤ reps."""
        return _FEWEST_FOR_SIGNS <= self.clusters < self.reps.bit_length()

    @property
    def count(self) -> int:
        return 2**self.clusters if self.enumerated else self.reps

    def blocks(self, cells_per_weight: int) -> Iterator[Array]:
        """The same (draws, clusters) weights at every call, whatever the size of a block."""
        rng = np.random.default_rng(self.seed)
        cells_per_draw = self.clusters * cells_per_weight
        block_draws = max(1, _BLOCK_CELLS // cells_per_draw)
        values = _WEBB if self.clusters < _FEWEST_FOR_SIGNS else _SIGNS
        for start in range(0, self.count, block_draws):
            draws = np.arange(start, min(start + block_draws, self.count))
            yield values[self._picks(draws, len(values), rng)]

    def _picks(self, draws: Array, choices: int, rng: np.random.Generator) -> Array:
        """(draws, clusters): which of the weights each cluster gets."""
        if self.enumerated:
            # Cluster g takes bit g of the draw's number.
            return (draws[:, None] >> np.arange(self.clusters)) & 1
        uniform = rng.random((len(draws), self.clusters))
        uniform *= choices
        return uniform.astype(np.intp)


class _Redraw:
    """From weights ω to each draw's change in one estimate v'y, and its clusters' scores.

    With the residuals e and s_g = v_g'e_g, the change is Σ_g ω_g s_g. Fitting again takes part of
    each score away, which leaves ω_g s_g − (Q_g'v_g)' Σ_h ω_h Q_h'e_h.
    """

    def __init__(self, leverage: Leverage, direction: Array, residuals: Array) -> None:
        pulls = leverage.rows @ direction
        self._scores = leverage.by_cluster(pulls * residuals)
        self._q_e = leverage.by_cluster(leverage.rows * residuals[:, None])
        self._q_v = leverage.by_cluster(leverage.rows * pulls[:, None])

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        shifts = weights @ self._scores
        scores = weights * self._scores
        scores -= np.linalg.multi_dot([weights, self._q_e, self._q_v.T])
        return shifts, scores


@dataclass(frozen=True, eq=False, kw_only=True)
class WildUncertainty(Uncertainty):
    leverage: Leverage
    weights: WildWeights
    factor: float  # CR1's

    @property
    def directions(self) -> Array:
        return self.leverage.directions[:, -len(self.effects) :]

    def _p_value_function(self, contrast: Array, error: float) -> Callable[[float], float]:
        """p for the null that lies t errors below the estimate: the share of draws with |t*| > |t|.

        Under that null the residuals are e + t × error × v / v'v. So a draw changes the estimate by
        shift + t × slope, its scores are a + t b, and

            t*² = (shift + t × slope)² / (factor × (a'a + 2t a'b + t² b'b)).
        """
        direction = self.directions @ contrast
        pulls = self.leverage.rows @ direction
        residuals_per_error = pulls * error / (direction @ direction)
        at_estimate = _Redraw(self.leverage, direction, self.leverage.residuals)
        per_error = _Redraw(self.leverage, direction, residuals_per_error)
        terms = []
        for weights in self.weights.blocks(cells_per_weight=2):
            block_shift, a = at_estimate(weights)
            block_slope, b = per_error(weights)
            products = [np.vecdot(a, a), np.vecdot(a, b), np.vecdot(b, b)]
            terms.append([block_shift, block_slope, *products])
        shift, slope, aa, ab, bb = np.hstack(terms)

        def p_value(t: float) -> float:
            change = shift + t * slope
            variance = self.factor * (aa + t * (2 * ab + t * bb))
            larger = change**2 > (t * _TIE) ** 2 * variance
            return float(np.mean(larger))

        return p_value

    def interval(self, contrast: Array, level: float) -> Interval:
        """The nulls around the estimate whose p is above 1 − level."""
        cr1 = replace(super().interval(contrast, level), freedom=None)
        if not self.weights.count:
            return replace(cr1, p_value=math.nan, low=math.nan, high=math.nan)
        p_value = self._p_value_function(contrast, cr1.error)
        alpha = 1 - level
        low = cr1.estimate - _last_accepted(p_value, 1, alpha) * cr1.error
        high = cr1.estimate - _last_accepted(p_value, -1, alpha) * cr1.error
        p_of_zero = p_value(cr1.estimate / cr1.error)
        return replace(cr1, p_value=p_of_zero, low=low, high=high)

    def joint_test(self, which: Array) -> JointTest | None:
        """The share of draws with a larger Wald statistic b'V⁻¹b, all chosen effects set to zero.

        With D their directions, the restricted residuals are e + QD(D'D)⁻¹b.
        """
        cr1 = super().joint_test(which)
        if cr1 is None or not self.weights.count:
            return None
        directions = self.directions[:, which]
        to_null = directions @ np.linalg.solve(directions.T @ directions, self.effects[which])
        restricted = self.leverage.residuals + self.leverage.rows @ to_null
        redraws = [_Redraw(self.leverage, direction, restricted) for direction in directions.T]
        errors = np.sqrt(np.diag(self.covariance))[which]
        to_exceed = cr1.statistic * cr1.restrictions * _TIE**2
        larger = 0
        for weights in self.weights.blocks(cells_per_weight=len(redraws)):
            wald = self._wald_statistics(redraws, weights, errors)
            larger += int(np.count_nonzero(wald > to_exceed))
        return replace(cr1, p_value=larger / self.weights.count)

    def _wald_statistics(self, redraws: list[_Redraw], weights: Array, errors: Array) -> Array:
        """b*'V*⁻b* for each draw. In units of `errors`, no effect's scale sways the inverse."""
        shifts = np.empty((len(weights), len(redraws)))
        scores = np.empty((len(weights), len(redraws), self.weights.clusters))
        for effect, redraw in enumerate(redraws):
            shifts[:, effect], scores[:, effect] = redraw(weights)
        shifts /= errors
        scores /= errors[:, None]
        covariances = (self.factor * scores) @ scores.mT
        inverses = np.linalg.pinv(covariances, hermitian=True)
        return np.asarray(np.einsum("bs,bst,bt->b", shifts, inverses, shifts))

    def band_of(self, positions: Array, level: float, rng: np.random.Generator) -> Band:
        """Each effect's own interval, at the level at which normal ones would all hold at once.

        That level is 1 − 2Φ(−c), where c is the `level` quantile of max_j |z_j|.
        """
        effects = self.effects[positions]
        covariance = self.covariance[np.ix_(positions, positions)]
        under_normal = uniform_critical_values(covariance, level, np.array(math.inf), rng)
        pointwise_level = 1 - float(two_sided_p(under_normal))
        contrasts = np.eye(len(self.effects))[positions]
        intervals = [self.interval(contrast, pointwise_level) for contrast in contrasts]
        low = np.array([interval.low for interval in intervals])
        high = np.array([interval.high for interval in intervals])
        longer_sides = np.maximum(high - effects, effects - low)
        critical_values = longer_sides / np.sqrt(np.diag(covariance))
        return Band(critical_value=float(critical_values.max()), low=low, high=high)


def _last_accepted(p_value: Callable[[float], float], side: int, alpha: float) -> float:
    """The t on one side of zero at which the test begins to reject, by doubling, then halving."""
    inside = 0.0
    outside = float(side)
    while p_value(outside) > alpha:
        inside = outside
        outside = 2 * outside
        if abs(outside) > _FARTHEST:
            return side * math.inf
    while abs(outside - inside) > _END_PRECISION * max(1, abs(outside)):
        middle = (inside + outside) / 2
        if p_value(middle) > alpha:
            inside = middle
        else:
            outside = middle
    return inside


@dataclass(frozen=True, eq=False, kw_only=True)
class Wild(UsesLeverage):
    """CR1's errors, or HC1's without clusters, with intervals that invert the bootstrap's test."""

    reps: int

    def describe(self) -> ErrorDescription:
        draws = self.reps
        if self.clusters:
            draws = WildWeights(clusters=self.clusters[0].factor.size, reps=self.reps).count
        return ErrorDescription(Method.WILD, self.clustering, draws=draws)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        hat = self.hat(fit)
        rows = len(fit.residuals)
        clusters = hat.leverage.cluster_count
        freedom = self.residual_freedom(fit)
        if self.clusters:
            ways = [self.clusters[0].factor]
            covariance = sandwich.cluster_covariance(fit, effects, ways, freedom).covariance
        else:
            covariance = sandwich.robust_covariance(fit, freedom)
        seed = int(rng.integers(2**63))
        return WildUncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=clusters - 1,
            clustered=True,
            notes=hat.notes,
            leverage=hat.leverage,
            weights=WildWeights(clusters=clusters, reps=self.reps, seed=seed),
            factor=clusters / (clusters - 1) * (rows - 1) / freedom,
        )
