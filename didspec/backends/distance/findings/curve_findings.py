"""A fitted curve in words, a table and a figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance.checks.beside import Checks
from didspec.backends.distance.fitting.model import RingEffects
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows.layout import distance_label, span_name
from didspec.backends.shared.charts import ZERO
from didspec.backends.shared.wording import describe, estimate_row, measures
from didspec.errors import counted
from didspec.inference.distributions import JointTest
from didspec.inference.uncertainty import Band
from didspec.results import Chart, Estimate, Findings, Layer, Panel, Scalar, Table, plain_value
from didspec.stats.arrays import Array
from didspec.wording import format_number, percent


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveFit:
    effects: RingEffects
    checks: Checks  # of the average
    averaged: int  # how many rings, from the first, the average covers
    band: Band
    outer_half: Array
    flatness: JointTest | None


def curve_findings(
    sample: Sample[DistanceOptions], spans: Sequence[tuple[float, float]], fit: CurveFit
) -> Findings:
    request = sample.request
    level, band = request.inference.level, fit.band
    rows = [
        replace(
            fit.effects.row("ring", index + 1, index=index, label=f"Ring {span_name(span)}"),
            headline=index < 2,
        )
        for index, span in enumerate(spans[:-1])
    ]
    reach = spans[fit.averaged - 1][1]
    average = estimate_row(
        "average", None, fit.checks.own, label=f"Average, {span_name((spans[0][0], reach))}"
    )
    records = [
        {
            "ring": row.at,
            "from": span[0],
            "to": span[1],
            **measures(row),
            "band_low": low,
            "band_high": high,
        }
        for row, span, low, high in zip(rows, spans, band.low, band.high, strict=False)
    ]
    table = Table.from_rows(
        "The curve and its uniform band", records, "The band holds for all rings at once."
    )
    diagnostics: dict[str, Scalar] = {
        "rings": len(spans),
        "average_within": reach,
        "uniform_critical_value": plain_value(band.critical_value),
    }
    warnings = []
    if flat := fit.flatness:
        diagnostics |= {
            "flatness_f": flat.statistic,
            "flatness_rings": flat.restrictions,
            "flatness_p": flat.p_value,
        }
        beyond = f"beyond {format_number(spans[len(spans) // 2][0])}"
        note = f"Test that the curve is flat {beyond}: F = {flat.statistic:.3g}, p = {flat.p_value:.2g}."
        if flat.p_value < 1 - level:
            warnings.append(
                f"The curve is not flat {beyond}. The effect may reach the reference ring, or the trend may vary with "
                "distance."
            )
    else:
        note = (
            f"There is no flatness test: too few {'clusters' if fit.outer_half.any() else 'rings'}."
        )
    outcome, dist = request.name(request.outcome), request.name(request.options.dist)
    clear = int(np.count_nonzero((band.low > 0) | (band.high < 0)))
    sentence = describe(
        f"The effect on {outcome} in the nearest ring ({dist} {span_name(spans[0])})",
        rows[0],
        level,
    )
    sentence += (
        f" The uniform band, which allows for looking at every ring, excludes zero in {clear or 'none'} of the "
        f"{counted(len(rows), 'inner ring')}."
    )
    panel = Panel(distance_label(sample), f"Effect on {outcome}", _layers(spans, rows, band, level))
    chart = Chart(
        "Treatment effect curve", [panel], f"{len(spans)} rings; the last is the reference."
    )
    return Findings(
        sentence=sentence,
        estimates=[*rows, average],
        tables={"curve": table},
        charts={"curve": chart},
        diagnostics=diagnostics,
        notes=[note],
        warnings=warnings,
    )


def _layers(
    spans: Sequence[tuple[float, float]], rows: Sequence[Estimate], band: Band, level: float
) -> list[Layer]:
    edges = [spans[0][0], *(span[1] for span in spans[:-1])]
    low, high = [row.conf_low for row in rows], [row.conf_high for row in rows]
    return [
        ZERO,
        Layer(
            "steps",
            edges,
            low=band.low,
            high=band.high,
            label=f"{percent(level)} uniform band",
            style="faint",
        ),
        Layer("steps", edges, low=low, high=high, label="Pointwise intervals"),
        Layer("steps", edges, [row.estimate for row in rows], label="Effect"),
        Layer("line", spans[-1], [0, 0], label="Reference ring", colour=1),
    ]
