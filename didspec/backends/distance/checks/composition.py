"""Whether the mix of units shifts near the treatment: each covariate as the design's outcome."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.distance import codes
from didspec.backends.distance.fitting import pooled, site_errors
from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.backends.distance.fitting.model import RingModel
from didspec.backends.shared.wording import estimate_row, measures
from didspec.errors import EstimationError, listing
from didspec.inference.uncertainty import Interval
from didspec.results import Findings, Table
from didspec.stats.factors import Factor
from didspec.stats.imputation import ImputedMeans

# Each costs a fit of its own, and a categorical covariate can bring hundreds of columns.
_MOST_COVARIATES = 30


def composition(model: RingModel, rings_treated: int, context: Context) -> dict[str, Interval]:
    """Each covariate's change in the first `rings_treated` rings, less the reference ring's."""
    layout = model.layout
    if layout.form != "cross-sections" or not layout.has_both_sides:
        return {}
    shifts = {}
    for covariate, name in enumerate(layout.problem.names[:_MOST_COVARIATES]):
        if model.stage:
            shift = _shift_by_site(model.stage, covariate, rings_treated)
        else:
            shift = _pooled_shift(model, covariate, rings_treated, context)
        if shift is not None:
            shifts[name] = shift
    return {name: shift for name, shift in shifts.items() if shift.error > 0}


def _shift_by_site(stage: FirstStage, covariate: int, rings_treated: int) -> Interval | None:
    """None where the covariate was dropped as collinear."""
    if not stage.imputation.kept[covariate]:
        return None
    counted = stage.treated & (stage.rings.codes < rings_treated)
    imputation = stage.imputation.of_covariate(covariate)
    means = ImputedMeans(imputation, Factor.constant(len(counted)), counted)
    level = stage.layout.problem.request.inference.level
    return site_errors.assess(stage, means).interval(np.ones(1), level)


def _pooled_shift(
    model: RingModel, covariate: int, rings_treated: int, context: Context
) -> Interval | None:
    """None where the fixed effects hold the covariate still."""
    problem = model.layout.problem
    outcome = problem.dense[:, covariate]
    no_covariates = problem.dense[:, :0]
    layout = replace(
        model.layout,
        problem=replace(problem, outcome=outcome, dense=no_covariates, names=(), offset=None),
        period=model.layout.exposure,
        period_names=("before", "after"),
        base=0,
    )
    try:
        uncertainty = pooled.ring_regression(layout, model.rings, context).uncertainty
    except EstimationError:
        return None
    sizes = model.rings.sums()[:-1]
    sizes[rings_treated:] = 0
    return uncertainty.interval(sizes / sizes.sum(), problem.request.inference.level)


def with_composition(findings: Findings, shifts: dict[str, Interval], level: float) -> Findings:
    """Each p-value is multiplied by the number of covariates, after Bonferroni."""
    if not shifts:
        return findings
    adjusted_p = {name: shift.p_value * len(shifts) for name, shift in shifts.items()}
    moved = [name for name, p_value in adjusted_p.items() if p_value < 1 - level]
    warnings = list(findings.warnings)
    if moved:
        text = (
            f"The mix of units shifts near the treatment, in {listing(moved)}. The model allows "
            "for these, but what it does not see may have shifted too."
        )
        warnings.append(codes.COMPOSITION_SHIFT.warn(text))
    smallest_p = min(adjusted_p.values())
    return replace(
        findings,
        tables={**findings.tables, "composition": _shift_table(shifts)},
        diagnostics={**findings.diagnostics, "composition_p": min(1.0, smallest_p)},
        warnings=warnings,
    )


def _shift_table(shifts: dict[str, Interval]) -> Table:
    records = []
    for name, shift in shifts.items():
        row = estimate_row(name, None, shift, label="")
        records.append({"covariate": name, **measures(row), "p_value": shift.p_value})
    note = (
        f"Up to {_MOST_COVARIATES} covariates, each as the outcome with no others. "
        "Zero means no shift in the mix."
    )
    return Table.from_rows("Whether the mix of units shifts", records, note)
