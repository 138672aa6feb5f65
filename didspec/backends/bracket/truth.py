"""The true bounds and effects, for the groups and periods as the formula forms them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.bracket.designs import BracketDesign
from didspec.backends.bracket.groups import Groups, form_groups
from didspec.backends.bracket.numerics.bounds import bounds, differences, widening
from didspec.backends.bracket.numerics.sides import SIDES, TREATED
from didspec.backends.bracket.options import BracketOptions
from didspec.results import Result, Scalar
from didspec.stats.arrays import Array

_END_OF_TERM = {"lower": 0, "lower_median": 0, "upper": 1, "upper_median": 1}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Truth:
    """Effects and bounds are by period."""

    effects: Mapping[Scalar, float]
    bounds: Mapping[Scalar, Array] | None  # controls chosen from each sample have their own
    biased_methods: Sequence[str]  # of the table `comparison`

    def scores(self, result: Result) -> Iterator[Score]:
        yield from self._of_bounds(result)
        if "comparison" in result.exhibits:
            yield from self._of_intervals(result)

    def _of_bounds(self, result: Result) -> Iterator[Score]:
        if self.bounds is None:
            return
        for row in result.estimates:
            if row.term in _END_OF_TERM and row.at is not None:
                truth = self.bounds[row.at][_END_OF_TERM[row.term]]
                yield Score(name=f"{row.term} at {row.at}", truth=truth, estimate=row.estimate)

    def _of_intervals(self, result: Result) -> Iterator[Score]:
        for line in result.tables["comparison"].itertuples():
            name = f"{line.method} at {line.period}"
            low = line.conf_low
            high = line.conf_high
            if line.method not in self.biased_methods:
                effect = self.effects[line.period]
                yield Score(name=name, truth=effect, estimate=line.estimate, low=low, high=high)
            if self.bounds is not None and line.method == "set":
                lower, upper = self.bounds[line.period]
                of_set = f"{name}, for the whole set"
                yield Score(name=of_set, truth=np.nan, low=low, high=high, covered=(lower, upper))


def scorer(population: Population[BracketOptions]) -> Scorer:
    population.design_as(BracketDesign)
    groups = form_groups(population.sample)
    population = replace(population, sample=groups.sample)
    options = groups.sample.options
    _require_untreated_controls(population, groups)

    effects = groups.cell_means(population.true("true_effect"), population.weights)
    untreated_means = groups.cell_means(population.true("true_mean"), population.weights)
    changes = np.diff(untreated_means + effects)
    dids = differences(changes)[:, groups.earlier_pairs :]
    treated_effects = effects[TREATED, groups.start :]
    periods = groups.period_values[groups.start :]

    # Plain DID has the effect for its target only against a control whose trend is parallel.
    biased_methods = []
    for name, control_dids in zip(SIDES[1:], dids, strict=True):
        if options.controls or not np.allclose(control_dids.cumsum(), treated_effects):
            biased_methods.append(f"DID against {name}")
    true_bounds: dict[Scalar, Array] | None = None
    if not options.controls:
        ends = np.column_stack(bounds(dids)) + widening(options.slack, len(periods))
        true_bounds = dict(zip(periods, ends, strict=True))
    true_effects: dict[Scalar, float] = dict(zip(periods, treated_effects, strict=True))
    return _Truth(effects=true_effects, bounds=true_bounds, biased_methods=biased_methods).scores


def _require_untreated_controls(population: Population[BracketOptions], groups: Groups) -> None:
    treated = (groups.side == TREATED) & (groups.periods.codes >= groups.start)
    holds = not population.true("exposed")[~treated].any()
    condition = "the controls, and the periods before start, are untreated"
    population.require(holds, condition, groups.sample.options.treated[0].span)
