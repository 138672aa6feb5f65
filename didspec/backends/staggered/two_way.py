"""Two-way fixed effects on the same rows, and the comparisons that it is made of (Goodman-Bacon 2021)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.shared import linear
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.study import Study
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.sandwich import cr1_factor
from didspec.inference.uncertainty import Interval
from didspec.language import tree
from didspec.results import Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, crosstab

_KINDS = ("treated against never treated", "earlier against later", "later against earlier")


@dataclass(frozen=True, kw_only=True)
class TwoWay:
    interval: Interval
    negative_share: float  # of the treated rows
    decomposition: Table | None


def two_way(study: Study, context: Context) -> TwoWay:
    panel = study.panel
    usual_errors = panel.sample.request.inference.vcov in ("auto", "robust")
    found = _from_proxies(study.condensed) if study.condensed and usual_errors else None
    interval, negative_share = found or _by_regression(panel, study.cluster, context)
    return TwoWay(
        interval=interval,
        negative_share=negative_share,
        decomposition=_decomposition(study) if panel.is_plain else None,
    )


def _is_negative(pulls: Array) -> Array:
    return np.asarray(pulls < -1e-9 * np.abs(pulls).max())


def _by_regression(
    panel: PanelData, cluster: tree.Node, context: Context
) -> tuple[Interval, float]:
    sample, request = panel.sample, panel.sample.request
    treated = panel.periods.codes >= panel.row_start
    problem = linear.build_problem(
        sample, [panel.owner, request.roles["time"], *request.fixed_effects], cluster
    )
    problem = replace(
        problem,
        dense=np.column_stack([problem.dense, treated]),
        names=[*problem.names, "the treatment"],
    )
    regression = linear.estimate(problem, ["the treatment"], request.span, context)
    pulls = regression.fit.pulls.last(1).at(np.flatnonzero(treated))[:, 0]
    return regression.uncertainty.interval(np.ones(1), regression.level), float(
        np.mean(_is_negative(pulls))
    )


def _from_proxies(proxies: PanelData) -> tuple[Interval, float] | None:
    """The same with CR1 errors, since in a balanced panel both fixed effects come off as means.

    None where the regression has more to say: the fit is exact, or the effective clusters are too few for CR1.
    """
    owners, periods, weights = proxies.owners, proxies.periods, proxies.sample.weights
    assert weights is not None

    def demeaned(values: Array) -> Array:
        for factor in (owners, periods):
            values = values - (factor.sums(values * weights) / factor.sums(weights))[factor.codes]
        return values

    treated, counts = periods.codes >= proxies.row_start, owners.pick(weights)
    treatment, outcome = demeaned(1.0 * treated), demeaned(proxies.sample.outcome)
    pulls = treatment / (weights @ treatment**2)
    estimate = float(weights @ (pulls * outcome))
    units = round(counts.sum())
    rows = units * periods.size
    factor = cr1_factor(units, rows, rows - periods.size - 1)
    error = np.sqrt(factor * counts @ owners.sums(pulls * (outcome - estimate * treatment)) ** 2)
    carried = owners.sums(pulls**2)
    effective = (counts @ carried) ** 2 / (counts @ carried**2)
    if error <= 1e-10 * np.ptp(proxies.sample.outcome) or effective < ENOUGH_CLUSTERS:
        return None
    interval = Interval.symmetric(
        estimate, error, proxies.sample.request.inference.level, units - 1
    )
    return interval, float(np.average(_is_negative(pulls[treated]), weights=weights[treated]))


def _decomposition(study: Study) -> Table:
    working, count = study.working, study.panel.periods.size
    sizes = np.bincount(study.panel.start, minlength=count + 1)
    outcome = (
        working.sample.outcome
        if working.sample.weights is None
        else working.sample.outcome * working.sample.weights
    )
    sums = crosstab(Factor.of(working.row_start, count + 1), working.periods, outcome)
    means = (sums if isinstance(sums, np.ndarray) else sums.toarray()) / np.maximum(sizes, 1)[
        :, None
    ]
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
