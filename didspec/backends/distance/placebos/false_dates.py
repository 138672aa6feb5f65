"""Placebos in which the event gets a false date among the rows before the real one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos
from didspec.backends.base.request import Request
from didspec.backends.distance import codes
from didspec.backends.distance.fitting.model import RingModel
from didspec.backends.distance.options import DistanceOptions, RingsOptions
from didspec.backends.distance.placebos.refit import first_ring_effect
from didspec.backends.distance.rows import periods
from didspec.backends.distance.rows.layout import Layout
from didspec.errors import Unavailable
from didspec.language import tree
from didspec.results import Outline
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize

_FALSE_POST = tree.Name("a false post")
# A date in the first or last tenth of a site's periods would leave one side with few rows.
_PERIODS_PER_MARGIN = 10
# Nearby dates split the same rows in nearly the same way, so only a few count as independent.
_INDEPENDENT_DATES = 3
_NO_SITES = "the distance does not come from sites:"
_ONE_DATE = (
    "The rows after the event are left out, and it gets a false date among the earlier ones."
)
_DATE_BY_SITE = (
    "The rows after the event are left out, and each site gets a false date among its earlier ones."
)


def false_dates(model: RingModel) -> Placebos:
    layout = model.layout
    if "time" not in model.reached.request.roles or layout.form == "changes":
        raise NoRoom(f"{_NO_SITES}, and there is no role time for a false date")
    earlier = layout.sample.drop(layout.exposed_rows, "after the event")
    times = _earlier_periods(layout)
    sites = earlier.role("site") or Factor.constant(len(earlier))
    first, last = _first_and_last_periods(sites, times)
    margins = (last - first) // _PERIODS_PER_MARGIN
    earliest_dates = first + 1 + margins
    date_counts = last - first - 2 * margins
    if not date_counts.any():
        raise NoRoom(f"{_NO_SITES}, and a false date needs two periods before the real one")
    request = _with_false_post(model.reached.request)

    def delayed(delays: Array, context: Context) -> Placebo:
        dates = earliest_dates + delays
        invented = earlier.with_values({_FALSE_POST: times.codes >= dates[sites.codes]}, request)
        return Placebo(first_ring_effect(invented, model.edges, context))

    most_dates = int(date_counts.max())

    def one_date(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        delay = int(rng.integers(most_dates)) if number is None else number
        return delayed(np.where(date_counts > 0, delay, 0), context)

    def date_by_site(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        return delayed(rng.integers(0, np.maximum(date_counts, 1)), context)

    # One date for all sites stays one date.
    same_periods = np.ptp(first) == 0 and np.ptp(last) == 0
    if same_periods or np.count_nonzero(date_counts) == 1:
        independent = min(most_dates, _INDEPENDENT_DATES)
        return Placebos(how=_ONE_DATE, run=one_date, distinct=most_dates, independent=independent)
    independent = _INDEPENDENT_DATES * sites.size
    return Placebos(how=_DATE_BY_SITE, run=date_by_site, independent=independent)


def _earlier_periods(layout: Layout) -> Factor:
    """Of the rows before the event. Text of no known order goes by the alphabet, with a warning."""
    times = periods.in_order(layout.sample)
    if isinstance(times, Unavailable):
        times = layout.sample.clock.distinct
    return factorize(times.codes[~layout.exposed_rows])


def with_date_remarks(outline: Outline, layout: Layout) -> Outline:
    """Says where false dates are asked for, and the order of the periods bears on them."""
    sample = layout.sample
    request = sample.request
    if not request.inference.placebos or sample.geography or "time" not in request.roles:
        return outline
    before = ~layout.exposed_rows
    as_written = factorize(sample.clock.distinct.codes[before])
    times = periods.in_order(sample)
    # Two periods have one date between them, in either order.
    if isinstance(times, Unavailable) and as_written.size > 2:
        text = (
            f"The placebos' false dates follow the alphabet, since {times.reason}. "
            "Give time as numbers or dates."
        )
        warning = codes.FALSE_DATES_UNORDERED.warn(text)
        return replace(outline, warnings=[*outline.warnings, warning])
    if np.array_equal(as_written.codes, _earlier_periods(layout).codes):
        return outline
    changed = "False dates follow the order of the periods, and not that of the alphabet."
    return replace(outline, changed_defaults=[*outline.changed_defaults, changed])


def _first_and_last_periods(sites: Factor, times: Factor) -> tuple[Array, Array]:
    """For each site, as positions among the periods."""
    first = np.full(sites.size, times.size)
    np.minimum.at(first, sites.codes, times.codes)
    last = np.zeros(sites.size, dtype=np.intp)
    np.maximum.at(last, sites.codes, times.codes)
    return first, last


def _with_false_post(request: Request[DistanceOptions]) -> Request[DistanceOptions]:
    """The same model, before and after the false date. An event study loses its periods."""
    options = request.options
    if isinstance(options, RingsOptions):
        options = replace(options, event=None)
    return replace(request, options=options, roles={**request.roles, "post": _FALSE_POST})
