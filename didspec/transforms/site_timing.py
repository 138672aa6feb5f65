"""When the sites open, and each row's time since then."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.columns import Column, Origins
from didspec.data.dataset import Log
from didspec.errors import DataError
from didspec.language import tree
from didspec.language.clock import Clock
from didspec.language.dates import without_zeros
from didspec.language.values import as_numbers, examples
from didspec.stats.arrays import Array
from didspec.transforms import codes
from didspec.transforms.table import internal

OPENED = internal("the site's date")


def openings(opened: Column, date: tree.Node, time: Column, origins: Origins, log: Log) -> Column:
    """The sites' dates, missing for those that never open."""

    def warn_of_never(sites: Array, value: str) -> None:
        text = f"{date} is {value} on {origins.name(sites)}. Those sites are taken never to open."
        log.warnings.append(codes.SITE_NEVER_OPENS.warn(text))

    if opened.missing.any():
        warn_of_never(opened.missing, "missing")
    if dated := without_zeros(opened):
        warn_of_never(dated.missing & ~opened.missing, "0")
        return dated
    if not (opened.kind == "number" or opened.counting or opened.is_decimals):
        return opened
    zero = as_numbers(opened, date) == 0
    if zero.any() and (time.kind != "number" or np.fmin.reduce(time.values) > 0):
        warn_of_never(zero, "0")
        return replace(opened, values=np.where(zero, np.nan, opened.values))
    return opened


def on_one_scale(
    time: Column, time_node: tree.Node, opened: Column, date: tree.Node, log: Log
) -> tuple[Array, Array]:
    """Both in days, or both in the time column's own unit."""
    try:
        return Clock(time_node, time).on_one_scale(opened, date, log.warnings.append)
    except DataError as error:
        cause = (
            f"{time_node} ({examples(time, 2)}) cannot be compared with the sites' date: "
            f"{error.cause}"
        )
        hint = "give both as dates, or both as years, as in time: year(sale_date)"
        raise DataError(cause, error.place, hint) from None


def timing(
    time: Column, time_node: tree.Node, opened: Column, date: tree.Node, log: Log
) -> dict[str, Column]:
    """`opened` holds each row's site's date."""
    times, opening_times = on_one_scale(time, time_node, opened, date, log)
    since = times - opening_times
    post = np.where(np.isnan(times), np.nan, since >= 0)
    return {
        "post": Column(post, faults=time.faults),
        "event_time": Column(since, faults=time.faults),
    }
