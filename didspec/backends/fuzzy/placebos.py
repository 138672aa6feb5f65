"""Placebos for fuzzy and lqte: stable groups get the switchers' classes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos, StandIns
from didspec.backends.base.request import Request
from didspec.backends.fuzzy.cells import FuzzyData, form_cells
from didspec.backends.fuzzy.covariates import Handling
from didspec.backends.fuzzy.numerics.wald_pool import PooledWald
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.backends.fuzzy.paired import Paired
from didspec.backends.shared import resampled
from didspec.language import tree
from didspec.results import Estimate
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

_FALSE_CLASS = tree.Name("a false class")


def swapped_classes(
    data: FuzzyData, estimator: str, handling_of: Callable[[FuzzyData, Context], Handling]
) -> Placebos:
    """A false class has no first stage, so the estimator's numerator is tested."""
    sample = data.sample
    request = resampled.for_placebos(sample)
    group = _what_to_swap(data)
    groups = sample.factor(group)
    periods = sample.clock.periods
    classes = _switchers_classes(data.paired, groups, periods)
    switches = np.asarray(classes.any(axis=1))
    noun = f"values of {request.name(group)}"
    stand_ins = StandIns(np.flatnonzero(~switches), np.flatnonzero(switches), noun)

    switching_rows = switches[groups.codes]
    stable = sample.drop(switching_rows, "a switcher")
    stable_groups = groups.codes[~switching_rows]
    stable_periods = periods.codes[~switching_rows]
    request = _with_false_classes(request, group, data.resampled)

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        chosen, imitated = stand_ins.draw(number, rng)
        classed_as = np.arange(groups.size)
        classed_as[chosen] = imitated
        false_classes = classes[classed_as[stable_groups], stable_periods]
        invented = form_cells(stable.with_values({_FALSE_CLASS: false_classes}, request))
        handling = handling_of(invented, context)
        return Placebo(_numerator(invented, estimator, handling, context))

    how = (
        f"The switchers are left out, {stand_ins.count:,} of the stable {noun} get their classes, "
        "and the numerator is tested."
    )
    return Placebos(how=how, run=run, distinct=stand_ins.distinct)


def changed_placebos(data: FuzzyData, estimator: str) -> list[str]:
    """For `changed_defaults`, where the arguments bear on the placebos' Wald-CIC."""
    request = data.sample.request
    departs = request.options.compat == "stata" or _spreads_ties(data) != data.is_tied
    if request.inference.placebos and estimator == "cic" and departs:
        return ["The placebos of Wald-CIC follow ties= and compat=, as the estimate does."]
    return []


def _spreads_ties(data: FuzzyData) -> bool:
    """lqte has no ties=, and its placebos are Wald-CIC's under ties=auto."""
    request = data.sample.request
    if request.term == "lqte":
        return data.is_tied and request.options.compat != "stata"
    return data.spreads_ties


def _what_to_swap(data: FuzzyData) -> tree.Node:
    """The groups, or the clusters where there are only two groups."""
    sample = data.sample
    node = sample.request.roles.get("group")
    if node is None or sample.factor(node).size <= 2:
        node = data.resampled
    if data.paired.split or sample.options.placebo or node is None:
        raise NoRoom("they need several groups or clusters that are known to be stable")
    return node


def _switchers_classes(paired: Paired, groups: Factor, periods: Factor) -> Array:
    """(groups, periods): the sign of each switch in its later period, and 0 elsewhere."""
    classes = np.zeros((groups.size, periods.size))
    for comparison in paired.comparisons:
        rows = paired.source[comparison.cells.treated_after]
        classes[groups.codes[rows], periods.codes[rows]] = comparison.sign
    return classes


def _with_false_classes(
    request: Request[SwitcherOptions], group: tree.Node, cluster: tree.Node | None
) -> Request[SwitcherOptions]:
    roles = {**request.roles, "group": group}
    if cluster:
        roles["cluster"] = cluster
    options = replace(request.options, switch=(_FALSE_CLASS,), treated=None)
    return replace(request, roles=roles, options=options)


def _numerator(data: FuzzyData, estimator: str, handling: Handling, context: Context) -> Estimate:
    statistic = PooledWald(
        data.rows,
        data.paired.comparisons,
        [estimator],
        covariates=handling.covariates,
        numerator=True,
        stata=data.sample.options.compat == "stata",
        spread_ties=_spreads_ties(data),
    )
    values, draws = resampled.draw(statistic, data.rows.resampling, data.sample, context)
    row = Estimate("numerator", estimate=float(values[0]))
    level = data.sample.request.inference.level
    summary = resampled.summarize([row], draws, level, context, freedom=data.freedom)
    return summary.rows[0]
