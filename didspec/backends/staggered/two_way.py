"""Two-way fixed effects as the user's own regression gives it, to set beside the result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.shared import linear
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.bacon import decomposition
from didspec.backends.staggered.study import Study
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS, effective_count
from didspec.inference.sandwich import cr1_factor
from didspec.inference.uncertainty import Interval
from didspec.language import tree
from didspec.results import Table
from didspec.stats.arrays import Array

_TREATMENT = "the treatment"
_ZERO_PULL = 1e-9  # of the largest; a smaller one has its sign from rounding
_ZERO_ERROR = 1e-10  # of the outcome's range; a smaller error is an exact fit but for rounding


@dataclass(frozen=True, kw_only=True)
class TwoWay:
    interval: Interval
    negative_share: float  # of the treated rows
    decomposition: Table | None = None


def two_way(study: Study, context: Context) -> TwoWay:
    """On all the user's rows, with the units that are treated throughout."""
    if study.panel.whole:
        study = replace(study, panel=study.panel.whole)
    panel = study.panel
    usual_errors = panel.sample.request.inference.vcov in ("auto", "robust")
    fit = None
    if study.condensed and usual_errors:
        fit = _from_proxies(study.condensed)
    if fit is None:
        fit = _by_regression(panel, study.cluster, context)
    if not panel.is_plain:
        return fit
    return replace(fit, decomposition=decomposition(study))


def _is_negative(pulls: Array) -> Array:
    """A row's pull is the weight of its outcome in the estimate."""
    return np.asarray(pulls < -_ZERO_PULL * np.abs(pulls).max())


def _by_regression(panel: PanelData, cluster: tree.Node, context: Context) -> TwoWay:
    request = panel.sample.request
    fixed_effects = [panel.owner, request.roles["time"], *request.fixed_effects]
    treatment = tree.Name(_TREATMENT)
    sample = panel.sample.with_values({treatment: panel.treated})
    sample = linear.drop_singletons(sample, fixed_effects)
    treated = sample.numbers(treatment)
    problem = linear.build_problem(sample, fixed_effects, cluster)
    dense = np.column_stack([problem.dense, treated])
    problem = replace(problem, dense=dense, names=[*problem.names, _TREATMENT])
    regression = linear.estimate(problem, [_TREATMENT], request.span, context)

    treatment_pulls = regression.fit.pulls.last(1)
    treated_pulls = treatment_pulls.at(np.flatnonzero(treated))[:, 0]
    interval = regression.uncertainty.interval(np.ones(1), regression.level)
    return TwoWay(interval=interval, negative_share=float(np.mean(_is_negative(treated_pulls))))


def _demeaned(values: Array, panel: PanelData, weights: Array) -> Array:
    """In a balanced panel both fixed effects come off as means, one after the other."""
    for factor in (panel.owners, panel.periods):
        means = factor.sums(values * weights) / factor.sums(weights)
        values = values - means[factor.codes]
    return values


def _from_proxies(proxies: PanelData) -> TwoWay | None:
    """The same with CR1 errors, from the demeaned treatment d and outcome y.

    A proxy stands for n units. With the pulls v = d / Σ n d², the estimate is β = Σ n v y, and
    its variance is CR1's factor times Σ n (Σ_t v (y − β d))² over the proxies.

    None where the regression has more to say: the fit is exact, or the effective clusters are too
    few for CR1.
    """
    sample = proxies.sample
    owners = proxies.owners
    weights = sample.weights
    assert weights is not None
    treated = proxies.treated
    treatment = _demeaned(1.0 * treated, proxies, weights)
    outcome = _demeaned(sample.outcome, proxies, weights)
    pulls = treatment / (weights @ treatment**2)
    estimate = float(weights @ (pulls * outcome))

    counts = owners.pick(weights)
    units = round(counts.sum())
    rows = units * proxies.clock.size
    factor = cr1_factor(units, rows, rows - proxies.clock.size - 1)
    scores = owners.sums(pulls * (outcome - estimate * treatment))
    error = np.sqrt((factor * counts) @ scores**2)
    carried = owners.sums(pulls**2)
    effective_clusters = effective_count(carried, counts)
    if error <= _ZERO_ERROR * np.ptp(sample.outcome) or effective_clusters < ENOUGH_CLUSTERS:
        return None

    interval = Interval.symmetric(estimate, error, sample.request.inference.level, units - 1)
    negative_share = np.average(_is_negative(pulls[treated]), weights=weights[treated])
    return TwoWay(interval=interval, negative_share=float(negative_share))
