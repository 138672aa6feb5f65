"""When the sites open, and each row's time since then."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.columns import Column, Origins
from didspec.data.dataset import Log
from didspec.errors import DataError
from didspec.language import dates, tree
from didspec.language.values import as_numbers, examples
from didspec.stats.arrays import Array

OPENED = "the site's date"  # a column that no spec can need to name


def openings(opened: Column, date: tree.Node, time: Column, origins: Origins, log: Log) -> Column:
    """The sites' dates, missing for those that never open."""
    if opened.missing.any():
        log.warnings.append(
            f"{date} is missing on {origins.name(opened.missing)}. Those sites are taken never to open."
        )
    if opened.kind == "number" or opened.counting or opened.is_decimals:
        zero = as_numbers(opened, date) == 0
        if zero.any() and (time.kind != "number" or np.fmin.reduce(time.values) > 0):
            log.warnings.append(
                f"{date} is 0 on {origins.name(zero)}. Those sites are taken never to open."
            )
            return replace(opened, values=np.where(zero, np.nan, opened.values))
    return opened


def on_one_scale(
    time: Column, time_node: tree.Node, opened: Column, date: tree.Node, log: Log
) -> tuple[Array, Array]:
    """Both in days, or both in the time column's own unit."""
    sides = (time, opened)
    plain = all(column.kind == "number" or column.is_decimals for column in sides)
    packed = plain and any(
        all(read(column) is not None for column in sides)
        for read in (dates.packed_days, dates.packed_months)
    )
    if plain and not (packed and isinstance(time_node, tree.Name)):
        return as_numbers(time, time_node), as_numbers(opened, date)
    try:
        return dates.on_one_scale(time, opened, (time_node, date), log.warnings.append)
    except DataError as error:
        cause = f"{time_node} ({examples(time, 2)}) cannot be compared with the sites' date: {error.cause}"
        raise DataError(
            cause, error.place, "give both as dates, or both as years, as in time: year(sale_date)"
        ) from None


def timing(
    time: Column, time_node: tree.Node, opened: Column, date: tree.Node, log: Log
) -> dict[str, Column]:
    """`opened` holds each row's site's date."""
    times, dated = on_one_scale(time, time_node, opened, date, log)
    since = times - dated
    return {
        "post": Column(np.where(np.isnan(times), np.nan, since >= 0), faults=time.faults),
        "event_time": Column(since, faults=time.faults),
    }
