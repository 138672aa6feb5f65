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
from didspec.backends.shared.trends import Sensitivity, assess_trends
from didspec.backends.staggered import errors, group_time, imputation
from didspec.backends.staggered.adoption import check_timing, read_adoption
from didspec.backends.staggered.designs import DESIGNS
from didspec.backends.staggered.findings import (
    METHODS,
    StaggeredFit,
    cell_remarks,
    row_of,
    staggered_findings,
)
from didspec.backends.staggered.numerics.aggregates import Aggregate, Key
from didspec.backends.staggered.options import StaggeredOptions
from didspec.backends.staggered.placebos import swapped_starts
from didspec.backends.staggered.study import Study
from didspec.backends.staggered.truth import scorer
from didspec.backends.staggered.two_way import TwoWay, two_way
from didspec.descriptions import ErrorDescription, Method
from didspec.errors import EstimationError, SpecError, listing
from didspec.inference import kinds
from didspec.results import ClusterScores, Estimate, Findings, Outline
from didspec.spec.schema import Spatial

SIGNATURE = Signature(
    term="staggered",
    method="Staggered difference-in-differences",
    summary="The effects of a treatment that starts at one date or several, and stays on.",
    options=StaggeredOptions,
    rows=(
        "`att`; `event` at each event period; `event_average`; `cohort` at each start; `cohort_average`; `calendar` "
        "at each period"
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
        'Borusyak, Jaravel and Spiess (2024), "Revisiting Event-Study Designs", Review of Economic Studies.',
        'Rambachan and Roth (2023), "A More Credible Approach to Parallel Trends", Review of Economic Studies.',
    ),
)
_BAND = 10  # a random stream


def check(request: Request[StaggeredOptions]) -> Request[StaggeredOptions]:
    vcov = request.inference.vcov
    if vcov not in errors.CORRECTIONS:
        cause = (
            f"vcov: {'conley' if isinstance(vcov, Spatial) else vcov} does not apply to staggered, whose errors "
            "are clustered"
        )
        raise SpecError(cause, request.span, f"use {listing(errors.CORRECTIONS)}")
    if len(ways_of(request.roles.get("cluster"))) > 1:
        raise SpecError(
            "staggered cannot cluster in two ways",
            request.at("cluster"),
            "keep the one that holds the units",
        )
    if request.fixed_effects and request.options.method != "imputation":
        hint = "the effects of unit and period are already allowed for; for others, set method=imputation"
        raise SpecError(
            "the group-time method takes no fixed effects", request.fixed_effects[0].span, hint
        )
    return check_timing(request)


@dataclass(frozen=True, kw_only=True)
class PreparedStaggered:
    sample: Sample
    outline: Outline
    study: Study


def prepare(sample: Sample[StaggeredOptions]) -> PreparedStaggered:
    request, options, adoption = sample.request, sample.options, read_adoption(sample)
    study = Study(
        adoption=adoption, options=options, cluster=request.roles.get("cluster") or adoption.owner
    )
    used, notes, warnings = adoption.sample, [*adoption.notes], [*adoption.warnings]
    if adoption.is_panel and study.cluster != adoption.owner:
        used.require_constant(
            study.cluster,
            adoption.owner,
            "cluster",
            "cluster on the unit, or on something that holds it",
        )
    if np.ptp(used.outcome) == 0:
        raise EstimationError(
            f"{request.outcome} never varies", request.outcome.span, "check the outcome and where:"
        )
    if options.method == "imputation":
        fit = study.first_stage
        imputation.require_some(study.working, fit)
        used = used.drop(study.not_imputed(), "treated, with no untreated rows to predict from")
        if collinear := [
            name
            for name, kept in zip(adoption.sample.covariates.names, fit.kept, strict=True)
            if not kept
        ]:
            warnings.append(
                f"Dropped as collinear with the fixed effects: {listing(collinear, 20)}. A covariate that never "
                "changes can "
                f"have a slope in each period, as in x:C({request.roles['time']})."
            )
    else:
        study.group_time(terms=())
        cell_notes, cell_warnings = cell_remarks(adoption, study.records)
        notes, warnings = notes + cell_notes, warnings + cell_warnings
    controls = (
        "never-treated"
        if options.control == "never" and options.method != "imputation"
        else "not-yet-treated"
    )
    clustered = kinds.Clustered(
        fixed=(),
        clusters=[
            kinds.Clusters(
                name=request.name(study.cluster), factor=adoption.sample.clusters(study.cluster)
            )
        ],
    )
    outline = Outline(
        estimand=f"The average effect on {request.name(request.outcome)} among the treated {adoption.noun}s, "
        "overall and "
        "by event period, cohort and period, by "
        f"{METHODS[options.method].lower()}.",
        assumptions=(
            f"Without the treatment, each cohort would have changed as the {controls} {adoption.noun}s did"
            + (", given the covariates." if request.covariates else " (parallel trends)."),
            "The treatment has no effect "
            f"{f'over {options.anticipation} periods ' if options.anticipation else ''}before it starts.",
        ),
        n=len(used),
        errors=ErrorDescription(
            Method.JACKKNIFE if request.inference.vcov == "jackknife" else Method.CR1,
            clustered.clustering,
        ),
        cluster=request.name(study.cluster),
        fixed_effects=[
            request.name(node)
            for node in (adoption.owner, request.roles["time"], *request.fixed_effects)
        ],
        tables={"cohorts": adoption.cohort_table()},
        notes=notes,
        warnings=warnings,
    )
    return PreparedStaggered(sample=used, outline=outline, study=study)


def _imputed(study: Study) -> tuple[dict[Key, Aggregate], group_time.GroupTime | str]:
    """Imputation's aggregates with the group-time leads; and that fit, or why there is none."""
    first = -study.options.anticipation
    try:
        cells: group_time.GroupTime | str = study.group_time(("att", "event", "lead"))
    except EstimationError as error:
        cells = error.cause
    known = {} if isinstance(cells, str) else cells.aggregates
    leads = {
        key: item
        for key, item in known.items()
        if key[0] == "lead" or (key[0] == "event" and (key[1] or 0) < first)
    }
    shown = [] if isinstance(cells, str) else [cell for cell in cells.cells if cell.event < first]
    found = imputation.aggregates(
        study.working, study.options, study.first_stage, study.clusters, shown
    )
    return {("att", None): found.pop(("att", None)), **leads, **found}, cells


def _trends(
    study: Study, cells: group_time.GroupTime | str, own: errors.Errors
) -> Sensitivity | str | None:
    """Always on group-time effects against one reference period."""
    options = study.options
    if isinstance(cells, str) or not (options.relative or options.smooth):
        return cells if isinstance(cells, str) and options.relative else None
    if options.base == "varying":
        cells = replace(study, options=replace(options, base="universal")).group_time(("event",))
    if options.base == "varying" or options.method == "imputation":
        own = study.assess(
            {key: item for key, item in cells.aggregates.items() if key[0] == "event"}
        )
    chosen, level = own.of_term("event"), study.adoption.sample.request.inference.level
    periods = np.array([own.keys[at][1] for at in chosen.tolist()])
    found = assess_trends(options, own, chosen, periods, -1 - options.anticipation, level)
    if isinstance(found, Sensitivity) and options.method == "imputation":
        return replace(found, subject=f"By the group-time method, {found.subject.lower()}")
    return found


def _other_method(study: Study, cells: group_time.GroupTime | str) -> errors.Errors | str:
    if study.options.method == "imputation":
        return (
            cells
            if isinstance(cells, str)
            else study.assess({("att", None): cells.aggregates["att", None]})
        )
    try:
        return study.assess({("att", None): study.overall("imputation")})
    except EstimationError as error:
        return error.cause


def _two_way(study: Study, context: Context) -> TwoWay | str:
    try:
        return two_way(study, context)
    except EstimationError as error:
        return error.cause


def estimate(prepared: PreparedStaggered, context: Context) -> StaggeredFit:
    study = prepared.study
    if study.options.method == "imputation":
        aggregates, cells = _imputed(study)
    else:
        cells = study.group_time()
        aggregates = cells.aggregates
    own = study.assess(aggregates)
    events = np.array(
        [at for at in own.of_term("event") if own.covariance[at, at] > 0], dtype=np.intp
    )
    level = prepared.sample.request.inference.level
    return StaggeredFit(
        errors=own,
        cells=cells,
        banded=events,
        band=own.part(events).band(level, context.rng(_BAND)) if len(events) else None,
        cohort_counts=[aggregates[own.keys[at]].cohorts for at in own.of_term("event").tolist()],
        other=None if context.brief else _other_method(study, cells),
        two_way=None if context.brief else _two_way(study, context),
        trends=None if context.brief else _trends(study, cells, own),
    )


def _cluster_scores(study: Study, own: errors.Errors) -> ClusterScores:
    """Of the average effect. Subgroups are compared through the real clusters, for which proxies cannot stand."""
    if study.condensed:
        study = replace(study, may_condense=False)
        own = study.assess({("att", None): study.overall(study.options.method)})
    return ClusterScores.of(str(study.cluster), study.clusters.levels, own.scores[:, 0])


def present(prepared: PreparedStaggered, fit: StaggeredFit, context: Context) -> Findings:
    study = prepared.study
    scores = _cluster_scores(study, fit.errors) if context.joint else None
    return replace(staggered_findings(study.adoption, study.options, fit), scores=scores)


def placebos(
    prepared: PreparedStaggered, fit: StaggeredFit, relocation: Relocation | None
) -> Placebos:
    def leading(sample: Sample[StaggeredOptions], context: Context) -> Estimate:
        study = replace(
            prepared.study,
            adoption=read_adoption(sample),
            options=replace(sample.options, window=None, balanced=False),
        )
        overall = study.overall(study.options.method)
        return row_of(
            study.assess({("att", None): overall}),
            0,
            "att",
            None,
            "",
            sample.request.inference.level,
        )

    return swapped_starts(
        prepared.study.adoption, prepared.sample.request, prepared.study.cluster, leading
    )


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
