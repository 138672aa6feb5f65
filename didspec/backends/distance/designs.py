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

DISC_RADIUS = 1.5
EFFECT_REACH = 0.75


def ring_effect(distance: Array) -> Array:
    return np.where(distance <= EFFECT_REACH, 1.5 * np.exp(-2.3 * distance), 0.0)


class Disc(SimulatedDesign):
    """n units on a disc. The level varies with distance, and the trend does not."""

    name = "rings"
    n: SampleSize = 4_000
    panel: bool = False  # each unit is seen before and after

    def columns(self, rng: np.random.Generator) -> Columns:
        n = self.n
        radius = DISC_RADIUS * np.sqrt(rng.random(n))
        angle = rng.uniform(0, 2 * np.pi, n)
        east = radius * np.cos(angle)
        north = radius * np.sin(angle)
        if self.panel:
            unit = np.tile(np.arange(n), 2)
            post = np.repeat([0, 1], n)
        else:
            unit = np.arange(n)
            post = rng.integers(0, 2, n)
        dist = radius[unit]
        level = 0.2 * dist + rng.normal(0, 0.3, n)[unit]
        effect = ring_effect(dist)
        noise = rng.normal(0, 0.4, len(unit))
        return {
            "y": level + post * (0.5 + effect) + noise,
            "dist": dist,
            "post": post,
            "id": unit + 1,
            "east": east[unit],
            "north": north[unit],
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
PLANT_REACH = 0.4
PLANT_EFFECT = -0.1
_DEGREES_IN_A_MILE = (0.015, 0.018)  # roughly, of latitude and longitude at the plants
_BLOCKS_IN_A_DEGREE = 1000
_DAYS_IN_TWELVE_YEARS = 4_383


class Plants(SimulatedDesign):
    """Sales within about a mile of six plants.

    Each block of about 350 feet has its own shock in each year.
    """

    name = "sites"
    n: SampleSize = 30_000

    def columns(self, rng: np.random.Generator) -> Columns:
        n = self.n
        plant = rng.integers(0, len(PLANTS), n)
        places = PLANTS[plant] + rng.uniform(-1, 1, (n, 2)) * _DEGREES_IN_A_MILE
        first_day = np.datetime64("2009-01-01").astype(int)
        day = first_day + rng.integers(0, _DAYS_IN_TWELVE_YEARS, n)
        year = (day - day.min()) // 365
        nearest, miles, _ = nearest_two(places, PLANTS, "mi")
        effect = PLANT_EFFECT * (miles <= PLANT_REACH)
        block_axes = [factorize(np.floor(axis * _BLOCKS_IN_A_DEGREE)) for axis in places.T]
        block_years = combine([factorize(year), *block_axes])
        shocks = rng.normal(0, 0.1, block_years.size)
        noise = shocks[block_years.codes] + rng.normal(0, 0.15, n)
        exposed = day >= OPENINGS.astype(int)[nearest]
        level = 12 + 0.1 * nearest + 0.05 * miles + 0.03 * year
        return {
            "y": level + effect * exposed + noise,
            "lat": places[:, 0],
            "lon": places[:, 1],
            "sale_date": Column(day * 1.0, "date"),
            "true_effect": effect,
            "exposed": exposed,
        }


Spread = Annotated[float, Field(ge=0, le=1e6)]
_NEAR = 0.5
_SITE_EFFECT = -0.1


class ManySites(SimulatedDesign):
    """Sales within a mile of sites that open in different years.

    The mean effect is −0.1 out to half a mile. `true_effect` leaves out each site's random part,
    so the truth is the mean over all sites that might be drawn.
    """

    name = "many_sites"
    n: SampleSize = 12_000
    sites: Annotated[Whole, Field(ge=1, le=100_000)] = 30
    periods: Annotated[Whole, Field(ge=4, le=1_000)] = 10
    # The largest site's share of the rows; 0 makes all equal.
    largest: Annotated[float, Field(ge=0, lt=1)] = 0.0
    # How much higher a site's inner ring stands for each year later that it opens.
    level_by_date: float = 0.0
    level_sd: Spread = 0.0  # of the inner rings' own levels
    # Of the sites' own slopes over distance, which also rise with their dates.
    gradient_sd: Spread = 0.0
    effect_sd: Spread = 0.0
    growth: float = 0.0  # of the effect, in each year since the opening
    by_cohort: float = 0.0  # its change for each year later that a site opens

    def columns(self, rng: np.random.Generator) -> Columns:
        n = self.n
        site = rng.choice(self.sites, n, p=uneven_shares(self.sites, self.largest))
        dist = np.sqrt(rng.random(n))
        year = rng.integers(0, self.periods, n)
        x = rng.normal(size=n)
        near = dist <= _NEAR

        opening = 2 + np.arange(self.sites) % (self.periods - 3)
        lateness = opening - opening.mean()
        years_open = year - opening[site]
        exposed = years_open >= 0

        inner_level = self.level_by_date * lateness + rng.normal(0, self.level_sd, self.sites)
        slope = self.gradient_sd * (rng.normal(size=self.sites) + lateness / 2)
        grown = self.growth * np.maximum(years_open, 0)
        effect = near * (_SITE_EFFECT + grown + self.by_cohort * lateness[site])
        random_effect = near * rng.normal(0, self.effect_sd, self.sites)[site]

        market_start = rng.normal(0, 0.3, self.sites)
        market_steps = rng.normal(0.03, 0.03, (self.sites, self.periods))
        market = market_start[:, None] + market_steps.cumsum(axis=1)
        level = 12 + market[site, year] + near * inner_level[site] + slope[site] * dist
        untreated = level + 0.1 * x + rng.normal(0, 0.2, n)
        return {
            "y": untreated + exposed * (effect + random_effect),
            "dist": dist,
            "site": site + 1,
            "year": year + 2001,
            "post": exposed,
            "years_open": years_open,
            "x": x,
            "true_effect": effect,
            "exposed": exposed,
        }


class Resales(SimulatedDesign):
    """Homes near one site, each sold once before it opens and once after.

    Those within half a mile resell sooner.
    """

    name = "resales"
    n: SampleSize = 4_000
    inflation: float = 0.04

    def columns(self, rng: np.random.Generator) -> Columns:
        homes = self.n // 2
        dist = np.tile(np.sqrt(rng.random(homes)), 2)
        near = dist <= _NEAR
        post = np.repeat([0, 1], homes)
        wait = rng.binomial(5, np.where(near, 0.4, 0.55))
        year = np.where(post, 2010 + wait, 2009 - wait)
        effect = near * _SITE_EFFECT
        quality = np.tile(rng.normal(0, 0.4, homes), 2)
        level = 12 + quality + self.inflation * (year - 2010)
        return {
            "y": level + post * effect + rng.normal(0, 0.12, 2 * homes),
            "dist": dist,
            "id": np.tile(np.arange(1, homes + 1), 2),
            "year": year,
            "post": post,
            "true_effect": effect,
            "exposed": post,
        }


_HALF_WIDTH = 8  # of the square, in miles
_PIXELS_IN_A_MILE = 20


class LocalShocks(SimulatedDesign):
    """Sales over a square 16 miles wide with one site at (0, 0). The effect reaches half a mile."""

    name = "local_shocks"
    n: SampleSize = 150_000
    shock: Spread = 0.05  # of the change in prices, which places within about a quarter mile share
    effect: float = _SITE_EFFECT
    uneven: bool = False  # some neighbourhoods are several times as dense as others

    def columns(self, rng: np.random.Generator) -> Columns:
        places = self._places(rng)
        shocks = _smooth_shocks(rng, places)
        post = rng.integers(0, 2, self.n)
        east, north = places.T
        effect = self.effect * (np.hypot(east, north) <= _NEAR)
        change = 0.05 + effect + self.shock * shocks
        return {
            "y": 12 + post * change + rng.normal(0, 0.1, self.n),
            "east": east,
            "north": north,
            "post": post,
            "true_effect": effect,
            "exposed": post,
        }

    def _places(self, rng: np.random.Generator) -> Array:
        if not self.uneven:
            return rng.uniform(-_HALF_WIDTH, _HALF_WIDTH, (self.n, 2))
        candidates = rng.uniform(-_HALF_WIDTH, _HALF_WIDTH, (4 * self.n, 2))
        east, north = candidates.T
        density = np.exp(np.sin(east * 0.9 + 0.3) * np.cos(north * 0.7))
        chosen = rng.choice(len(candidates), self.n, replace=False, p=density / density.sum())
        return np.asarray(candidates[chosen])


def _smooth_shocks(rng: np.random.Generator, places: Array) -> Array:
    """Blurred white noise with a standard deviation of one, read at these places."""
    from scipy.ndimage import gaussian_filter

    side = 2 * _HALF_WIDTH * _PIXELS_IN_A_MILE
    blurred = gaussian_filter(rng.normal(size=(side, side)), 3.5, mode="wrap")
    field = blurred / blurred.std()
    pixels = ((places + _HALF_WIDTH) * _PIXELS_IN_A_MILE).astype(int)
    return np.asarray(field[pixels[:, 0], pixels[:, 1]])


DESIGNS = (Disc, Plants, ManySites, Resales, LocalShocks)
