"""Which of the clock's periods a ring model allows for, and which rows its event study keeps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.shared.panel.data import has_holes
from didspec.errors import EstimationError
from didspec.stats.factors import Factor, factorize


@dataclass(frozen=True, eq=False)
class Calendar:
    name: str
    factor: Factor


def calendar(sample: Sample[DistanceOptions]) -> Calendar | None:
    """The periods of `period=`, or else of the role time, where a date counts by its year."""
    request = sample.request
    if node := sample.options.period:
        return Calendar(request.name(node), sample.factor(node))
    if not (node := request.roles.get("time")):
        return None
    if years := sample.clock.years():
        return Calendar(f"year({request.name(node)})", years)
    return Calendar(request.name(node), sample.clock.distinct)


def is_repeat_sales(sample: Sample[DistanceOptions]) -> bool:
    units = sample.role("unit")
    times = sample.role("time")
    if units is None or times is None or times.size <= 2:
        return False
    return has_holes(units, times)


def has_period_effects(sample: Sample[DistanceOptions]) -> bool:
    """Whether the formula itself tells the periods apart, by a fixed effect or a covariate."""
    periods, request = calendar(sample), sample.request
    assert periods is not None
    terms = [*request.fixed_effects, *(part.value for term in request.covariates for part in term)]
    event = [sample.options.event] if sample.options.event else []
    return any(
        not sample.factor(node).varies(periods.factor.codes).any() for node in [*terms, *event]
    )


def with_event_periods(
    sample: Sample[DistanceOptions], keep_unopened: bool
) -> Sample[DistanceOptions]:
    """Drops rows with no event period. A site with none at all never opens, and can be kept."""
    event, sites = sample.options.event, sample.role("site")
    if event is None:
        return sample
    missing = sample.columns[event].missing
    if sites is None or not missing.any():
        return sample.drop(missing, f"missing {event}")
    unopened = (sites.sums(~missing) == 0)[sites.codes]
    stray = missing & ~unopened
    sample = sample.drop(stray, f"missing {event}")
    if not keep_unopened:
        sample = sample.drop(
            unopened[~stray], "near a site that never opens, which has no event period"
        )
    return sample


def balanced(sample: Sample[DistanceOptions], rings: Factor) -> Sample[DistanceOptions]:
    """Without the sites that lack a ring in some event period. Those that never open stay."""
    event, sites = sample.options.event, sample.role("site")
    assert event is not None and sites is not None
    dated = ~sample.columns[event].missing
    period = factorize(sample.numbers(event)[dated])
    cells = np.unique(
        (sites.codes[dated] * period.size + period.codes) * rings.size + rings.codes[dated]
    )
    filled = np.bincount(cells // (period.size * rings.size), minlength=sites.size)
    short = (filled > 0) & (filled < period.size * rings.size)
    if short[filled > 0].all():
        hint = "narrow the event periods with where:, or remove balanced"
        raise EstimationError(
            "no site has rows in every ring and event period", sample.request.at("balanced"), hint
        )
    return sample.drop(short[sites.codes], "near a site that is not seen in every event period")
