"""Rows of estimates, and sentences that claim no more than their intervals support."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from didspec.results import Estimate, Layer, Panel
from didspec.stats.arrays import Array
from didspec.stats.inference import critical_value, two_sided_p

FEW_CLUSTERS = 30
FEW_ON_ONE_SIDE = 10


def with_error(
    term: str,
    at: float | str | None,
    value: float,
    error: float,
    level: float,
    freedom: int | None,
    label: str,
    headline: bool = True,
) -> Estimate:
    """An estimate with its symmetric interval."""
    value, error = float(value), float(error)
    margin, statistic = critical_value(level, freedom) * error, value / error
    p_value = float(two_sided_p(statistic, freedom))
    return Estimate(
        term, at, value, error, statistic, p_value, value - margin, value + margin, label, headline=headline
    )


def figure(value: float, digits: int = 3) -> str:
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


def describe(subject: str, row: Estimate, level: float) -> str:
    assert row.estimate is not None
    start = f"{subject} is estimated at {figure(row.estimate)}"
    if row.conf_low is None or row.conf_high is None:
        return f"{start}, with no interval to say how precisely."
    interval = f"{percent(level)} interval {figure(row.conf_low)} to {figure(row.conf_high)}"
    return f"{start} ({interval}); {verdict(row.conf_low, row.conf_high)}."


def few_clusters(count: int, name: str) -> list[str]:
    if count >= FEW_CLUSTERS:
        return []
    return [
        f"There are only {count} clusters of {name}. With fewer than {FEW_CLUSTERS}, intervals tend to be too short."
    ]


def few_on_one_side(clusters: Sequence[Array], subject: str) -> list[str]:
    """`clusters` holds the cluster codes of each side's rows. Many clusters in all do not help a side with few."""
    fewest = min(np.count_nonzero(np.bincount(codes)) for codes in clusters)
    if fewest >= FEW_ON_ONE_SIDE:
        return []
    return [f"{subject} lies in only {fewest} of the clusters, so the interval is likely too short."]


def intervals(x: Sequence[float], rows: Sequence[Estimate], label: str = "", colour: int = 0) -> Layer:
    values, low, high = zip(*((row.estimate, row.conf_low, row.conf_high) for row in rows), strict=True)
    return Layer("points", x, values, low, high, label=label, colour=colour)


ZERO = Layer("hline", y=[0], colour=None)


def side_by_side(rows: Sequence[Estimate], y_label: str, x_label: str = "") -> Panel:
    ticks = [(float(index), row.label) for index, row in enumerate(rows)]
    return Panel(x_label, y_label, [ZERO, intervals(range(len(rows)), rows)], x_ticks=ticks)
