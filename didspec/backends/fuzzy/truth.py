"""The true values of fuzzy and lqte."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.fuzzy.comparisons import pair_up
from didspec.backends.fuzzy.designs import (
    ManyGroups,
    Scores,
    TwoGroups,
    switchers_effect,
    switchers_quantile_effect,
)
from didspec.backends.fuzzy.options import FuzzyOptions, LqteOptions, SwitcherOptions
from didspec.results import Result

_DIFFERENCES = ("did_minus_tc", "did_minus_cic", "tc_minus_cic")


def _require_the_designs_switchers(population: Population[SwitcherOptions]) -> None:
    population.design_as(TwoGroups)
    sample, request, d = population.sample, population.sample.request, population.sample.options.d
    population.require(not sample.options.placebo, "the model is no placebo", request.at("placebo"))
    population.require(
        not sample.options.numerator, "whole ratios are reported", request.at("numerator")
    )
    population.require(
        np.array_equal(sample.numbers(d), population.true("d")), "the treatment is d", d.span
    )
    whole = not sample.dropped and np.ptp(population.weights) == 0
    population.require(whole, "every row is used, with the same weight", request.at("weights"))
    paired, cell = pair_up(sample), 2 * population.true("g") + population.true("t")
    holds = not paired.sample.dropped and all(
        np.all(cell[rows] == index)
        for comparison in paired.comparisons
        for index, rows in enumerate(comparison.cells)
    )
    population.require(holds, "g = 1 is the treated group and t = 1 the later period", request.span)


def fuzzy_scorer(population: Population[FuzzyOptions]) -> Scorer:
    options = population.sample.options
    if isinstance(population.design, Scores | ManyGroups):
        plain = np.array_equal(population.sample.numbers(options.d), population.true("d"))
        population.require(
            plain and not (options.placebo or options.numerator),
            "d's effect is estimated",
            options.d.span,
        )
        effect = float(population.true("true_effect")[0])
    else:
        _require_the_designs_switchers(population)
        effect = switchers_effect()

    def scores(result: Result) -> Iterator[Score]:
        rows = {row.term: row for row in result.estimates}
        for term, row in rows.items():
            yield Score.of(term, [row], 0.0 if term in _DIFFERENCES else effect)

    return scores


def lqte_scorer(population: Population[LqteOptions]) -> Scorer:
    _require_the_designs_switchers(population)
    effect_at = cache(switchers_quantile_effect)
    return lambda result: [
        Score.of(f"lqte at {row.at}", [row], effect_at(row.at)) for row in result.estimates
    ]
