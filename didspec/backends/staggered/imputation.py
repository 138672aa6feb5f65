"""The imputation method on a sample, in the same aggregates as the group-time one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.group_time import in_window, study_cohorts
from didspec.backends.staggered.numerics.aggregates import Aggregate, Key
from didspec.backends.staggered.numerics.group_time import Cell
from didspec.backends.staggered.options import StaggeredOptions
from didspec.errors import EstimationError
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize
from didspec.stats.imputation import Imputation, ImputedMeans, impute


def first_stage(panel: PanelData, options: StaggeredOptions) -> Imputation:
    sample, periods, start = panel.sample, panel.periods, panel.row_start
    fixed = [panel.owners, periods, *map(sample.factor, sample.request.fixed_effects)]
    untreated = (start == periods.size) | (periods.codes < start - options.anticipation)
    return impute(
        sample.outcome,
        sample.covariates.values,
        fixed,
        sample.weights,
        untreated,
        sample.covariates.rounding,
    )


def require_some(panel: PanelData, fit: Imputation) -> None:
    if not (fit.identified & (panel.periods.codes >= panel.row_start)).any():
        hint = (
            "it needs untreated rows in the same period and of the same unit, and no covariate that repeats "
            "the treatment"
        )
        raise EstimationError(
            "no treated row has a control to be imputed from", panel.sample.request.span, hint
        )


class _Means:
    """The means of one partition of the treated rows, and any weighted sum of them."""

    def __init__(
        self, panel: PanelData, fit: Imputation, clusters: Factor, labels: Array, counted: Array
    ) -> None:
        used = counted & ~fit.untreated & fit.identified
        groups, codes = factorize(labels[used]), np.zeros(len(labels), dtype=np.intp)
        codes[used] = groups.codes
        self.labels, self.means = (
            groups.levels.tolist(),
            ImputedMeans(fit, Factor(codes, groups.levels), used),
        )
        self._clusters, self._periods = clusters, panel.periods
        self._cohorts = self.means.shares(Factor.of(panel.row_start, panel.periods.size + 1))
        self._scores, self.shares = self.means.scores(clusters), self.means.shares(clusters)

    def sum(self, weights: Array) -> Aggregate:
        def path_of(cluster: int) -> Array:
            return self._periods.sums(
                self.means.row_weights(weights) * (self._clusters.codes == cluster)
            )

        reach, squares = self.means.spread(self._clusters, weights)
        return Aggregate(
            estimate=float(self.means.estimates @ weights),
            scores=self._scores @ weights,
            shares=self.shares @ weights,
            reach=reach,
            squares=squares,
            path_of=path_of,
            cohorts=int(np.count_nonzero(self._cohorts @ weights)),
        )

    def each(self, term: str) -> dict[Key, Aggregate]:
        return {
            (term, at): self.sum(only)
            for at, only in zip(self.labels, np.eye(len(self.labels)), strict=True)
        }


def overall(panel: PanelData, fit: Imputation, clusters: Factor) -> Aggregate:
    require_some(panel, fit)
    after = panel.periods.codes >= panel.row_start
    return _Means(panel, fit, clusters, np.zeros(len(after), dtype=np.intp), after).sum(np.ones(1))


def aggregates(
    panel: PanelData,
    options: StaggeredOptions,
    fit: Imputation,
    clusters: Factor,
    leads: Sequence[Cell],
) -> dict[Key, Aggregate]:
    """`leads` are the group-time cells that the event study shows before these."""
    start, period = panel.row_start, panel.periods.codes
    event, imputed = period - start, ~fit.untreated & fit.identified
    pairs = np.divmod(np.unique((start * panel.periods.size + period)[imputed]), panel.periods.size)
    cells = [
        Cell(start=own, period=at, base=-1)
        for own, at in zip(*(part.tolist() for part in pairs), strict=True)
    ]
    shown = np.isin(start, study_cohorts([*leads, *cells], options, panel))
    shown &= np.isin(event, [cell.event for cell in cells if in_window(cell.event, options)])
    found: dict[Key, Aggregate] = {("att", None): overall(panel, fit, clusters)}
    if (shown & imputed).any():
        events = _Means(panel, fit, clusters, event, shown)
        found |= events.each("event")
        if (later := np.array(events.labels) >= 0).any():
            found["event_average", None] = events.sum(later / later.sum())
    cohorts = _Means(panel, fit, clusters, start, event >= 0)
    lengths = np.array(
        [sum(cell.start == own and cell.event >= 0 for cell in cells) for own in cohorts.labels]
    )
    weights = cohorts.means.mass / lengths / (cohorts.means.mass / lengths).sum()
    average = cohorts.sum(weights)
    # The cohorts' shares are estimated too.
    moved = cohorts.shares @ (weights * (cohorts.means.estimates - average.estimate))
    found |= {
        **cohorts.each("cohort"),
        ("cohort_average", None): replace(average, scores=average.scores + moved),
    }
    return found | _Means(panel, fit, clusters, period, event >= 0).each("calendar")
