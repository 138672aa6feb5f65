"""A staggered design in the forms that the two methods take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.shared.event_study.study import EventStudy
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered import group_time, imputation
from didspec.backends.staggered.condensed import condense
from didspec.backends.staggered.numerics.aggregates import OVERALL, Aggregate, Key
from didspec.backends.staggered.numerics.group_time import Observations
from didspec.backends.staggered.options import StaggeredOptions
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.errors import EstimationError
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
        return (
            condense(self.panel, self.panel.sample.clusters(self.cluster))
            if self.may_condense
            else None
        )

    @property
    def working(self) -> PanelData:
        return self.condensed or self.panel

    @cached_property
    def clusters(self) -> Factor:
        return self.working.sample.clusters(self.cluster)

    @cached_property
    def counts(self) -> Array | None:
        """How many units each cluster stands for, where they are proxies."""
        weights = self.condensed.sample.weights if self.condensed else None
        return None if weights is None else self.clusters.pick(weights)

    @cached_property
    def observations(self) -> Observations:
        return group_time.observe(self.working, self.options, self.clusters, self.counts)

    @cached_property
    def records(self) -> Sequence[group_time.CellRecord]:
        return group_time.survey(self.working, self.observations, self.options.base == "varying")

    @cached_property
    def first_stage(self) -> Imputation:
        return imputation.first_stage(self.working, self.options)

    def not_imputed(self) -> Array:
        """Which of the real rows have no prediction."""
        if not self.condensed:
            return ~self.first_stage.identified
        periods = self.panel.periods
        lacking = np.zeros((periods.size + 1, periods.size), dtype=bool)
        lacking[
            self.condensed.row_start, self.condensed.periods.codes
        ] = ~self.first_stage.identified
        return lacking[self.panel.row_start, periods.codes]

    @cached_property
    def lenders(self) -> Lenders:
        fit, periods = self.first_stage, self.working.periods
        cells = Factor.of(
            self.clusters.codes * periods.size + periods.codes, self.clusters.size * periods.size
        )
        means = divide(cells.sums(fit.gaps * fit.weights), cells.sums(fit.weights))
        return Lenders(
            np.where(cells.sums(~fit.untreated) > 0, np.nan, means).reshape(-1, periods.size)
        )

    def group_time(self, terms: Sequence[str] | None = None) -> group_time.GroupTime:
        if not any(record.status == "ok" and record.cell.event >= 0 for record in self.records):
            never = self.options.control == "never"
            cause = "there is no possible control: " + (
                "no unit is never treated"
                if never
                else "no unit is untreated while another is treated"
            )
            hint = (
                "use control=notyet"
                if never
                else "the design needs units that start later or never"
            )
            raise EstimationError(cause, self.working.sample.request.at("control"), hint)
        return group_time.fit_group_time(
            self.working, self.options, self.observations, self.records, terms
        )

    @property
    def error_description(self) -> ErrorDescription:
        sample = self.panel.sample
        method = Method.JACKKNIFE if sample.request.inference.vcov == "jackknife" else Method.CR1
        count = sample.clusters(self.cluster).size
        return ErrorDescription(method, (Clustering(sample.request.name(self.cluster), count),))

    @property
    def reference(self) -> int:
        """The last event period that is not affected."""
        return -1 - self.options.anticipation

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
        if ("event_average", None) in aggregates:
            averages[keys.index(("event_average", None))] = later_events
        errors = assess(list(aggregates.values()), clusters, leads=leads, averages=averages)
        return Effects(keys, errors)

    def event_study(self, effects: Effects) -> EventStudy:
        positions = effects.positions("event")
        return EventStudy(
            uncertainty=effects.errors,
            positions=positions,
            periods=np.array([effects.keys[position][1] for position in positions.tolist()]),
            reference=self.reference if self.options.base == "universal" else None,
            level=self.panel.sample.request.inference.level,
            first_affected=-self.options.anticipation,
        )
