"""The true bounds and effects, for the groups and periods as the formula forms them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.bracket.designs import BracketDesign
from didspec.backends.bracket.groups import SIDES, form_groups
from didspec.backends.bracket.numerics.bounds import bounds, differences
from didspec.backends.bracket.options import BracketOptions
from didspec.results import Result
from didspec.stats.arrays import Array

_END_OF_TERM = {"lower": 0, "lower_median": 0, "upper": 1, "upper_median": 1}


def scorer(population: Population[BracketOptions]) -> Scorer:
    population.design_as(BracketDesign)
    groups = form_groups(population.sample)
    population, options = replace(population, sample=groups.sample), groups.sample.options
    treated = (groups.side == 0) & (groups.periods.codes >= groups.start)
    holds = not population.true("exposed")[~treated].any()
    population.require(
        holds, "the controls, and the periods before start, are untreated", options.treated[0].span
    )

    def cell_means(name: str) -> Array:
        sums = groups.cells.sums(population.weights * population.true(name))
        return np.asarray(sums / groups.cells.sums(population.weights)).reshape(3, -1)

    periods, effects = groups.period_values[groups.start :], cell_means("true_effect")
    dids = differences(np.diff(cell_means("true_mean") + effects))[:, groups.start - 1 :]
    room = options.slack * np.outer(np.arange(1, len(periods) + 1), [-1, 1])
    ends_at = dict(zip(periods, np.column_stack(bounds(dids)) + room, strict=True))
    effect_at = dict(zip(periods, effects[0, groups.start :], strict=True))
    # Plain DID has the effect for its target only against a control whose trend is parallel.
    biased = [
        f"DID against {name}"
        for name, changes in zip(SIDES[1:], dids, strict=True)
        if options.controls or not np.allclose(changes.cumsum(), effects[0, groups.start :])
    ]
    # Controls chosen from each sample have bounds of their own.
    known_bounds = not options.controls

    def scores(result: Result) -> Iterator[Score]:
        for row in result.estimates:
            if known_bounds and row.term in _END_OF_TERM and row.at is not None:
                truth = ends_at[row.at][_END_OF_TERM[row.term]]
                yield Score(name=f"{row.term} at {row.at}", truth=truth, estimate=row.estimate)
        if "comparison" not in result.exhibits:
            return
        for line in result.tables["comparison"].itertuples():
            name, low, high = f"{line.method} at {line.period}", line.conf_low, line.conf_high
            if line.method not in biased:
                yield Score(
                    name=name,
                    truth=effect_at[line.period],
                    estimate=line.estimate,
                    low=low,
                    high=high,
                )
            if known_bounds and line.method == "set":
                lower, upper = ends_at[line.period]
                yield Score(
                    name=f"{name}, for the whole set",
                    truth=np.nan,
                    low=low,
                    high=high,
                    covered=(lower, upper),
                )

    return scores
