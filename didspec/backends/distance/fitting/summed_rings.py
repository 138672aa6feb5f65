"""The pooled regression at many edges, from one table of sums.

It serves where rows are many, and the clusters hold the fixed effects.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.distance.fitting.pooled import ring_indicators
from didspec.backends.distance.numerics.nesting import lies_within
from didspec.backends.distance.rows.layout import Layout, cells_of
from didspec.inference import kinds, sandwich
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.few_clusters import Automatic
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, crosstab
from didspec.stats.regression import demean, regress


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedRings:
    """Weights and weighted outcomes, by level of the fixed effect, band of distance and period.

    Rows that share a cell share their regressors and their cluster, so their mean gives the same
    estimate and CR1.
    """

    layout: Layout
    edges: Sequence[float]
    mass: Array
    total: Array
    counts: Array  # (band, period)
    fixed: Sequence[Factor]
    clusters: Factor

    @staticmethod
    def of(layout: Layout, edges: Sequence[float]) -> SummedRings | None:
        """`edges` holds every edge that will be asked for. None where the sums would not serve."""
        if not _can_be_summed(layout):
            return None
        problem = layout.problem
        clusters = problem.clusters[0].factor
        groups = problem.fixed[0] if problem.fixed else clusters
        table_size = groups.size * len(edges) * layout.period.size
        if table_size > len(clusters.codes) or not lies_within(groups, clusters):
            return None
        cells = cells_of(layout.rings(edges), layout.period)
        outcome = problem.outcome - problem.outcome.mean()
        if problem.weights is not None:
            outcome = outcome * problem.weights
        each_group = Factor(np.arange(groups.size), groups.levels)
        return SummedRings(
            layout=layout,
            edges=edges,
            mass=crosstab(groups, cells, problem.weights),
            total=crosstab(groups, cells, outcome),
            counts=cells.sums().reshape(len(edges), -1),
            fixed=[each_group] if problem.fixed else [],
            clusters=Factor(groups.pick(clusters.codes), clusters.levels),
        )

    def _merging(self, edges: Sequence[float]) -> Array:
        """(band, ring): 1 where the ring holds the band."""
        ring_of_band = np.searchsorted(edges, self.edges)
        return np.asarray(np.eye(len(edges))[ring_of_band])

    def counts_at(self, edges: Sequence[float]) -> Array:
        return np.asarray(self._merging(edges).T @ self.counts).astype(int)

    def effects_at(self, edges: Sequence[float]) -> Uncertainty | None:
        """None where an effect is absorbed or the clusters are few, which needs the rows."""
        layout = self.layout
        period = layout.period
        merging = np.kron(self._merging(edges), np.eye(period.size))
        mass = self.mass @ merging
        total = self.total @ merging
        group, cell = np.nonzero(mass)
        weights = mass[group, cell]
        means = total[group, cell] / weights
        fixed = [Factor(group, factor.levels) for factor in self.fixed]
        rings = Factor.of(cell // period.size, len(edges))
        periods = Factor(cell % period.size, period.levels)
        demeaned = demean(means, np.empty((len(means), 0)), fixed, weights)
        fit = regress(demeaned, ring_indicators(rings, periods, layout.base))
        if not fit.effects_kept.all():
            return None

        rows = len(layout.distance)
        clusters = Factor(self.clusters.codes[group], self.clusters.levels)
        effect_count = len(fit.coefficients)
        clustered = sandwich.cluster_covariance(fit, effect_count, [clusters], rows - fit.rank - 1)
        if clustered.effective_clusters.min() < ENOUGH_CLUSTERS:
            return None
        # CR1's factor n − 1 must count the rows, and the fit saw only their means.
        covariance = clustered.covariance * (rows - 1) / (len(means) - 1)
        return Uncertainty(
            **kinds.split_coefficients(fit, covariance, effect_count),
            description=layout.problem.errors.describe(),
            nominal_freedom=clusters.size - 1,
            clustered=True,
        )


def _can_be_summed(layout: Layout) -> bool:
    """Whether the model is a linear regression on indicators alone, clustered in one way."""
    problem = layout.problem
    if layout.by_site or problem.dense.shape[1] or problem.offset is not None:
        return False
    if type(problem.errors) not in (kinds.Clustered, Automatic):
        return False
    return len(problem.fixed) <= 1 and len(problem.clusters) <= 1
