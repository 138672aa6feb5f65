"""Numbers and intervals as a sentence has them."""

from __future__ import annotations

import math

from didspec.results import Estimate


def format_number(value: float, digits: int = 3) -> str:
    """A number for a sentence or a label."""
    if math.isinf(value):
        return "−∞" if value < 0 else "∞"
    return (f"{value:,.0f}" if 10**digits - 1 < abs(value) < 1e15 else f"{value:.{digits}g}").replace("-", "−", 1)


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def verdict(low: float, high: float) -> str:
    if low > 0 or high < 0:
        return f"the interval lies {'above' if low > 0 else 'below'} zero"
    return "the interval includes zero, so the sign is not established"


def interval_words(row: Estimate, level: float) -> str:
    assert row.conf_low is not None and row.conf_high is not None
    interval = f"{percent(level)} interval {format_number(row.conf_low)} to {format_number(row.conf_high)}"
    return f"({interval}); {verdict(row.conf_low, row.conf_high)}."
