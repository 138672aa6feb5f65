"""Rows of estimates, and sentences that claim no more than their intervals support."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.cautions import Caution
from didspec.inference import codes
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS, FEW_ON_ONE_SIDE
from didspec.inference.uncertainty import Interval
from didspec.results import Estimate, plain_value
from didspec.stats.arrays import Array
from didspec.wording import estimate_words


def estimate_row(
    term: str, at: float | str | None, interval: Interval, *, label: str, headline: bool = True
) -> Estimate:
    return Estimate(
        term,
        at,
        estimate=interval.estimate,
        std_error=interval.error,
        statistic=interval.estimate / interval.error if interval.error else None,
        p_value=plain_value(interval.p_value),
        conf_low=plain_value(interval.low),
        conf_high=plain_value(interval.high),
        df=None if interval.freedom is None else float(interval.freedom),
        label=label,
        headline=headline,
    )


def measures(row: Estimate) -> dict[str, float | None]:
    """An estimate's cells in a table."""
    return {
        "estimate": row.estimate,
        "std_error": row.std_error,
        "conf_low": row.conf_low,
        "conf_high": row.conf_high,
    }


def describe(subject: str, row: Estimate, level: float) -> str:
    assert row.estimate is not None
    return f"{subject} is {estimate_words(row, level)}"


def low_freedom(subject: str, freedom: float) -> Caution:
    return codes.LOW_DEGREES_OF_FREEDOM.warn(
        f"{subject} has only {freedom:.1f} degrees of freedom: a few clusters carry it. Its "
        "interval is rough, and can be too short if those are noisier than the others."
    )


def few_clusters(count: int, name: str) -> list[Caution]:
    if count >= ENOUGH_CLUSTERS:
        return []
    text = (
        f"There are only {count} clusters of {name}. With fewer than {ENOUGH_CLUSTERS}, intervals "
        "tend to be too short."
    )
    return [codes.FEW_CLUSTERS.warn(text)]


def few_on_one_side(
    clusters: Sequence[Array], subject: str, enough: int = FEW_ON_ONE_SIDE
) -> list[Caution]:
    """Many clusters in all do not help a side with few. `clusters` has each side's rows' codes."""
    fewest = min(np.count_nonzero(np.bincount(side)) for side in clusters)
    if fewest >= enough:
        return []
    text = f"{subject} lies in only {fewest} of the clusters, so the interval is likely too short."
    return [codes.FEW_TREATED_CLUSTERS.warn(text)]
