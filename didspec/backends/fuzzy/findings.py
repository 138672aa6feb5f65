"""Fitted Wald ratios in rows, words, tables and figures."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.fuzzy.cells import FuzzyData
from didspec.backends.fuzzy.covariates import Handling, covariate_remarks
from didspec.backends.fuzzy.numerics.wald_pool import Ratios
from didspec.backends.fuzzy.options import FuzzyOptions
from didspec.backends.shared import resampled
from didspec.backends.shared.charts import ZERO, side_by_side
from didspec.backends.shared.wording import describe, format_number
from didspec.results import Chart, Estimate, Findings, Layer, Panel, Scalar, Table
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FuzzyFit:
    estimators: Sequence[str]
    values: Array  # of each estimator and then, with bounds, of the lower and the upper; NaN where undefined
    draws: Array
    ratios: Sequence[Ratios]  # of each comparison, on the sample itself
    handling: Handling


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantity:
    """A row of the results before it has an interval."""

    kind: Literal["estimator", "difference", "bound"]
    term: str
    label: str
    values: Array  # on the sample, and then on each draw
    uses_cic: bool = False

    @property
    def row(self) -> Estimate:
        return Estimate(self.term, estimate=float(self.values[0]), label=self.label, headline=self.kind != "difference")


def wald_label(name: str) -> str:
    return f"Wald-{name.upper()}"


def fuzzy_findings(data: FuzzyData, options: FuzzyOptions, fit: FuzzyFit, context: Context) -> Findings:
    request = data.sample.request
    level, outcome = request.inference.level, request.name(request.outcome)
    notes, warnings = covariate_remarks(fit.ratios, data.rows.weights is not None) if request.covariates else ([], [])
    for name, value in zip(fit.estimators, fit.values, strict=False):
        if np.isnan(value):
            warnings.append(f"{wald_label(name)} is left out: its first stage is zero.")
    quantities, coinciding = _quantities(options, fit)
    notes += [f"{pair} coincide in this design, so their difference has no error." for pair in coinciding]
    summary = resampled.summarize(
        [quantity.row for quantity in quantities],
        np.column_stack([quantity.values[1:] for quantity in quantities]),
        level,
        context,
        may_be_constant=[quantity.row for quantity in quantities if quantity.kind == "difference"],
    )
    rows = dict(zip(quantities, summary.rows, strict=True))
    warnings += _interval_warnings(rows)

    diagnostics: dict[str, Scalar] = {}
    tables = {}
    if fit.handling.sieve_order:
        diagnostics["sieve_order"] = fit.handling.sieve_order
    if errors := fit.handling.sieve_errors:
        columns = {"order": errors, "error": errors.values()}
        tables["sieve"] = Table.of("Cross-validated error of each sieve order", columns)
    diagnostics |= summary.diagnostics
    if len(fit.ratios) == 1 and not options.numerator and quantities[0].term == "wald_did":
        changes = fit.ratios[0].changes
        alpha = diagnostics["alpha"] = float(changes.treatment_rise[0] / changes.first_stage[0])
        notes += _moving_control_notes(alpha)

    what = "numerator" if options.numerator else "effect"
    if options.placebo:
        what = f"placebo {what}"
    shown = [row for quantity, row in rows.items() if quantity.kind != "difference"]
    panel = side_by_side(shown, f"{what.capitalize()} on {outcome}")
    charts = {"estimators": Chart("The estimators side by side", [panel], "Estimates and percentile intervals.")}
    if len(fit.ratios) > 1:
        tables["comparisons"], charts["comparisons"] = _by_comparison(data.paired.names, fit, outcome)
        warnings += _negative_weight_warnings(data.paired.names, fit.ratios)
    first, *others = (row for quantity, row in rows.items() if quantity.kind == "estimator")
    sentence = describe(
        f"By {first.label}, the {what} of {request.name(options.d)} on {outcome} among switchers", first, level
    )
    if others:
        sentence += " " + " and ".join(f"{row.label} is {format_number(row.estimate or 0)}" for row in others) + "."
    return Findings(
        sentence=sentence,
        estimates=summary.rows,
        tables=tables,
        charts=charts,
        diagnostics=diagnostics,
        notes=notes,
        warnings=[*warnings, *summary.warnings],
    )


def _quantities(options: FuzzyOptions, fit: FuzzyFit) -> tuple[list[Quantity], list[str]]:
    """The estimators, their differences and the bounds; and the pairs of estimators that never differ."""
    stacked, coinciding = np.vstack([fit.values, fit.draws]), []
    suffix = " numerator" if options.numerator else ""
    defined = {name: stacked[:, at] for at, name in enumerate(fit.estimators) if not np.isnan(fit.values[at])}
    quantities = [
        Quantity(kind="estimator", term=f"wald_{name}", label=wald_label(name) + suffix, values=values)
        for name, values in defined.items()
    ]
    for (first, a), (second, b) in itertools.combinations(defined.items(), 2):
        gap = np.where(np.abs(a - b) <= 1e-11 * np.abs(a), 0.0, a - b)
        term, label = f"{first}_minus_{second}", f"{first.upper()} minus {second.upper()}"
        quantities.append(Quantity(kind="difference", term=term, label=label, values=gap, uses_cic=second == "cic"))
        if not np.nan_to_num(gap).any():
            coinciding.append(f"{wald_label(first)} and {wald_label(second)}")
    if options.bounds:
        quantities.append(Quantity(kind="bound", term="tc_lower", label="TC lower bound", values=stacked[:, -2]))
        quantities.append(Quantity(kind="bound", term="tc_upper", label="TC upper bound", values=stacked[:, -1]))
    return quantities, coinciding


def _moving_control_notes(alpha: float) -> list[str]:
    if abs(alpha - 1) <= 0.02:
        return []
    note = (
        f"The control group's rate moved, so Wald-DID is {format_number(alpha)} times the treated switchers' effect "
        f"plus {format_number(1 - alpha)} times the control switchers'."
    )
    return [note if 0 <= alpha <= 1 else f"{note} A negative weight can reverse the sign."]


def _interval_warnings(rows: dict[Quantity, Estimate]) -> list[str]:
    """The two kinds of interval that cover too rarely on the built-in design."""
    ends = {
        quantity: (row.conf_low, row.conf_high)
        for quantity, row in rows.items()
        if row.conf_low is not None and row.conf_high is not None
    }
    bounds, warnings = [pair for quantity, pair in ends.items() if quantity.kind == "bound"], []
    if len(bounds) == 2:
        warnings.append(
            "Where the control group's rate barely moves, the bounds are biased outward, and the inner end of each "
            f"one's interval is unreliable. For the effect, use the outer ends: {format_number(bounds[0][0])} to "
            f"{format_number(bounds[1][1])}."
        )
    if any(quantity.uses_cic and (low > 0 or high < 0) for quantity, (low, high) in ends.items()):
        warnings.append(
            "Wald-CIC differs from another estimator. Its small-sample bias makes this test reject too often, so "
            "a narrow rejection is weak evidence against the assumptions."
        )
    return warnings


def _negative_weight_warnings(names: Sequence[str], ratios: Sequence[Ratios]) -> list[str]:
    negative = [name for name, comparison in zip(names, ratios, strict=True) if comparison.weight[0] < 0]
    if not negative:
        return []
    return [
        "Some comparisons get a negative weight, because treatment moved against their class: "
        f"{'; '.join(negative[:5])}."
    ]


def _by_comparison(names: Sequence[str], fit: FuzzyFit, outcome: str) -> tuple[Table, Chart]:
    values, weights = np.array([r.values[0] for r in fit.ratios]), np.array([r.weight[0] for r in fit.ratios])
    columns: dict[str, object] = {"comparison": names, "first_stage": [r.changes.first_stage[0] for r in fit.ratios]}
    layers = [ZERO]
    for index, name in enumerate(fit.estimators):
        own = np.where(np.isnan(values[:, index]), 0, weights)
        shares = own / (own.sum() or 1)
        columns |= {f"wald_{name}": values[:, index], f"weight_{name}": shares}
        layers.append(Layer("points", shares, values[:, index], label=wald_label(name), colour=index))
    title = "Estimate and weight of each comparison"
    table = Table.of(title, columns, "An empty estimate is undefined in that comparison, and has no weight.")
    panel = Panel("Weight", f"Effect on {outcome}", layers)
    return table, Chart(title, [panel], "Each point is one pair of periods and one direction.")
