"""A ring model's leading estimate on an invented treatment."""

from __future__ import annotations

from collections.abc import Sequence

from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.distance.fitting.model import RingModel, by_either_method, fit_rings
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.distance.rows.layout import Layout
from didspec.backends.distance.rows.reach import within_reach
from didspec.backends.shared.wording import estimate_row
from didspec.errors import EstimationError
from didspec.results import Estimate


def first_ring_effect(
    sample: Sample[DistanceOptions], edges: Sequence[float], context: Context
) -> Estimate:
    def fitted(reached: Sample[DistanceOptions], layout: Layout) -> Estimate:
        model = RingModel.of(reached, layout, edges)
        if model.has_empty_cell:
            raise EstimationError("a ring has no rows in some period")
        effects = fit_rings(model, context, checked=False)
        interval = effects.interval(effects.later_average(layout))
        return estimate_row("ring", 1, interval, label="")

    return by_either_method(within_reach(sample), fitted)
