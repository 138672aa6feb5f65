"""Simulated designs whose effect varies over a square."""

from __future__ import annotations

import numpy as np

from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize
from didspec.stats.arrays import Array


def bump_effect(l1: Array, l2: Array) -> Array:
    return np.asarray(np.exp(-(l1**2 + l2**2) / 2) / (2 * np.pi))


def wave_effect(l1: Array, l2: Array) -> Array:
    return np.asarray(1 + np.sin(2 * l1) * l2 / 2)


class SquareDesign(SimulatedDesign):
    """Rows lie on the square from 0 to 2 in l1 and l2, and each has an effect whether or not it is treated."""


class Area(SquareDesign):
    """Cohen and Yang's design: treated inside an area, in the later half of the rows. x has variance 3."""

    name = "gipt"
    n: SampleSize = 600

    def columns(self, rng: np.random.Generator) -> Columns:
        n = self.n
        (l1, l2), x = rng.uniform(0, 2, (2, n)), rng.normal(0, np.sqrt(3), n)
        d, effect = (l1 + l2 / 4 > 1.25) & (np.arange(n) >= n / 2), bump_effect(l1, l2)
        return {
            "y": d * effect + 0.2 * x + rng.normal(size=n),
            "d": d,
            "x": x,
            "l1": l1,
            "l2": l2,
            "true_effect": effect,
            "exposed": d,
        }


class Confounded(SquareDesign):
    """x moves both the treatment and the outcome."""

    name = "gipt_confounded"
    n: SampleSize = 2_000
    shift: float = 0.0  # the mean of x

    def columns(self, rng: np.random.Generator) -> Columns:
        n, shift = self.n, self.shift
        (l1, l2), z = rng.uniform(0, 2, (2, n)), rng.normal(size=n)
        d, effect = rng.logistic(size=n) < 0.8 * z - 0.5, wave_effect(l1, l2)
        return {
            "y": d * effect + 2 * z + rng.normal(size=n),
            "d": d,
            "x": z + shift,
            "l1": l1,
            "l2": l2,
            "true_effect": effect,
            "exposed": d,
        }


DESIGNS = (Area, Confounded)
