"""A ring model's periods: before and after, those it allows for, and those of its event study."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance.numerics.nesting import lies_within
from didspec.backends.distance.options import DistanceOptions
from didspec.backends.shared.panel.data import has_holes
from didspec.columns import Column
from didspec.errors import DataError, EstimationError, Unavailable
from didspec.language import tree
from didspec.language.dates import unit_of
from didspec.language.values import examples
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize


@dataclass(frozen=True, eq=False)
class Calendar:
    name: str
    factor: Factor


def read_after(sample: Sample[DistanceOptions]) -> tuple[Array, list[str]]:
    """The rows that post puts after the event, and a note if its values are not 0 and 1."""
    post = sample.request.roles["post"]
    _require_two_values(sample, post)
    column = sample.columns[post]
    sides = sample.factor(post)
    names = [sample.show(post, code) for code in (0, 1)]
    later_value = column.later_value()
    if later_value is not None:
        later = int(sides.levels[1] == later_value)
    elif _has_order(column):
        later = 1
    else:
        cause = (
            f"{post} is text, and it is not known which of '{names[0]}' and '{names[1]}' "
            "is after the event"
        )
        raise DataError(cause, post.span, f'write a comparison, such as {post} == "{names[1]}"')
    notes = []
    if names != ["0", "1"]:
        notes.append(f"{post} = {names[later]} is read as after the event.")
    return sides.codes == later, notes


def _has_order(column: Column) -> bool:
    return bool(column.kind != "text" or column.ordered or column.is_numerals or unit_of(column))


def _require_two_values(sample: Sample[DistanceOptions], post: tree.Node) -> None:
    count = sample.factor(post).size
    if count == 2:
        return
    column = sample.columns[post]
    cause = (
        f"post must take two values, before and after, but {post} takes {count:,}: "
        f"{examples(column)}"
    )
    if count == 1:
        hint = "the sample needs rows from both sides of the event: check post and where"
        raise DataError(cause, post.span, hint)
    middle = sample.show(post, count // 2)
    if column.kind != "number":
        middle = f'"{middle}"'
    raise DataError(cause, post.span, f"write a comparison, such as {post} >= {middle}")


def calendar(sample: Sample[DistanceOptions]) -> Calendar | None:
    """The periods of `period=`, or else of the role time, where a date counts by its year."""
    request = sample.request
    if period := sample.options.period:
        return Calendar(request.name(period), sample.factor(period))
    if "time" not in request.roles:
        return None
    time_name = request.name(request.roles["time"])
    if years := sample.clock.years():
        return Calendar(f"year({time_name})", years)
    return Calendar(time_name, sample.clock.distinct)


def in_order(sample: Sample[DistanceOptions]) -> Factor | Unavailable:
    """The periods of the role time, from the earliest.

    A ring model needs no order of its own, so text that has none is no error.
    """
    try:
        return sample.clock.periods
    except DataError as error:
        return Unavailable(error.cause)


def is_repeat_sales(sample: Sample[DistanceOptions]) -> bool:
    """Whether a panel has over two periods, and its units are seen in different ones."""
    units = sample.role("unit")
    if units is None or "time" not in sample.request.roles:
        return False
    times = sample.clock.distinct
    return times.size > 2 and has_holes(units, times)


def has_period_effects(sample: Sample[DistanceOptions]) -> bool:
    """Whether the formula itself tells the periods apart, by a fixed effect or a covariate."""
    periods = calendar(sample)
    assert periods is not None
    nodes: list[tree.Node] = list(sample.request.fixed_effects)
    for term in sample.request.covariates:
        nodes.extend(part.value for part in term)
    if sample.options.event:
        nodes.append(sample.options.event)
    return any(lies_within(sample.factor(node), periods.factor) for node in nodes)


def with_event_periods(
    sample: Sample[DistanceOptions], keep_unopened: bool
) -> Sample[DistanceOptions]:
    """Drops rows with no event period. A site with none at all never opens, and can be kept."""
    event = sample.options.event
    if event is None:
        return sample
    sites = sample.role("site")
    missing = sample.columns[event].missing
    if sites is None or not missing.any():
        return sample.drop(missing, f"missing {event}")
    never_opens = sites.sums(~missing) == 0
    unopened = never_opens[sites.codes]
    stray = missing & ~unopened
    sample = sample.drop(stray, f"missing {event}")
    if keep_unopened:
        return sample
    return sample.drop(unopened[~stray], "near a site that never opens, which has no event period")


def balanced(sample: Sample[DistanceOptions], rings: Factor) -> Sample[DistanceOptions]:
    """Without the sites that lack a ring in some event period. Those that never open stay."""
    event = sample.options.event
    sites = sample.role("site")
    assert event is not None and sites is not None
    dated = ~sample.columns[event].missing
    period = factorize(sample.numbers(event)[dated])
    cells_per_site = period.size * rings.size
    cell_in_site = period.codes * rings.size + rings.codes[dated]
    filled_cells = np.unique(sites.codes[dated] * cells_per_site + cell_in_site)
    filled_counts = np.bincount(filled_cells // cells_per_site, minlength=sites.size)
    opens = filled_counts > 0
    incomplete = opens & (filled_counts < cells_per_site)
    if incomplete[opens].all():
        cause = "no site has rows in every ring and event period"
        hint = "narrow the event periods with where:, or remove balanced"
        raise EstimationError(cause, sample.request.at("balanced"), hint)
    reason = "near a site that is not seen in every event period"
    return sample.drop(incomplete[sites.codes], reason)
