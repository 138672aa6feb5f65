"""Regressions on counts: their arguments, the rows that they cannot use, and effects as percentages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from didspec.backends.base.arguments import COLUMN, choice
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import argument
from didspec.errors import DataError, SpecError
from didspec.language import tree
from didspec.results import Chart, Findings
from didspec.stats.arrays import Array
from didspec.stats.poisson import in_empty_level
from didspec.wording import format_number

SEPARATED = "separated: a zero that the Poisson model fits exactly"
NOT_FOR_COUNTS = ("iid", "jackknife", "wild")


@dataclass(frozen=True, kw_only=True)
class CountOptions:
    family: str = argument(
        choice("linear", "poisson"),
        "`poisson` is for counts; its effects are in log points.",
        default="linear",
    )
    exposure: tree.Node | None = argument(
        COLUMN, "With `poisson`, what the count is proportional to, such as an area."
    )


Counted = TypeVar("Counted", bound=CountOptions)


def check_family(request: Request[Counted]) -> Request[Counted]:
    if request.options.family == "linear" and request.options.exposure:
        raise SpecError(
            "exposure applies only to counts",
            request.at("exposure"),
            "add family=poisson, or remove it",
        )
    if request.options.family == "poisson" and request.inference.vcov in NOT_FOR_COUNTS:
        cause = f"vcov: {request.inference.vcov} does not carry over to family=poisson"
        raise SpecError(
            cause, request.at("family"), "use auto, robust, hc1, cr2, conley or placebo"
        )
    return request


def offset_of(sample: Sample[CountOptions]) -> Array | None:
    """The log of the exposure; None for a linear model."""
    outcome, exposure = sample.request.outcome, sample.options.exposure
    if sample.options.family == "linear":
        return None
    if (negative := sample.outcome < 0).any():
        cause = f"a count cannot be negative, but {outcome} is on {sample.name_rows(negative)}"
        raise DataError(cause, outcome.span, "give the count itself, not its log or its change")
    if exposure and (none := sample.numbers(exposure) <= 0).any():
        cause = f"an exposure must be above zero, but {exposure} is not on {sample.name_rows(none)}"
        raise DataError(cause, exposure.span, f"add where: {exposure} > 0")
    return np.log(sample.numbers(exposure)) if exposure else np.zeros(len(sample))


def drop_separated(sample: Sample[Counted], fixed: Sequence[tree.Node]) -> Sample[Counted]:
    if offset_of(sample) is None:
        return sample
    return sample.drop(
        in_empty_level(sample.outcome, [sample.factor(node) for node in fixed]), SEPARATED
    )


def _percentage(log_points: float) -> str:
    return f"{'+' * (log_points > 0)}{format_number(100 * math.expm1(min(log_points, 700)))}%"


def in_percent(findings: Findings, options: CountOptions) -> Findings:
    if options.family == "linear":
        return findings
    row = findings.lead or findings.estimates[0]
    sentence = f"{findings.sentence} That is in log points: the count changes by {_percentage(row.estimate or 0)}"
    if row.conf_low is not None and row.conf_high is not None:
        sentence += f" ({_percentage(row.conf_low)} to {_percentage(row.conf_high)})"
    change = 100 * math.expm1(row.estimate or 0)
    return replace(
        findings,
        sentence=f"{sentence}.",
        units="log points",
        charts={name: _in_log_points(chart) for name, chart in findings.charts.items()},
        diagnostics={**findings.diagnostics, "percent_change": change},
    )


def _in_log_points(chart: Chart) -> Chart:
    def labelled(text: str) -> str:
        return f"{text}, in log points" if text.startswith("Effect on ") else text

    panels = [
        replace(own, y_label=labelled(own.y_label), scale_label=labelled(own.scale_label))
        for own in chart.panels
    ]
    return replace(chart, panels=panels)
