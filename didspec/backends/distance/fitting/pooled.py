"""The pooled ring model: one regression over all rows."""

from __future__ import annotations

from itertools import product

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.distance.rows.layout import Layout, cells_of
from didspec.backends.shared import linear
from didspec.backends.shared.error_checks import CheckedRegression, check_regression
from didspec.stats.factors import Factor
from didspec.stats.regression import Indicators


def ring_indicators(rings: Factor, period: Factor, base: int) -> Indicators:
    """y = ring + period + ring × period, without the reference ring and the base period.

    The interactions are the effects, and run ring by ring.
    """
    inner_rings = np.eye(rings.size)[:, :-1]
    if period.size == 1:
        return Indicators(cells=rings, controls=np.empty((rings.size, 0)), effects=inner_rings)
    estimated_periods = np.delete(np.eye(period.size), base, axis=1)
    ring_controls = np.kron(inner_rings, np.ones((period.size, 1)))
    period_controls = np.kron(np.ones((rings.size, 1)), estimated_periods)
    return Indicators(
        cells=cells_of(rings, period),
        controls=np.hstack([ring_controls, period_controls]),
        effects=np.kron(inner_rings, estimated_periods),
    )


def ring_regression(layout: Layout, rings: Factor, context: Context) -> linear.Regression:
    names = _effect_names(layout, rings)
    indicators = ring_indicators(rings, layout.period, layout.base)
    return linear.estimate(layout.problem, names, layout.sample.request.span, context, indicators)


def _effect_names(layout: Layout, rings: Factor) -> list[str]:
    ring_names = [f"ring {number}" for number in range(1, rings.size)]
    period_names = list(layout.period_names)
    del period_names[layout.base]
    if len(period_names) <= 1:
        return ring_names
    return [f"{ring} in {period}" for ring, period in product(ring_names, period_names)]


def checked_ring_regression(
    layout: Layout, rings: Factor, context: Context, lead: int = 0
) -> CheckedRegression:
    """The treated clusters are those with a row in the first ring after the event."""
    treated = (rings.codes == 0) & layout.exposed
    treated_counts = []
    for way in layout.problem.clusters:
        treated_rows = np.bincount(way.factor.codes[treated])
        treated_counts.append(int(np.count_nonzero(treated_rows)))
    fewest_treated = min(treated_counts, default=None)
    regression = ring_regression(layout, rings, context)
    return check_regression(regression, context, lead=lead, treated_clusters=fewest_treated)
