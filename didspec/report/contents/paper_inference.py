"""What a paper's table shows in brackets, where a standard error does not tell the inference."""

from __future__ import annotations

from collections.abc import Sequence

from didspec.inference.distributions import critical_value
from didspec.report.contents import formatting
from didspec.results import Estimate
from didspec.wording import percent

# As a share of the interval's margin. Ends that miss by less differ by rounding alone.
_ROUNDING = 1e-6


def in_brackets(row: Estimate, level: float, decimals: int) -> str:
    """The interval, or for want of one the p-value. Empty where the standard error implies it."""
    if row.estimate is None or _follows_from_error(row, level):
        return ""
    if _has_interval(row):
        return formatting.interval(row, decimals)
    if row.p_value is None:
        return ""
    return f"[{formatting.p_statement(row.p_value)}]"


def _has_interval(row: Estimate) -> bool:
    return row.conf_low is not None and row.conf_high is not None


def _follows_from_error(row: Estimate, level: float) -> bool:
    """Whether the interval is the estimate ± its standard error × the quantile of its t."""
    if row.estimate is None or row.std_error is None:
        return False
    if row.conf_low is None or row.conf_high is None:
        return False
    margin = critical_value(level, row.df) * row.std_error
    low_miss = abs(row.estimate - margin - row.conf_low)
    high_miss = abs(row.estimate + margin - row.conf_high)
    return max(low_miss, high_miss) <= _ROUNDING * margin


def bracket_notes(shown: Sequence[tuple[Estimate, float]]) -> list[str]:
    """`shown` holds each estimate with the level of its interval."""
    levels = []
    beside_error = False
    for row, level in shown:
        has_bracket = bool(in_brackets(row, level, 0))
        if row.estimate is None or (has_bracket and _has_interval(row)):
            levels.append(percent(level))
        if has_bracket and row.std_error is not None:
            beside_error = True
    sentences = []
    if levels:
        sentences.append(f"{' and '.join(dict.fromkeys(levels))} intervals in brackets.")
    if beside_error:
        sentences.append("Inference in brackets does not follow from the standard error.")
    return sentences
