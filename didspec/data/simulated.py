"""Built-in designs whose true effects are known."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from didspec.columns import Column
from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.stats.arrays import Array
from didspec.stats.factors import combine, factorize
from didspec.stats.geometry import nearest_two

Columns = dict[str, Array | Column]
EFFECT_REACH = 0.75


@dataclass(frozen=True)
class Design:
    draw: Callable[..., Columns]
    n: int
    options: Mapping[str, Any] = field(default_factory=dict)


def ring_effect(distance: Array) -> Array:
    return np.where(distance <= EFFECT_REACH, 1.5 * np.exp(-2.3 * distance), 0.0)


def _disc(rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
    distance, angle = 1.5 * np.sqrt(rng.random(n)), rng.uniform(0, 2 * np.pi, n)
    return distance, distance * np.cos(angle), distance * np.sin(angle)


def _rings(rng: np.random.Generator, n: int, panel: bool) -> Columns:
    """n units on a disc. The level varies with distance, and the trend does not."""
    unit = np.tile(np.arange(n), 2) if panel else np.arange(n)
    dist, east, north = (values[unit] for values in _disc(rng, n))
    post = np.repeat([0, 1], n) if panel else rng.integers(0, 2, n)
    level = 0.2 * dist + rng.normal(0, 0.3, n)[unit]
    effect = ring_effect(dist)
    y = level + post * (0.5 + effect) + rng.normal(0, 0.4, len(unit))
    return {"y": y, "dist": dist, "post": post, "id": unit + 1, "east": east, "north": north, "true_effect": effect}


# Latitude, longitude and opening day of the plants in specs/plants.csv.
PLANTS = np.array(
    [(35.20, -80.85), (35.26, -80.78), (35.14, -80.76), (35.29, -80.90), (35.11, -80.91), (35.215, -80.825)]
)
OPENINGS = np.array(
    ["2013-03-01", "2014-07-15", "2015-01-10", "2016-05-20", "2017-02-01", "2015-09-30"], "datetime64[D]"
)
PLANT_REACH, PLANT_EFFECT = 0.4, -0.1


def _sites(rng: np.random.Generator, n: int) -> Columns:
    """Sales within about a mile of six plants. Each block of about 350 feet has its own shock in each year."""
    plant = rng.integers(0, len(PLANTS), n)
    places = PLANTS[plant] + rng.uniform(-1, 1, (n, 2)) * (0.015, 0.018)
    day = np.datetime64("2009-01-01").astype(int) + rng.integers(0, 4_383, n)
    year = (day - day.min()) // 365
    nearest, miles, _ = nearest_two(places, PLANTS, "mi")
    effect = PLANT_EFFECT * (miles <= PLANT_REACH)
    blocks = combine([factorize(year), *(factorize(np.floor(axis * 1000)) for axis in places.T)])
    noise = rng.normal(0, 0.1, blocks.size)[blocks.codes] + rng.normal(0, 0.15, n)
    y = 12 + 0.1 * nearest + 0.05 * miles + 0.03 * year + effect * (day >= OPENINGS.astype(int)[nearest]) + noise
    return {
        "y": y,
        "lat": places[:, 0],
        "lon": places[:, 1],
        "sale_date": Column(day * 1.0, "date"),
        "true_effect": effect,
    }


def _fuzzy(rng: np.random.Generator, n: int) -> Columns:
    """Y(d) = d + G + T + U_d and D = 1{V ≥ 1 − GT}, with cov(U₀, V) = 0.5 and cov(U₁, V) = −0.5."""
    g, t = rng.integers(0, 2, (2, n))
    untreated, treated, v = np.linalg.cholesky([[1, 0, 0.5], [0, 1.2, -0.5], [0.5, -0.5, 1]]) @ rng.normal(size=(3, n))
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


BRACKET_EFFECTS = np.array([0, 2, 3, 1])
BRACKET_MEANS = {
    1: np.array([[3, 4, 2, 1], [10, 11, 9, 8], [4, 5, 3, 2]]),
    2: np.array([[3, 4, 0, 1], [10, 11, 10, 11], [4, 6, 2, 3]]),
}


def _bracket(rng: np.random.Generator, n: int, case: int) -> Columns:
    """n rows in each of four periods: 30% treated, 20% in a and 50% in b."""
    side = np.tile(np.searchsorted([0.3 * n - 0.5, 0.5 * n - 0.5], np.arange(n)), 4)
    period = np.repeat(np.arange(4), n)
    y = BRACKET_MEANS[case][side, period] + (side == 0) * BRACKET_EFFECTS[period] + rng.normal(size=4 * n)
    return {"y": y, "g": Column.from_codes(side, ("treated", "a", "b")), "t": period + 1}


def bump_effect(l1: Array, l2: Array) -> Array:
    return np.asarray(np.exp(-(l1**2 + l2**2) / 2) / (2 * np.pi))


def wave_effect(l1: Array, l2: Array) -> Array:
    return np.asarray(1 + np.sin(2 * l1) * l2 / 2)


def _gipt(rng: np.random.Generator, n: int) -> Columns:
    """Cohen and Yang's design: treated inside an area, in the later half of the rows. x has variance 3."""
    (l1, l2), x = rng.uniform(0, 2, (2, n)), rng.normal(0, np.sqrt(3), n)
    d, effect = (l1 + l2 / 4 > 1.25) & (np.arange(n) >= n / 2), bump_effect(l1, l2)
    return {"y": d * effect + 0.2 * x + rng.normal(size=n), "d": d, "x": x, "l1": l1, "l2": l2, "true_effect": effect}


def _gipt_confounded(rng: np.random.Generator, n: int, shift: float) -> Columns:
    """x moves both the treatment and the outcome."""
    (l1, l2), z = rng.uniform(0, 2, (2, n)), rng.normal(size=n)
    d, effect = rng.logistic(size=n) < 0.8 * z - 0.5, wave_effect(l1, l2)
    return {
        "y": d * effect + 2 * z + rng.normal(size=n),
        "d": d,
        "x": z + shift,
        "l1": l1,
        "l2": l2,
        "true_effect": effect,
    }


DESIGNS = {
    "rings": Design(_rings, 4_000, {"panel": False}),
    "sites": Design(_sites, 30_000),
    "fuzzy": Design(_fuzzy, 1_600),
    "bracket": Design(_bracket, 1_000, {"case": 1}),
    "gipt": Design(_gipt, 600),
    "gipt_confounded": Design(_gipt_confounded, 2_000, {"shift": 0.0}),
}


def draw(name: str, options: Mapping[str, Any], seed: Sequence[int]) -> dict[str, Column]:
    design = DESIGNS[name]
    drawn = design.draw(np.random.default_rng(seed), **{"n": design.n, **design.options, **options})
    return {key: value if isinstance(value, Column) else Column(value.astype(float)) for key, value in drawn.items()}


def as_dataset(columns: Mapping[str, Column], reading: Reading, description: str) -> Dataset:
    header, log = list(columns), Log()
    wanted = {name: columns[header[at]] for name, at in match_header(header, reading, log).items()}
    rows = np.arange(1, len(columns[header[0]].values) + 1)
    # The recipe is hashed, not the draws: their last digits can differ between machines.
    return Dataset(wanted, header, rows, log, description, hashlib.sha256(description.encode()).hexdigest())
