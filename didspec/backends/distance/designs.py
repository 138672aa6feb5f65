"""Simulated designs with an effect around one site or several."""

from __future__ import annotations

import numpy as np

from didspec.columns import Column
from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spatial.geometry import nearest_two
from didspec.spec.schema import SampleSize
from didspec.stats.arrays import Array
from didspec.stats.factors import combine, factorize

EFFECT_REACH = 0.75


def ring_effect(distance: Array) -> Array:
    return np.where(distance <= EFFECT_REACH, 1.5 * np.exp(-2.3 * distance), 0.0)


def _disc(rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
    distance, angle = 1.5 * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    return distance, distance * np.cos(angle), distance * np.sin(angle)


class Disc(SimulatedDesign):
    """n units on a disc. The level varies with distance, and the trend does not."""

    name = "rings"
    n: SampleSize = 4_000
    panel: bool = False  # each unit is seen before and after

    def columns(self, rng: np.random.Generator) -> Columns:
        n, panel = self.n, self.panel
        unit = np.tile(np.arange(n), 2) if panel else np.arange(n)
        dist, east, north = (values[unit] for values in _disc(rng, n))
        post = np.repeat([0, 1], n) if panel else rng.integers(0, 2, n)
        level = 0.2 * dist + rng.normal(0, 0.3, n)[unit]
        effect = ring_effect(dist)
        y = level + post * (0.5 + effect) + rng.normal(0, 0.4, len(unit))
        return {
            "y": y,
            "dist": dist,
            "post": post,
            "id": unit + 1,
            "east": east,
            "north": north,
            "true_effect": effect,
            "exposed": post,
        }


# Latitude, longitude and opening day of the plants in specs/plants.csv.
PLANTS = np.array(
    [(35.20, -80.85), (35.26, -80.78), (35.14, -80.76), (35.29, -80.90), (35.11, -80.91), (35.215, -80.825)]
)
OPENINGS = np.array(
    ["2013-03-01", "2014-07-15", "2015-01-10", "2016-05-20", "2017-02-01", "2015-09-30"], "datetime64[D]"
)
PLANT_REACH, PLANT_EFFECT = 0.4, -0.1


class Plants(SimulatedDesign):
    """Sales within about a mile of six plants. Each block of about 350 feet has its own shock in each year."""

    name = "sites"
    n: SampleSize = 30_000

    def columns(self, rng: np.random.Generator) -> Columns:
        n = self.n
        plant = rng.integers(0, len(PLANTS), n)
        places = PLANTS[plant] + rng.uniform(-1, 1, (n, 2)) * (0.015, 0.018)
        day = np.datetime64("2009-01-01").astype(int) + rng.integers(0, 4_383, n)
        year = (day - day.min()) // 365
        nearest, miles, _ = nearest_two(places, PLANTS, "mi")
        effect = PLANT_EFFECT * (miles <= PLANT_REACH)
        blocks = combine([factorize(year), *(factorize(np.floor(axis * 1000)) for axis in places.T)])
        noise = rng.normal(0, 0.1, blocks.size)[blocks.codes] + rng.normal(0, 0.15, n)
        exposed = day >= OPENINGS.astype(int)[nearest]
        y = 12 + 0.1 * nearest + 0.05 * miles + 0.03 * year + effect * exposed + noise
        return {
            "y": y,
            "lat": places[:, 0],
            "lon": places[:, 1],
            "sale_date": Column(day * 1.0, "date"),
            "true_effect": effect,
            "exposed": exposed,
        }


DESIGNS = (Disc, Plants)
