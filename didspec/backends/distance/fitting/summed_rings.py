"""The pooled regression at many edges from one table of sums, where rows are many and clusters hold the effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.distance.fitting.pooled import ring_indicators
from didspec.backends.distance.rows.layout import Layout, cells_of, rings_of
from didspec.inference import kinds, sandwich
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.few_clusters import Automatic
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, crosstab
from didspec.stats.regression import demean, regress


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedRings:
    """Weights and weighted outcomes, by level of the fixed effect and by band of distance and period.

    Rows that share a cell share their regressors and their cluster, so their mean gives the same estimate and CR1.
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
        problem = layout.problem
        plain = not (layout.by_site or problem.dense.shape[1] or problem.offset is not None)
        if not plain or type(problem.errors) not in (kinds.Clustered, Automatic):
            return None
        if len(problem.fixed) > 1 or len(problem.clusters) > 1:
            return None
        clusters = problem.clusters[0].factor
        levels = problem.fixed[0] if problem.fixed else clusters
        if (
            levels.size * len(edges) * layout.period.size > len(clusters.codes)
            or levels.varies(clusters.codes).any()
        ):
            return None
        cells = cells_of(rings_of(layout.sample, layout.distance, edges), layout.period)
        outcome = problem.outcome - problem.outcome.mean()
        return SummedRings(
            layout=layout,
            edges=edges,
            mass=crosstab(levels, cells, problem.weights),
            total=crosstab(
                levels, cells, outcome if problem.weights is None else outcome * problem.weights
            ),
            counts=cells.sums().reshape(len(edges), -1),
            fixed=[Factor(np.arange(levels.size), levels.levels) for _ in problem.fixed],
            clusters=Factor(levels.pick(clusters.codes), clusters.levels),
        )

    def _merging(self, edges: Sequence[float]) -> Array:
        """(band, ring): 1 where the ring holds the band."""
        return np.asarray(np.eye(len(edges))[np.searchsorted(edges, self.edges)])

    def counts_at(self, edges: Sequence[float]) -> Array:
        return np.asarray(self._merging(edges).T @ self.counts).astype(int)

    def effects_at(self, edges: Sequence[float]) -> Uncertainty | None:
        """None where an effect is absorbed or the clusters are few, for which the rows themselves are needed."""
        layout, period = self.layout, self.layout.period
        merging = np.kron(self._merging(edges), np.eye(period.size))
        mass, total = self.mass @ merging, self.total @ merging
        level, cell = np.nonzero(mass)
        weights, rows = mass[level, cell], len(layout.distance)
        fixed = [Factor(level, factor.levels) for factor in self.fixed]
        rings, periods = (
            Factor.of(cell // period.size, len(edges)),
            Factor(cell % period.size, period.levels),
        )
        data = demean(total[level, cell] / weights, np.empty((len(level), 0)), fixed, weights)
        fit = regress(data, ring_indicators(rings, periods, layout.base))
        if not fit.effects_kept.all():
            return None
        clusters, effects = (
            Factor(self.clusters.codes[level], self.clusters.levels),
            len(fit.coefficients),
        )
        found = sandwich.cluster_covariance(fit, effects, [clusters], rows - fit.rank - 1)
        if found.effective_clusters.min() < ENOUGH_CLUSTERS:
            return None
        covariance = found.covariance * (rows - 1) / (len(level) - 1)
        return Uncertainty(
            **kinds.split_coefficients(fit, covariance, effects),
            description=layout.problem.errors.describe(),
            nominal_freedom=clusters.size - 1,
            clustered=True,
        )
