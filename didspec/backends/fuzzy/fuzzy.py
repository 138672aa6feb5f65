"""fuzzy(d): Wald-DID, Wald-TC and Wald-CIC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.fuzzy import method
from didspec.backends.fuzzy.cells import FuzzyData, form_cells
from didspec.backends.fuzzy.covariates import Handling, check_covariates, handle_covariates
from didspec.backends.fuzzy.designs import DESIGNS
from didspec.backends.fuzzy.estimators import choose_estimators
from didspec.backends.fuzzy.findings import FuzzyFit, fuzzy_findings
from didspec.backends.fuzzy.numerics.wald_pool import PooledWald, Ratios
from didspec.backends.fuzzy.option_checks import check_fuzzy
from didspec.backends.fuzzy.options import FuzzyOptions, holds_group_sizes
from didspec.backends.fuzzy.outline import outline_design
from didspec.backends.fuzzy.placebos import changed_placebos, swapped_classes
from didspec.backends.fuzzy.remarks import Remarks
from didspec.backends.fuzzy.truth import fuzzy_scorer
from didspec.backends.fuzzy.unapplied import unapplied_to_estimators
from didspec.backends.shared import resampled
from didspec.errors import DataError, EstimationError
from didspec.results import Findings, Outline, Scalar
from didspec.stats.arrays import Array

SIGNATURE = Signature(
    term="fuzzy",
    method="Fuzzy difference-in-differences",
    summary="The average effect among the units that switch, where treatment rises more in some "
    "groups than in others.",
    options=FuzzyOptions,
    rows="`wald_did`, `wald_tc`, `wald_cic`, `did_minus_tc`, `did_minus_cic`, `tc_minus_cic`, "
    "`tc_lower`, `tc_upper`, `tc_set`",
    roles=("group", "time", "unit"),
    required_roles=("time",),
    spreads=True,
    foreign_options=method.STATA_OPTIONS,
    starter=Starter(simulate="fuzzy", formula="y ~ fuzzy(d)", design={"group": "g", "time": "t"}),
    references=method.REFERENCES,
)


@dataclass(frozen=True, kw_only=True)
class PreparedFuzzy:
    sample: Sample
    options: FuzzyOptions
    outline: Outline
    data: FuzzyData
    estimators: Sequence[str]
    support: tuple[float, float] | None
    diagnostics: dict[str, Scalar]


def prepare(sample: Sample[FuzzyOptions]) -> PreparedFuzzy:
    request = sample.request
    options = request.options
    data = form_cells(sample)
    check_covariates(data, options)
    remarks = Remarks()
    estimators = choose_estimators(data, request, remarks)
    remarks.warnings.extend(unapplied_to_estimators(data, options, estimators))
    remarks.changed_defaults.extend(changed_placebos(data, estimators[0]))
    support = _support(data, options) if options.bounds else None
    estimand = _estimand(request)
    assumptions = _assumptions(data, options, estimators)
    uses_cic = "cic" in estimators
    outline, diagnostics = outline_design(data, estimand, assumptions, remarks, uses_cic=uses_cic)
    return PreparedFuzzy(
        sample=data.sample,
        options=options,
        outline=outline,
        data=data,
        estimators=estimators,
        support=support,
        diagnostics=diagnostics,
    )


def _estimand(request: Request[FuzzyOptions]) -> str:
    outcome = request.name(request.outcome)
    treatment = request.name(request.options.d)
    if request.options.placebo:
        estimand = (
            f"A placebo: the same ratios for {outcome} one period earlier, when treatment had not "
            "changed. They are zero if trends are common."
        )
    else:
        estimand = (
            f"The average effect on {outcome} of one more unit of {treatment}, among the units "
            "whose treatment changes."
        )
    if request.options.numerator:
        estimand += " Only the numerators are reported."
    return estimand


def _assumptions(data: FuzzyData, options: FuzzyOptions, estimators: Sequence[str]) -> list[str]:
    assumptions = list(method.SHARED_ASSUMPTIONS)
    assumptions += [method.ESTIMATOR_ASSUMPTIONS[name] for name in estimators]
    if options.categories:
        assumptions.append("Treatment values in one category share a trend.")
    if len(data.paired.comparisons) > 1 and not holds_group_sizes(options):
        assumptions.append("The groups' shares of the population are constant over time.")
    return assumptions


def _support(data: FuzzyData, options: FuzzyOptions) -> tuple[float, float]:
    data.require_one_comparison("bounds=true")
    request = data.sample.request
    least = float(data.rows.outcome.min())
    most = float(data.rows.outcome.max())
    low, high = options.support or (least, most)
    if low > least or high < most:
        cause = f"{request.outcome} runs from {least:g} to {most:g}, outside this support"
        raise DataError(cause, request.at("support"), "widen it")
    return low, high


def estimate(prepared: PreparedFuzzy, context: Context) -> FuzzyFit:
    data = prepared.data
    resampling = data.rows.resampling
    handling = handle_covariates(data, prepared.options, context)
    statistic = _statistic(prepared, handling)
    ratios = statistic.ratios(resampling.original())
    _require_defined(prepared, statistic(resampling.original())[0], ratios)
    values, draws = resampled.draw(statistic, resampling, prepared.sample, context)
    scores = None
    if context.joint:
        lead = int(np.argmax(~np.isnan(values)))
        scores = resampled.cluster_scores(statistic, resampling, data.sample, data.resampled, lead)
    return FuzzyFit(
        estimators=prepared.estimators,
        values=values,
        draws=draws,
        ratios=ratios,
        handling=handling,
        scores=scores,
    )


def _statistic(prepared: PreparedFuzzy, handling: Handling) -> PooledWald:
    data = prepared.data
    rows = data.rows
    if prepared.estimators == ["did"] and not prepared.support:
        # Wald-DID does not look at categories, and with one its tables are smaller.
        rows = replace(rows, category=np.zeros_like(rows.category))
    return PooledWald(
        rows,
        data.paired.comparisons,
        prepared.estimators,
        covariates=handling.covariates,
        support=prepared.support,
        numerator=prepared.options.numerator,
        stata=prepared.options.compat == "stata",
        spread_ties="cic" in prepared.estimators and data.spreads_ties,
    )


def _require_defined(prepared: PreparedFuzzy, values: Array, ratios: Sequence[Ratios]) -> None:
    """A value that was asked for and does not exist on the sample is an error."""
    options = prepared.options
    undefined_estimators, undefined_bounds = np.split(np.isnan(values), [len(prepared.estimators)])
    if undefined_estimators.all() or (options.estimators and undefined_estimators.any()):
        changes = ratios[0].changes
        cause = (
            f"there is no first stage: {options.d} changes by {changes.treatment_rise[0]:.3g} in "
            f"the treated group and by {changes.control_treatment[0]:.3g} in the control "
            f"({prepared.data.paired.names[0]})"
        )
        hint = "check the treatment and the groups; for a placebo, set numerator=true"
        raise EstimationError(cause, options.d.span, hint)
    if undefined_bounds.any():
        if prepared.data.unmatched():
            raise prepared.data.unmatched_error()
        cause = "there is no first stage for the bounds"
        hint = "the treated group's rate must change"
        raise EstimationError(cause, prepared.sample.request.at("bounds"), hint)


def present(prepared: PreparedFuzzy, fit: FuzzyFit, context: Context) -> Findings:
    findings = fuzzy_findings(prepared.data, prepared.options, fit, context)
    diagnostics = {**prepared.diagnostics, **findings.diagnostics}
    return replace(findings, diagnostics=diagnostics, scores=fit.scores)


def placebos(prepared: PreparedFuzzy, fit: FuzzyFit, relocation: Relocation | None) -> Placebos:
    def handling_of(data: FuzzyData, context: Context) -> Handling:
        return handle_covariates(data, prepared.options, context)

    return swapped_classes(prepared.data, prepared.estimators[0], handling_of)


BACKEND = Backend(
    signature=SIGNATURE,
    check=check_fuzzy,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=fuzzy_scorer,
)
