"""Fitted local effects in rows, words and tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.shared.wording import describe, estimate_row
from didspec.backends.tilting import charts, exhibits
from didspec.backends.tilting.arms import ARMS, TiltingData
from didspec.backends.tilting.global_fit import finite_freedom
from didspec.backends.tilting.local_fit import GiptFit
from didspec.backends.tilting.numerics.local_tilting import Local
from didspec.backends.tilting.options import GiptOptions
from didspec.backends.tilting.roles import treatment_name
from didspec.backends.tilting.statuses import (
    Status,
    borrowed_count,
    target_statuses,
    target_warnings,
)
from didspec.inference.uncertainty import Interval
from didspec.results import Chart, Estimate, Findings, Scalar, Table, plain_value
from didspec.stats.arrays import Array
from didspec.wording import format_number

_GAP = "Mean absolute gap between the arms, in standard deviations"


def gipt_findings(
    request: Request[GiptOptions], data: TiltingData, located: TiltingData, fit: GiptFit
) -> Findings:
    level = request.inference.level
    statuses = target_statuses(fit.local, fit.tested)
    significant = fit.q_values < 1 - level
    average = estimate_row("aate", None, fit.average, label="Average over targets")
    notes = []
    if fit.bandwidth.candidates is not None:
        notes.append(
            f"bw={request.options.bw} chose the bandwidth {fit.bandwidth.value:g}. The intervals "
            "take it as given."
        )
    return Findings(
        sentence=_sentence(request, fit, average, significant),
        estimates=[*_target_rows(fit, statuses, level), average],
        tables=_tables(request, data, located, fit, average, statuses),
        charts=_charts(request, data, fit, significant),
        diagnostics=_diagnostics(fit, statuses, significant),
        notes=notes,
        warnings=target_warnings(fit.local, statuses, data.corrects),
        lead=average,
    )


def _sentence(
    request: Request[GiptOptions], fit: GiptFit, average: Estimate, significant: Array
) -> str:
    level = request.inference.level
    subject = (
        f"The effect of {treatment_name(request)} on {request.name(request.outcome)}, averaged "
        f"over {fit.local.solved.sum():,} targets,"
    )
    least = format_number(np.nanmin(fit.local.estimate))
    greatest = format_number(np.nanmax(fit.local.estimate))
    above, below = _count_by_sign(fit.local, significant)
    sentence = (
        f"{describe(subject, average, level)} Local estimates run from {least} to {greatest}; "
        f"allowing for multiple tests, {above:,} are significantly above zero and {below:,} below."
    )
    if fit.variation_p is None:
        return sentence
    varies = fit.variation_p < 1 - level
    verdict = "varies over space" if varies else "is not shown to vary over space"
    return f"{sentence} The effect {verdict} (p = {fit.variation_p:.2g})."


def _count_by_sign(local: Local, significant: Array) -> tuple[int, int]:
    """How many targets are significantly above zero, and how many below."""
    above = np.count_nonzero(significant & (local.estimate > 0))
    below = np.count_nonzero(significant & (local.estimate < 0))
    return int(above), int(below)


def _diagnostics(fit: GiptFit, statuses: Sequence[Status], significant: Array) -> dict[str, Scalar]:
    local = fit.local
    above, below = _count_by_sign(local, significant)
    band_excludes_zero = np.abs(local.estimate) > fit.band_margins
    return {
        "bandwidth": fit.bandwidth.value,
        "targets": len(fit.targets),
        "solved": int(local.solved.sum()),
        "flagged": borrowed_count(statuses),
        "significant_above_zero": above,
        "significant_below_zero": below,
        "location_unbalanced": int(local.fell_back.sum()),
        "band_excludes_zero": int(band_excludes_zero.sum()),
        "variation_p": fit.variation_p,
        **exhibits.diagnostics(fit.overall),
    }


def _mean_gaps(data: TiltingData, local: Local) -> Array:
    """(before and after, moment): over the solved targets, for the covariates' moments alone."""
    gaps = local.gaps[local.solved, :, : len(data.moment_names)]
    return np.asarray(np.abs(gaps).mean(axis=0))


def _tables(
    request: Request[GiptOptions],
    data: TiltingData,
    located: TiltingData,
    fit: GiptFit,
    average: Estimate,
    statuses: Sequence[Status],
) -> dict[str, Table]:
    compared = [replace(average, label="GIPT, average"), *exhibits.global_rows(fit.overall)]
    before, after = _mean_gaps(data, fit.local)
    balance = {"moment": data.moment_names, "before": before, "after": after}
    tables = {
        "comparison": exhibits.comparison_table(compared),
        "summary": _summary(fit.local),
        "targets": _target_table(request, fit, statuses),
        "balance": Table.of("Balance around the targets", balance, f"{_GAP}."),
        "coefficients": exhibits.coefficient_table(data, fit.overall.tilted),
        **exhibits.descriptive_tables(data, fit.overall),
    }
    if fit.local.deltas.size:
        tables["target_coefficients"] = exhibits.target_coefficients(located, fit.local.deltas)
    if fit.bandwidth.criterion is not None:
        columns = {"bandwidth": fit.bandwidth.candidates, "error": fit.bandwidth.criterion}
        tables["bandwidths"] = Table.of("Leave-one-out error of each bandwidth", columns)
    return tables


def _charts(
    request: Request[GiptOptions], data: TiltingData, fit: GiptFit, significant: Array
) -> dict[str, Chart]:
    draw_effects = charts.effect_line if len(request.options.loc) == 1 else charts.effect_map
    before, after = _mean_gaps(data, fit.local)
    figures = {
        "map": draw_effects(request, fit, significant),
        "distribution": charts.distribution(request, fit),
        "balance": exhibits.balance_chart(data.moment_names, before, after, _GAP),
    }
    if fit.bandwidth.criterion is not None:
        figures["bandwidth"] = charts.criterion(fit.bandwidth)
    return figures


def _target_rows(fit: GiptFit, statuses: Sequence[Status], level: float) -> list[Estimate]:
    local = fit.local
    rows = []
    for index, status in enumerate(statuses):
        number = index + 1
        estimate = local.estimate[index]
        if fit.tested[index]:
            freedom = finite_freedom(local.freedom[index])
            interval = Interval.symmetric(estimate, local.error[index], level, freedom)
            row = estimate_row("ate", number, interval, label=f"Target {number}", headline=False)
        else:
            label = f"Target {number} ({status.value})"
            row = Estimate(
                "ate", number, estimate=plain_value(estimate), label=label, headline=False
            )
        rows.append(row)
    return rows


def _target_table(request: Request[GiptOptions], fit: GiptFit, statuses: Sequence[Status]) -> Table:
    local = fit.local
    columns: dict[str, object] = {"target": range(1, len(fit.targets) + 1)}
    for node, coordinate in zip(request.options.loc, fit.targets.T, strict=True):
        columns[f"at_{node}"] = coordinate
    columns["estimate"] = local.estimate
    columns["std_error"] = fit.errors
    columns["p_value"] = fit.p_values
    columns["q_value"] = fit.q_values
    for arm, sizes in zip(ARMS, local.effective_sizes.T, strict=True):
        columns[f"effective_{arm}"] = sizes
    columns["status"] = [status.value for status in statuses]
    columns["band_low"] = local.estimate - fit.band_margins
    columns["band_high"] = local.estimate + fit.band_margins
    note = "q-values are Benjamini and Hochberg's. The band holds at all targets at once."
    return Table.of("Each target", columns, note)


def _summary(local: Local) -> Table:
    rows = [
        _summary_row("estimates", local.estimate[local.solved]),
        _summary_row("standard errors", local.error[local.solved]),
    ]
    note = "The mean of the errors is not the error of the average."
    return Table.from_rows("Summary of the solved targets", rows, note, printed=True)


def _summary_row(name: str, values: Array) -> dict[str, object]:
    return {
        "of": name,
        "mean": values.mean(),
        "standard_deviation": values.std(),
        "least": values.min(),
        "greatest": values.max(),
    }
