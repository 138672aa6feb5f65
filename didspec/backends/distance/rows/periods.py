"""Time in a ring model: calendar periods, event periods, and panels that are repeat sales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance.options import DistanceOptions
from didspec.errors import EstimationError
from didspec.language import tree
from didspec.language.dates import packed_days, unit_of
from didspec.language.values import examples
from didspec.stats.factors import Factor, combine, factorize

_WIDER = 1.5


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
    column = sample.columns[node]
    days = column.values if unit_of(column) == "day" else packed_days(column)
    if days is None:
        return Calendar(request.name(node), sample.factor(node))
    years = np.floor(days).astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]")
    return Calendar(f"year({request.name(node)})", factorize(years.astype(np.int64)))


def is_repeat_sales(sample: Sample[DistanceOptions]) -> bool:
    units, times = sample.role("unit"), sample.role("time")
    if units is None or times is None or times.size <= 2:
        return False
    return combine([units, times]).size < units.size * times.size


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


def event_periods(sample: Sample[DistanceOptions], event: tree.Node) -> tuple[Factor, int]:
    """The periods, and the position of the reference. Rows of sites that never open are counted in that one."""
    values, reference = sample.numbers(event), sample.options.ref
    period = factorize(np.where(np.isnan(values), reference, values))
    if not (values == reference).any() or period.size < 2:
        cause = (
            f"the event study needs the reference period {reference:g} and another, but {event} holds "
            f"{examples(sample.columns[event])}"
        )
        raise EstimationError(cause, event.span, "set ref= to one of several periods")
    return period, int(np.argmax(period.levels == reference))


def pooled_ends(sample: Sample[DistanceOptions], period: Factor) -> tuple[bool, bool]:
    """Whether the first event period holds the earlier ones too, and the last the later ones."""
    event, time = sample.options.event, sample.request.roles.get("time")
    assert event is not None
    if time is None or period.size < 3:
        calls = {
            node.name
            for node in tree.walk(sample.request.definition(event))
            if isinstance(node, tree.Call)
        }
        return "max" in calls, "min" in calls
    dated = ~sample.columns[event].missing
    sites = sample.role("site") or Factor.constant(len(sample))
    cells = factorize((sites.codes * period.size + period.codes)[dated])
    first, last, times = (
        np.full(cells.size, np.inf),
        np.full(cells.size, -np.inf),
        sample.columns[time].values[dated],
    )
    np.minimum.at(first, cells.codes, times)
    np.maximum.at(last, cells.codes, times)
    lengths = np.zeros(period.size)
    np.maximum.at(lengths, cells.levels % period.size, last - first)
    usual = _WIDER * lengths[1:-1].max()
    return bool(lengths[0] > usual), bool(lengths[-1] > usual)
