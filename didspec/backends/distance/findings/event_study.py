"""Ring effects as an event study: their rows, their average, and the sites behind them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.distance import codes
from didspec.backends.distance.fitting.model import RingEffects, RingModel
from didspec.backends.distance.fitting.site_errors import assess
from didspec.backends.distance.rows.spans import span_name
from didspec.backends.shared.codes import NO_LEADS_TEST
from didspec.backends.shared.event_study.exhibits import LEADS_CHANGED, event_panel, with_leads_test
from didspec.backends.shared.event_study.leads import NO_LEADS, NOISE_UNSEEN, LeadsTest
from didspec.backends.shared.event_study.periods import PooledEnds, pooled_ends
from didspec.backends.shared.event_study.study import EventStudy
from didspec.backends.shared.event_study.trends import Sensitivity, TrendOptions, assess_trends
from didspec.backends.shared.wording import describe, estimate_row
from didspec.descriptions import Method
from didspec.errors import Unavailable, listing
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS, FEW_TREATED
from didspec.results import Chart, Estimate, Findings, Table
from didspec.stats.arrays import Array
from didspec.stats.linear_estimates import Combined


def ring_study(model: RingModel, effects: RingEffects) -> EventStudy:
    """A series for each ring but the reference."""
    periods = model.layout.period.levels
    return EventStudy(
        uncertainty=effects.uncertainty,
        positions=np.arange(len(effects.ring_of)),
        periods=periods[effects.period_of],
        reference=periods[model.layout.base],
        level=effects.level,
        series=effects.ring_of,
        series_names=[f"Ring {span_name(span)}" for span in model.spans[:-1]],
        most_freedom=_most_freedom(model, effects),
    )


def _most_freedom(model: RingModel, effects: RingEffects) -> Array | float:
    """One less than a regression's effective clusters, or than the rows of a thin cell."""
    uncertainty = effects.uncertainty
    if effects.checked and effects.checked.effective_clusters is not None and uncertainty.clustered:
        return effects.checked.effective_clusters - 1
    if uncertainty.clustered or uncertainty.description.method is Method.IID:
        return np.inf
    counts = model.layout.counts(model.rings)
    in_period = counts[effects.ring_of, effects.period_of]
    in_base = counts[effects.ring_of, model.layout.base]
    rows = np.minimum(in_period, in_base)
    return np.where(rows < ENOUGH_CLUSTERS, rows - 1.0, np.inf)


def event_findings(model: RingModel, effects: RingEffects) -> Findings:
    layout = model.layout
    event = layout.sample.options.event
    assert event is not None
    study = ring_study(model, effects)
    periods = [_whole_if_possible(period) for period in layout.period.levels.tolist()]
    pooled = pooled_ends(layout.sample, event, layout.period, layout.sample.role("site"))
    period_words = _period_words(periods, pooled)
    rows = []
    for index, (ring, period) in enumerate(zip(effects.ring_of, effects.period_of, strict=True)):
        label = f"{study.series_names[ring]}, period {period_words[period]}"
        rows.append(effects.row(f"ring{ring + 1}_event", periods[period], index=index, label=label))
    averages = _averages(model, effects, study) if layout.exposed.any() else []
    last_of_first_ring = rows[np.count_nonzero(effects.ring_of == 0) - 1]
    lead = averages[0] if averages else last_of_first_ring
    findings = Findings(
        sentence=describe(_subject(model, effects, period_words), lead, effects.level),
        estimates=[*rows, *averages],
        charts={"event_study": _chart(model, study, rows, _ticks(periods, pooled))},
        lead=lead,
        event_study=True,
    )
    return _with_site_counts(_with_leads(findings, study), model, effects, periods)


def _whole_if_possible(period: float) -> float:
    return int(period) if period.is_integer() else period


def _signed(period: float) -> str:
    return f"−{-period}" if period < 0 else str(period)


def _period_words(periods: Sequence[float], pooled: PooledEnds) -> list[str]:
    words = [_signed(period) for period in periods]
    if pooled.earlier:
        words[0] += " and earlier"
    if pooled.later:
        words[-1] += " and later"
    return words


def _ticks(periods: Sequence[float], pooled: PooledEnds) -> list[tuple[float, str]]:
    """None where no end is pooled, since the axis then names the periods itself."""
    if not (pooled.earlier or pooled.later):
        return []
    names = [_signed(period) for period in periods]
    if pooled.earlier:
        names[0] = f"≤{names[0]}"
    if pooled.later:
        names[-1] = f"≥{names[-1]}"
    return list(zip(map(float, periods), names, strict=True))


def _averages(model: RingModel, effects: RingEffects, study: EventStudy) -> list[Estimate]:
    rows = []
    for ring, name in enumerate(study.series_names):
        interval = effects.interval(effects.later_average(model.layout, ring))
        label = f"{name}, average from period 0"
        rows.append(estimate_row(f"ring{ring + 1}_event_average", None, interval, label=label))
    return rows


def _subject(model: RingModel, effects: RingEffects, period_words: Sequence[str]) -> str:
    request = model.layout.sample.request
    covered = effects.period_of[effects.later_average(model.layout) > 0]
    first = period_words[covered[0]]
    when = f"in event period {first}"
    if len(covered) > 1:
        when = f"averaged over event periods {first} to {period_words[covered[-1]]}"
    outcome = request.name(request.outcome)
    return f"The effect on {outcome} in the ring {span_name(model.spans[0])}, {when},"


def _chart(
    model: RingModel,
    study: EventStudy,
    rows: Sequence[Estimate],
    ticks: Sequence[tuple[float, str]],
) -> Chart:
    request = model.layout.sample.request
    assert request.options.event is not None
    panel = event_panel(
        study,
        rows,
        x_label=f"Event period: {request.name(request.options.event)}",
        outcome=request.name(request.outcome),
        ticks=ticks,
    )
    caption = "Estimates and intervals, against the reference ring and period."
    if model.stage and not model.stage.against_reference_alone:
        caption = (
            "Estimates and intervals. Leads are against the reference period, and effects against "
            "all earlier ones."
        )
    return Chart("Effect in each ring and event period", [panel], caption)


def _with_leads(findings: Findings, study: EventStudy) -> Findings:
    overall = study.test_leads()
    tests = {"All rings": overall}
    if len(study.series_names) > 1:
        for ring, name in enumerate(study.series_names):
            tests[name] = study.of_series(ring).test_leads()
    records = [
        {"rings": name, **vars(leads.test)}
        for name, leads in tests.items()
        if isinstance(leads, LeadsTest)
    ]
    if records:
        title = "Joint test that effects before the event are zero"
        table = Table.from_rows(title, records, printed=True)
        findings = replace(findings, tables={"pre_trends": table})
    if isinstance(overall, Unavailable):
        reason = "there are too few clusters"
        if overall is NO_LEADS:
            reason = "no period but the reference is before the event"
        if overall is NOISE_UNSEEN:
            reason = overall.reason
            findings = replace(findings, changed_defaults=[LEADS_CHANGED])
        warning = NO_LEADS_TEST.warn(f"There is no joint pre-trend test: {reason}.")
        return replace(findings, warnings=[warning])
    findings = replace(findings, diagnostics={"pre_trend_f": overall.test.statistic})
    overall = replace(overall, held_back=overall.held_back or overall.left_out > 0)
    fault = "The rings were already moving apart before the event"
    return with_leads_test(findings, overall, study.level, fault)


def _with_site_counts(
    findings: Findings, model: RingModel, effects: RingEffects, periods: Sequence[float]
) -> Findings:
    if not (model.stage and effects.events):
        return findings
    counts = np.count_nonzero(effects.events.reported.shares(model.stage.sites), axis=0)
    columns = {
        "ring": effects.ring_of + 1,
        "period": [periods[position] for position in effects.period_of],
        "sites": counts,
    }
    note = "Where the sites change between periods, so may the effect. balanced=true keeps one set."
    table = Table.of("The sites behind each event period", columns, note)
    warnings = list(findings.warnings)
    thin = sorted(set(effects.period_of[counts <= FEW_TREATED]))
    if thin and not model.stage.has_few_sites:
        text = (
            "One or two sites alone are behind these event periods, whose intervals cannot be "
            f"trusted: {listing(periods[position] for position in thin)}."
        )
        warnings.append(codes.THIN_EVENT_PERIODS.warn(text))
    estimated = set(zip(effects.ring_of.tolist(), effects.period_of.tolist(), strict=True))
    lost = [
        f"ring {ring + 1} in period {periods[position]}"
        for ring, position in np.ndindex(model.rings.size - 1, len(periods))
        if position != model.layout.base and (ring, position) not in estimated
    ]
    if lost:
        text = f"No site has the rows to estimate these, which are left out: {listing(lost)}."
        warnings.append(codes.EVENT_PERIODS_LOST.warn(text))
    return replace(findings, tables={**findings.tables, "event_sites": table}, warnings=warnings)


def first_ring_trends(
    options: TrendOptions, model: RingModel, effects: RingEffects
) -> Sensitivity | Unavailable | None:
    if not options.asks_sensitivity:
        return None
    study = ring_study(model, effects).of_series(0)
    if model.stage and effects.events:
        # The reported effects are against all earlier periods, and the method needs them
        # against one.
        against_one = effects.events.against_reference
        periods = model.layout.period
        seen = np.flatnonzero(against_one.mass[: periods.size] > 0)
        if not len(seen):
            return Unavailable("no site is seen in the reference period")
        first_ring = Combined([against_one], np.eye(len(against_one.mass))[:, seen])
        study = replace(
            study,
            uncertainty=assess(model.stage, first_ring),
            positions=np.arange(len(seen)),
            periods=periods.levels[seen],
            most_freedom=np.inf,
        )
    return assess_trends(study, options)
