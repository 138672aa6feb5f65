"""The true values of ipt and gipt: the mean effect over all rows, and around each target."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.tilting.designs import SquareDesign
from didspec.backends.tilting.locations import read_places
from didspec.backends.tilting.numerics.field import kernel_factor, squared_distances
from didspec.backends.tilting.options import GiptOptions, TermOptions, TiltingOptions
from didspec.results import Result
from didspec.spatial.geometry import embed
from didspec.stats.arrays import Array, divide

_SMOOTHED_ROWS = 20_000  # of the population; the true effect has no noise, so these are enough
_NEIGHBOURS = 20  # rows of the population, whose mean effect stands for that at a point
_BLOCK = 20  # targets, whose kernel is then 3 MB


def _affected(population: Population[TermOptions]) -> Population[TermOptions]:
    """The rows that the effect is averaged over: all of them, or those inside the area."""
    population.design_as(SquareDesign)
    sample = population.sample
    roles = sample.request.roles
    factors = [roles["treat"]] if "treat" in roles else [roles["group"], roles["post"]]
    treated = np.prod([sample.numbers(factor) for factor in factors], axis=0)
    is_true_treatment = np.array_equal(treated, population.true("exposed"))
    population.require(is_true_treatment, "treat is its own treatment, d", factors[0].span)
    if "treat" in roles:
        return population
    outside = sample.numbers(roles["group"]) == 0
    return replace(population, sample=sample.drop(outside, "outside"))


def ipt_scorer(population: Population[TiltingOptions]) -> Scorer:
    population = _affected(population)
    truth = np.average(population.true("true_effect"), weights=population.weights)
    return lambda result: [Score.of("ate", result.estimates, truth)]


class _TrueSurface:
    """The population's effects over the map. Targets are embedded."""

    def __init__(self, population: Population[GiptOptions]) -> None:
        options = population.sample.options
        self.unit = options.distance_unit
        self.effects = population.true("true_effect")
        points = embed(read_places(population.sample, options), self.unit)
        self.tree = KDTree(points)
        summands = np.column_stack([population.weights * self.effects, population.weights])
        self.points = points[:_SMOOTHED_ROWS]
        self.summands = summands[:_SMOOTHED_ROWS]

    def at_points(self, targets: Array) -> Array:
        _, neighbours = self.tree.query(targets, _NEIGHBOURS)
        return np.asarray(self.effects[neighbours].mean(axis=1))

    def smoothed(self, targets: Array, bandwidth: float) -> Array:
        """Σ w v τ / Σ w v, with w the kernel, v the rows' weights and τ their effects."""
        sums_by_block = []
        for block in np.array_split(targets, 1 + len(targets) // _BLOCK):
            exponents = kernel_factor(bandwidth) * squared_distances(block, self.points, self.unit)
            sums_by_block.append(np.exp(exponents, out=exponents) @ self.summands)
        sums = np.vstack(sums_by_block)
        return divide(sums[:, 0], sums[:, 1])


def gipt_scorer(population: Population[GiptOptions]) -> Scorer:
    """Errors are against the effect at the point, and coverage is of the smoothed effect."""
    population = _affected(population)
    surface = _TrueSurface(population)
    loc = population.sample.options.loc

    def scores(result: Result) -> Iterator[Score]:
        table = result.exhibits["targets"].columns
        *rows, average = result.estimates
        solved = np.array([row.estimate is not None for row in rows])
        solved_rows = [row for row in rows if row.estimate is not None]
        coordinates = np.array([table[f"at_{node}"] for node in loc], dtype=float)
        places = coordinates.T[solved]
        targets = embed(places, surface.unit)
        bandwidth = float(result.diagnostics["bandwidth"] or 0)
        at_points = surface.at_points(targets)
        smoothed = surface.smoothed(targets, bandwidth)
        local = Score.of("GIPT, effect at each target", solved_rows, at_points)
        yield replace(local, covered=(smoothed, smoothed), places=places, rival="GIPT")
        yield from _rivals(result, at_points)
        low = np.array(table["band_low"], dtype=float)[solved]
        high = np.array(table["band_high"], dtype=float)[solved]
        yield Score(name="uniform band", truth=smoothed, low=low, high=high, jointly=True)
        yield Score.of("aate", [average], smoothed.mean())

    return scores


def _rivals(result: Result, at_points: Array) -> Iterator[Score]:
    """The global estimators, as estimates of the effect at every target."""
    comparison = result.exhibits["comparison"].columns
    methods = comparison["method"][1:]  # the first is GIPT's own average
    estimates = comparison["estimate"][1:]
    for method, estimate in zip(methods, estimates, strict=True):
        name = f"{method}, effect at each target"
        yield Score(name=name, truth=at_points, estimate=estimate, rival=str(method))
