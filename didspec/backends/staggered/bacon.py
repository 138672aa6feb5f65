"""The comparisons that two-way fixed effects is made of (Goodman-Bacon 2021)."""

from __future__ import annotations

import itertools

import numpy as np

from didspec.backends.staggered.study import Study
from didspec.results import Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, crosstab

_KINDS = (
    "treated against never treated",
    "earlier against later",
    "later against earlier",
    "treated against always treated",
)
_AGAINST_NEVER, _AGAINST_LATER, _AGAINST_EARLIER, _AGAINST_ALWAYS = range(len(_KINDS))


def decomposition(study: Study) -> Table:
    """Of a plain panel. Each cohort has a DiD against each other, while that one does not change.

    Its weight goes by n n' T₀ T₁: the two cohorts' sizes, and the periods before and from the
    start.
    """
    never = study.panel.clock.size
    sizes = np.bincount(study.panel.position_of(study.panel.start), minlength=never + 1)
    means = _mean_paths(study, sizes)
    weights = np.zeros(len(_KINDS))
    totals = np.zeros(len(_KINDS))
    for start, control_start in itertools.permutations(np.flatnonzero(sizes).tolist(), 2):
        if start in (0, never):
            continue
        if control_start > start:
            kind = _AGAINST_NEVER if control_start == never else _AGAINST_LATER
            first = 0
            end = control_start
        else:
            kind = _AGAINST_EARLIER if control_start else _AGAINST_ALWAYS
            first = control_start
            end = study.panel.clock.size
        gap = means[start] - means[control_start]
        did = gap[start:end].mean() - gap[first:start].mean()
        weight = float(sizes[start]) * sizes[control_start] * (start - first) * (end - start)
        weights[kind] += weight
        totals[kind] += weight * did
    return _table(weights, totals)


def _mean_paths(study: Study, sizes: Array) -> Array:
    """(start, period) mean outcomes; zero for a start that no unit has."""
    working = study.working
    outcome = working.sample.outcome
    if working.sample.weights is not None:
        outcome = outcome * working.sample.weights
    cohorts = Factor.of(working.position_of(working.row_start), len(sizes))
    sums = crosstab(cohorts, working.periods, outcome)
    if not isinstance(sums, np.ndarray):
        sums = sums.toarray()
    return np.asarray(sums / np.maximum(sizes, 1)[:, None])


def _table(weights: Array, totals: Array) -> Table:
    seen = weights > 0
    columns = {
        "comparison": np.array(_KINDS)[seen],
        "weight": weights[seen] / weights.sum(),
        "estimate": totals[seen] / weights[seen],
    }
    note = (
        "Where effects change over time, comparing later cohorts with earlier, already treated "
        "ones is biased."
    )
    return Table.of("What two-way fixed effects is made of", columns, note)
