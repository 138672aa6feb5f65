"""Everything that staggered estimates: its own effects, and what is set beside them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from didspec.backends.base.context import Context
from didspec.backends.shared.event_study.leads import CohortLeads, LeadsTest
from didspec.backends.shared.event_study.study import EventBand, EventStudy
from didspec.backends.shared.event_study.trends import Sensitivity, assess_trends
from didspec.backends.staggered import imputation
from didspec.backends.staggered.group_time import GroupTime
from didspec.backends.staggered.numerics.aggregates import OVERALL, Aggregate, Key
from didspec.backends.staggered.study import Effects, Study
from didspec.backends.staggered.two_way import TwoWay, two_way
from didspec.errors import EstimationError, Unavailable
from didspec.inference.aggregates import AggregateErrors

_BAND_STREAM = 10  # the random stream of the uniform band
_UNEVEN = Unavailable("smooth needs evenly spaced periods")


@dataclass(frozen=True, eq=False, kw_only=True)
class StaggeredFit:
    """A part is None where it was not asked for."""

    effects: Effects
    cells: GroupTime | Unavailable
    events: EventStudy
    band: EventBand | None
    leads: LeadsTest | Unavailable
    cohort_counts: Sequence[int]  # for each event period
    other: AggregateErrors | Unavailable | None = None  # the other method's average effect
    two_way: TwoWay | Unavailable | None = None
    trends: Sensitivity | Unavailable | None = None


def fit_staggered(study: Study, context: Context) -> StaggeredFit:
    cells: GroupTime | Unavailable
    if study.options.method == "imputation":
        cells = _cells_for_leads(study)
        aggregates = _imputed(study, cells)
    else:
        cells = study.group_time()
        aggregates = cells.aggregates
    effects = study.assess(aggregates)
    events = study.event_study(effects)
    of_cohorts = effects.positions("lead")
    cohort_leads = CohortLeads(
        positions=of_cohorts, treated_clusters=effects.errors.treated_clusters[of_cohorts]
    )
    fit = StaggeredFit(
        effects=effects,
        cells=cells,
        events=events,
        band=events.band(context.rng(_BAND_STREAM)),
        leads=events.test_leads(cohort_leads),
        cohort_counts=[aggregates["event", period].cohorts for period in events.periods.tolist()],
    )
    if context.brief:
        return fit
    return replace(
        fit,
        other=_other_method(study, cells),
        two_way=_two_way(study, context),
        trends=_trends(study, cells, events),
    )


def _cells_for_leads(study: Study) -> GroupTime | Unavailable:
    try:
        return study.group_time(("att", "event", "lead"))
    except EstimationError as error:
        return Unavailable(error.cause)


def _imputed(study: Study, cells: GroupTime | Unavailable) -> dict[Key, Aggregate]:
    """Imputation's aggregates, with the group-time leads."""
    first_affected = -study.options.anticipation
    leads = {}
    lead_cells = []
    if isinstance(cells, GroupTime):
        lead_cells = [cell for cell in cells.cells if cell.event < first_affected]
        for (term, period), aggregate in cells.aggregates.items():
            if term == "lead" or (term == "event" and (period or 0) < first_affected):
                leads[term, period] = aggregate
    imputed = imputation.aggregates(
        study.working, study.options, study.first_stage, study.clusters, lead_cells
    )
    return {OVERALL: imputed.pop(OVERALL), **leads, **imputed}


def _trends(
    study: Study, cells: GroupTime | Unavailable, events: EventStudy
) -> Sensitivity | Unavailable | None:
    """Always on group-time effects against one reference period."""
    options = study.options
    if isinstance(cells, Unavailable):
        return cells if options.relative else None
    if not options.asks_sensitivity:
        return None
    if study.reference is None:
        return Unavailable("gaps in the periods give the cohorts different reference periods")
    smooth_is_refused = bool(options.smooth) and not study.panel.clock.steps.regular
    if smooth_is_refused:
        options = replace(options, smooth=())
        if not options.relative:
            return _UNEVEN
    if options.base == "varying":
        universal = replace(study, options=replace(options, base="universal"))
        cells = universal.group_time(("event",))
    if options.base == "varying" or options.method == "imputation":
        by_event = {key: value for key, value in cells.aggregates.items() if key[0] == "event"}
        events = study.event_study(study.assess(by_event))
    sensitivity = assess_trends(replace(events, reference=study.reference), options)
    if isinstance(sensitivity, Sensitivity) and smooth_is_refused:
        sensitivity = replace(sensitivity, smooth=_UNEVEN)
    if isinstance(sensitivity, Sensitivity) and options.method == "imputation":
        subject = f"By the group-time method, {sensitivity.subject.lower()}"
        return replace(sensitivity, subject=subject)
    return sensitivity


def _other_method(study: Study, cells: GroupTime | Unavailable) -> AggregateErrors | Unavailable:
    if study.options.method == "imputation":
        if isinstance(cells, Unavailable):
            return cells
        return study.assess({OVERALL: cells.aggregates[OVERALL]}).errors
    try:
        return study.overall("imputation")
    except EstimationError as error:
        return Unavailable(error.cause)


def _two_way(study: Study, context: Context) -> TwoWay | Unavailable:
    try:
        return two_way(study, context)
    except EstimationError as error:
        return Unavailable(error.cause)
