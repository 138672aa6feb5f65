"""Placebos for fuzzy and lqte: stable groups get the switchers' classes, and the numerator is tested."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos, StandIns
from didspec.backends.fuzzy.cells import FuzzyData, form_cells
from didspec.backends.fuzzy.numerics.wald_pool import PooledWald
from didspec.backends.shared import resampled
from didspec.language import tree
from didspec.results import Estimate

_FALSE_CLASS = tree.Name("a false class")


def swapped_classes(
    data: FuzzyData, estimator: str, covariates_of: Callable[[FuzzyData, Context], Any]
) -> Placebos:
    sample, paired, request = data.sample, data.paired, resampled.for_placebos(data.sample)
    node = request.roles.get("group")
    if node is None or sample.factor(node).size <= 2:
        node = data.resampled
    if paired.split or sample.options.placebo or node is None:
        raise NoRoom("they need several groups or clusters that are known to be stable")
    groups, periods = sample.factor(node), sample.periods()
    classes = np.zeros((groups.size, periods.size))
    for comparison in paired.comparisons:
        rows = paired.source[comparison.cells[3]]
        classes[groups.codes[rows], periods.codes[rows]] = comparison.sign
    moves = np.asarray(classes.any(axis=1))
    stand_ins = StandIns(
        np.flatnonzero(~moves), np.flatnonzero(moves), f"values of {request.name(node)}"
    )
    moving = moves[groups.codes]
    stable, group, period = (
        sample.drop(moving, "a switcher"),
        groups.codes[~moving],
        periods.codes[~moving],
    )
    roles = {
        **request.roles,
        "group": node,
        **({"cluster": data.resampled} if data.resampled else {}),
    }
    request = replace(
        request, roles=roles, options=replace(request.options, switch=(_FALSE_CLASS,), treated=None)
    )

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        (chosen, models), source = stand_ins.draw(number, rng), np.arange(groups.size)
        source[chosen] = models
        own = form_cells(
            stable.with_values({_FALSE_CLASS: classes[source[group], period]}, request)
        )
        statistic = PooledWald(
            own.rows,
            own.paired.comparisons,
            [estimator],
            covariates=covariates_of(own, context),
            numerator=True,
            spread_ties=own.is_tied,
        )
        values, draws = resampled.draw(statistic, own.rows.resampling, own.sample, context)
        row = Estimate("numerator", estimate=float(values[0]))
        return Placebo(
            resampled.summarize(
                [row], draws, request.inference.level, context, freedom=own.freedom
            ).rows[0]
        )

    how = (
        f"The switchers are left out, {stand_ins.count:,} of the stable values of {request.name(node)} get their "
        "classes, and the numerator is tested."
    )
    return Placebos(how=how, run=run, distinct=stand_ins.distinct)
