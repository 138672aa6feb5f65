"""A ring model with its edges set, and its effects by either method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.distance import codes
from didspec.backends.distance.fitting import by_site, pooled, site_errors
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows.forms import goes_by_site, lay_out
from didspec.backends.distance.rows.layout import Layout
from didspec.backends.distance.rows.spans import RingSpan, ring_spans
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
    layout: Layout
    edges: Sequence[float]
    rings: Factor
    stage: by_site.FirstStage | None  # None for the pooled regression

    @staticmethod
    def of(reached: Sample[DistanceOptions], layout: Layout, edges: Sequence[float]) -> RingModel:
        rings = layout.rings(edges)
        stage = by_site.FirstStage.of(layout, rings) if layout.by_site else None
        return RingModel(reached=reached, layout=layout, edges=edges, rings=rings, stage=stage)

    @cached_property
    def spans(self) -> Sequence[RingSpan]:
        return ring_spans(self.layout.sample.options, self.edges)

    @cached_property
    def sample(self) -> Sample[DistanceOptions]:
        """The rows that enter the estimates."""
        if self.stage is None:
            return self.layout.sample
        self.stage.require_rings()
        lost = ~self.stage.imputation.identified
        separated = lost & ~self.stage.held_out
        sample = self.layout.sample.drop(separated, SEPARATED)
        reason = "treated, with no untreated rows to predict from"
        if self.stage.against_reference_alone:
            reason = "in an inner ring, with no rows of the reference period to predict from"
        return sample.drop(lost[~separated], reason)

    @property
    def has_empty_cell(self) -> bool:
        """Whether some ring has no rows in some period."""
        return not self.layout.counts(self.rings).all()

    def as_pooled(self) -> RingModel:
        return RingModel.of(self.reached, lay_out(self.reached, by_site=False), self.edges)


def by_either_method(
    reached: Sample[DistanceOptions], build: Callable[[Sample[DistanceOptions], Layout], Built]
) -> Built:
    """Builds the model by site where that is asked for.

    If `auto` asked and no site allows it, pools and warns.
    """
    if not goes_by_site(reached):
        return build(reached, lay_out(reached, by_site=False))
    if reached.request.inference.vcov == "wild":
        cause = "vcov: wild applies to one regression, not to a model by site"
        raise EstimationError(cause, reached.request.span, "remove vcov, or set method=pooled")
    try:
        return build(reached, lay_out(reached, by_site=True))
    except by_site.NoSiteServes as error:
        if reached.options.method == "by_site":
            raise
        warning = codes.POOLED_FALLBACK.warn(
            f"The effect cannot be estimated by site: {error.cause}. This is the pooled estimate, "
            "which compares across sites and can read their differences as an effect."
        )
    layout = lay_out(reached, by_site=False)
    layout = replace(layout, warnings=[*layout.warnings, warning])
    return build(reached, layout)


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
        interval = self.interval(self.uncertainty.only(index))
        return estimate_row(term, at, interval, label=label)

    def later_average(self, layout: Layout, ring: int = 0) -> Array:
        """The contrast for a ring's effect: its mean from period 0 on, or else its last period."""
        in_ring = self.ring_of == ring
        later = layout.period.levels[self.period_of] >= 0
        averaged = in_ring & later
        if not averaged.any():
            last = np.flatnonzero(in_ring)[-1]
            averaged[last] = True
        return np.asarray(averaged / averaged.sum())


def fit_rings(model: RingModel, context: Context, *, checked: bool = True) -> RingEffects:
    """`checked` also asks how far a pooled regression's errors can be trusted."""
    layout = model.layout
    if model.stage and layout.sample.options.event:
        return _event_effects_by_site(model.stage)
    periods = _estimated_periods(layout)
    checked_regression = None
    if model.stage:
        model.stage.require_rings()
        uncertainty = site_errors.assess(model.stage, model.stage.means)
    elif checked:
        later = layout.period.levels[periods] >= 0
        lead = int(np.argmax(later)) if later.any() else len(later) - 1
        checked_regression = pooled.checked_ring_regression(layout, model.rings, context, lead)
        uncertainty = checked_regression.regression.uncertainty
    else:
        uncertainty = pooled.ring_regression(layout, model.rings, context).uncertainty
    inner_rings = np.arange(model.rings.size - 1)
    return RingEffects(
        uncertainty=uncertainty,
        level=layout.sample.request.inference.level,
        ring_of=np.repeat(inner_rings, len(periods)),
        period_of=np.tile(periods, len(inner_rings)),
        checked=checked_regression,
    )


def _estimated_periods(layout: Layout) -> Array:
    """The positions of all periods but the base. A change has one period, and no base."""
    if layout.period.size == 1:
        return np.zeros(1, dtype=int)
    return np.delete(np.arange(layout.period.size), layout.base)


def _event_effects_by_site(stage: by_site.FirstStage) -> RingEffects:
    events = by_site.event_means(stage)
    ring_of, period_of = np.divmod(events.cells, stage.layout.period.size)
    return RingEffects(
        uncertainty=site_errors.assess(stage, events.reported),
        level=stage.layout.sample.request.inference.level,
        ring_of=ring_of,
        period_of=period_of,
        events=events,
    )
