"""Two-way fixed effects on the same rows, and the comparisons that it is made of (Goodman-Bacon 2021)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.shared import linear
from didspec.backends.staggered.adoption import Adoption
from didspec.inference.uncertainty import Interval
from didspec.language import tree
from didspec.results import Table
from didspec.stats.factors import Factor, crosstab

_KINDS = ("treated against never treated", "earlier against later", "later against earlier")


@dataclass(frozen=True, kw_only=True)
class TwoWay:
    interval: Interval
    negative_share: float  # of the treated rows
    decomposition: Table | None


def two_way(adoption: Adoption, cluster: tree.Node, context: Context) -> TwoWay:
    sample, request = adoption.sample, adoption.sample.request
    treated = adoption.periods.codes >= adoption.row_start
    problem = linear.build_problem(sample, [adoption.owner, request.roles["time"], *request.fixed_effects], cluster)
    problem = replace(problem, dense=np.column_stack([problem.dense, treated]), names=[*problem.names, "the treatment"])
    regression = linear.estimate(problem, ["the treatment"], request.span, context)
    pulls = regression.fit.pulls.last(1).at(np.flatnonzero(treated))[:, 0]
    plain = not (request.covariates or request.fixed_effects or sample.weights is not None)
    balanced = adoption.is_panel and len(sample) == adoption.owners.size * adoption.periods.size
    return TwoWay(
        interval=regression.uncertainty.interval(np.ones(1), regression.level),
        negative_share=float(np.mean(pulls < -1e-9 * np.abs(pulls).max())),
        decomposition=_decomposition(adoption) if plain and balanced else None,
    )


def _decomposition(adoption: Adoption) -> Table:
    count = adoption.periods.size
    sizes = np.bincount(adoption.start, minlength=count + 1)
    sums = crosstab(Factor.of(adoption.row_start, count + 1), adoption.periods, adoption.sample.outcome)
    means = (sums if isinstance(sums, np.ndarray) else sums.toarray()) / np.maximum(sizes, 1)[:, None]
    weights, totals = np.zeros((2, len(_KINDS)))
    for own, other in itertools.permutations(np.flatnonzero(sizes).tolist(), 2):
        if own == count:
            continue
        # The periods in which the other cohort's treatment does not change.
        first, end = (0, other) if other > own else (other, count)
        gap, kind = means[own] - means[other], 0 if other == count else 1 if other > own else 2
        weight = float(sizes[own]) * sizes[other] * (own - first) * (end - own)
        weights[kind] += weight
        totals[kind] += weight * (gap[own:end].mean() - gap[first:own].mean())
    seen = weights > 0
    columns = {
        "comparison": np.array(_KINDS)[seen],
        "weight": weights[seen] / weights.sum(),
        "estimate": totals[seen] / weights[seen],
    }
    note = "Where effects change over time, comparing later cohorts with earlier, already treated ones is biased."
    return Table.of("What two-way fixed effects is made of", columns, note)
