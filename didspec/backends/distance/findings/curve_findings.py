"""A fitted curve in words, a table and a figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance import codes
from didspec.backends.distance.checks.beside import Checks
from didspec.backends.distance.findings.ring_findings import reference_line, ring_rows
from didspec.backends.distance.fitting.model import RingEffects
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows.spans import RingSpan, distance_label, span_name
from didspec.backends.shared.charts import ZERO
from didspec.backends.shared.wording import describe, estimate_row, measures
from didspec.errors import counted
from didspec.inference.distributions import JointTest
from didspec.inference.uncertainty import Band
from didspec.results import Chart, Estimate, Findings, Layer, Panel, Scalar, Table, plain_value
from didspec.stats.arrays import Array
from didspec.wording import format_number, percent

# A curve may have hundreds of rings, and a paper's table has room only for the nearest.
_HEADLINE_RINGS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveFit:
    effects: RingEffects
    checks: Checks  # of the average
    averaged: int  # how many rings, from the first, the average covers
    band: Band
    outer_half: Array
    flatness: JointTest | None


def curve_findings(
    sample: Sample[DistanceOptions], spans: Sequence[RingSpan], fit: CurveFit
) -> Findings:
    rows = [
        replace(row, headline=index < _HEADLINE_RINGS)
        for index, row in enumerate(ring_rows(fit.effects, spans))
    ]
    start, _ = spans[0]
    _, reach = spans[fit.averaged - 1]
    label = f"Average, {span_name((start, reach))}"
    average = estimate_row("average", None, fit.checks.main, label=label)
    diagnostics: dict[str, Scalar] = {
        "rings": len(spans),
        "average_within": reach,
        "uniform_critical_value": plain_value(fit.band.critical_value),
    }
    findings = Findings(
        sentence=_sentence(sample, spans, rows, fit.band),
        estimates=[*rows, average],
        tables={"curve": _table(spans, rows, fit.band)},
        charts={"curve": _chart(sample, spans, rows, fit.band)},
        diagnostics=diagnostics,
    )
    return _with_flatness(findings, spans, fit)


def _sentence(
    sample: Sample[DistanceOptions], spans: Sequence[RingSpan], rows: Sequence[Estimate], band: Band
) -> str:
    request = sample.request
    outcome = request.name(request.outcome)
    dist = request.name(request.options.dist)
    subject = f"The effect on {outcome} in the nearest ring ({dist} {span_name(spans[0])})"
    nearest = describe(subject, rows[0], request.inference.level)
    clear_of_zero = int(np.count_nonzero((band.low > 0) | (band.high < 0)))
    return (
        f"{nearest} The uniform band, which allows for looking at every ring, excludes zero in "
        f"{clear_of_zero or 'none'} of the {counted(len(rows), 'inner ring')}."
    )


def _with_flatness(findings: Findings, spans: Sequence[RingSpan], fit: CurveFit) -> Findings:
    test = fit.flatness
    if test is None:
        lacking = "clusters" if fit.outer_half.any() else "rings"
        return replace(findings, notes=[f"There is no flatness test: too few {lacking}."])
    diagnostics = {
        **findings.diagnostics,
        "flatness_f": test.statistic,
        "flatness_rings": test.restrictions,
        "flatness_p": test.p_value,
    }
    start, _ = spans[len(spans) // 2]
    beyond = f"beyond {format_number(start)}"
    note = (
        f"Test that the curve is flat {beyond}: F = {test.statistic:.3g}, p = {test.p_value:.2g}."
    )
    warnings = []
    if test.p_value < 1 - fit.effects.level:
        text = (
            f"The curve is not flat {beyond}. The effect may reach the reference ring, or the "
            "trend may vary with distance."
        )
        warnings.append(codes.CURVE_NOT_FLAT.warn(text))
    return replace(findings, diagnostics=diagnostics, notes=[note], warnings=warnings)


def _table(spans: Sequence[RingSpan], rows: Sequence[Estimate], band: Band) -> Table:
    records = []
    for row, (start, end), low, high in zip(rows, spans, band.low, band.high, strict=False):
        place = {"ring": row.at, "from": start, "to": end}
        records.append({**place, **measures(row), "band_low": low, "band_high": high})
    note = "The band holds for all rings at once."
    return Table.from_rows("The curve and its uniform band", records, note)


def _chart(
    sample: Sample[DistanceOptions], spans: Sequence[RingSpan], rows: Sequence[Estimate], band: Band
) -> Chart:
    request = sample.request
    start, _ = spans[0]
    ends = [end for _, end in spans[:-1]]
    edges = [start, *ends]
    low = [row.conf_low for row in rows]
    high = [row.conf_high for row in rows]
    band_label = f"{percent(request.inference.level)} uniform band"
    layers = [
        ZERO,
        Layer("steps", edges, low=band.low, high=band.high, label=band_label, style="faint"),
        Layer("steps", edges, low=low, high=high, label="Pointwise intervals"),
        Layer("steps", edges, [row.estimate for row in rows], label="Effect"),
        reference_line(spans),
    ]
    panel = Panel(distance_label(sample), f"Effect on {request.name(request.outcome)}", layers)
    caption = f"{len(spans)} rings; the last is the reference."
    return Chart("Treatment effect curve", [panel], caption)
