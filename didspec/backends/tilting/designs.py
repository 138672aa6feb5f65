"""Simulated designs whose effect varies over a square."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize, Whole
from didspec.stats.arrays import Array


def bump_effect(l1: Array, l2: Array) -> Array:
    return np.asarray(np.exp(-(l1**2 + l2**2) / 2) / (2 * np.pi))


def wave_effect(l1: Array, l2: Array) -> Array:
    return np.asarray(1 + np.sin(2 * l1) * l2 / 2)


class SquareDesign(SimulatedDesign):
    """Rows lie on the square from 0 to 2 in l1 and l2.

    Each has an effect, whether or not it is treated.
    """


class Area(SquareDesign):
    """Cohen and Yang's design: treated inside an area, in the later half of the rows.

    x has variance 3.
    """

    name = "gipt"
    n: SampleSize = 600

    def columns(self, rng: np.random.Generator) -> Columns:
        n = self.n
        l1, l2 = rng.uniform(0, 2, (2, n))
        x = rng.normal(0, np.sqrt(3), n)
        inside = l1 + l2 / 4 > 1.25
        later = np.arange(n) >= n / 2
        d = inside & later
        effect = bump_effect(l1, l2)
        y = d * effect + 0.2 * x + rng.normal(size=n)
        return {
            "y": y,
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
        n = self.n
        l1, l2 = rng.uniform(0, 2, (2, n))
        z = rng.normal(size=n)
        d = rng.logistic(size=n) < 0.8 * z - 0.5
        effect = wave_effect(l1, l2)
        y = d * effect + 2 * z + rng.normal(size=n)
        return {
            "y": y,
            "d": d,
            "x": z + self.shift,
            "l1": l1,
            "l2": l2,
            "true_effect": effect,
            "exposed": d,
        }


class Neighbourhoods(SquareDesign):
    """A square of 36 neighbourhoods, with a constant effect of 1 unless `wave` is set."""

    name = "gipt_map"
    n: SampleSize = 3_000
    slope: float = 0.0  # of the outcome, and of the treatment's log odds, from west to east
    shock: Annotated[float, Field(ge=0, le=1e6)] = 0.0  # of each arm in each neighbourhood
    wave: bool = False

    def treatment(self, rng: np.random.Generator, x: Array, l1: Array, area: Array) -> Array:
        log_odds = 0.5 * x + self.slope * (l1 - 1)
        return np.asarray(rng.logistic(size=self.n) < log_odds)

    def columns(self, rng: np.random.Generator) -> Columns:
        l1, l2 = rng.uniform(0, 2, (2, self.n))
        x = rng.normal(size=self.n)
        from_west = (l1 * 3).astype(int)
        from_south = (l2 * 3).astype(int)
        area = from_west * 6 + from_south
        d = self.treatment(rng, x, l1, area)
        effect = wave_effect(l1, l2) if self.wave else np.ones(self.n)
        shocks = rng.normal(0, self.shock, (36, 2))
        noise = shocks[area, d.astype(int)] + rng.normal(size=self.n)
        y = d * effect + x + self.slope * l1 + noise
        return {
            "y": y,
            "d": d,
            "x": x,
            "l1": l1,
            "l2": l2,
            "area": area + 1,
            "true_effect": effect,
            "exposed": d,
        }


class TreatedNeighbourhoods(Neighbourhoods):
    """The same square, where some whole neighbourhoods are treated at random."""

    name = "gipt_areas"
    treated: Annotated[Whole, Field(ge=1, le=35)] = 14

    def treatment(self, rng: np.random.Generator, x: Array, l1: Array, area: Array) -> Array:
        treated_areas = rng.permutation(36) < self.treated
        return np.asarray(treated_areas[area])


class AreaOverTime(SquareDesign):
    """The east is treated in the later period, and all rows share a trend."""

    name = "gipt_did"
    n: SampleSize = 3_000
    trend: float = 0.5
    effect: float = 0.0

    def columns(self, rng: np.random.Generator) -> Columns:
        l1, l2 = rng.uniform(0, 2, (2, self.n))
        post = rng.integers(0, 2, self.n)
        x = rng.normal(0.3 * post)
        inside = l1 > 1
        effect = self.effect * wave_effect(l1, l2)
        d = inside * post
        y = d * effect + x + 0.4 * inside + 0.3 * l2 + self.trend * post + rng.normal(size=self.n)
        return {
            "y": y,
            "d": d,
            "inside": inside,
            "post": post,
            "x": x,
            "l1": l1,
            "l2": l2,
            "true_effect": effect,
            "exposed": d,
        }


DESIGNS = (Area, Confounded, Neighbourhoods, TreatedNeighbourhoods, AreaOverTime)
