"""A staggered design in the forms that the two methods take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.shared.event_study.study import EventStudy
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered import cells, group_time, imputation
from didspec.backends.staggered.condensed import condense
from didspec.backends.staggered.numerics.aggregates import EVENT_AVERAGE, OVERALL, Aggregate, Key
from didspec.backends.staggered.numerics.group_time import Observations
from didspec.backends.staggered.options import StaggeredOptions
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.errors import EstimationError, listing
from didspec.inference.aggregates import AggregateErrors, PanelClusters, assess
from didspec.inference.averaging import CORRECTIONS
from didspec.inference.borrowing import Lenders
from didspec.language import tree
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor
from didspec.stats.imputation import Imputation


@dataclass(frozen=True, eq=False)
class Effects:
    """Aggregates with their errors, which are in the order of the keys."""

    keys: Sequence[Key]
    errors: AggregateErrors

    def positions(self, term: str) -> Array:
        return np.flatnonzero([key[0] == term for key in self.keys])


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """Each form is made when it is first needed. They are all of the `working` rows."""

    panel: PanelData
    options: StaggeredOptions
    cluster: tree.Node
    may_condense: bool = True

    @cached_property
    def condensed(self) -> PanelData | None:
        if not self.may_condense:
            return None
        return condense(self.panel, self.panel.sample.clusters(self.cluster))

    @property
    def working(self) -> PanelData:
        return self.condensed or self.panel

    @cached_property
    def clusters(self) -> Factor:
        return self.working.sample.clusters(self.cluster)

    @cached_property
    def counts(self) -> Array | None:
        """How many units each cluster stands for, where they are proxies."""
        if not self.condensed:
            return None
        weights = self.condensed.sample.weights
        assert weights is not None
        return self.clusters.pick(weights)

    @cached_property
    def observations(self) -> Observations:
        return cells.observe(self.working, self.options, self.clusters, self.counts)

    @cached_property
    def records(self) -> Sequence[cells.CellRecord]:
        return cells.survey(self.working, self.observations, self.options.base == "varying")

    @cached_property
    def first_stage(self) -> Imputation:
        return imputation.first_stage(self.working, self.options)

    def not_imputed(self) -> Array:
        """Which of the real rows have no prediction."""
        unpredicted = ~self.first_stage.identified
        if not self.condensed:
            return unpredicted
        starts = np.unique(self.panel.start)
        by_cell = np.zeros((len(starts), self.panel.clock.size), dtype=bool)
        proxies = self.condensed
        by_cell[np.searchsorted(starts, proxies.row_start), proxies.periods.codes] = unpredicted
        return by_cell[np.searchsorted(starts, self.panel.row_start), self.panel.periods.codes]

    @cached_property
    def lenders(self) -> Lenders:
        """Each cluster's mean y − ŷ in each period in which none of its rows is treated."""
        fit = self.first_stage
        periods = self.working.periods
        codes = self.clusters.codes * periods.size + periods.codes
        cluster_periods = Factor.of(codes, self.clusters.size * periods.size)
        sums = cluster_periods.sums(fit.gaps * fit.weights)
        means = divide(sums, cluster_periods.sums(fit.weights))
        has_treated = cluster_periods.sums(~fit.untreated) > 0
        means[has_treated] = np.nan
        return Lenders(means.reshape(-1, periods.size))

    def group_time(self, terms: Sequence[str] | None = None) -> group_time.GroupTime:
        self._require_controls()
        return group_time.fit_group_time(
            self.working, self.options, self.observations, self.records, terms
        )

    def _require_controls(self) -> None:
        for record in self.records:
            if record.status is cells.CellStatus.OK and record.cell.event >= 0:
                return
        if lacking := cells.cohorts_without_base(self.panel, self.records):
            cause = f"there is nothing to compare with: {listing(lacking, 4)}"
            hint = "use method=imputation, which takes any earlier period"
            raise EstimationError(cause, self.working.sample.request.span, hint)
        if self.options.control == "never" and not (self.panel.start == self.panel.never).any():
            lack = "no unit is never treated"
            hint = "use control=notyet"
        else:
            lack = "no unit is untreated while another is treated"
            hint = "the design needs units that start later or never"
        span = self.working.sample.request.at("control")
        raise EstimationError(f"there is no possible control: {lack}", span, hint)

    @property
    def error_description(self) -> ErrorDescription:
        sample = self.panel.sample
        method = Method.JACKKNIFE if sample.request.inference.vcov == "jackknife" else Method.CR1
        count = sample.clusters(self.cluster).size
        clustering = Clustering(sample.request.name(self.cluster), count)
        return ErrorDescription(method, (clustering,))

    @property
    def reference(self) -> int | None:
        """The last event period that is not affected. None if gaps make it differ by cohort."""
        cohorts = np.array(self.panel.cohorts)
        bases = self.panel.position_of(cohorts - self.options.anticipation) - 1
        references = set((self.panel.clock.ticks[bases] - cohorts).tolist())
        return references.pop() if len(references) == 1 else None

    def overall(self, method: str) -> AggregateErrors:
        """The average effect alone."""
        if method == "imputation":
            aggregate = imputation.overall(self.working, self.first_stage, self.clusters)
        else:
            aggregate = self.group_time(("att",)).aggregates[OVERALL]
        return self.assess({OVERALL: aggregate}).errors

    def assess(self, aggregates: Mapping[Key, Aggregate]) -> Effects:
        inference = self.panel.sample.request.inference
        clusters = PanelClusters(
            description=self.error_description,
            clusters=self.clusters,
            counts=self.counts,
            correction=CORRECTIONS[inference.vcov],
            level=inference.level,
            lenders=lambda: self.lenders,
        )
        keys = list(aggregates)
        leads = np.array([term == "lead" or (period or 0) < 0 for term, period in keys])
        later_events = np.array([term == "event" for term, _ in keys]) & ~leads
        averages = {}
        if EVENT_AVERAGE in aggregates:
            averages[keys.index(EVENT_AVERAGE)] = later_events
        errors = assess(list(aggregates.values()), clusters, leads=leads, averages=averages)
        return Effects(keys, errors)

    def event_study(self, effects: Effects) -> EventStudy:
        positions = effects.positions("event")
        periods = np.array([effects.keys[position][1] for position in positions.tolist()])
        reference = self.reference if self.options.base == "universal" else None
        return EventStudy(
            uncertainty=effects.errors,
            positions=positions,
            periods=periods,
            reference=reference,
            level=self.panel.sample.request.inference.level,
            first_affected=-self.options.anticipation,
        )
