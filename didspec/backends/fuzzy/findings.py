"""Fitted Wald ratios in rows, words, tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.fuzzy import codes
from didspec.backends.fuzzy.by_comparison import comparison_exhibits, negative_weight_warnings
from didspec.backends.fuzzy.cells import FuzzyData
from didspec.backends.fuzzy.covariates import Handling, remark_on_covariates
from didspec.backends.fuzzy.method import wald_label
from didspec.backends.fuzzy.numerics.wald_pool import Ratios
from didspec.backends.fuzzy.options import FuzzyOptions
from didspec.backends.fuzzy.quantities import (
    Quantity,
    coinciding_notes,
    identified_set,
    list_quantities,
)
from didspec.backends.fuzzy.remarks import Remarks
from didspec.backends.shared import resampled
from didspec.backends.shared.charts import side_by_side
from didspec.backends.shared.wording import describe
from didspec.results import Chart, ClusterScores, Estimate, Findings, Scalar, Table
from didspec.stats.arrays import Array
from didspec.wording import format_effect, format_number

# With α this near to 1, the control's switchers have too little weight to mention.
_ALPHA_NEAR_ONE = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class FuzzyFit:
    estimators: Sequence[str]
    # Of each estimator and then, with bounds, of the lower and the upper. NaN where undefined.
    values: Array
    draws: Array
    ratios: Sequence[Ratios]  # of each comparison, on the sample itself
    handling: Handling
    scores: ClusterScores | None


def fuzzy_findings(
    data: FuzzyData, options: FuzzyOptions, fit: FuzzyFit, context: Context
) -> Findings:
    remarks = _remarks_on_fit(data, fit)
    quantities = list_quantities(options, fit.estimators, fit.values, fit.draws)
    remarks.notes.extend(coinciding_notes(quantities))
    summary = _summarize(data, quantities, context, remarks)
    rows: dict[str, list[Estimate]] = {"estimator": [], "difference": [], "bound": []}
    for quantity, row in zip(quantities, summary.rows, strict=True):
        rows[quantity.kind].append(row)

    estimates = list(summary.rows)
    tc_set = identified_set(rows["bound"], data.sample.request.inference.level, data.freedom)
    if tc_set is not None:
        estimates.append(tc_set)
        remarks.notes.append(
            "For the effect, quote the TC set. The inner end of each bound's own interval is "
            "unreliable."
        )

    diagnostics: dict[str, Scalar] = {}
    if fit.handling.sieve_order:
        diagnostics["sieve_order"] = fit.handling.sieve_order
        remarks.changed_defaults.append("A sieve keeps its terms whatever a covariate's origin.")
    diagnostics |= summary.diagnostics
    if len(fit.ratios) == 1 and not options.numerator and quantities[0].term == "wald_did":
        alpha = _alpha(fit.ratios[0])
        diagnostics["alpha"] = alpha
        remarks.notes.extend(_moving_control_notes(alpha))

    tables, charts = _exhibits(data, fit, [*rows["estimator"], *rows["bound"]])
    return Findings(
        sentence=_sentence(data, rows["estimator"]),
        estimates=estimates,
        changed_defaults=remarks.changed_defaults,
        tables=tables,
        charts=charts,
        diagnostics=diagnostics,
        notes=remarks.notes,
        warnings=[*remarks.warnings, *summary.warnings],
    )


def _remarks_on_fit(data: FuzzyData, fit: FuzzyFit) -> Remarks:
    remarks = Remarks()
    if data.sample.request.covariates:
        weighted = data.sample.weights is not None
        remark_on_covariates(fit.ratios, weighted, remarks)
    for name, value in zip(fit.estimators, fit.values, strict=False):
        if np.isnan(value):
            text = f"{wald_label(name)} is left out: its first stage is zero."
            remarks.warnings.append(codes.NO_FIRST_STAGE.warn(text))
    if len(fit.ratios) > 1:
        remarks.warnings.extend(negative_weight_warnings(data.paired, fit.ratios))
    return remarks


def _summarize(
    data: FuzzyData, quantities: Sequence[Quantity], context: Context, remarks: Remarks
) -> resampled.Summary:
    """Gives each quantity its interval. Differences with CIC are recentred, since it is biased."""
    inference = data.sample.request.inference
    rows = [quantity.row for quantity in quantities]
    draws = np.column_stack([quantity.values[1:] for quantity in quantities])
    differences = [quantity.row for quantity in quantities if quantity.kind == "difference"]
    recentred = []
    if inference.vcov != "robust":
        recentred = [quantity.row for quantity in quantities if quantity.is_difference_with_cic]
    if recentred and len(draws):
        remarks.changed_defaults.append(
            "Differences with CIC are corrected for its bias. vcov: robust gives their earlier "
            "intervals."
        )
    return resampled.summarize(
        rows,
        draws,
        inference.level,
        context,
        may_be_constant=differences,
        recentred=recentred,
        freedom=data.freedom,
    )


def _alpha(ratios: Ratios) -> float:
    """α = (D̄₁₁ − D̄₁₀) / DID(D), the weight that Wald-DID gives the treated group's switchers."""
    changes = ratios.changes
    return float(changes.treatment_rise[0] / changes.first_stage[0])


def _moving_control_notes(alpha: float) -> list[str]:
    if abs(alpha - 1) <= _ALPHA_NEAR_ONE:
        return []
    note = (
        f"The control group's rate moved, so Wald-DID is {format_number(alpha)} times the treated "
        f"switchers' effect plus {format_number(1 - alpha)} times the control switchers'."
    )
    if not 0 <= alpha <= 1:
        note += " A negative weight can reverse the sign."
    return [note]


def _estimated_noun(data: FuzzyData) -> str:
    options = data.sample.options
    noun = "numerator" if options.numerator else "effect"
    return f"placebo {noun}" if options.placebo else noun


def _exhibits(
    data: FuzzyData, fit: FuzzyFit, charted: Sequence[Estimate]
) -> tuple[dict[str, Table], dict[str, Chart]]:
    request = data.sample.request
    outcome = request.name(request.outcome)
    panel = side_by_side(charted, f"{_estimated_noun(data).capitalize()} on {outcome}")
    caption = "Estimates and percentile intervals."
    charts = {"estimators": Chart("The estimators side by side", [panel], caption)}
    tables = {}
    errors = fit.handling.sieve_errors
    if errors:
        columns = {"order": errors, "error": errors.values()}
        tables["sieve"] = Table.of("Cross-validated error of each sieve order", columns)
    if len(fit.ratios) > 1:
        table, chart = comparison_exhibits(data.paired, fit.ratios, fit.estimators, outcome)
        tables["comparisons"] = table
        charts["comparisons"] = chart
    return tables, charts


def _sentence(data: FuzzyData, estimators: Sequence[Estimate]) -> str:
    request = data.sample.request
    outcome = request.name(request.outcome)
    treatment = request.name(request.options.d)
    lead, *others = estimators
    noun = _estimated_noun(data)
    subject = f"By {lead.label}, the {noun} of {treatment} on {outcome} among switchers"
    sentence = describe(subject, lead, request.inference.level)
    if not others:
        return sentence
    clauses = [f"{row.label} is {format_effect(row.estimate, lead.std_error)}" for row in others]
    return f"{sentence} {' and '.join(clauses)}."
