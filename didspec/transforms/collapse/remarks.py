"""What a collapse says of the cells that it made, and its doubts about them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from didspec.cautions import Caution
from didspec.errors import DataError, counted, listing
from didspec.language import tree
from didspec.language.clock import Clock
from didspec.transforms.collapse import codes
from didspec.transforms.collapse.cells import Cells
from didspec.transforms.collapse.chance import BEYOND_CHANCE, MOST_PAIRS, expected_rows
from didspec.transforms.collapse.layout import Layout, without
from didspec.transforms.collapse.rows import Rows
from didspec.transforms.table import is_internal

# Months differ by a tenth, and the first and last times that occur miss a period's ends a little.
_PARTIAL = 0.6


def fill_as_written(axes: Sequence[Sequence[str]]) -> str:
    parts = [axis[0] if len(axis) == 1 else f"[{', '.join(axis)}]" for axis in axes if axis]
    return f"fill: [{', '.join(parts)}]"


def ways_to_know(name: str, is_statistic: bool, culprits: Sequence[str], layout: Layout) -> str:
    """The specs that would give a column a value in the empty cells."""
    shown = tree.quote_name(name)
    keys = ", ".join(layout.crossed)
    named = [culprit for culprit in culprits if culprit != name and not is_internal(culprit)]
    ways = [
        f"compute it from the keys and what belongs to a place, with derive: {{{shown}: ...}}",
        f"or take it from a table of every cell, with join: {{path: FILE, by: [{keys}], "
        f"rename: {{{shown}: known}}}} and derive: {{{shown}: known}}",
    ]
    if named:
        ways[0] = f"it needs {listing(named)}, which the keys do not settle: {ways[0]}"
    if is_statistic:
        ways[0] = f"leave it out of the model; or, if it belongs to the cell itself, {ways[0]}"
    ways.append("or leave out the counts of 0, with fill: false")
    return "; ".join(ways)


def notes_on(cells: Cells, sources: Mapping[str, str]) -> list[str]:
    """The rule that made the cells, and what the empty ones hold."""
    rows = cells.slots.rows
    layout = cells.slots.layout
    axes = [f"{rows.count(*axis):,} of {' and '.join(axis)}" for axis in layout.axes]
    notes = []
    if len(axes) > 1:
        notes.append(f"The cells cross the values that occur: {', by '.join(axes)}.")
    if layout.worked_out:
        notes.append(
            f"Each place has the {listing(layout.worked_out)} that the data's times give it."
        )
    if layout.carried:
        notes.append(f"Settled by the other keys, and so not crossed: {listing(layout.carried)}.")
    if cells.filtered_out:
        notes.append(f"The filter rules out {counted(cells.filtered_out, 'further cell')}.")
    if sources:
        known = "; ".join(f"{name} {source}" for name, source in sources.items())
        notes.append(f"In an empty cell, {known}.")
    return notes


def doubts_about(cells: Cells, units: Sequence[str]) -> list[Caution]:
    """For cells that the rule made, and not the spec's own `fill:`."""
    rows = cells.slots.rows
    layout = cells.slots.layout
    doubts = _places_without_rows(rows, layout) + _periods_without_rows(rows, layout)
    if not cells.is_empty.any():
        return doubts
    for key in layout.carried:
        if cells.sorted(cells.slots.values(key)).unknown.any():
            text = (
                f"The other keys settle {key} where there are rows, so it is not crossed, and is "
                f"unknown in empty cells. For a treatment that is right, as "
                f"{fill_as_written(layout.axes)} says. Only for a kind of row that any cell could "
                f"have, write {fill_as_written([*layout.axes, (key,)])}."
            )
            doubts.append(codes.KEY_NOT_CROSSED.warn(text))
    place_axes = [axis for axis in layout.axes if axis != layout.periods]
    for axis in place_axes:
        # One place among many may well go quiet. A key of two values may be a treatment.
        may_go_quiet = set(axis) & set(units) or (len(place_axes) == 1 and rows.count(*axis) > 2)
        if not may_go_quiet:
            doubts += _bare_pairs(cells, max(axis, key=rows.count))
    return doubts


def _places_without_rows(rows: Rows, layout: Layout) -> list[Caution]:
    """The rows cannot prove whether a place that has none exists."""
    places = without(layout.places, *layout.bands)
    free = sorted(places, key=rows.count)
    for key in list(free):
        if rows.settle(without(free, key), key):
            free.remove(key)
    possible = math.prod(map(rows.count, free))
    lacking = possible - rows.count(*places)
    if not lacking:
        return []
    others = [axis for axis in layout.axes if not set(axis) <= set(places)]
    made = math.prod(rows.count(*axis) for axis in layout.axes if axis not in others)
    added = made - rows.count(*places)
    outcome = "They get no cells, since chance does not explain so many"
    if added:
        outcome = f"{'They' if added == lacking else f'{added:,} of them'} get counts of 0"
    crossed = [(key,) for key in places if key in free]
    text = (
        f"{lacking:,} of the {possible:,} combinations of {listing(free)} have no row. {outcome}. "
        f"Write {fill_as_written([*crossed, *others])} if they exist, and "
        f"{fill_as_written([places, *others])} if they do not."
    )
    return [codes.PLACES_WITHOUT_ROWS.warn(text)]


def _periods_without_rows(rows: Rows, layout: Layout) -> list[Caution]:
    if len(layout.periods) != 1:
        return []
    (key,) = layout.periods
    clock = Clock(tree.Name(key), rows.table.columns[key], rows.groups([key]))
    try:
        lacking = clock.steps.lacking
    except DataError:
        return []  # text in no known order has no gaps
    if not lacking or not (clock.scale.unit or clock.steps.length == 1):
        return []
    text = f"A period in which no place has a row gets no cells. {clock.describe()}"
    return [codes.PERIODS_WITHOUT_ROWS.warn(text)]


def partial_periods(cells: Cells) -> list[Caution]:
    """Event periods that the data's ends, or a start, cut short."""
    keys = cells.slots.layout.worked_out
    if not keys or len(cells.lengths) < 2:
        return []
    short = int(np.count_nonzero(cells.lengths < _PARTIAL * np.median(cells.lengths)))
    if not short:
        return []
    text = (
        f"{short:,} of the {len(cells):,} cells span under {_PARTIAL:.0%} of the usual time, since "
        f"the data end, or {listing(keys)} changes, within them. Their counts are too low for it."
    )
    return [codes.PARTIAL_PERIODS.warn(text)]


def _bare_pairs(cells: Cells, key: str) -> list[Caution]:
    """A value of the key that never occurs in a period in which it should have had many rows."""
    rows = cells.slots.rows
    layout = cells.slots.layout
    values = rows.groups([key])
    periods = rows.groups(layout.periods)
    if values.size * periods.size > MOST_PAIRS:
        return []
    # Only pairs that were given cells count: the filter may have ruled others out.
    value_of_cell = values.codes[cells.pick(cells.slots.rows_alike([key]))]
    period_of_cell = periods.codes[cells.pick(cells.slots.rows_alike(layout.periods))]
    bare = np.zeros((values.size, periods.size), dtype=bool)
    bare[value_of_cell, period_of_cell] = True
    bare[values.codes, periods.codes] = False
    expected = bare * expected_rows(values, periods)
    if expected.max() < math.log(bare.size / BEYOND_CHANCE):
        return []
    value, period = np.unravel_index(np.argmax(expected), expected.shape)
    pair = [_shown(rows, [key], int(value)), _shown(rows, layout.periods, int(period))]
    together = [without(axis, key) for axis in layout.axes if axis != layout.periods]
    text = (
        f"No row has {' and '.join(pair)}, where chance would put about {expected.max():,.0f}. "
        f"Its cells count as 0. {fill_as_written(layout.axes)} says that this is right, and "
        f"{fill_as_written([*together, (*layout.periods, key)])} that they cannot exist."
    )
    return [codes.CELLS_MAY_NOT_EXIST.warn(text)]


def _shown(rows: Rows, keys: Sequence[str], combination: int) -> str:
    row = rows.examples(keys)[combination]
    columns = rows.table.columns
    return ", ".join(f"{key} = {columns[key].show(columns[key].values[row])}" for key in keys)
