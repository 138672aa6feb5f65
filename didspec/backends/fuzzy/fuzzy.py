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
from didspec.backends.fuzzy import cells, comparisons
from didspec.backends.fuzzy.covariates import check_covariates, handle_covariates
from didspec.backends.fuzzy.designs import DESIGNS
from didspec.backends.fuzzy.findings import FuzzyFit, fuzzy_findings, wald_label
from didspec.backends.fuzzy.numerics.wald_pool import PooledWald, Ratios
from didspec.backends.fuzzy.options import FuzzyOptions
from didspec.backends.fuzzy.placebos import swapped_classes
from didspec.backends.fuzzy.truth import fuzzy_scorer
from didspec.backends.shared import resampled
from didspec.cautions import Caution
from didspec.errors import DataError, EstimationError, SpecError, listing
from didspec.results import Findings, Outline, Scalar
from didspec.stats.arrays import Array

_ASSUMPTIONS = {
    "did": "Wald-DID: the untreated outcome has common trends, and effects are stable over time.",
    "tc": "Wald-TC: outcomes have common trends within each initial treatment. This depends on the outcome's scale.",
    "cic": cells.CIC_ASSUMPTION,
}
SIGNATURE = Signature(
    term="fuzzy",
    method="Fuzzy difference-in-differences",
    summary="The average effect among the units that switch, where treatment rises more in some groups than in others.",
    options=FuzzyOptions,
    rows="`wald_did`, `wald_tc`, `wald_cic`, `did_minus_tc`, `did_minus_cic`, `tc_minus_cic`, `tc_lower`, "
    "`tc_upper`, `tc_set`",
    roles=("group", "time", "unit"),
    required_roles=("time",),
    spreads=True,
    foreign_options=cells.STATA_OPTIONS,
    starter=Starter(simulate="fuzzy", formula="y ~ fuzzy(d)", design={"group": "g", "time": "t"}),
    references=cells.REFERENCES,
)


@dataclass(frozen=True, kw_only=True)
class PreparedFuzzy:
    sample: Sample
    options: FuzzyOptions
    outline: Outline
    data: cells.FuzzyData
    estimators: Sequence[str]
    support: tuple[float, float] | None
    diagnostics: dict[str, Scalar]


def check(request: Request[FuzzyOptions]) -> Request[FuzzyOptions]:
    if request.covariates and "cic" in (request.options.estimators or ()):
        raise SpecError(
            "Wald-CIC takes no covariates",
            request.at("estimators"),
            "ask for estimators=[did, tc], or remove them",
        )
    if request.covariates and request.options.bounds:
        raise SpecError(
            "the bounds take no covariates", request.at("bounds"), "remove one or the other"
        )
    for name in ("models", "sieve"):
        if name in request.written and not request.covariates:
            raise SpecError(
                f"{name} applies to covariates, and there are none",
                request.at(name),
                "add + x, or remove it",
            )
    if request.options.support and not request.options.bounds:
        raise SpecError(
            "support applies only to the bounds",
            request.at("support"),
            "add bounds=true, or remove it",
        )
    return comparisons.check_groups(request)


def prepare(sample: Sample[FuzzyOptions]) -> PreparedFuzzy:
    request, data = sample.request, cells.form_cells(sample)
    check_covariates(data, request.options)
    estimators = [
        name for name in _ASSUMPTIONS if name in (request.options.estimators or _ASSUMPTIONS)
    ]
    notes: list[str] = []
    warnings: list[Caution] = []
    unmatched = data.unmatched()
    if request.covariates and "cic" in estimators:
        estimators.remove("cic")
        notes.append("Wald-CIC is left out: it takes no covariates.")
    if data.paired.split and estimators != ["did"]:
        reason = "the groups classed as stable on a noisy half include some whose treatment moved, which biases them"
        if "did" not in estimators:
            hint = "give the classes with switch=, ask for estimators=[did], or accept a bias with classes=observed"
            raise EstimationError(
                f"Wald-TC and Wald-CIC need known classes: {reason}", request.at("estimators"), hint
            )
        estimators = ["did"]
        (warnings if request.options.estimators else notes).append(
            f"Wald-TC and Wald-CIC are left out: {reason}."
        )
    changed = []
    if "cic" in estimators and data.spreads_ties:
        notes.append(
            "Wald-CIC spreads tied outcomes over their step, as in Athey and Imbens's discrete model."
        )
        if request.options.ties == "auto":
            changed.append("Tied outcomes are spread. ties=keep gives the earlier Wald-CIC.")
    if unmatched and (
        others := " and ".join(wald_label(name) for name in estimators if name != "did")
    ):
        if len(unmatched) < len(data.paired.by_name):
            where = listing((f"{name} ({categories})" for name, categories in unmatched.items()), 3)
            warnings.append(
                f"{others}: {len(unmatched)} of the {len(data.paired.by_name)} comparisons are left out, because "
                f"their control lacks a treatment value: {where}. categories= pools values."
            )
        elif request.options.estimators:
            raise data.unmatched_error()
        else:
            estimators = ["did"]
            warnings.append(
                f"Left out: {others}, because {data.unmatched_error().cause}. categories= pools values."
            )
    support = _support(data, request.options) if request.options.bounds else None

    outcome, d = request.name(request.outcome), request.name(request.options.d)
    estimand = f"The average effect on {outcome} of one more unit of {d}, among the units whose treatment changes."
    if request.options.placebo:
        estimand = (
            f"A placebo: the same ratios for {outcome} one period earlier, when treatment had not changed. They are "
            "zero if trends are common."
        )
    if request.options.numerator:
        estimand += " Only the numerators are reported."
    assumptions = [*cells.SHARED_ASSUMPTIONS, *(_ASSUMPTIONS[name] for name in estimators)]
    if request.options.categories:
        assumptions.append("Treatment values in one category share a trend.")
    if len(data.paired.comparisons) > 1 and (
        not request.options.reweight or request.options.compat == "stata"
    ):
        assumptions.append("The groups' shares of the population are constant over time.")
    outline = Outline(
        estimand=estimand,
        assumptions=assumptions,
        n=len(data.sample),
        notes=notes,
        warnings=warnings,
        changed_defaults=changed,
    )
    outline, diagnostics = cells.outline_design(data, outline, uses_cic="cic" in estimators)
    return PreparedFuzzy(
        sample=data.sample,
        options=request.options,
        outline=outline,
        data=data,
        estimators=estimators,
        support=support,
        diagnostics=diagnostics,
    )


def _support(data: cells.FuzzyData, options: FuzzyOptions) -> tuple[float, float]:
    data.require_one_comparison("bounds=true")
    request = data.sample.request
    least, most = float(data.rows.outcome.min()), float(data.rows.outcome.max())
    low, high = options.support or (least, most)
    if low > least or high < most:
        raise DataError(
            f"{request.outcome} runs from {least:g} to {most:g}, outside this support",
            request.at("support"),
            "widen it",
        )
    return low, high


def estimate(prepared: PreparedFuzzy, context: Context) -> FuzzyFit:
    options, data = prepared.options, prepared.data
    handling = handle_covariates(data, options, context)
    rows = data.rows
    if prepared.estimators == ["did"] and not prepared.support:
        rows = replace(
            rows, category=np.zeros_like(rows.category)
        )  # Wald-DID does not look at categories
    statistic = PooledWald(
        rows,
        data.paired.comparisons,
        prepared.estimators,
        covariates=handling.covariates,
        support=prepared.support,
        numerator=options.numerator,
        stata=options.compat == "stata",
        spread_ties="cic" in prepared.estimators and data.spreads_ties,
    )
    ratios = statistic.ratios(rows.resampling.original())
    _require_defined(prepared, statistic(rows.resampling.original())[0], ratios)
    values, draws = resampled.draw(statistic, rows.resampling, prepared.sample, context)
    first = int(np.argmax(~np.isnan(values)))
    scores = (
        resampled.cluster_scores(statistic, rows.resampling, data.sample, data.resampled, first)
        if context.joint
        else None
    )
    return FuzzyFit(
        estimators=prepared.estimators,
        values=values,
        draws=draws,
        ratios=ratios,
        handling=handling,
        scores=scores,
    )


def _require_defined(prepared: PreparedFuzzy, values: Array, ratios: Sequence[Ratios]) -> None:
    """A value that was asked for and does not exist on the sample is an error."""
    options, defined, count = prepared.options, ~np.isnan(values), len(prepared.estimators)
    if not defined[:count].any() or (options.estimators and not defined[:count].all()):
        rise, control = ratios[0].changes.treatment_rise[0], ratios[0].changes.control_treatment[0]
        cause = (
            f"there is no first stage: {options.d} changes by {rise:.3g} in the treated group and by {control:.3g} "
            f"in the control ({prepared.data.paired.names[0]})"
        )
        hint = "check the treatment and the groups; for a placebo, set numerator=true"
        raise EstimationError(cause, options.d.span, hint)
    if not defined[count:].all():
        if prepared.data.unmatched():
            raise prepared.data.unmatched_error()
        hint = "the treated group's rate must change"
        raise EstimationError(
            "there is no first stage for the bounds", prepared.sample.request.at("bounds"), hint
        )


def present(prepared: PreparedFuzzy, fit: FuzzyFit, context: Context) -> Findings:
    findings = fuzzy_findings(prepared.data, prepared.options, fit, context)
    return replace(
        findings, diagnostics={**prepared.diagnostics, **findings.diagnostics}, scores=fit.scores
    )


def placebos(prepared: PreparedFuzzy, fit: FuzzyFit, relocation: Relocation | None) -> Placebos:
    return swapped_classes(
        prepared.data,
        prepared.estimators[0],
        lambda data, context: handle_covariates(data, prepared.options, context).covariates,
    )


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=fuzzy_scorer,
)
