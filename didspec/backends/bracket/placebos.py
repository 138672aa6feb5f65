"""Placebos for bracket: control clusters stand in for the treated ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos, StandIns
from didspec.backends.base.sample import Sample
from didspec.backends.bracket.groups import Groups
from didspec.backends.bracket.options import BracketOptions
from didspec.backends.shared.resampled import for_placebos
from didspec.language import tree
from didspec.results import Estimate

_FALSE_SIDE = tree.Name("a false group")


def stand_in_controls(
    groups: Groups, leading: Callable[[Sample[BracketOptions], Context], Estimate]
) -> Placebos:
    sample, node, request = groups.sample, groups.resampled, for_placebos(groups.sample)
    if node is None or sample.factor(node).varies(groups.side).any():
        raise NoRoom("they need clusters or units that each lie in one of the three groups")
    clusters, treated = sample.factor(node), groups.side == 0
    sides = clusters.pick(groups.side)
    stand_ins = StandIns(
        np.flatnonzero(sides > 0), np.flatnonzero(sides == 0), f"values of {request.name(node)}"
    )
    controls = sample.drop(treated, "treated")
    first, a, b = ((tree.Number(str(side)),) for side in range(3))
    options = replace(request.options, g=_FALSE_SIDE, treated=first, a=a, b=b, controls=None)
    request = replace(request, options=options, roles={**request.roles, "cluster": node})

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        invented = sides.copy()
        invented[stand_ins.draw(number, rng)[0]] = 0
        return Placebo(
            leading(
                controls.with_values({_FALSE_SIDE: invented[clusters.codes[~treated]]}, request),
                context,
            )
        )

    how = (
        f"The treated group is left out, and {stand_ins.count:,} of the controls' values of {request.name(node)} "
        "stand in for it."
    )
    return Placebos(how=how, run=run, distinct=stand_ins.distinct)
