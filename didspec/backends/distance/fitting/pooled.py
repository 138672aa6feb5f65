"""The pooled ring model: one regression over all rows."""

from __future__ import annotations

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.distance.rows.layout import Layout, cells_of
from didspec.backends.shared import linear
from didspec.backends.shared.error_checks import CheckedRegression, check_regression
from didspec.stats.factors import Factor
from didspec.stats.regression import Indicators


def ring_indicators(rings: Factor, period: Factor, base: int) -> Indicators:
    """Ring and period controls, and an effect for each inner ring in each period but the base, ring by ring."""
    inner = np.eye(rings.size)[:, :-1]
    if period.size == 1:
        return Indicators(cells=rings, controls=np.empty((rings.size, 0)), effects=inner)
    others = np.delete(np.eye(period.size), base, axis=1)
    controls = np.hstack(
        [np.kron(inner, np.ones((period.size, 1))), np.kron(np.ones((rings.size, 1)), others)]
    )
    return Indicators(
        cells=cells_of(rings, period), controls=controls, effects=np.kron(inner, others)
    )


def ring_regression(layout: Layout, rings: Factor, context: Context) -> linear.Regression:
    inner = [f"ring {index}" for index in range(1, rings.size)]
    others = [name for index, name in enumerate(layout.period_names) if index != layout.base]
    effects = (
        [f"{ring} in {name}" for ring in inner for name in others] if len(others) > 1 else inner
    )
    indicators = ring_indicators(rings, layout.period, layout.base)
    return linear.estimate(layout.problem, effects, layout.sample.request.span, context, indicators)


def checked_ring_regression(
    layout: Layout, rings: Factor, context: Context, lead: int = 0
) -> CheckedRegression:
    """The treated clusters are those with a row in the first ring after the event."""
    treated = (rings.codes == 0) & layout.exposed
    counts = [
        int(np.count_nonzero(np.bincount(way.factor.codes[treated])))
        for way in layout.problem.clusters
    ]
    regression = ring_regression(layout, rings, context)
    return check_regression(
        regression, context, lead=lead, treated_clusters=min(counts, default=None)
    )
