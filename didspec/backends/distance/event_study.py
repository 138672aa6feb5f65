"""Ring effects for each event period, and the test of the periods before the event."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.distance import layout as distance
from didspec.backends.shared import linear
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.wording import (
    describe,
)
from didspec.results import Chart, Findings, Layer, Panel, Scalar, Table, plain_value


def first_later_period(layout: distance.Layout) -> int:
    """Its position among the periods that have an effect; the last, if none is after the event."""
    later = np.delete(layout.period.levels, layout.base) >= 0
    return int(np.argmax(later)) if later.any() else len(later) - 1


def event_findings(layout: distance.Layout, fit: linear.Regression, spans: Sequence[tuple[float, float]]) -> Findings:
    request, event = layout.sample.request, layout.sample.options.event
    assert event is not None
    periods, base = np.delete(layout.period.levels, layout.base), layout.period.levels[layout.base]
    ats = [int(period) if period.is_integer() else plain_value(period) for period in periods]
    names = [f"Ring {distance.span_name(span)}" for span in spans[:-1]]
    rows = [
        [
            fit.row(f"ring{ring + 1}_event", at, index=ring * len(ats) + i, label=f"{name}, period {at}")
            for i, at in enumerate(ats)
        ]
        for ring, name in enumerate(names)
    ]
    ring_of, early = np.repeat(np.arange(len(names)), len(ats)), np.tile(periods < 0, len(names))
    tests = {"All rings": fit.uncertainty.joint_test(early)}
    if len(names) > 1:
        tests |= {name: fit.uncertainty.joint_test(early & (ring_of == ring)) for ring, name in enumerate(names)}
    tables, warnings = {}, []
    diagnostics: dict[str, Scalar] = {}
    if records := [{"rings": name, **vars(test)} for name, test in tests.items() if test]:
        tables["pre_trends"] = Table.from_rows(
            "Joint test that effects before the event are zero", records, printed=True
        )
    if overall := tests["All rings"]:
        diagnostics |= {"pre_trend_f": overall.statistic, "pre_trend_p": overall.p_value}
        if overall.p_value < 1 - fit.level:
            warnings.append(f"The rings were already moving apart before the event (p = {overall.p_value:.2g}).")
    else:
        reason = "there are too few clusters" if early.any() else "no period but the reference is before the event"
        warnings.append(f"There is no joint pre-trend test: {reason}.")

    step = float(np.diff(layout.period.levels).min()) * 0.4 / len(names)
    layers = [ZERO, Layer("points", [base], [0], label="Reference period", colour=None)]
    layers += [
        intervals(periods + step * (i - (len(names) - 1) / 2), rows[i], label=name, colour=i)
        for i, name in enumerate(names)
    ]
    outcome = request.name(request.outcome)
    panel = Panel(f"Event period: {request.name(event)}", f"Effect on {outcome}", layers)
    chart = Chart(
        "Effect in each ring and event period",
        [panel],
        "Estimates and intervals, against the reference ring and period.",
    )
    first = first_later_period(layout)
    subject = f"The effect on {outcome} in the ring {distance.span_name(spans[0])}, in event period {ats[first]},"
    sentence = describe(subject, rows[0][first], fit.level)
    return Findings(
        sentence=sentence,
        estimates=[row for ring in rows for row in ring],
        tables=tables,
        charts={"event_study": chart},
        diagnostics=diagnostics,
        warnings=warnings,
        lead=rows[0][first],
    )
