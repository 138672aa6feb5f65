"""fuzzy(d): Wald-DID, Wald-TC and Wald-CIC."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends import comparisons, fuzzy_design, resampled
from didspec.backends.arguments import COLUMN, FLAG, choice, either, number, several
from didspec.backends.fuzzy_covariates import check_covariates, covariate_remarks, handle_covariates
from didspec.backends.sample import Context, Request, Sample
from didspec.backends.signature import Backend, Parameter, Signature, Starter
from didspec.backends.wording import ZERO, describe, figure, side_by_side
from didspec.errors import DataError, EstimationError, SpecError, listing
from didspec.results import Chart, Estimate, Findings, Layer, Outline, Panel, Scalar, Table
from didspec.stats.arrays import Array
from didspec.stats.wald_pool import PooledWald, Ratios

_ESTIMATORS = {
    "did": "Wald-DID: the untreated outcome has common trends, and effects are stable over time.",
    "tc": "Wald-TC: outcomes have common trends within each initial treatment. This depends on the outcome's scale.",
    "cic": fuzzy_design.CIC_ASSUMPTION,
}
SIGNATURE = Signature(
    term="fuzzy",
    method="Fuzzy difference-in-differences",
    summary="The average effect among the units that switch, where treatment rises more in some groups than in others.",
    parameters=(
        Parameter("d", COLUMN, "The treatment: binary or ordered.", required=True, positional=True),
        Parameter("estimators", several(choice(*_ESTIMATORS), 1, 3), "By default, all that the model allows."),
        Parameter(
            "categories",
            several(number(), rising=True),
            "Upper bounds that pool the treatment's values for TC and CIC.",
        ),
        Parameter("bounds", FLAG, "Bounds on Wald-TC, for a control group whose treatment moves.", "false"),
        Parameter(
            "support", several(number(), 2, 2, rising=True), "The outcome's range, for bounds; by default the sample's."
        ),
        Parameter(
            "models",
            several(choice("ols", "logit", "probit"), 1, 3),
            "With covariates: the models of Y, of D and of P(D = d).",
            "[ols, ols, ols]",
        ),
        Parameter(
            "sieve",
            either(choice("auto"), number(2, 100, whole=True)),
            "The order of a polynomial in the continuous covariates.",
        ),
        Parameter("numerator", FLAG, "Report the numerators only.", "false"),
        Parameter("placebo", FLAG, "Use the group's mean outcome in the period before.", "false"),
        *comparisons.PARAMETERS,
    ),
    rows="`wald_did`, `wald_tc`, `wald_cic`, `did_minus_tc`, `did_minus_cic`, `tc_minus_cic`, `tc_lower`, `tc_upper`",
    roles=("group", "time", "unit"),
    required_roles=("time",),
    spreads=True,
    foreign_options=fuzzy_design.STATA_OPTIONS,
    starter=Starter("fuzzy", "y ~ fuzzy(d)", {"group": "g", "time": "t"}),
    references=fuzzy_design.REFERENCES,
)


@dataclass(frozen=True)
class FuzzyDesign:
    sample: Sample
    outline: Outline
    data: fuzzy_design.FuzzyData
    estimators: Sequence[str]
    support: tuple[float, float] | None
    diagnostics: dict[str, Scalar]


def check(request: Request) -> Request:
    if request.covariates and "cic" in (request["estimators"] or ()):
        raise SpecError(
            "Wald-CIC takes no covariates", request.at("estimators"), "ask for estimators=[did, tc], or remove them"
        )
    if request.covariates and request["bounds"]:
        raise SpecError("the bounds take no covariates", request.at("bounds"), "remove one or the other")
    for name in ("models", "sieve"):
        if name in request.written and not request.covariates:
            raise SpecError(
                f"{name} applies to covariates, and there are none", request.at(name), "add + x, or remove it"
            )
    if request["support"] and not request["bounds"]:
        raise SpecError("support applies only to the bounds", request.at("support"), "add bounds=true, or remove it")
    return comparisons.check_groups(request)


def design(sample: Sample) -> FuzzyDesign:
    request, data = sample.request, fuzzy_design.prepare(sample)
    check_covariates(data)
    estimators = [name for name in _ESTIMATORS if name in (request["estimators"] or _ESTIMATORS)]
    notes, warnings, unmatched = [], [], data.unmatched()
    if request.covariates and "cic" in estimators:
        estimators.remove("cic")
        notes.append("Wald-CIC is left out: it takes no covariates.")
    if unmatched and (others := " and ".join(_label(name) for name in estimators if name != "did")):
        if len(unmatched) < len(data.paired.comparisons):
            where = listing((f"{name} ({categories})" for name, categories in unmatched.items()), 3)
            warnings.append(
                f"{others}: {len(unmatched)} of the {len(data.paired.comparisons)} comparisons are left out, because "
                f"their control lacks a treatment value: {where}. categories= pools values."
            )
        elif request["estimators"]:
            raise data.unmatched_error()
        else:
            estimators = ["did"]
            warnings.append(f"Left out: {others}, because {data.unmatched_error().cause}. categories= pools values.")
    support = _support(data) if request["bounds"] else None

    outcome, d = request.name(request.outcome), request.name(request["d"])
    estimand = f"The average effect on {outcome} of one more unit of {d}, among the units whose treatment changes."
    if request["placebo"]:
        estimand = (
            f"A placebo: the same ratios for {outcome} one period earlier, when treatment had not changed. They are "
            "zero if trends are common."
        )
    if request["numerator"]:
        estimand += " Only the numerators are reported."
    assumptions = [*fuzzy_design.SHARED_ASSUMPTIONS, *(_ESTIMATORS[name] for name in estimators)]
    if request["categories"]:
        assumptions.append("Treatment values in one category share a trend.")
    if len(data.paired.comparisons) > 1:
        assumptions.append("The groups' shares of the population are constant over time.")
    outline = Outline(estimand, assumptions, "", len(data.sample), notes=notes, warnings=warnings)
    outline, diagnostics = fuzzy_design.outline_design(data, outline, "cic" in estimators)
    return FuzzyDesign(data.sample, outline, data, estimators, support, diagnostics)


def _support(data: fuzzy_design.FuzzyData) -> tuple[float, float]:
    data.require_one_comparison("bounds=true")
    request = data.sample.request
    least, most = float(data.rows.outcome.min()), float(data.rows.outcome.max())
    low, high = request["support"] or (least, most)
    if low > least or high < most:
        raise DataError(
            f"{request.outcome} runs from {least:g} to {most:g}, outside this support",
            request.at("support"),
            "widen it",
        )
    return low, high


def _label(name: str) -> str:
    return f"Wald-{name.upper()}"


def estimate(design: FuzzyDesign, context: Context) -> Findings:
    request, data = design.sample.request, design.data
    handling = handle_covariates(data, context)
    rows = data.rows
    if design.estimators == ["did"] and not design.support:
        rows = replace(rows, category=np.zeros_like(rows.category))  # Wald-DID does not look at categories
    statistic = PooledWald(
        rows,
        data.paired.comparisons,
        design.estimators,
        handling.covariates,
        design.support,
        request["numerator"],
        request["compat"] == "stata",
    )
    ratios = statistic.ratios(rows.resampling.original())
    notes, warnings = covariate_remarks(ratios, rows.weights is not None) if request.covariates else ([], [])
    defined = _defined(design, statistic(rows.resampling.original())[0], ratios, warnings)
    values, draws = resampled.draw(statistic, rows.resampling, design.sample, context)
    estimates, draws = _rows(design, values, draws, defined, notes)
    summary = resampled.summarize(estimates, draws, request.inference.level, context)

    diagnostics = {**design.diagnostics, **handling.diagnostics, **summary.diagnostics}
    warnings += _interval_warnings(summary.rows)
    changes = ratios[0].changes
    if len(ratios) == 1 and not request["numerator"] and defined[0] and design.estimators[0] == "did":
        alpha = diagnostics["alpha"] = float(changes.treatment_rise[0] / changes.first_stage[0])
        if abs(alpha - 1) > 0.02:
            notes.append(
                f"The control group's rate moved, so Wald-DID is {figure(alpha)} times the treated switchers' effect "
                f"plus {figure(1 - alpha)} times the control switchers'."
                + " A negative weight can reverse the sign."
                * (not 0 <= alpha <= 1)
            )
    outcome = request.name(request.outcome)
    what = f"{'placebo ' * request['placebo']}{'numerator' if request['numerator'] else 'effect'}"
    shown = [row for row in summary.rows if "minus" not in row.term]
    charts = {
        "estimators": Chart(
            "The estimators side by side",
            [side_by_side(shown, f"{what.capitalize()} on {outcome}")],
            "Estimates and percentile intervals.",
        )
    }
    tables = dict(handling.tables)
    if len(ratios) > 1:
        tables["comparisons"], charts["comparisons"] = _by_comparison(design, ratios, outcome, warnings)
    subject = f"By {shown[0].label}, the {what} of {request.name(request['d'])} on {outcome} among switchers"
    sentence = describe(subject, shown[0], request.inference.level)
    if others := [f"{row.label} is {figure(row.estimate or 0)}" for row in shown[1:] if row.term.startswith("wald")]:
        sentence += f" {' and '.join(others)}."
    return Findings(sentence, summary.rows, tables, charts, diagnostics, notes, [*warnings, *summary.warnings])


def _interval_warnings(rows: Sequence[Estimate]) -> list[str]:
    """The two kinds of interval that cover too rarely on the built-in design."""
    ends = {
        row.term: (row.conf_low, row.conf_high)
        for row in rows
        if row.conf_low is not None and row.conf_high is not None
    }
    warnings = []
    if "tc_lower" in ends and "tc_upper" in ends:
        warnings.append(
            "Where the control group's rate barely moves, the bounds are biased outward, and the inner end of each "
            f"one's interval is unreliable. For the effect, use the outer ends: {figure(ends['tc_lower'][0])} to "
            f"{figure(ends['tc_upper'][1])}."
        )
    if any(term.endswith("minus_cic") and (low > 0 or high < 0) for term, (low, high) in ends.items()):
        warnings.append(
            "Wald-CIC differs from another estimator. Its small-sample bias makes this test reject too often, so "
            "a narrow rejection is weak evidence against the assumptions."
        )
    return warnings


def _defined(design: FuzzyDesign, values: Array, ratios: Sequence[Ratios], warnings: list[str]) -> Array:
    """Which values exist on the sample. One that was asked for and does not is an error."""
    request, defined, count = design.sample.request, ~np.isnan(values), len(design.estimators)
    if not defined[:count].any() or (request["estimators"] and not defined[:count].all()):
        rise, control = ratios[0].changes.treatment_rise[0], ratios[0].changes.control_treatment[0]
        cause = (
            f"there is no first stage: {request['d']} changes by {rise:.3g} in the treated group and by {control:.3g} "
            f"in the control ({design.data.paired.names[0]})"
        )
        raise EstimationError(
            cause, request["d"].span, "check the treatment and the groups; for a placebo, set numerator=true"
        )
    if not defined[count:].all():
        if design.data.unmatched():
            raise design.data.unmatched_error()
        raise EstimationError(
            "there is no first stage for the bounds", request.at("bounds"), "the treated group's rate must change"
        )
    warnings += [
        f"{_label(name)} is left out: its first stage is zero."
        for name, ok in zip(design.estimators, defined, strict=False)
        if not ok
    ]
    return defined


def _rows(
    design: FuzzyDesign, values: Array, draws: Array, defined: Array, notes: list[str]
) -> tuple[list[Estimate], Array]:
    """The estimators, their differences and the bounds, each with its column of draws."""
    stacked = np.vstack([values, draws])
    suffix = " numerator" * design.sample.request["numerator"]
    kept = [(name, stacked[:, at]) for at, name in enumerate(design.estimators) if defined[at]]
    columns = [(f"wald_{name}", _label(name) + suffix, column) for name, column in kept]
    for (first, a), (second, b) in itertools.combinations(kept, 2):
        gap = np.where(np.abs(a - b) <= 1e-11 * np.abs(a), 0.0, a - b)
        columns.append((f"{first}_minus_{second}", f"{first.upper()} minus {second.upper()}", gap))
        if not np.nan_to_num(gap).any():
            notes.append(
                f"{_label(first)} and {_label(second)} coincide in this design, so their difference has no error."
            )
    if design.support:
        columns += [("tc_lower", "TC lower bound", stacked[:, -2]), ("tc_upper", "TC upper bound", stacked[:, -1])]
    rows = [
        Estimate(term, None, float(column[0]), label=label, headline="minus" not in term)
        for term, label, column in columns
    ]
    return rows, np.column_stack([column[1:] for _, _, column in columns])


def _by_comparison(
    design: FuzzyDesign, ratios: Sequence[Ratios], outcome: str, warnings: list[str]
) -> tuple[Table, Chart]:
    names = design.data.paired.names
    values, weights = np.array([r.values[0] for r in ratios]), np.array([r.weight[0] for r in ratios])
    columns: dict[str, object] = {"comparison": names, "first_stage": [r.changes.first_stage[0] for r in ratios]}
    layers = [ZERO]
    for index, name in enumerate(design.estimators):
        own = np.where(np.isnan(values[:, index]), 0, weights)
        shares = own / (own.sum() or 1)
        columns |= {f"wald_{name}": values[:, index], f"weight_{name}": shares}
        layers.append(Layer("points", shares, values[:, index], label=_label(name), colour=index))
    if negative := [name for name, weight in zip(names, weights, strict=True) if weight < 0]:
        warnings.append(
            "Some comparisons get a negative weight, because treatment moved against their class: "
            f"{'; '.join(negative[:5])}."
        )
    table = Table.of(
        "Estimate and weight of each comparison",
        columns,
        "An empty estimate is undefined in that comparison, and has no weight.",
    )
    return table, Chart(
        "Estimate and weight of each comparison",
        [Panel("Weight", f"Effect on {outcome}", layers)],
        "Each point is one pair of periods and one direction.",
    )


BACKEND = Backend(SIGNATURE, design, estimate, check)
