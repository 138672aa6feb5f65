"""Fitted local effects in rows, words and tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.shared.wording import describe, estimate_row
from didspec.backends.tilting import charts, exhibits
from didspec.backends.tilting.arms import (
    ARMS,
    FEW_EFFECTIVE_ROWS,
    FEW_FOR_AN_INTERVAL,
    GlobalFit,
    TiltingData,
    treatment_name,
)
from didspec.backends.tilting.numerics.local_tilting import OUT_OF_REACH, Local
from didspec.backends.tilting.options import GiptOptions
from didspec.backends.tilting.targets import Bandwidth
from didspec.inference.uncertainty import Interval
from didspec.results import Estimate, Findings, Scalar, Table, plain_value
from didspec.stats.arrays import Array
from didspec.wording import format_number

_FAR = 2.0  # bandwidths
_ONE_CLUSTER = 1.2  # effective clusters; the largest then has over nine tenths of an arm's weight


@dataclass(frozen=True, eq=False, kw_only=True)
class GiptFit:
    overall: GlobalFit
    targets: Array
    bandwidth: Bandwidth
    tested: Array  # the targets that have an error
    p_values: Array
    q_values: Array
    average: Interval
    band_margins: Array
    variation_p: float | None


def gipt_findings(
    request: Request[GiptOptions], data: TiltingData, located: TiltingData, fit: GiptFit
) -> Findings:
    level, bandwidth, local = request.inference.level, fit.bandwidth, fit.bandwidth.local
    status, significant, solved = _status(local, fit.tested), fit.q_values < 1 - level, local.solved
    mean = fit.average
    average = estimate_row("aate", None, mean, label="Average over targets")
    before, after = np.abs(local.gaps[solved, :, : len(data.moment_names)]).mean(axis=0)
    gap = "Mean absolute gap between the arms, in standard deviations"
    balance = {"moment": data.moment_names, "before": before, "after": after}
    tables = {
        "comparison": exhibits.comparison_table(
            [replace(average, label="GIPT, average"), *exhibits.global_rows(fit.overall)]
        ),
        "summary": _summary(local),
        "targets": _target_table(request, fit, status),
        "balance": Table.of("Balance around the targets", balance, f"{gap}."),
        "coefficients": exhibits.coefficient_table(data, fit.overall.tilted),
        **exhibits.descriptive_tables(data, fit.overall),
    }
    if local.deltas.size:
        tables["target_coefficients"] = exhibits.target_coefficients(located, local.deltas)
    if len(request.options.loc) == 1:
        main = charts.effect_line(request, fit.targets, bandwidth, significant, fit.band_margins)
    else:
        errors = np.where(fit.tested, local.error, np.nan)
        main = charts.effect_map(request, fit.targets, bandwidth, significant, errors)
    figures = {
        "map": main,
        "distribution": charts.distribution(
            request, local.estimate[solved], mean.estimate, fit.overall.interval.estimate
        ),
        "balance": exhibits.balance_chart(data.moment_names, before, after, gap),
    }
    notes = []
    if bandwidth.criterion is not None:
        columns = {"bandwidth": bandwidth.candidates, "error": bandwidth.criterion}
        tables["bandwidths"] = Table.of("Leave-one-out error of each bandwidth", columns)
        figures["bandwidth"] = charts.criterion(bandwidth)
    if bandwidth.candidates is not None:
        notes.append(
            f"bw={request.options.bw} chose the bandwidth {bandwidth.value:g}. The intervals take it as given."
        )
    above, below = (
        int(np.count_nonzero(significant & side))
        for side in (local.estimate > 0, local.estimate < 0)
    )
    flagged = sum(state.startswith("borrowed") for state in status)
    diagnostics: dict[str, Scalar] = {
        "bandwidth": bandwidth.value,
        "targets": len(fit.targets),
        "solved": int(solved.sum()),
        "flagged": flagged,
        "significant_above_zero": above,
        "significant_below_zero": below,
        "location_unbalanced": int(local.fell_back.sum()),
        "band_excludes_zero": int(np.count_nonzero(np.abs(local.estimate) > fit.band_margins)),
        "variation_p": fit.variation_p,
        **exhibits.diagnostics(fit.overall),
    }
    subject = (
        f"The effect of {treatment_name(request)} on {request.name(request.outcome)}, averaged over "
        f"{solved.sum():,} targets,"
    )
    sentence = (
        f"{describe(subject, average, level)} Local estimates run from {format_number(np.nanmin(local.estimate))} to "
        f"{format_number(np.nanmax(local.estimate))}; allowing for multiple tests, {above:,} are significantly above "
        f"zero and {below:,} below."
    )
    if fit.variation_p is not None:
        verdict = (
            "varies over space"
            if fit.variation_p < 1 - level
            else "is not shown to vary over space"
        )
        sentence += f" The effect {verdict} (p = {fit.variation_p:.2g})."
    return Findings(
        sentence=sentence,
        estimates=[*_target_rows(fit, status, level), average],
        tables=tables,
        charts=figures,
        diagnostics=diagnostics,
        notes=notes,
        warnings=_warnings(local, flagged, data.corrects),
        lead=average,
    )


def _target_rows(fit: GiptFit, status: Sequence[str], level: float) -> list[Estimate]:
    local, rows = fit.bandwidth.local, []
    for index, state in enumerate(status):
        at, value, freedom = index + 1, local.estimate[index], float(local.freedom[index])
        if fit.tested[index]:
            interval = Interval.symmetric(
                value, local.error[index], level, None if np.isinf(freedom) else freedom
            )
            rows.append(estimate_row("ate", at, interval, label=f"Target {at}", headline=False))
        else:
            rows.append(
                Estimate(
                    "ate",
                    at,
                    estimate=plain_value(value),
                    label=f"Target {at} ({state})",
                    headline=False,
                )
            )
    return rows


def _target_table(request: Request[GiptOptions], fit: GiptFit, status: Sequence[str]) -> Table:
    local = fit.bandwidth.local
    columns = {
        "target": range(1, len(fit.targets) + 1),
        **{
            f"at_{node}": place
            for node, place in zip(request.options.loc, fit.targets.T, strict=True)
        },
        "estimate": local.estimate,
        "std_error": np.where(fit.tested, local.error, np.nan),
        "p_value": fit.p_values,
        "q_value": fit.q_values,
        **{
            f"effective_{arm}": sizes
            for arm, sizes in zip(ARMS, local.effective_sizes.T, strict=True)
        },
        "status": status,
        "band_low": local.estimate - fit.band_margins,
        "band_high": local.estimate + fit.band_margins,
    }
    return Table.of(
        "Each target",
        columns,
        "q-values are Benjamini and Hochberg's. The band holds at all targets at once.",
    )


def _status(local: Local, tested: Array) -> list[str]:
    conditions = {
        "unsolved: no treated row within reach": ~local.solved
        & (local.nearest[:, 1] > OUT_OF_REACH),
        "unsolved: no control row within reach": ~local.solved
        & (local.nearest[:, 0] > OUT_OF_REACH),
        "unsolved: the arms do not overlap here": ~local.solved,
        "borrowed: an arm is beyond two bandwidths": local.nearest.max(axis=1) > _FAR,
        "borrowed: an arm's effective size is under 10": local.effective_sizes.min(axis=1)
        < FEW_EFFECTIVE_ROWS,
        "unbalanced: the covariates are balanced here, but not the location": local.fell_back,
        "no error: the outcome does not vary here": ~tested,
    }
    return [str(state) for state in np.select(list(conditions.values()), list(conditions), "ok")]


def _summary(local: Local) -> Table:
    rows = [
        {
            "of": name,
            "mean": values.mean(),
            "standard_deviation": values.std(),
            "least": values.min(),
            "greatest": values.max(),
        }
        for name, values in (
            ("estimates", local.estimate[local.solved]),
            ("standard errors", local.error[local.solved]),
        )
    ]
    return Table.from_rows(
        "Summary of the solved targets",
        rows,
        "The mean of the errors is not the error of the average.",
        printed=True,
    )


def _warnings(local: Local, flagged: int, corrected: bool) -> list[str]:
    warnings, count = [], len(local.solved)
    if unsolved := int(np.count_nonzero(~local.solved)):
        warnings.append(
            f"{unsolved:,} of the {count:,} targets have no estimate, because no weights balance the arms there. They "
            "are left out of the average. A larger bw solves more."
        )
    if flagged:
        warnings.append(
            f"At {flagged:,} of the {count:,} targets an arm has few effective rows or none nearby. The estimate "
            "there is borrowed from elsewhere, and its interval can be too short."
        )
    if unbalanced := int(local.fell_back.sum()):
        warnings.append(
            f"At {unbalanced:,} of the {count:,} targets the arms lie apart, so the location cannot be balanced. There "
            "the covariates alone are, and a slope in the outcome over the map reads as an effect."
        )
    if lone := int(np.count_nonzero(local.freedom < _ONE_CLUSTER)):
        warnings.append(
            f"At {lone:,} of the {count:,} targets nearly all of an arm's weight is in one cluster. The interval there "
            "is rough, and a larger bw helps."
        )
    if corrected:
        return warnings
    thin = int(
        np.count_nonzero(local.effective_sizes[local.solved].min(axis=1) < FEW_FOR_AN_INTERVAL)
    )
    if thin > 0.05 * count:
        warnings.append(
            f"At {thin:,} of the {count:,} targets an arm's effective size is under "
            f"{FEW_FOR_AN_INTERVAL}. Intervals there cover less often than they claim, and a larger bw "
            "helps."
        )
    return warnings
