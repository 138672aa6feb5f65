"""Functions that look at other rows: statistics over groups, and lags and leads."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from didspec.cautions import Note, Warn
from didspec.columns import Column
from didspec.errors import DataError
from didspec.language import codes, tree
from didspec.language.clock import Clock
from didspec.language.values import as_numbers, require_order
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine, factorize

STATISTICS = ("mean", "sum", "count", "least", "greatest", "sd", "quantile")
SHIFTS = {"lag": -1, "lead": 1}
_KEEP_KIND = ("mean", "least", "greatest", "quantile")
_EXTREMES = {"least": 0.0, "greatest": 1.0}  # as quantiles
_NO_ROW = -1
_PARTS_OF_STEP = 1_000  # so that uneven periods can be matched as whole numbers

Keywords = Mapping[str, Sequence[Column]]


def groups_of(keys: Sequence[Column], rows: int) -> tuple[Factor, Array]:
    """The groups of the rows that have every key, and which rows those are."""
    known = np.ones(rows, dtype=bool)
    for key in keys:
        known &= ~key.missing
    if not keys:
        return Factor.constant(rows), known
    return combine([factorize(key.values[known]) for key in keys]), known


def summarise(call: tree.Call, arguments: Sequence[Column], groups: Factor, rows: Array) -> Column:
    """One value for each group, whose members are these rows. Missing values are passed over."""
    if not arguments:
        return Column(groups.sums() * 1.0)
    column = arguments[0]
    node = call.parts[0]
    is_extreme = call.name in _EXTREMES
    ordered_text = column.kind == "text" and is_extreme
    if ordered_text:
        require_order(column, node)
    gives_date = column.kind == "date" and call.name in _KEEP_KIND
    as_stored = call.name == "count" or ordered_text or gives_date
    values = column.values if as_stored else as_numbers(column, node)
    values = np.broadcast_to(values, len(rows))[rows]
    seen = ~np.isnan(values)
    summary = _statistic(call, arguments, values[seen], Factor(groups.codes[seen], groups.levels))
    if call.name == "sum":
        # No rows add up to 0, but rows whose amounts are all unknown add up to an unknown.
        summary = np.where((groups.sums() > 0) & (groups.sums(seen) == 0), np.nan, summary)
    if is_extreme and (as_stored or column.kind == "number"):
        return replace(column, values=summary, meant=None, spelling=None, faults=())
    return Column(summary, "date" if gives_date else "number")


def _statistic(
    call: tree.Call, arguments: Sequence[Column], values: Array, groups: Factor
) -> Array:
    match call.name:
        case "count":
            return groups.sums() * 1.0
        case "sum":
            return groups.sums(values)
        case "mean":
            return _means(values, groups)
        case "sd":
            squares = groups.sums((values - _means(values, groups)[groups.codes]) ** 2)
            return np.sqrt(divide(squares, np.maximum(groups.sums() - 1, 0)))
        case "quantile":
            return _quantiles(values, groups, _share(arguments[1], call.parts[1]))
    return _quantiles(values, groups, _EXTREMES[call.name])


def _means(values: Array, groups: Factor) -> Array:
    # Measured from one of the group's own values, a constant's mean is exactly that constant.
    origins = groups.pick(values)
    offsets = groups.sums(values - origins[groups.codes])
    return np.asarray(origins + divide(offsets, groups.sums()))


def _share(column: Column, node: tree.Node) -> float:
    if column.values.ndim or column.kind != "number" or not 0 <= column.values <= 1:
        cause = "a quantile must be a number from 0 to 1"
        raise DataError(cause, node.span, "write quantile(x, 0.99)")
    return float(column.values)


def _quantiles(values: Array, groups: Factor, share: float) -> Array:
    """By linear interpolation between the two nearest order statistics."""
    counts = groups.sums()
    # An empty group reads the NaN at the end.
    ordered = np.append(values[np.lexsort((values, groups.codes))], np.nan)
    group_starts = np.where(counts > 0, np.cumsum(counts) - counts, -1)
    rank = share * np.maximum(counts - 1, 0)
    below = ordered[group_starts + np.floor(rank).astype(np.intp)]
    above = ordered[group_starts + np.ceil(rank).astype(np.intp)]
    return np.asarray(below + (rank % 1) * (above - below))


def over_groups(
    call: tree.Call, arguments: Sequence[Column], keywords: Keywords, rows: int, warn: Warn
) -> Column:
    groups, known = groups_of(keywords.get("by", ()), rows)

    def on_rows(values: Array, otherwise: float) -> Array:
        spread = np.full(rows, otherwise, dtype=values.dtype)
        spread[known] = values[groups.codes]
        return spread

    summary = summarise(call, arguments, groups, known)
    # A value that is undefined on one row is so for its whole group.
    faults = []
    for column in arguments:
        for fault in column.faults:
            faulty_groups = groups.sums(np.broadcast_to(fault.rows, rows)[known]) > 0
            faults.append(replace(fault, rows=on_rows(faulty_groups, False)))
    return replace(summary, values=on_rows(summary.values, np.nan), faults=tuple(faults))


def shifted(
    call: tree.Call, arguments: Sequence[Column], keywords: Keywords, rows: int, warn: Warn
) -> Column:
    column = arguments[0]
    count = arguments[1].values if len(arguments) > 1 else np.array(1.0)
    if count.ndim or not count >= 0 or count % 1 or not column.values.ndim:
        cause = f"{call.name} needs a column, and a whole number of periods"
        raise DataError(cause, call.span, f"write {call.name}(x, 2)")
    source = _rows_at(call, keywords, rows, SHIFTS[call.name] * float(count), warn)
    faults = []
    for fault in column.faults:
        moved = np.broadcast_to(fault.rows, rows)[source] & (source != _NO_ROW)
        faults.append(replace(fault, rows=moved))
    return replace(column.take_or_missing(source), faults=tuple(faults))


def _steps_of_rows(call: tree.Call, node: tree.Node, time: Column, warn: Warn) -> Array:
    """Each row's distance from the first period, in steps."""
    steps = np.full(len(time.values), np.nan)
    dated = ~time.missing
    if not dated.any():
        return steps
    clock = Clock(node, time.take(dated))
    steps[dated] = clock.steps.exact[clock.periods.codes]
    changed = f"{call.name} counts the clock's steps, and is missing across a gap."
    if not clock.steps.regular:
        text = (
            f"The periods of {node} are uneven, so {call.name} is missing except where two lie "
            f"the shortest distance apart, or a multiple of it for a longer {call.name}."
        )
        warn(codes.UNEVEN_PERIODS.warn(text))
        warn(Note.of(f"{call.name} does not count uneven periods by rank.", changed))
    elif clock.steps.lacking:
        warn(Note.of(clock.describe(), changed))
    return steps


def _rows_at(call: tree.Call, keywords: Keywords, rows: int, shift: float, warn: Warn) -> Array:
    """For each row, the same unit's row `shift` steps later."""
    written = {part.name: part for part in call.parts if isinstance(part, tree.Keyword)}
    steps = _steps_of_rows(call, written["time"].parts[0], keywords["time"][0], warn)
    unit_keys = [*keywords.get("unit", ()), *keywords.get("by", ())]
    cells, known = groups_of([*unit_keys, Column(steps)], rows)
    if cells.size < known.sum():
        cause = f"{call.name} needs one row for each unit and period, and some have several"
        raise DataError(cause, call.span, "collapse the rows, or name the unit more finely")
    units, _ = groups_of([key.take(known) for key in unit_keys], cells.size)
    # Units lie so far apart on this line that no shift reaches a neighbour's rows.
    unit_length = np.ceil(np.nanmax(steps, initial=0)) + 1 + abs(shift)
    places = np.round((units.codes * unit_length + steps[known]) * _PARTS_OF_STEP)
    wanted = places + shift * _PARTS_OF_STEP
    order = np.argsort(places)
    ranks = np.searchsorted(places, wanted, sorter=order)
    nearest = order[np.minimum(ranks, len(places) - 1)]
    source = np.full(rows, _NO_ROW)
    source[known] = np.where(places[nearest] == wanted, np.flatnonzero(known)[nearest], _NO_ROW)
    return source


Across = Callable[[tree.Call, Sequence[Column], Keywords, int, Warn], Column]
ACROSS_ROWS: dict[str, Across] = {
    **dict.fromkeys(STATISTICS, over_groups),
    **dict.fromkeys(SHIFTS, shifted),
}


def looks_across_rows(node: tree.Node) -> bool:
    return any(isinstance(part, tree.Call) and part.name in ACROSS_ROWS for part in tree.walk(node))
