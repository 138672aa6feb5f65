"""Whether the mix of units shifts near the treatment: each covariate as the outcome of the same design."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.distance.fitting import by_site, pooled
from didspec.backends.distance.fitting.model import RingModel
from didspec.backends.shared.wording import estimate_row, measures
from didspec.errors import EstimationError, listing
from didspec.inference.uncertainty import Interval
from didspec.results import Findings, Table
from didspec.stats.factors import Factor
from didspec.stats.imputation import ImputedMeans

_MOST_COVARIATES = 30


def composition(model: RingModel, rings_treated: int, context: Context) -> dict[str, Interval]:
    """Each covariate's change in the first `rings_treated` rings, less its change in the reference ring."""
    layout, problem = model.layout, model.layout.problem
    if layout.form != "cross-sections" or layout.exposed.all() or not layout.exposed.any():
        return {}
    shifts, level = {}, problem.request.inference.level
    for index, name in enumerate(problem.names[:_MOST_COVARIATES]):
        if stage := model.stage:
            if not stage.imputation.kept[index]:
                continue
            counted = model.rings.codes < rings_treated
            means = ImputedMeans(
                stage.imputation.of_covariate(index), Factor.constant(len(counted)), counted
            )
            uncertainty, contrast = by_site.assess(stage, means), np.ones(1)
        else:
            plain = replace(
                layout,
                problem=replace(
                    problem,
                    outcome=problem.dense[:, index],
                    dense=problem.dense[:, :0],
                    names=(),
                    offset=None,
                ),
                period=Factor.of(layout.exposed.astype(np.intp), 2),
                period_names=("before", "after"),
                base=0,
            )
            try:
                uncertainty = pooled.ring_regression(plain, model.rings, context).uncertainty
            except EstimationError:
                continue  # the fixed effects hold this covariate still
            sizes = model.rings.sums()[:-1] * (np.arange(model.rings.size - 1) < rings_treated)
            contrast = sizes / sizes.sum()
        shifts[name] = uncertainty.interval(contrast, level)
    return {name: shift for name, shift in shifts.items() if shift.error > 0}


def with_composition(findings: Findings, shifts: dict[str, Interval], level: float) -> Findings:
    if not shifts:
        return findings
    records = [
        {
            "covariate": name,
            **measures(estimate_row(name, None, shift, label="")),
            "p_value": shift.p_value,
        }
        for name, shift in shifts.items()
    ]
    note = f"Up to {_MOST_COVARIATES} covariates, each as the outcome with no others. Zero means no shift in the mix."
    table = Table.from_rows("Whether the mix of units shifts", records, note)
    warnings = []
    if moved := [name for name, shift in shifts.items() if shift.p_value * len(shifts) < 1 - level]:
        warnings.append(
            f"The mix of units shifts near the treatment, in {listing(moved)}. The model allows for these, but what it "
            "does not see may have shifted too."
        )
    smallest = min(1.0, len(shifts) * min(shift.p_value for shift in shifts.values()))
    return replace(
        findings,
        tables={**findings.tables, "composition": table},
        diagnostics={**findings.diagnostics, "composition_p": smallest},
        warnings=[*findings.warnings, *warnings],
    )
