"""A staggered design in the forms that the two methods take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.staggered import errors, group_time, imputation
from didspec.backends.staggered.adoption import Adoption
from didspec.backends.staggered.condensed import condense
from didspec.backends.staggered.numerics.aggregates import Aggregate, Key
from didspec.backends.staggered.numerics.borrowing import Lenders
from didspec.backends.staggered.numerics.group_time import Observations
from didspec.backends.staggered.options import StaggeredOptions
from didspec.errors import EstimationError
from didspec.language import tree
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor
from didspec.stats.imputation import Imputation


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """Each form is made when it is first needed. They are all of the `working` rows."""

    adoption: Adoption
    options: StaggeredOptions
    cluster: tree.Node
    may_condense: bool = True

    @cached_property
    def condensed(self) -> Adoption | None:
        return (
            condense(self.adoption, self.adoption.sample.clusters(self.cluster))
            if self.may_condense
            else None
        )

    @property
    def working(self) -> Adoption:
        return self.condensed or self.adoption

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
        periods = self.adoption.periods
        lacking = np.zeros((periods.size + 1, periods.size), dtype=bool)
        lacking[
            self.condensed.row_start, self.condensed.periods.codes
        ] = ~self.first_stage.identified
        return lacking[self.adoption.row_start, periods.codes]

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

    def overall(self, method: str) -> Aggregate:
        if method == "imputation":
            return imputation.overall(self.working, self.first_stage, self.clusters)
        return self.group_time(("att",)).aggregates["att", None]

    def assess(self, aggregates: dict[Key, Aggregate]) -> errors.Errors:
        inference = self.adoption.sample.request.inference
        return errors.assess(
            aggregates,
            self.clusters,
            self.counts,
            inference.vcov,
            inference.level,
            lambda: self.lenders,
        )
