"""A ring model with its edges set, and its effects by either method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.distance.fitting import by_site, pooled
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows import layout as distance
from didspec.backends.shared.counts import SEPARATED
from didspec.backends.shared.error_checks import CheckedRegression
from didspec.backends.shared.wording import estimate_row
from didspec.errors import EstimationError
from didspec.inference.uncertainty import Interval, Uncertainty
from didspec.results import Estimate
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

Built = TypeVar("Built")


@dataclass(frozen=True, eq=False, kw_only=True)
class RingModel:
    reached: Sample[DistanceOptions]  # the rows within reach, before a method dropped any
    layout: distance.Layout
    edges: Sequence[float]
    rings: Factor
    stage: by_site.FirstStage | None  # None for the pooled regression

    @staticmethod
    def of(
        reached: Sample[DistanceOptions], layout: distance.Layout, edges: Sequence[float]
    ) -> RingModel:
        rings = layout.rings(edges)
        stage = by_site.FirstStage.of(layout, rings) if layout.by_site else None
        return RingModel(reached=reached, layout=layout, edges=edges, rings=rings, stage=stage)

    @cached_property
    def spans(self) -> Sequence[tuple[float, float]]:
        return distance.ring_spans(self.layout.sample.request, self.edges)

    @cached_property
    def sample(self) -> Sample[DistanceOptions]:
        """The rows that enter the estimates."""
        if self.stage is None:
            return self.layout.sample
        self.stage.require_rings()
        lost, treated = ~self.stage.imputation.identified, self.stage.treated
        sample = self.layout.sample.drop(lost & ~treated, SEPARATED)
        return sample.drop(lost[~lost | treated], "treated, with no untreated rows to predict from")

    def as_pooled(self) -> RingModel:
        return RingModel.of(self.reached, distance.lay_out(self.reached, by_site=False), self.edges)


def by_either_method(
    reached: Sample[DistanceOptions],
    build: Callable[[Sample[DistanceOptions], distance.Layout], Built],
) -> Built:
    """Builds the model by site where that is asked for. If `auto` asked and no site allows it, pools and warns."""
    if not distance.goes_by_site(reached):
        return build(reached, distance.lay_out(reached, by_site=False))
    if reached.request.inference.vcov == "wild":
        cause = "vcov: wild applies to one regression, not to a model by site"
        raise EstimationError(cause, reached.request.span, "remove vcov, or set method=pooled")
    try:
        return build(reached, distance.lay_out(reached, by_site=True))
    except by_site.NoSiteServes as error:
        if reached.options.method == "by_site":
            raise
        warning = (
            f"The effect cannot be estimated by site: {error.cause}. This is the pooled estimate, which compares "
            "across sites and can read their differences as an effect."
        )
    layout = distance.lay_out(reached, by_site=False)
    return build(reached, replace(layout, warnings=[*layout.warnings, warning]))


@dataclass(frozen=True, eq=False, kw_only=True)
class RingEffects:
    """The effects, ring by ring, and within a ring period by period."""

    uncertainty: Uncertainty
    level: float
    ring_of: Array
    period_of: Array  # positions among the layout's periods
    checked: CheckedRegression | None = None
    events: by_site.EventMeans | None = None

    def interval(self, contrast: Array) -> Interval:
        return self.uncertainty.interval(contrast, self.level)

    def row(self, term: str, at: float | None, *, index: int, label: str) -> Estimate:
        return estimate_row(term, at, self.interval(self.uncertainty.only(index)), label=label)

    def later_average(self, layout: distance.Layout, ring: int = 0) -> Array:
        """The contrast for a ring's effect: in an event study its mean from period 0 on, or else its last period."""
        own = self.ring_of == ring
        chosen = own & (layout.period.levels[self.period_of] >= 0)
        if not chosen.any():
            chosen = np.arange(len(own)) == np.flatnonzero(own)[-1]
        return np.asarray(chosen / chosen.sum())


def fit_rings(model: RingModel, context: Context, *, checked: bool = True) -> RingEffects:
    layout, stage, level = model.layout, model.stage, model.layout.sample.request.inference.level
    count, inner = layout.period.size, np.arange(model.rings.size - 1)
    if stage and layout.sample.options.event:
        events = by_site.event_means(stage)
        ring_of, period_of = np.divmod(events.cells, count)
        uncertainty = by_site.assess(stage, events.reported)
        return RingEffects(
            uncertainty=uncertainty,
            level=level,
            ring_of=ring_of,
            period_of=period_of,
            events=events,
        )
    others = np.delete(np.arange(count), layout.base) if count > 1 else np.zeros(1, dtype=int)
    ring_of, period_of = np.repeat(inner, len(others)), np.tile(others, len(inner))
    regression = None
    if stage:
        stage.require_rings()
        uncertainty = by_site.assess(stage, stage.means)
    elif checked:
        later = layout.period.levels[others] >= 0
        lead = int(np.argmax(later)) if later.any() else len(later) - 1
        regression = pooled.checked_ring_regression(layout, model.rings, context, lead)
        uncertainty = regression.regression.uncertainty
    else:
        uncertainty = pooled.ring_regression(layout, model.rings, context).uncertainty
    return RingEffects(
        uncertainty=uncertainty,
        level=level,
        ring_of=ring_of,
        period_of=period_of,
        checked=regression,
    )
