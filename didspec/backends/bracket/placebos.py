"""Placebos for bracket: control clusters stand in for the treated ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos, StandIns
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.bracket.groups import Groups
from didspec.backends.bracket.numerics.sides import SIDE_A, SIDE_B, TREATED
from didspec.backends.bracket.options import BracketOptions
from didspec.backends.shared.resampled import for_placebos
from didspec.language import tree
from didspec.results import Estimate

_FALSE_SIDE = tree.Name("a false group")


def stand_in_controls(
    groups: Groups, leading: Callable[[Sample[BracketOptions], Context], Estimate]
) -> Placebos:
    sample = groups.sample
    node = groups.resampled
    request = for_placebos(sample)
    if node is None or sample.factor(node).varies(groups.side).any():
        raise NoRoom("they need clusters or units that each lie in one of the three groups")
    clusters = sample.factor(node)
    sides = clusters.pick(groups.side)
    noun = f"values of {request.name(node)}"
    stand_ins = StandIns(np.flatnonzero(sides != TREATED), np.flatnonzero(sides == TREATED), noun)

    treated_rows = groups.side == TREATED
    controls = sample.drop(treated_rows, "treated")
    false_request = _on_false_sides(request, node)

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        chosen, _ = stand_ins.draw(number, rng)
        false_sides = sides.copy()
        false_sides[chosen] = TREATED
        row_sides = false_sides[clusters.codes[~treated_rows]]
        placebo = controls.with_values({_FALSE_SIDE: row_sides}, false_request)
        return Placebo(leading(placebo, context))

    how = (
        f"The treated group is left out, and {stand_ins.count:,} of the controls' {noun} stand in "
        "for it."
    )
    return Placebos(how=how, run=run, distinct=stand_ins.distinct)


def _on_false_sides(
    request: Request[BracketOptions], cluster: tree.Node
) -> Request[BracketOptions]:
    """The request whose groups are read from a column of sides, with the same clusters."""

    def labels(side: int) -> tuple[tree.Node]:
        return (tree.Number(str(side)),)

    options = replace(
        request.options,
        g=_FALSE_SIDE,
        treated=labels(TREATED),
        a=labels(SIDE_A),
        b=labels(SIDE_B),
        controls=None,
    )
    return replace(request, options=options, roles={**request.roles, "cluster": cluster})
