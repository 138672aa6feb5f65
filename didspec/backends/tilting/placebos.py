"""Placebos for ipt and gipt: the controls get a false treatment from the fitted propensity."""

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
from didspec.backends.tilting.arms import TiltingData
from didspec.backends.tilting.global_fit import GlobalFit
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
    """`leading` estimates the model's leading effect on a sample, under `options`."""
    sample = data.sample
    controls = data.members[0]
    treated = np.ones(len(sample), dtype=bool)
    treated[controls] = False
    # Where whole clusters were treated, whole clusters are drawn.
    units = sample.role("cluster")
    if units is None or units.varies(treated).any():
        units = Factor.of(np.arange(len(sample)), len(sample))
    delta = fit.tilted.tilts[1].delta[0]
    log_odds = delta[0] + data.basis.values @ delta[1:]
    propensity = units.sums(special.expit(log_odds)) / units.sums()
    roles = {**sample.request.roles, "treat": _FALSE_TREATMENT}
    roles.pop("group", None)
    roles.pop("post", None)
    request = replace(sample.request, options=options, roles=roles)
    untreated = sample.drop(treated, "treated")

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        drawn_units = rng.random(units.size) < propensity
        drawn_rows = drawn_units[units.codes[controls]]
        falsely_treated = untreated.with_values({_FALSE_TREATMENT: drawn_rows}, request)
        interval = leading(falsely_treated, context)
        return Placebo(estimate_row("ate", None, interval, label=""))

    how = (
        "The treated rows are left out, and the controls get a false treatment from the fitted "
        "propensity."
    )
    return Placebos(how=how, run=run)
