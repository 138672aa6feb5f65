"""Placebos for a regression: untreated clusters get the treated clusters' paths."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos, StandIns
from didspec.backends.base.request import Options, ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.shared.panel.implied import panel_factors
from didspec.language import tree
from didspec.results import Estimate
from didspec.stats.factors import Factor, combine

_MOST_PATH_CELLS = 50_000_000


def _clusters_and_periods(sample: Sample, d: tree.Node) -> tuple[tree.Node, Factor]:
    """The coarsest clusters, and periods, within whose cells the treatment is constant."""
    roles, factors, treatment = sample.request.roles, panel_factors(sample), sample.numbers(d)
    units = [*ways_of(roles.get("cluster")), *ways_of(roles.get("unit")), *factors.groups]
    binary = [
        part.value
        for term in sample.request.covariates
        for part in term
        if sample.factor(part.value).size == 2
    ]
    periods = [
        Factor.constant(len(sample)),
        *map(sample.factor, [*factors.periods, *factors.groups, *binary]),
    ]
    for unit in units:
        clusters = sample.factor(unit)
        for period in periods if (clusters.sums(treatment != 0) == 0).any() else ():
            cells = combine([clusters, period])
            crossed = period.size == 1 or cells.size > max(clusters.size, period.size)
            if (
                crossed
                and clusters.size * period.size <= _MOST_PATH_CELLS
                and not cells.varies(treatment).any()
            ):
                return unit, period
    raise NoRoom(
        "they need clusters or units that are never treated, and a treatment that is constant in each in a period"
    )


def swapped_paths(
    sample: Sample[Options], d: tree.Node, leading: Callable[[Sample[Options], Context], Estimate]
) -> Placebos:
    (unit, periods), treatment = _clusters_and_periods(sample, d), sample.numbers(d)
    clusters, name = sample.factor(unit), sample.request.name(unit)
    ever = clusters.sums(treatment != 0) > 0
    stand_ins = StandIns(np.flatnonzero(~ever), np.flatnonzero(ever), f"values of {name}")
    paths = np.full((clusters.size, periods.size), np.nan)
    paths[clusters.codes, periods.codes] = treatment
    # In a period that a treated cluster misses, it keeps its last value.
    last_seen = np.maximum.accumulate(np.where(np.isnan(paths), 0, np.arange(periods.size)), axis=1)
    paths, treated = (
        np.nan_to_num(np.take_along_axis(paths, last_seen, axis=1)),
        ever[clusters.codes],
    )
    markers = [
        node
        for node, column in sample.columns.items()
        if node != d and np.array_equal(column.values, treated)
    ]
    untreated, cluster, period = (
        sample.drop(treated, "treated"),
        clusters.codes[~treated],
        periods.codes[~treated],
    )

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        chosen, models = stand_ins.draw(number, rng)
        source = np.arange(clusters.size)
        source[chosen] = models
        values = {
            d: paths[source[cluster], period],
            **dict.fromkeys(markers, ever[source[cluster]]),
        }
        return Placebo(leading(untreated.with_values(values), context))

    how = (
        f"The treated values of {name} are left out, and {stand_ins.count:,} of the others get their paths "
        "of treatment."
    )
    return Placebos(how=how, run=run, distinct=stand_ins.distinct)
