"""Placebos for ipt and gipt: among the controls, a false treatment drawn from the fitted propensity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebo, Placebos
from didspec.backends.base.sample import Sample
from didspec.backends.shared.wording import estimate_row
from didspec.backends.tilting.arms import GlobalFit, TiltingData
from didspec.inference.uncertainty import Interval
from didspec.language import tree
from didspec.stats.factors import Factor

_FALSE_TREATMENT = tree.Name("a false treatment")


def false_treatments(
    data: TiltingData,
    fit: GlobalFit,
    options: Any,
    leading: Callable[[Sample[Any], Context], Interval],
) -> Placebos:
    sample, controls = data.sample, data.members[0]
    treated = np.ones(len(sample), dtype=bool)
    treated[controls] = False
    delta, clusters = fit.tilted.tilts[1].delta[0], sample.role("cluster")
    if clusters is None or clusters.varies(treated).any():
        clusters = Factor.of(np.arange(len(sample)), len(sample))
    # Where whole clusters were treated, whole clusters are drawn.
    propensity = (
        clusters.sums(special.expit(delta[0] + data.basis.values @ delta[1:])) / clusters.sums()
    )
    roles = {
        role: node for role, node in sample.request.roles.items() if role not in ("group", "post")
    }
    request = replace(sample.request, options=options, roles={**roles, "treat": _FALSE_TREATMENT})
    untreated = sample.drop(treated, "treated")

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        drawn = (rng.random(clusters.size) < propensity)[clusters.codes[controls]]
        interval = leading(untreated.with_values({_FALSE_TREATMENT: drawn}, request), context)
        return Placebo(estimate_row("ate", None, interval, label=""))

    return Placebos(
        how="The treated rows are left out, and the controls get a false treatment from the fitted propensity.",
        run=run,
    )
