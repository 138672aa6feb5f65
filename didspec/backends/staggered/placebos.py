"""Placebos for staggered and synth: never-treated clusters get the treated ones' starts."""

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
    sample = panel.sample
    # A start must hold for a whole unit or group, so finer clusters give way to those.
    splits_owners = panel.owners.varies(sample.factor(cluster).codes).any()
    node = panel.owner if splits_owners else cluster
    clusters = sample.factor(node)
    starts = np.full(clusters.size, panel.never)
    np.minimum.at(starts, clusters.codes, panel.row_start)
    ever_treated = starts <= panel.last_tick
    noun = f"values of {request.name(node)}"
    unaffected = starts == panel.never
    stand_ins = StandIns(np.flatnonzero(unaffected), np.flatnonzero(ever_treated), noun)

    left_out = ~unaffected[clusters.codes]
    untreated = sample.drop(left_out, "treated")
    false_options = replace(request.options, d=_FALSE_TREATMENT, start=None)
    false_request = replace(request, options=false_options)

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        chosen, imitated = stand_ins.draw(number, rng)
        false_starts = np.full(clusters.size, panel.never)
        false_starts[chosen] = starts[imitated]
        treatment = panel.row_ticks >= false_starts[clusters.codes]
        placebo = untreated.with_values({_FALSE_TREATMENT: treatment[~left_out]}, false_request)
        return Placebo(leading(placebo, context))

    how = (
        f"The treated {noun} are left out, and {stand_ins.count:,} of the others get their starts."
    )
    return Placebos(how=how, run=run, distinct=stand_ins.distinct)
