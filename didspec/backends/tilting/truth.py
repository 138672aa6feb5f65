"""The true values of ipt and gipt: the mean effect over all rows, and around each target."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.tilting.designs import SquareDesign
from didspec.backends.tilting.numerics.local_tilting import squared_distances
from didspec.backends.tilting.options import GiptOptions, TermOptions, TiltingOptions
from didspec.results import Result
from didspec.spatial.geometry import embed
from didspec.stats.arrays import Array, divide

_SMOOTHED_ROWS = 20_000
_NEIGHBOURS = 20


def _affected(population: Population[TermOptions]) -> Population[TermOptions]:
    """The rows that the effect is averaged over: all of them, or those inside the area."""
    population.design_as(SquareDesign)
    sample, roles = population.sample, population.sample.request.roles
    parts = [roles["treat"]] if "treat" in roles else [roles["group"], roles["post"]]
    holds = np.array_equal(
        np.prod([sample.numbers(part) for part in parts], axis=0), population.true("exposed")
    )
    population.require(holds, "treat is its own treatment, d", parts[0].span)
    return (
        population
        if "treat" in roles
        else replace(population, sample=sample.drop(sample.numbers(parts[0]) == 0, "outside"))
    )


def ipt_scorer(population: Population[TiltingOptions]) -> Scorer:
    population = _affected(population)
    truth = np.average(population.true("true_effect"), weights=population.weights)
    return lambda result: [Score.of("ate", result.estimates, truth)]


def gipt_scorer(population: Population[GiptOptions]) -> Scorer:
    """Errors are against the effect at the point, and coverage is of the smoothed effect."""
    population = _affected(population)
    effect, options = population.true("true_effect"), population.sample.options
    unit = options.distance_unit
    points = embed(np.column_stack([population.sample.numbers(node) for node in options.loc]), unit)
    nearby = KDTree(points)
    terms = np.column_stack([population.weights * effect, population.weights])[:_SMOOTHED_ROWS]

    def smoothed_at(targets: Array, bandwidth: float) -> Array:
        sums = np.vstack(
            [
                np.exp(
                    -0.25 / bandwidth**2 * squared_distances(block, points[:_SMOOTHED_ROWS], unit)
                )
                @ terms
                for block in np.array_split(targets, 1 + len(targets) // 20)
            ]
        )
        return divide(sums[:, 0], sums[:, 1])

    def scores(result: Result) -> Iterator[Score]:
        table, (*rows, average) = result.exhibits["targets"].columns, result.estimates
        solved = np.array([row.estimate is not None for row in rows])
        places = np.array([table[f"at_{node}"] for node in options.loc], dtype=float).T[solved]
        targets = embed(places, unit)
        at_point = effect[nearby.query(targets, _NEIGHBOURS)[1]].mean(axis=1)
        smoothed = smoothed_at(targets, float(result.diagnostics["bandwidth"] or 0))
        local = Score.of(
            "GIPT, effect at each target",
            [row for row in rows if row.estimate is not None],
            at_point,
        )
        yield replace(local, covered=(smoothed, smoothed), places=places, rival="GIPT")
        others = result.exhibits["comparison"].columns
        for name, value in list(zip(others["method"], others["estimate"], strict=True))[1:]:
            yield Score(
                name=f"{name}, effect at each target",
                truth=at_point,
                estimate=value,
                rival=str(name),
            )
        low, high = (np.array(table[end], dtype=float)[solved] for end in ("band_low", "band_high"))
        yield Score(name="uniform band", truth=smoothed, low=low, high=high, jointly=True)
        yield Score.of("aate", [average], smoothed.mean())

    return scores
