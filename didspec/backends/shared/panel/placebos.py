"""Placebos for any treatment column: untreated clusters get the treated clusters' paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos, StandIns
from didspec.backends.base.request import Options
from didspec.backends.base.sample import Sample
from didspec.language import tree
from didspec.results import Estimate
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine

_MOST_PATH_CELLS = 50_000_000  # 400 MB


@dataclass(frozen=True, eq=False)
class Paths:
    """Clusters, and periods within which each cluster's treatment is constant."""

    clusters: Factor
    periods: Factor
    noun: str  # for the clusters, as in "values of state"


def find_paths(
    sample: Sample, treatment: tree.Node, units: Sequence[tree.Node], periods: Sequence[tree.Node]
) -> Paths:
    """The first of these units that serves, with the first of these periods, or with none."""
    values = sample.numbers(treatment)
    candidates = [Factor.constant(len(sample)), *map(sample.factor, periods)]
    for unit in units:
        clusters = sample.factor(unit)
        if clusters.sums(values != 0).all():
            continue
        for period in candidates:
            cells = combine([clusters, period])
            crossed = period.size == 1 or cells.size > max(clusters.size, period.size)
            fits_in_memory = clusters.size * period.size <= _MOST_PATH_CELLS
            if crossed and fits_in_memory and not cells.varies(values).any():
                return Paths(clusters, period, f"values of {sample.request.name(unit)}")
    raise NoRoom(
        "they need clusters or units that are never treated, and a treatment that is constant in "
        "each in a period"
    )


def swapped_paths(
    sample: Sample[Options],
    treatment: tree.Node,
    paths: Paths,
    leading: Callable[[Sample[Options], Context], Estimate],
) -> Placebos:
    clusters = paths.clusters
    ever_treated = clusters.sums(sample.numbers(treatment) != 0) > 0
    stand_ins = StandIns(np.flatnonzero(~ever_treated), np.flatnonzero(ever_treated), paths.noun)
    table = _path_table(paths, sample.numbers(treatment))
    treated_rows = ever_treated[clusters.codes]
    # A covariate that marks the treated group must move with the treatment.
    markers = [
        node
        for node, column in sample.columns.items()
        if node != treatment and np.array_equal(column.values, treated_rows)
    ]
    untreated = sample.drop(treated_rows, "treated")
    cluster_of_row = clusters.codes[~treated_rows]
    period_of_row = paths.periods.codes[~treated_rows]

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        chosen, models = stand_ins.draw(number, rng)
        model_of_cluster = np.arange(clusters.size)
        model_of_cluster[chosen] = models
        model_of_row = model_of_cluster[cluster_of_row]
        values = dict.fromkeys(markers, ever_treated[model_of_row])
        values[treatment] = table[model_of_row, period_of_row]
        return Placebo(leading(untreated.with_values(values), context))

    how = (
        f"The treated {paths.noun} are left out, and {stand_ins.count:,} of the others get their "
        "paths of treatment."
    )
    return Placebos(how=how, run=run, distinct=stand_ins.distinct)


def _path_table(paths: Paths, treatment: Array) -> Array:
    """(cluster, period). In a period that a cluster misses, it keeps its last value."""
    table = np.full((paths.clusters.size, paths.periods.size), np.nan)
    table[paths.clusters.codes, paths.periods.codes] = treatment
    seen_at = np.where(np.isnan(table), 0, np.arange(paths.periods.size))
    last_seen = np.maximum.accumulate(seen_at, axis=1)
    return np.asarray(np.nan_to_num(np.take_along_axis(table, last_seen, axis=1)))
