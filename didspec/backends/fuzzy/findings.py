"""Fitted Wald ratios in rows, words, tables and figures."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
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
from didspec.backends.shared.wording import describe
from didspec.inference.distributions import critical_value
from didspec.results import Chart, ClusterScores, Estimate, Findings, Layer, Panel, Scalar, Table
from didspec.stats.arrays import Array, divide
from didspec.wording import format_effect, format_number


@dataclass(frozen=True, eq=False, kw_only=True)
class FuzzyFit:
    estimators: Sequence[str]
    values: Array  # of each estimator and then, with bounds, of the lower and the upper; NaN where undefined
    draws: Array
    ratios: Sequence[Ratios]  # of each comparison, on the sample itself
    handling: Handling
    scores: ClusterScores | None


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
        return Estimate(
            self.term,
            estimate=float(self.values[0]),
            label=self.label,
            headline=self.kind != "difference",
        )


def wald_label(name: str) -> str:
    return f"Wald-{name.upper()}"


def fuzzy_findings(
    data: FuzzyData, options: FuzzyOptions, fit: FuzzyFit, context: Context
) -> Findings:
    request = data.sample.request
    level, outcome = request.inference.level, request.name(request.outcome)
    notes, warnings = (
        covariate_remarks(fit.ratios, data.sample.weights is not None)
        if request.covariates
        else ([], [])
    )
    for name, value in zip(fit.estimators, fit.values, strict=False):
        if np.isnan(value):
            warnings.append(f"{wald_label(name)} is left out: its first stage is zero.")
    quantities, coinciding = _quantities(options, fit)
    notes += [
        f"{pair} coincide in this design, so their difference has no error." for pair in coinciding
    ]
    recentre, changed = request.inference.vcov != "robust", []
    if recentre and len(fit.draws) and any(quantity.uses_cic for quantity in quantities):
        changed.append(
            "Differences with CIC are corrected for its bias. vcov: robust gives their earlier intervals."
        )
    summary = resampled.summarize(
        [quantity.row for quantity in quantities],
        np.column_stack([quantity.values[1:] for quantity in quantities]),
        level,
        context,
        may_be_constant=[quantity.row for quantity in quantities if quantity.kind == "difference"],
        recentred=[quantity.row for quantity in quantities if quantity.uses_cic and recentre],
        freedom=data.freedom,
    )
    rows = dict(zip(quantities, summary.rows, strict=True))
    of_set = _identified_set(
        [row for quantity, row in rows.items() if quantity.kind == "bound"], level, data.freedom
    )
    if of_set:
        notes.append(
            "For the effect, quote the TC set. The inner end of each bound's own interval is unreliable."
        )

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
    charts = {
        "estimators": Chart(
            "The estimators side by side", [panel], "Estimates and percentile intervals."
        )
    }
    if len(fit.ratios) > 1:
        tables["comparisons"], charts["comparisons"] = _by_comparison(
            data.paired.by_name, fit, outcome
        )
        warnings += (
            [] if data.paired.split else _negative_weight_warnings(data.paired.names, fit.ratios)
        )
    first, *others = (row for quantity, row in rows.items() if quantity.kind == "estimator")
    sentence = describe(
        f"By {first.label}, the {what} of {request.name(options.d)} on {outcome} among switchers",
        first,
        level,
    )
    if others:
        sentence += (
            " "
            + " and ".join(
                f"{row.label} is {format_effect(row.estimate, first.std_error)}" for row in others
            )
            + "."
        )
    return Findings(
        sentence=sentence,
        estimates=[*summary.rows, *of_set],
        changed_defaults=changed,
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
    defined = {
        name: stacked[:, at]
        for at, name in enumerate(fit.estimators)
        if not np.isnan(fit.values[at])
    }
    quantities = [
        Quantity(
            kind="estimator", term=f"wald_{name}", label=wald_label(name) + suffix, values=values
        )
        for name, values in defined.items()
    ]
    for (first, a), (second, b) in itertools.combinations(defined.items(), 2):
        gap = np.where(np.abs(a - b) <= 1e-11 * np.abs(a), 0.0, a - b)
        term, label = f"{first}_minus_{second}", f"{first.upper()} minus {second.upper()}"
        quantities.append(
            Quantity(
                kind="difference", term=term, label=label, values=gap, uses_cic=second == "cic"
            )
        )
        if not np.nan_to_num(gap).any():
            coinciding.append(f"{wald_label(first)} and {wald_label(second)}")
    if options.bounds:
        quantities.append(
            Quantity(kind="bound", term="tc_lower", label="TC lower bound", values=stacked[:, -2])
        )
        quantities.append(
            Quantity(kind="bound", term="tc_upper", label="TC upper bound", values=stacked[:, -1])
        )
    return quantities, coinciding


def _moving_control_notes(alpha: float) -> list[str]:
    if abs(alpha - 1) <= 0.02:
        return []
    note = (
        f"The control group's rate moved, so Wald-DID is {format_number(alpha)} times the treated switchers' effect "
        f"plus {format_number(1 - alpha)} times the control switchers'."
    )
    return [note if 0 <= alpha <= 1 else f"{note} A negative weight can reverse the sign."]


def _identified_set(
    bounds: Sequence[Estimate], level: float, freedom: int | None
) -> list[Estimate]:
    """Imbens and Manski's interval [L − c s_L, U + c s_U], with Φ(c + (U − L) / max s) − Φ(−c) = level."""
    if not bounds or not all(bound.std_error for bound in bounds):
        return []
    from scipy import optimize, special

    (lower, of_lower), (upper, of_upper) = (
        (bound.estimate or 0.0, bound.std_error or 0.0) for bound in bounds
    )
    width = (upper - lower) / max(of_lower, of_upper)
    critical = optimize.brentq(lambda c: special.ndtr(c + width) - special.ndtr(-c) - level, -1, 40)
    critical *= critical_value(level, freedom) / critical_value(level)
    low, high = lower - critical * of_lower, upper + critical * of_upper
    return [Estimate("tc_set", conf_low=low, conf_high=high, label="TC set")]


def _negative_weight_warnings(names: Sequence[str], ratios: Sequence[Ratios]) -> list[str]:
    negative = [
        name for name, comparison in zip(names, ratios, strict=True) if comparison.weight[0] < 0
    ]
    if not negative:
        return []
    return [
        "Some comparisons get a negative weight, because treatment moved against their class: "
        f"{'; '.join(negative[:5])}."
    ]


def _by_comparison(
    by_name: Mapping[str, Sequence[int]], fit: FuzzyFit, outcome: str
) -> tuple[Table, Chart]:
    """The halves of the splits are pooled under their comparison's name."""
    halves = [[fit.ratios[at] for at in positions] for positions in by_name.values()]
    weights = np.array([sum(_weights_in_use(r) for r in own) for own in halves])
    values = np.array([_pooled(own) for own in halves])
    stages = [np.mean([r.changes.first_stage[0] for r in own]) for own in halves]
    columns: dict[str, object] = {"comparison": list(by_name), "first_stage": stages}
    layers = [ZERO]
    for index, name in enumerate(fit.estimators):
        shares = weights[:, index] / (weights[:, index].sum() or 1)
        columns |= {f"wald_{name}": values[:, index], f"weight_{name}": shares}
        layers.append(
            Layer("points", shares, values[:, index], label=wald_label(name), colour=index)
        )
    title = "Estimate and weight of each comparison"
    table = Table.of(
        title, columns, "An empty estimate is undefined in that comparison, and has no weight."
    )
    panel = Panel("Weight", f"Effect on {outcome}", layers)
    return table, Chart(title, [panel], "Each point is one pair of periods and one direction.")


def _weights_in_use(ratios: Ratios) -> Array:
    return np.where(np.isnan(ratios.values[0]), 0, ratios.weight[0])


def _pooled(halves: Sequence[Ratios]) -> Array:
    if len(halves) == 1:
        return np.asarray(halves[0].values[0])
    return divide(
        sum(np.nan_to_num(r.values[0] * r.weight[0]) for r in halves),
        sum(map(_weights_in_use, halves)),
    )
