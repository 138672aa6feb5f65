"""Simulated designs with an effect around one site or several."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from didspec.backends.shared.simulated_panels import uneven_shares
from didspec.columns import Column
from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spatial.geometry import nearest_two
from didspec.spec.schema import SampleSize, Whole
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
    [
        (35.20, -80.85),
        (35.26, -80.78),
        (35.14, -80.76),
        (35.29, -80.90),
        (35.11, -80.91),
        (35.215, -80.825),
    ]
)
OPENINGS = np.array(
    ["2013-03-01", "2014-07-15", "2015-01-10", "2016-05-20", "2017-02-01", "2015-09-30"],
    "datetime64[D]",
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
        blocks = combine(
            [factorize(year), *(factorize(np.floor(axis * 1000)) for axis in places.T)]
        )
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


Spread = Annotated[float, Field(ge=0, le=1e6)]
_NEAR, _SITE_EFFECT = 0.5, -0.1


class ManySites(SimulatedDesign):
    """Sales within a mile of sites that open in different years. The mean effect is −0.1 out to half a mile.

    `true_effect` leaves out each site's random part, so the truth is the mean over all sites that might be drawn.
    """

    name = "many_sites"
    n: SampleSize = 12_000
    sites: Annotated[Whole, Field(ge=1, le=100_000)] = 30
    periods: Annotated[Whole, Field(ge=4, le=1_000)] = 10
    largest: Annotated[float, Field(ge=0, lt=1)] = (
        0.0  # the largest site's share of the rows; 0 makes all equal
    )
    level_by_date: float = (
        0.0  # how much higher a site's inner ring stands for each year later that it opens
    )
    level_sd: Spread = 0.0  # of the inner rings' own levels
    gradient_sd: Spread = (
        0.0  # of the sites' own slopes over distance, which also rise with their dates
    )
    effect_sd: Spread = 0.0
    growth: float = 0.0  # of the effect, in each year since the opening
    by_cohort: float = 0.0  # its change for each year later that a site opens

    def columns(self, rng: np.random.Generator) -> Columns:
        n, count = self.n, self.sites
        site = rng.choice(count, n, p=uneven_shares(count, self.largest))
        dist, year, x = np.sqrt(rng.random(n)), rng.integers(0, self.periods, n), rng.normal(size=n)
        opened = 2 + np.arange(count) % (self.periods - 3)
        lateness, since, near = opened - opened.mean(), year - opened[site], dist <= _NEAR
        level = self.level_by_date * lateness + rng.normal(0, self.level_sd, count)
        slope = self.gradient_sd * (rng.normal(size=count) + lateness / 2)
        effect = near * (
            _SITE_EFFECT + self.growth * np.maximum(since, 0) + self.by_cohort * lateness[site]
        )
        own_effect = near * rng.normal(0, self.effect_sd, count)[site]
        market = rng.normal(0, 0.3, count)[:, None] + rng.normal(
            0.03, 0.03, (count, self.periods)
        ).cumsum(axis=1)
        y = (
            12
            + market[site, year]
            + near * level[site]
            + slope[site] * dist
            + 0.1 * x
            + rng.normal(0, 0.2, n)
        )
        return {
            "y": y + (since >= 0) * (effect + own_effect),
            "dist": dist,
            "site": site + 1,
            "year": year + 2001,
            "post": since >= 0,
            "years_open": since,
            "x": x,
            "true_effect": effect,
            "exposed": since >= 0,
        }


class Resales(SimulatedDesign):
    """Homes near one site, each sold once before it opens and once after. Those within half a mile resell sooner."""

    name = "resales"
    n: SampleSize = 4_000
    inflation: float = 0.04

    def columns(self, rng: np.random.Generator) -> Columns:
        homes = self.n // 2
        dist = np.tile(np.sqrt(rng.random(homes)), 2)
        near, post = dist <= _NEAR, np.repeat([0, 1], homes)
        wait = rng.binomial(5, np.where(near, 0.4, 0.55))
        year, effect = np.where(post, 2010 + wait, 2009 - wait), near * _SITE_EFFECT
        level = 12 + np.tile(rng.normal(0, 0.4, homes), 2) + self.inflation * (year - 2010)
        return {
            "y": level + post * effect + rng.normal(0, 0.12, 2 * homes),
            "dist": dist,
            "id": np.tile(np.arange(1, homes + 1), 2),
            "year": year,
            "post": post,
            "true_effect": effect,
            "exposed": post,
        }


class LocalShocks(SimulatedDesign):
    """Sales over a square 16 miles wide with one site at (0, 0). The effect reaches half a mile."""

    name = "local_shocks"
    n: SampleSize = 150_000
    shock: Spread = 0.05  # of the change in prices, which places within about a quarter mile share
    effect: float = _SITE_EFFECT
    uneven: bool = False  # some neighbourhoods are several times as dense as others

    def columns(self, rng: np.random.Generator) -> Columns:
        from scipy.ndimage import gaussian_filter

        places = rng.uniform(-8, 8, (self.n * (4 if self.uneven else 1), 2))
        if self.uneven:
            density = np.exp(np.sin(places[:, 0] * 0.9 + 0.3) * np.cos(places[:, 1] * 0.7))
            places = places[
                rng.choice(len(places), self.n, replace=False, p=density / density.sum())
            ]
        smooth = gaussian_filter(rng.normal(size=(320, 320)), 3.5, mode="wrap")
        field = (smooth / smooth.std())[tuple(((places + 8) * 20).astype(int).T)]
        post, effect = rng.integers(0, 2, self.n), self.effect * (np.hypot(*places.T) <= _NEAR)
        y = 12 + post * (0.05 + effect + self.shock * field) + rng.normal(0, 0.1, self.n)
        return {
            "y": y,
            "east": places[:, 0],
            "north": places[:, 1],
            "post": post,
            "true_effect": effect,
            "exposed": post,
        }


DESIGNS = (Disc, Plants, ManySites, Resales, LocalShocks)
