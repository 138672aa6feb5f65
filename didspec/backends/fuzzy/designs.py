"""Simulated fuzzy designs."""

from __future__ import annotations

import numpy as np

from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize
from didspec.stats.arrays import Array


class TwoGroups(SimulatedDesign):
    """Y(d) = d + G + T + U_d and D = 1{V ≥ 1 − GT}, with cov(U₀, V) = 0.5 and cov(U₁, V) = −0.5."""

    name = "fuzzy"
    n: SampleSize = 1_600

    def columns(self, rng: np.random.Generator) -> Columns:
        n = self.n
        g, t = rng.integers(0, 2, (2, n))
        untreated, treated, v = np.linalg.cholesky([[1, 0, 0.5], [0, 1.2, -0.5], [0.5, -0.5, 1]]) @ rng.normal(
            size=(3, n)
        )
        d = v >= 1 - g * t
        return {"y": d + g + t + np.where(d, treated, untreated), "d": d, "g": g, "t": t}


def _switchers() -> tuple[Array, Array]:
    """Nodes and weights of V among the switchers, for whom it is between 0 and 1."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    density = weights * np.exp(-(((nodes + 1) / 2) ** 2) / 2)
    return (nodes + 1) / 2, density / density.sum()


def switchers_effect() -> float:
    """1 + E(U₁ − U₀ | V) = 1 − V, averaged over the switchers."""
    v, weights = _switchers()
    return float((1 - v) @ weights)


def switchers_quantile_effect(quantile: float) -> float:
    """Given V, U₀ is normal with mean V/2 and variance 0.75, and U₁ with mean −V/2 and variance 0.95."""
    from scipy import optimize, special

    v, weights = _switchers()

    def inverse(means: Array, variance: float) -> float:
        return float(optimize.brentq(lambda u: special.ndtr((u - means) / variance**0.5) @ weights - quantile, -40, 40))

    return 1 + inverse(-v / 2, 0.95) - inverse(v / 2, 0.75)


DESIGNS = (TwoGroups,)
