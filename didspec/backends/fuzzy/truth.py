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


def fuzzy_scorer(population: Population[FuzzyOptions]) -> Scorer:
    options = population.sample.options
    if isinstance(population.design, Scores | ManyGroups):
        reports_effect = not options.placebo and not options.numerator
        estimates_effect = _treatment_is_d(population) and reports_effect
        population.require(estimates_effect, "d's effect is estimated", options.d.span)
        effect = float(population.true("true_effect")[0])
    else:
        _require_the_designs_switchers(population)
        effect = switchers_effect()

    def scores(result: Result) -> Iterator[Score]:
        for row in result.estimates:
            truth = 0.0 if row.term in _DIFFERENCES else effect
            yield Score.of(row.term, [row], truth)

    return scores


def lqte_scorer(population: Population[LqteOptions]) -> Scorer:
    _require_the_designs_switchers(population)
    effect_at = cache(switchers_quantile_effect)

    def scores(result: Result) -> list[Score]:
        return [Score.of(f"lqte at {row.at}", [row], effect_at(row.at)) for row in result.estimates]

    return scores


def _require_the_designs_switchers(population: Population[SwitcherOptions]) -> None:
    population.design_as(TwoGroups)
    sample = population.sample
    request = sample.request
    options = sample.options
    population.require(not options.placebo, "the model is no placebo", request.at("placebo"))
    population.require(not options.numerator, "whole ratios are reported", request.at("numerator"))
    population.require(_treatment_is_d(population), "the treatment is d", options.d.span)
    whole = not sample.dropped and np.ptp(population.weights) == 0
    population.require(whole, "every row is used, with the same weight", request.at("weights"))
    condition = "g = 1 is the treated group and t = 1 the later period"
    population.require(_has_the_designs_cells(population), condition, request.span)


def _treatment_is_d(population: Population[SwitcherOptions]) -> bool:
    sample = population.sample
    return np.array_equal(sample.numbers(sample.options.d), population.true("d"))


def _has_the_designs_cells(population: Population[SwitcherOptions]) -> bool:
    paired = pair_up(population.sample)
    true_cell = 2 * population.true("g") + population.true("t")
    if paired.sample.dropped:
        return False
    for comparison in paired.comparisons:
        for cell, rows in enumerate(comparison.cells):
            if np.any(true_cell[rows] != cell):
                return False
    return True
