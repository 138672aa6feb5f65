"""Placebos for staggered and synth: clusters that are never treated get the treated ones' starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebo, Placebos, StandIns
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.shared.panel.data import PanelData
from didspec.language import tree
from didspec.results import Estimate

_FALSE_TREATMENT = tree.Name("a false treatment")


def swapped_starts(
    panel: PanelData,
    request: Request[Any],
    cluster: tree.Node,
    leading: Callable[[Sample[Any], Context], Estimate],
) -> Placebos:
    sample, never = panel.sample, panel.periods.size
    # A start must hold for a whole unit or group, so finer clusters give way to those.
    node = panel.owner if panel.owners.varies(sample.factor(cluster).codes).any() else cluster
    clusters = sample.factor(node)
    starts = np.full(clusters.size, never)
    np.minimum.at(starts, clusters.codes, panel.row_start)
    stand_ins = StandIns(
        np.flatnonzero(starts == never),
        np.flatnonzero(starts < never),
        f"values of {request.name(node)}",
    )
    treated = starts[clusters.codes] < never
    untreated = sample.drop(treated, "treated")
    request = replace(request, options=replace(request.options, d=_FALSE_TREATMENT, start=None))

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        (chosen, models), invented = stand_ins.draw(number, rng), np.full(clusters.size, never)
        invented[chosen] = starts[models]
        treatment = (panel.periods.codes >= invented[clusters.codes])[~treated]
        return Placebo(
            leading(untreated.with_values({_FALSE_TREATMENT: treatment}, request), context)
        )

    how = (
        f"The treated values of {request.name(node)} are left out, and {stand_ins.count:,} of the others get "
        "their starts."
    )
    return Placebos(how=how, run=run, distinct=stand_ins.distinct)
