"""Regressions on counts: their arguments, the rows they cannot use, and effects in percent."""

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
# The exponential overflows a little above this, at about 709.
_MOST_LOG_POINTS = 700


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
        cause = "exposure applies only to counts"
        raise SpecError(cause, request.at("exposure"), "add family=poisson, or remove it")
    if request.options.family == "poisson" and request.inference.vcov in NOT_FOR_COUNTS:
        cause = f"vcov: {request.inference.vcov} does not carry over to family=poisson"
        hint = "use auto, robust, hc1, cr2, conley or placebo"
        raise SpecError(cause, request.at("family"), hint)
    return request


def offset_of(sample: Sample[CountOptions]) -> Array | None:
    """The log of the exposure; None for a linear model."""
    if sample.options.family == "linear":
        return None
    outcome = sample.request.outcome
    negative = sample.outcome < 0
    if negative.any():
        cause = f"a count cannot be negative, but {outcome} is on {sample.name_rows(negative)}"
        raise DataError(cause, outcome.span, "give the count itself, not its log or its change")
    exposure = sample.options.exposure
    if not exposure:
        return np.zeros(len(sample))
    exposures = sample.numbers(exposure)
    unexposed = exposures <= 0
    if unexposed.any():
        rows = sample.name_rows(unexposed)
        cause = f"an exposure must be above zero, but {exposure} is not on {rows}"
        raise DataError(cause, exposure.span, f"add where: {exposure} > 0")
    return np.asarray(np.log(exposures))


def drop_separated(sample: Sample[Counted], fixed: Sequence[tree.Node]) -> Sample[Counted]:
    if offset_of(sample) is None:
        return sample
    factors = [sample.factor(node) for node in fixed]
    return sample.drop(in_empty_level(sample.outcome, factors), SEPARATED)


def _percentage(log_points: float) -> str:
    """100 (eᵇ − 1), with its sign."""
    change = 100 * math.expm1(min(log_points, _MOST_LOG_POINTS))
    plus = "+" if log_points > 0 else ""
    return f"{plus}{format_number(change)}%"


def in_percent(findings: Findings, options: CountOptions) -> Findings:
    if options.family == "linear":
        return findings
    row = findings.lead or findings.estimates[0]
    log_points = row.estimate or 0
    change_words = _percentage(log_points)
    if row.conf_low is not None and row.conf_high is not None:
        change_words += f" ({_percentage(row.conf_low)} to {_percentage(row.conf_high)})"
    sentence = f"{findings.sentence} That is in log points: the count changes by {change_words}."
    percent_change = 100 * math.expm1(log_points)
    return replace(
        findings,
        sentence=sentence,
        units="log points",
        charts={name: _in_log_points(chart) for name, chart in findings.charts.items()},
        diagnostics={**findings.diagnostics, "percent_change": percent_change},
    )


def _in_log_points(chart: Chart) -> Chart:
    def labelled(text: str) -> str:
        # Stored figures have no field that says which axis holds an effect.
        return f"{text}, in log points" if text.startswith("Effect on ") else text

    panels = [
        replace(panel, y_label=labelled(panel.y_label), scale_label=labelled(panel.scale_label))
        for panel in chart.panels
    ]
    return replace(chart, panels=panels)
