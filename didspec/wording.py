"""Numbers and intervals as a sentence has them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from didspec.results import Estimate


def format_number(value: float, digits: int = 3) -> str:
    """A number for a sentence or a label."""
    if math.isinf(value):
        return "−∞" if value < 0 else "∞"
    return (f"{value:,.0f}" if 10**digits - 1 < abs(value) < 1e15 else f"{value:.{digits}g}").replace("-", "−")


def decimals_for(rows: Sequence[Estimate], chosen: int | None = None) -> int:
    """Enough places for three digits of a typical standard error, or four of a typical estimate."""
    if chosen is not None:
        return chosen
    errors = sorted(row.std_error for row in rows if row.std_error)
    sizes = sorted(abs(row.estimate) / 10 for row in rows if row.estimate)
    ends = (end for row in rows for end in (row.conf_low, row.conf_high))
    sizes = sizes or sorted(abs(end) / 10 for end in ends if end and math.isfinite(end))
    typical = (errors or sizes or [1.0])[(len(errors or sizes) - 1) // 2]
    return max(0, 2 - math.floor(math.log10(typical)))


def fixed(value: float | None, decimals: int) -> str:
    if value is None:
        return ""
    if math.isinf(value):
        return format_number(value)
    text = f"{value:.2e}" if decimals > 15 or abs(value) >= 1e15 else f"{value:z,.{decimals}f}"
    return text.replace("-", "−")


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def verdict(low: float, high: float) -> str:
    if low > 0 or high < 0:
        return f"the interval lies {'above' if low > 0 else 'below'} zero"
    return "the interval includes zero, so the sign is not established"


def interval_words(row: Estimate, level: float, chosen: int | None = None) -> str:
    assert row.conf_low is not None and row.conf_high is not None
    decimals = decimals_for([row], chosen)
    interval = f"{percent(level)} interval {fixed(row.conf_low, decimals)} to {fixed(row.conf_high, decimals)}"
    return f"({interval}); {verdict(row.conf_low, row.conf_high)}."


def estimate_words(row: Estimate, level: float, chosen: int | None = None) -> str:
    start = f"estimated at {fixed(row.estimate, decimals_for([row], chosen))}"
    if row.conf_low is None or row.conf_high is None:
        return f"{start}, with no interval to say how precisely."
    return f"{start} {interval_words(row, level, chosen)}"


def with_decimals(sentence: str, row: Estimate, level: float, chosen: int | None) -> str:
    """The sentence about an estimate, with the places that the spec chose."""
    return sentence.replace(estimate_words(row, level), estimate_words(row, level, chosen))


def format_effect(value: float | None, error: float | None) -> str:
    """An effect, to the places of an estimate with this standard error."""
    return fixed(value, decimals_for([Estimate("", estimate=value, std_error=error)]))
