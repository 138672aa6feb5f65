"""The imputation method on a sample, in the same aggregates as the group-time one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.cells import in_window, study_cohorts
from didspec.backends.staggered.numerics.aggregates import (
    COHORT_AVERAGE,
    EVENT_AVERAGE,
    OVERALL,
    Aggregate,
    Key,
)
from didspec.backends.staggered.numerics.group_time import Cell
from didspec.backends.staggered.options import StaggeredOptions
from didspec.errors import EstimationError
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize
from didspec.stats.imputation import Imputation, ImputedMeans, impute

_NO_BASE = -1  # an imputed effect is against all the untreated periods


def first_stage(panel: PanelData, options: StaggeredOptions) -> Imputation:
    sample = panel.sample
    further_effects = [sample.factor(node) for node in sample.request.fixed_effects]
    not_yet_affected = panel.row_ticks < panel.row_start - options.anticipation
    return impute(
        sample.outcome,
        sample.covariates.values,
        [panel.owners, panel.periods, *further_effects],
        sample.weights,
        not_yet_affected,
        sample.covariates.rounding,
    )


def require_some(panel: PanelData, fit: Imputation) -> None:
    if (fit.identified & panel.treated).any():
        return
    cause = "no treated row has a control to be imputed from"
    hint = (
        "it needs untreated rows in the same period and of the same unit, and no covariate that "
        "repeats the treatment"
    )
    raise EstimationError(cause, panel.sample.request.span, hint)


def _imputed_rows(fit: Imputation) -> Array:
    return np.asarray(~fit.untreated & fit.identified)


class _Partition:
    """The mean of y − ŷ for each label of the counted rows, and any weighted sum of those means."""

    def __init__(
        self, panel: PanelData, fit: Imputation, clusters: Factor, labels: Array, counted: Array
    ) -> None:
        used = counted & _imputed_rows(fit)
        groups = factorize(labels[used])
        codes = np.zeros(len(labels), dtype=np.intp)
        codes[used] = groups.codes
        self.labels = groups.levels.tolist()
        self.means = ImputedMeans(fit, Factor(codes, groups.levels), used)
        self._clusters = clusters
        self._periods = panel.periods
        self._cohort_shares = self.means.shares(factorize(panel.row_start))
        self._scores = self.means.scores(clusters)
        self.shares = self.means.shares(clusters)

    def sum(self, weights: Array) -> Aggregate:
        def path_of(cluster: int) -> Array:
            in_cluster = self._clusters.codes == cluster
            return self._periods.sums(self.means.row_weights(weights) * in_cluster)

        reach, squares = self.means.spread(self._clusters, weights)
        return Aggregate(
            estimate=float(self.means.estimates @ weights),
            scores=self._scores @ weights,
            shares=self.shares @ weights,
            reach=reach,
            squares=squares,
            path_of=path_of,
            cohorts=int(np.count_nonzero(self._cohort_shares @ weights)),
        )

    def by_label(self, term: str) -> dict[Key, Aggregate]:
        pairs = zip(self.labels, np.eye(len(self.labels)), strict=True)
        return {(term, label): self.sum(weights) for label, weights in pairs}


def overall(panel: PanelData, fit: Imputation, clusters: Factor) -> Aggregate:
    require_some(panel, fit)
    one_label = np.zeros(len(panel.sample), dtype=np.intp)
    return _Partition(panel, fit, clusters, one_label, panel.treated).sum(np.ones(1))


def aggregates(
    panel: PanelData,
    options: StaggeredOptions,
    fit: Imputation,
    clusters: Factor,
    leads: Sequence[Cell],
) -> dict[Key, Aggregate]:
    """`leads` are the group-time cells that the event study shows before these."""
    cells = _imputed_cells(panel, fit)
    shown_cohorts = study_cohorts([*leads, *cells], options, panel)
    shown_events = [cell.event for cell in cells if in_window(cell.event, options)]
    events = panel.row_ticks - panel.row_start
    shown = np.isin(panel.row_start, shown_cohorts) & np.isin(events, shown_events)

    effects = {OVERALL: overall(panel, fit, clusters)}
    if (shown & _imputed_rows(fit)).any():
        effects |= _by_event(_Partition(panel, fit, clusters, events, shown))
    cohorts = _Partition(panel, fit, clusters, panel.row_start, panel.treated)
    effects |= cohorts.by_label("cohort")
    effects[COHORT_AVERAGE] = _cohort_average(cohorts, cells)
    periods = _Partition(panel, fit, clusters, panel.periods.codes, panel.treated)
    return effects | periods.by_label("calendar")


def _imputed_cells(panel: PanelData, fit: Imputation) -> list[Cell]:
    """Each pair of cohort and period that has an imputed row."""
    pair_codes = panel.row_start * panel.clock.size + panel.periods.codes
    cells = []
    for code in np.unique(pair_codes[_imputed_rows(fit)]).tolist():
        start, period = divmod(code, panel.clock.size)
        event = int(panel.clock.ticks[period]) - start
        if start <= panel.last_tick:
            cells.append(Cell(start=start, period=period, base=_NO_BASE, event=event))
    return cells


def _by_event(events: _Partition) -> dict[Key, Aggregate]:
    """Each event period's effect, and the plain mean of those from period 0 on."""
    effects = events.by_label("event")
    from_start = np.array(events.labels) >= 0
    if from_start.any():
        effects[EVENT_AVERAGE] = events.sum(from_start / from_start.sum())
    return effects


def _cohort_average(cohorts: _Partition, cells: Sequence[Cell]) -> Aggregate:
    """θ = Σ w_g θ_g, where w_g goes by the cohort's treated weight in an average period.

    The weights are estimated too, so a cluster with the share a_g of each cohort adds
    Σ a_g w_g (θ_g − θ) to its score.
    """
    treated_periods = Counter(cell.start for cell in cells if cell.event >= 0)
    lengths = np.array([treated_periods[start] for start in cohorts.labels])
    sizes = cohorts.means.mass / lengths
    weights = sizes / sizes.sum()
    average = cohorts.sum(weights)
    departures = cohorts.means.estimates - average.estimate
    by_weights = cohorts.shares @ (weights * departures)
    return replace(average, scores=average.scores + by_weights)
