"""staggered(d): the effects of a treatment that starts at one date or several."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request, ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.shared.codes import COLLINEAR, OPTION_NOT_APPLIED
from didspec.backends.shared.panel.errors import aggregate_row
from didspec.backends.shared.panel.exhibits import cohort_table
from didspec.backends.staggered import codes, imputation
from didspec.backends.staggered.designs import DESIGNS
from didspec.backends.staggered.findings import (
    METHODS,
    cell_notes,
    cell_warnings,
    staggered_findings,
)
from didspec.backends.staggered.fit import StaggeredFit, fit_staggered
from didspec.backends.staggered.options import StaggeredOptions
from didspec.backends.staggered.placebos import swapped_starts
from didspec.backends.staggered.study import Study
from didspec.backends.staggered.timing import check_timing, read_panel
from didspec.backends.staggered.truth import scorer
from didspec.cautions import Caution
from didspec.errors import EstimationError, SpecError, listing
from didspec.inference.averaging import CORRECTIONS
from didspec.results import ClusterScores, Estimate, Findings, Outline
from didspec.spec.schema import Spatial

SIGNATURE = Signature(
    term="staggered",
    method="Staggered difference-in-differences",
    summary="The effects of a treatment that starts at one date or several, and stays on.",
    options=StaggeredOptions,
    rows=(
        "`att`; `event` at each event period; `event_average`; `cohort` at each start; "
        "`cohort_average`; `calendar` at each period"
    ),
    roles=("time", "unit", "group"),
    required_roles=("time",),
    regression=True,
    foreign_options={
        "gvar": "write start=first_year",
        "gname": "write start=first_year",
        "control_group": "write control=never or control=notyet",
        "base_period": "write base=universal or base=varying",
        "xformla": "add + x to the formula",
    },
    starter=Starter(
        simulate="adoption", formula="y ~ staggered(d)", design={"unit": "state", "time": "year"}
    ),
    references=(
        'Callaway and Sant\'Anna (2021), "Difference-in-Differences with Multiple Time Periods", '
        "Journal of Econometrics.",
        'Borusyak, Jaravel and Spiess (2024), "Revisiting Event-Study Designs", '
        "Review of Economic Studies.",
        'Rambachan and Roth (2023), "A More Credible Approach to Parallel Trends", '
        "Review of Economic Studies.",
    ),
)


def check(request: Request[StaggeredOptions]) -> Request[StaggeredOptions]:
    vcov = request.inference.vcov
    if isinstance(vcov, Spatial) or vcov not in CORRECTIONS:
        kind = "conley" if isinstance(vcov, Spatial) else vcov
        cause = f"vcov: {kind} does not apply to staggered, whose errors are clustered"
        raise SpecError(cause, request.span, f"use {listing(CORRECTIONS)}")
    if len(ways_of(request.roles.get("cluster"))) > 1:
        cause = "staggered cannot cluster in two ways"
        raise SpecError(cause, request.at("cluster"), "keep the one that holds the units")
    if request.fixed_effects and request.options.method != "imputation":
        cause = "the group-time method takes no fixed effects"
        hint = (
            "the effects of unit and period are already allowed for; for others, set "
            "method=imputation"
        )
        raise SpecError(cause, request.fixed_effects[0].span, hint)
    return check_timing(request)


@dataclass(frozen=True, kw_only=True)
class PreparedStaggered:
    sample: Sample
    outline: Outline
    study: Study


def prepare(sample: Sample[StaggeredOptions]) -> PreparedStaggered:
    request = sample.request
    panel = read_panel(sample)
    cluster = request.roles.get("cluster") or panel.owner
    study = Study(panel=panel, options=sample.options, cluster=cluster)
    _check_data(study)

    used = panel.sample
    notes = list(panel.notes)
    warnings = [*panel.warnings, *_idle_arguments(request)]
    if sample.options.method == "imputation":
        imputation.require_some(study.working, study.first_stage)
        used = used.drop(study.not_imputed(), "treated, with no untreated rows to predict from")
        warnings += _rows_lost_to_covariates(study)
        warnings += _collinear_warnings(study)
    else:
        study.group_time(terms=())  # estimates nothing, and refuses what cannot be estimated
        notes += cell_notes(study.records)
        warnings += cell_warnings(panel, study.records)

    fixed_effects = (panel.owner, request.roles["time"], *request.fixed_effects)
    outline = Outline(
        estimand=_estimand(study),
        assumptions=_assumptions(study),
        n=len(used),
        errors=study.error_description,
        cluster=request.name(cluster),
        fixed_effects=[request.name(node) for node in fixed_effects],
        tables={"cohorts": cohort_table(panel)},
        notes=notes,
        warnings=warnings,
    )
    return PreparedStaggered(sample=used, outline=outline, study=study)


def _check_data(study: Study) -> None:
    panel = study.panel
    if panel.follows_units and study.cluster != panel.owner:
        hint = "cluster on the unit, or on something that holds it"
        panel.sample.require_constant(study.cluster, panel.owner, "cluster", hint)
    if np.ptp(panel.sample.outcome) == 0:
        outcome = panel.sample.request.outcome
        hint = "check the outcome and where:"
        raise EstimationError(f"{outcome} never varies", outcome.span, hint)


def _rows_lost_to_covariates(study: Study) -> list[Caution]:
    """Treated rows whose unit and period both have untreated ones, and still have no prediction."""
    panel = study.panel
    request = panel.sample.request
    if not (request.covariates or request.fixed_effects):
        return []
    untreated = study.first_stage.untreated
    comparable = panel.owners.sums(untreated)[panel.owners.codes] > 0
    comparable &= panel.periods.sums(untreated)[panel.periods.codes] > 0
    lost = study.not_imputed() & comparable & panel.treated
    if not lost.any():
        return []
    cohorts = map(panel.clock.value_at, np.unique(panel.row_start[lost]).tolist())
    text = (
        f"{lost.sum():,} of {panel.treated.sum():,} treated rows are left out, in the cohorts of "
        f"{listing(cohorts, 5)}: no untreated row is like them in the covariates or fixed effects."
    )
    return [codes.ROWS_NOT_IMPUTED.warn(text)]


def _idle_arguments(request: Request[StaggeredOptions]) -> list[Caution]:
    options = request.options
    texts = []
    if options.method == "imputation" and options.control == "never":
        texts.append(
            "control=never is not applied to the effects: imputation predicts from every untreated "
            "row. It sets only the group-time leads and checks. method=group_time applies it."
        )
    if options.method == "imputation" and options.base == "varying":
        texts.append(
            "base=varying is not applied to the effects, since imputation has no base period. It "
            "sets only the group-time leads."
        )
    if "target" in request.written and not options.asks_sensitivity:
        texts.append(f"target={options.target} is not applied: relative and smooth are both empty.")
    return [OPTION_NOT_APPLIED.warn(text) for text in texts]


def _collinear_warnings(study: Study) -> list[Caution]:
    sample = study.panel.sample
    covariates = zip(sample.covariates.names, study.first_stage.kept, strict=True)
    collinear = [name for name, kept in covariates if not kept]
    if not collinear:
        return []
    time = sample.request.roles["time"]
    text = (
        f"Dropped as collinear with the fixed effects: {listing(collinear, 20)}. A covariate that "
        f"never changes can have a slope in each period, as in x:C({time})."
    )
    return [COLLINEAR.warn(text)]


def _estimand(study: Study) -> str:
    request = study.panel.sample.request
    outcome = request.name(request.outcome)
    method = METHODS[study.options.method].lower()
    return (
        f"The average effect on {outcome} among the treated {study.panel.noun}s, overall and by "
        f"event period, cohort and period, by {method}."
    )


def _assumptions(study: Study) -> tuple[str, str]:
    options = study.options
    never_only = options.control == "never" and options.method != "imputation"
    controls = "never-treated" if never_only else "not-yet-treated"
    has_covariates = bool(study.panel.sample.request.covariates)
    ending = ", given the covariates." if has_covariates else " (parallel trends)."
    trends = (
        f"Without the treatment, each cohort would have changed as the {controls} "
        f"{study.panel.noun}s did{ending}"
    )
    ahead = f"over {options.anticipation} periods " if options.anticipation else ""
    return trends, f"The treatment has no effect {ahead}before it starts."


def estimate(prepared: PreparedStaggered, context: Context) -> StaggeredFit:
    return fit_staggered(prepared.study, context)


def _cluster_scores(study: Study, fit: StaggeredFit) -> ClusterScores:
    """Of the average effect. Subgroups are compared through real clusters, and not proxies."""
    errors = fit.effects.errors
    if study.condensed:
        study = replace(study, may_condense=False)
        errors = study.overall(study.options.method)
    return ClusterScores.of(str(study.cluster), study.clusters.levels, errors.scores[:, 0])


def present(prepared: PreparedStaggered, fit: StaggeredFit, context: Context) -> Findings:
    study = prepared.study
    scores = _cluster_scores(study, fit) if context.joint else None
    return replace(staggered_findings(study.panel, study.options, fit), scores=scores)


def placebos(
    prepared: PreparedStaggered, fit: StaggeredFit, relocation: Relocation | None
) -> Placebos:
    def leading(sample: Sample[StaggeredOptions], context: Context) -> Estimate:
        options = replace(sample.options, window=None, balanced=False)
        study = replace(prepared.study, panel=read_panel(sample), options=options)
        errors = study.overall(options.method)
        return aggregate_row(Estimate("att"), errors, 0, sample.request.inference.level)

    study = prepared.study
    return swapped_starts(study.panel, prepared.sample.request, study.cluster, leading)


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=scorer,
)
