"""Ring effects for each event period, their average, and the test of the periods before the event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.distance.fitting.by_site import FEW_SITES, assess
from didspec.backends.distance.fitting.model import RingEffects, RingModel
from didspec.backends.distance.rows import layout as distance
from didspec.backends.distance.rows.periods import pooled_ends
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.trends import Sensitivity, TrendOptions, assess_trends
from didspec.backends.shared.wording import describe, estimate_row
from didspec.errors import listing
from didspec.results import Chart, Estimate, Findings, Layer, Panel, Scalar, Table, plain_value
from didspec.stats.linear_estimates import Combined


def event_findings(model: RingModel, effects: RingEffects) -> Findings:
    layout, request = model.layout, model.layout.sample.request
    ats = [
        int(period) if period.is_integer() else plain_value(period)
        for period in layout.period.levels
    ]
    words, (earlier, later) = (
        [_period_name(at) for at in ats],
        pooled_ends(layout.sample, layout.period),
    )
    words[0] += " and earlier" if earlier else ""
    words[-1] += " and later" if later else ""
    names = [f"Ring {distance.span_name(span)}" for span in model.spans[:-1]]
    rows = [
        effects.row(
            f"ring{ring + 1}_event",
            ats[period],
            index=index,
            label=f"{names[ring]}, period {words[period]}",
        )
        for index, (ring, period) in enumerate(zip(effects.ring_of, effects.period_of, strict=True))
    ]
    averages = [
        estimate_row(
            f"ring{ring + 1}_event_average",
            None,
            effects.interval(effects.later_average(layout, ring)),
            label=f"{name}, average from period 0",
        )
        for ring, name in enumerate(names)
        if layout.exposed.any()
    ]
    covered = effects.period_of[effects.later_average(layout) > 0]
    when = f"in event period {words[covered[0]]}"
    if len(covered) > 1:
        when = f"averaged over event periods {words[covered[0]]} to {words[covered[-1]]}"
    lead = averages[0] if averages else rows[np.count_nonzero(effects.ring_of == 0) - 1]
    subject = f"The effect on {request.name(request.outcome)} in the ring {distance.span_name(model.spans[0])}, {when},"
    marks = [
        (
            float(at),
            f"{'≤' * (earlier and at == ats[0])}{'≥' * (later and at == ats[-1])}{_period_name(at)}",
        )
        for at in ats
    ]
    findings = Findings(
        sentence=describe(subject, lead, effects.level),
        estimates=[*rows, *averages],
        charts={
            "event_study": _chart(model, effects, rows, names, marks if earlier or later else [])
        },
        lead=lead,
        event_study=True,
    )
    return _with_site_counts(
        _with_pre_trends(findings, layout, effects, names), model, effects, ats
    )


def _period_name(at: object) -> str:
    return f"−{str(at)[1:]}" if str(at).startswith("-") else str(at)


def _chart(
    model: RingModel,
    effects: RingEffects,
    rows: Sequence[Estimate],
    names: Sequence[str],
    ticks: Sequence[tuple[float, str]],
) -> Chart:
    layout, request, event = (
        model.layout,
        model.layout.sample.request,
        model.layout.sample.options.event,
    )
    assert event is not None
    step = float(np.diff(layout.period.levels).min()) * 0.4 / len(names)
    layers = [
        ZERO,
        Layer(
            "points",
            [layout.period.levels[layout.base]],
            [0],
            label="Reference period",
            colour=None,
        ),
    ]
    for ring, name in enumerate(names):
        own = np.flatnonzero(effects.ring_of == ring)
        places = layout.period.levels[effects.period_of[own]] + step * (ring - (len(names) - 1) / 2)
        layers.append(
            intervals(
                places.tolist(), [rows[index] for index in own.tolist()], label=name, colour=ring
            )
        )
    outcome = request.name(request.outcome)
    panel = Panel(
        f"Event period: {request.name(event)}", f"Effect on {outcome}", layers, x_ticks=ticks
    )
    caption = "Estimates and intervals, against the reference ring and period."
    if model.stage:
        caption = "Estimates and intervals. Leads are against the reference period, and effects against all earlier ones."
    return Chart("Effect in each ring and event period", [panel], caption)


def _with_pre_trends(
    findings: Findings, layout: distance.Layout, effects: RingEffects, names: Sequence[str]
) -> Findings:
    early, test = layout.period.levels[effects.period_of] < 0, effects.uncertainty.joint_test
    tests = {"All rings": test(early)}
    if len(names) > 1:
        tests |= {name: test(early & (effects.ring_of == ring)) for ring, name in enumerate(names)}
    tables, warnings = {}, []
    diagnostics: dict[str, Scalar] = {}
    if records := [{"rings": name, **vars(result)} for name, result in tests.items() if result]:
        title = "Joint test that effects before the event are zero"
        tables["pre_trends"] = Table.from_rows(title, records, printed=True)
    if overall := tests["All rings"]:
        diagnostics |= {"pre_trend_f": overall.statistic, "pre_trend_p": overall.p_value}
        if overall.p_value < 1 - effects.level:
            warnings.append(
                f"The rings were already moving apart before the event (p = {overall.p_value:.2g})."
            )
    else:
        reason = (
            "there are too few clusters"
            if early.any()
            else "no period but the reference is before the event"
        )
        warnings.append(f"There is no joint pre-trend test: {reason}.")
    return replace(findings, tables=tables, diagnostics=diagnostics, warnings=warnings)


def _with_site_counts(
    findings: Findings, model: RingModel, effects: RingEffects, ats: Sequence[float]
) -> Findings:
    if not (model.stage and effects.events):
        return findings
    counts = np.count_nonzero(effects.events.reported.shares(model.stage.sites), axis=0)
    columns = {
        "ring": effects.ring_of + 1,
        "period": [ats[period] for period in effects.period_of],
        "sites": counts,
    }
    note = "Where the sites change between periods, so may the effect. balanced=true keeps one set."
    table = Table.of("The sites behind each event period", columns, note)
    warnings = list(findings.warnings)
    if model.stage.used_sites.sum() >= FEW_SITES and (
        thin := sorted(set(effects.period_of[counts <= 2]))
    ):
        warnings.append(
            f"One or two sites alone are behind these event periods, whose intervals cannot be trusted: "
            f"{listing(ats[period] for period in thin)}."
        )
    seen = {*zip(effects.ring_of.tolist(), effects.period_of.tolist(), strict=True)}
    cells = np.ndindex(model.rings.size - 1, len(ats))
    if lost := [
        f"ring {r + 1} in period {ats[p]}"
        for r, p in cells
        if p != model.layout.base and (r, p) not in seen
    ]:
        warnings.append(
            f"No site has the rows to estimate these, which are left out: {listing(lost)}."
        )
    return replace(findings, tables={**findings.tables, "event_sites": table}, warnings=warnings)


def first_ring_trends(
    options: TrendOptions, model: RingModel, effects: RingEffects
) -> Sensitivity | str | None:
    layout, uncertainty, chosen = (
        model.layout,
        effects.uncertainty,
        np.flatnonzero(effects.ring_of == 0),
    )
    periods = effects.period_of[chosen]
    if model.stage and effects.events and (options.relative or options.smooth):
        # The reported effects are against all earlier periods, and the method needs them against one.
        against = effects.events.against_reference
        periods = np.flatnonzero(against.mass[: layout.period.size] > 0)
        if not len(periods):
            return "no site is seen in the reference period"
        uncertainty = assess(
            model.stage, Combined([against], np.eye(len(against.mass))[:, periods])
        )
        chosen = np.arange(len(periods))
    levels = layout.period.levels
    return assess_trends(
        options, uncertainty, chosen, levels[periods], levels[layout.base], effects.level
    )
