"""Functions that look at other rows: statistics over groups, and lags and leads."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from didspec.columns import Column
from didspec.errors import DataError
from didspec.language import dates, tree
from didspec.language.values import as_numbers, require_order
from didspec.periods import Counting
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine, factorize

STATISTICS = ("mean", "sum", "count", "least", "greatest", "sd", "quantile")
SHIFTS = {"lag": -1, "lead": 1}
_KEEP_KIND = ("mean", "least", "greatest", "quantile")


def groups_of(keys: Sequence[Column], rows: int) -> tuple[Factor, Array]:
    """The groups of the rows that have every key, and which rows those are."""
    known = np.ones(rows, dtype=bool)
    for key in keys:
        known &= ~key.missing
    return combine([factorize(key.values[known]) for key in keys] or [Factor.constant(rows)]), known


def summarise(call: tree.Call, arguments: Sequence[Column], groups: Factor, rows: Array) -> Column:
    """One value for each group, whose members are these rows. Missing values are passed over."""
    if not arguments:
        return Column(groups.sums() * 1.0)
    column, node, name = arguments[0], call.parts[0], call.name
    ordered_text = column.kind == "text" and name in ("least", "greatest")
    if ordered_text:
        require_order(column, node)
    as_is = name == "count" or ordered_text or (column.kind == "date" and name in _KEEP_KIND)
    values = np.broadcast_to(column.values if as_is else as_numbers(column, node), len(rows))[rows]
    seen = Factor(groups.codes[~np.isnan(values)], groups.levels)
    found = _statistic(call, arguments, values[~np.isnan(values)], seen)
    if name in ("least", "greatest") and (as_is or column.kind == "number"):
        return replace(column, values=found, meant=None, spelling=None, faults=())
    return Column(found, "date" if as_is and name != "count" else "number")


def _statistic(
    call: tree.Call, arguments: Sequence[Column], values: Array, groups: Factor
) -> Array:
    counts = groups.sums()
    if call.name in ("count", "sum"):
        return counts * 1.0 if call.name == "count" else groups.sums(values)
    if call.name in ("mean", "sd"):
        # Measured from one of the group's own values, a constant's mean is exactly that constant.
        own = groups.pick(values)
        means = own + divide(groups.sums(values - own[groups.codes]), counts)
        return (
            means
            if call.name == "mean"
            else np.sqrt(
                divide(groups.sums((values - means[groups.codes]) ** 2), np.maximum(counts - 1, 0))
            )
        )
    share = {"least": 0.0, "greatest": 1.0}.get(call.name)
    if share is None:
        if (
            arguments[1].values.ndim
            or arguments[1].kind != "number"
            or not 0 <= arguments[1].values <= 1
        ):
            raise DataError(
                "a quantile must be a number from 0 to 1",
                call.parts[1].span,
                "write quantile(x, 0.99)",
            )
        share = float(arguments[1].values)
    ordered = np.append(values[np.lexsort((values, groups.codes))], np.nan)
    place, first = (
        share * np.maximum(counts - 1, 0),
        np.where(counts > 0, np.cumsum(counts) - counts, -1),
    )
    low, high = (ordered[first + rounded(place).astype(np.intp)] for rounded in (np.floor, np.ceil))
    return np.asarray(low + (place % 1) * (high - low))


def over_groups(
    call: tree.Call,
    arguments: Sequence[Column],
    keywords: Mapping[str, Sequence[Column]],
    rows: int,
) -> Column:
    groups, known = groups_of(keywords.get("by", ()), rows)

    def on_rows(values: Array, otherwise: float) -> Array:
        spread = np.full(rows, otherwise, dtype=values.dtype)
        spread[known] = values[groups.codes]
        return spread

    summary = summarise(call, arguments, groups, known)
    # A value that is undefined on one row is so for its whole group.
    faults = [
        replace(
            fault, rows=on_rows(groups.sums(np.broadcast_to(fault.rows, rows)[known]) > 0, False)
        )
        for column in arguments
        for fault in column.faults
    ]
    return replace(summary, values=on_rows(summary.values, np.nan), faults=tuple(faults))


def time_steps(time: Column, node: tree.Node) -> Array:
    """Each row's period as a whole number, in which consecutive periods differ by one and a gap stays a gap."""
    require_order(time, node)
    if unit := dates.unit_of(time):
        days = dates.as_days(time, node, lambda _: None)
        months = Counting("month").from_days(days)
        monthly = (
            unit == "day"
            and len(np.unique(months)) == len(np.unique(days))
            and np.diff(np.unique(days), prepend=-np.inf).min() >= 28
        )
        values = months if monthly else Counting(unit).from_days(days)
    elif (packed := dates.packed_months(time)) is not None:
        values = Counting("month").from_days(packed)
    else:
        values = time.values if time.ordered else as_numbers(time, node)
    distinct = np.unique(values[~np.isnan(values)])
    steps = (values - distinct[0]) / np.diff(distinct).min() if len(distinct) > 1 else values * 0
    if np.nanmax(np.abs(steps - np.round(steps)), initial=0) > 1e-3:
        return np.where(np.isnan(values), np.nan, np.searchsorted(distinct, values))
    return np.asarray(np.round(steps))


def shifted(
    call: tree.Call,
    arguments: Sequence[Column],
    keywords: Mapping[str, Sequence[Column]],
    rows: int,
) -> Column:
    column, count = arguments[0], arguments[1].values if len(arguments) > 1 else np.array(1.0)
    if count.ndim or not count >= 0 or count % 1 or not column.values.ndim:
        raise DataError(
            f"{call.name} needs a column, and a whole number of periods",
            call.span,
            f"write {call.name}(x, 2)",
        )
    time = next(
        part.parts[0]
        for part in call.parts
        if isinstance(part, tree.Keyword) and part.name == "time"
    )
    steps = time_steps(keywords["time"][0], time)
    cells, known = groups_of(
        [*keywords.get("unit", ()), *keywords.get("by", ()), Column(steps)], rows
    )
    if cells.size < known.sum():
        raise DataError(
            f"{call.name} needs one row for each unit and period, and some have several",
            call.span,
            "collapse the rows, or name the unit more finely",
        )
    units = groups_of(
        [key.take(known) for key in (*keywords.get("unit", ()), *keywords.get("by", ()))],
        cells.size,
    )[0]
    keys = units.codes * (np.nanmax(steps, initial=0) + 1 + count) + steps[known]
    order, wanted = np.argsort(keys), keys + SHIFTS[call.name] * count
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    source = np.full(rows, -1)
    source[known] = np.where(keys[found] == wanted, np.flatnonzero(known)[found], -1)
    faults = tuple(
        replace(fault, rows=np.broadcast_to(fault.rows, rows)[source] & (source >= 0))
        for fault in column.faults
    )
    return replace(column.take_or_missing(source), faults=faults)


Across = Callable[[tree.Call, Sequence[Column], Mapping[str, Sequence[Column]], int], Column]
ACROSS_ROWS: dict[str, Across] = {
    **dict.fromkeys(STATISTICS, over_groups),
    **dict.fromkeys(SHIFTS, shifted),
}


def looks_across_rows(node: tree.Node) -> bool:
    return any(isinstance(part, tree.Call) and part.name in ACROSS_ROWS for part in tree.walk(node))
