"""Simulated fuzzy designs."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize, Whole
from didspec.stats.arrays import Array

# Of (U₀, U₁, V) in the published design.
_COVARIANCE = ((1, 0, 0.5), (0, 1.2, -0.5), (0.5, -0.5, 1))
# The integrands are smooth on [0, 1], so few nodes integrate them to rounding error.
_QUADRATURE_NODES = 20
# Wide enough to hold any quantile of U₀ or U₁.
_QUANTILE_RANGE = (-40, 40)


class TwoGroups(SimulatedDesign):
    """Y(d) = d + G + T + U_d and D = 1{V ≥ 1 − GT}, with cov(U₀, V) = 0.5 and cov(U₁, V) = −0.5."""

    name = "fuzzy"
    n: SampleSize = 1_600

    def columns(self, rng: np.random.Generator) -> Columns:
        g, t = rng.integers(0, 2, (2, self.n))
        independent = rng.normal(size=(3, self.n))
        untreated, treated, v = np.linalg.cholesky(_COVARIANCE) @ independent
        d = v >= 1 - g * t
        y = d + g + t + np.where(d, treated, untreated)
        return {"y": y, "d": d, "g": g, "t": t}


def _switchers() -> tuple[Array, Array]:
    """Nodes and weights of V among the switchers, for whom it is between 0 and 1."""
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    v = (nodes + 1) / 2
    density = weights * np.exp(-(v**2) / 2)
    return v, density / density.sum()


def switchers_effect() -> float:
    """1 + E(U₁ − U₀ | V) = 1 − V, averaged over the switchers."""
    v, weights = _switchers()
    return float((1 - v) @ weights)


def switchers_quantile_effect(quantile: float) -> float:
    """1 + the switchers' quantile of U₁ − their quantile of U₀.

    Given V, U₀ is normal with mean V/2 and variance 0.75, and U₁ with mean −V/2 and variance 0.95.
    """
    from scipy import optimize, special

    v, weights = _switchers()

    def quantile_of_mixture(means: Array, variance: float) -> float:
        def excess(u: float) -> float:
            share_below = special.ndtr((u - means) / variance**0.5) @ weights
            return float(share_below - quantile)

        return float(optimize.brentq(excess, *_QUANTILE_RANGE))

    return 1 + quantile_of_mixture(-v / 2, 0.95) - quantile_of_mixture(v / 2, 0.75)


class Scores(SimulatedDesign):
    """Two groups with whole-number scores.

    The treated group's rate rises from 0.2 to 0.55, and the effect is 2.
    """

    name = "fuzzy_scores"
    n: SampleSize = 8_000
    sd: Annotated[float, Field(gt=0, le=1e6)] = 7.0

    def columns(self, rng: np.random.Generator) -> Columns:
        g, t = rng.integers(0, 2, (2, self.n))
        d = rng.random(self.n) < 0.2 + 0.35 * g * t
        score = np.round(rng.normal(50, self.sd, self.n))
        y = score + 2 * d + g + 3 * t
        return {"y": y, "d": d, "g": g, "t": t, "true_effect": np.full(self.n, 2)}


class ManyGroups(SimulatedDesign):
    """People in groups, of which three in five raise their rate once.

    Takers have higher outcomes; the effect is 1.
    """

    name = "fuzzy_groups"
    n: SampleSize = 24_000
    groups: Annotated[Whole, Field(ge=3, le=100_000)] = 60
    periods: Annotated[Whole, Field(ge=2, le=100)] = 4
    rise: Annotated[float, Field(gt=0, le=0.7)] = 0.25
    shock: Annotated[float, Field(ge=0, le=1e6)] = 0.0  # of a group in a period
    # The growth of a rising group's weight for each unit of its level.
    drift: Annotated[float, Field(ge=-1, le=1)] = 0.0

    def columns(self, rng: np.random.Generator) -> Columns:
        cell = np.arange(self.n) % (self.groups * self.periods)
        group, period = np.divmod(cell, self.periods)
        start = self._starts()[group]
        level = rng.normal(size=self.groups)[group]
        reluctance = rng.random(self.n)
        initial_rate = rng.uniform(0.15, 0.3, self.groups)[group]
        d = reluctance < initial_rate + self.rise * (period >= start)
        shocks = rng.normal(0, self.shock, (self.groups, self.periods))[group, period]
        noise = rng.normal(size=self.n)
        ever_rises = start < self.periods
        return {
            "y": d + level + 0.3 * period + shocks - 2 * reluctance + noise,
            "d": d,
            "g": group + 1,
            "t": period + 1,
            "rises": period == start,
            "w": np.exp(self.drift * level * period * ever_rises),
            "true_effect": np.ones(self.n),
        }

    def _starts(self) -> Array:
        """The period in which each group's rate rises; one past the last if it never does."""
        block, place = np.divmod(np.arange(self.groups), 5)
        staggered = 1 + block % (self.periods - 1)
        return np.where(place < 3, staggered, self.periods)


DESIGNS = (TwoGroups, Scores, ManyGroups)
