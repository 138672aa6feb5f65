"""Reads a panel whose treatment starts and stays on, and checks that the data are one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.shared import codes
from didspec.backends.shared.panel.data import PanelData, first_treated
from didspec.cautions import Caution, Note
from didspec.columns import Column
from didspec.errors import DataError, EstimationError, counted, listing
from didspec.language import tree
from didspec.language.dates import without_zeros
from didspec.language.values import as_numbers, examples
from didspec.stats.arrays import Array
from didspec.stats.factors import any_repeats, combine

_MOST_NAMED = 1_000  # owners that are spelled for a list, of which a few are shown
# Real panels have a few such units: 9 of 51 states for divorce laws. A majority is a miscoding.
_MOST_ALWAYS = 0.5


def read_adoption(
    sample: Sample,
    *,
    treatment: tree.Node | None = None,
    start: tree.Node | None = None,
    anticipation: int = 0,
    otherwise: str = "choose another method",
) -> PanelData:
    """From a treatment of 0 or 1, or else from each owner's first treated period.

    `otherwise` is the advice for a treatment that does not stay on.
    """
    roles = sample.request.roles
    owner = roles.get("unit") or roles["group"]
    panel = PanelData(
        sample=sample,
        owner=owner,
        clock=sample.clock,
        start=np.zeros(0, dtype=np.intp),
        anticipation=anticipation,
    )
    if panel.follows_units:
        _require_single_rows(panel)
    node = treatment or start
    assert node is not None
    panel = _from_treatment(panel, node, otherwise) if treatment else _from_start(panel, node)
    panel = _without_always_treated(panel, node)
    return replace(panel, warnings=[*sample.clock.remarks(), *panel.warnings])


def _without_always_treated(panel: PanelData, node: tree.Node) -> PanelData:
    always = panel.start - panel.anticipation <= 0
    if not (~always & (panel.start <= panel.last_tick)).any():
        raise _nobody_starts(panel, node, int(always.sum()))
    if not always.any():
        return panel
    rows = always[panel.owners.codes]
    sample = panel.sample.drop(rows, f"in a {panel.noun} that is treated from its first period")
    clock = panel.clock.take(~rows)
    warnings = list(panel.warnings)
    if always.mean() > _MOST_ALWAYS:
        text = (
            f"By {node}, {counted(int(always.sum()), panel.noun)} of {len(always):,} are treated "
            "from their first period, and are left out. If they are never treated, correct it."
        )
        warnings.append(codes.MOST_ALWAYS_TREATED.warn(text))
    start = panel.start[~always]
    return replace(panel, sample=sample, clock=clock, start=start, whole=panel, warnings=warnings)


def _nobody_starts(panel: PanelData, node: tree.Node, always: int) -> EstimationError:
    clock = panel.clock
    affected = "treated" if not panel.anticipation else "treated, or anticipating it,"
    cause = (
        f"no {panel.noun} is seen both untreated and treated: {node} holds "
        f"{examples(panel.sample.columns[node]) or 'nothing'}, and {clock.node} runs from "
        f"{clock.show(0)} to {clock.show(clock.size - 1)}, so {always:,} are {affected} from "
        f"their first period and {panel.owners.size - always:,} in none"
    )
    hint = f"{node} and {clock.node} must count time alike, with periods on both sides of a start"
    if panel.anticipation and (panel.start[panel.start > 0] <= panel.last_tick).any():
        hint = "lower anticipation, or add earlier periods"
    return EstimationError(cause, node.span, hint)


def _require_single_rows(panel: PanelData) -> None:
    if not any_repeats(panel.owners, panel.periods):
        return
    cells = combine([panel.owners, panel.periods])
    rows = cells.codes == np.argmax(cells.sums() > 1)
    first_row = int(np.argmax(rows))
    unit = panel.show_owner(panel.owners.codes[first_row])
    period = panel.clock.value(panel.periods.codes[first_row])
    cause = (
        f"{panel.owner} = {unit} is seen more than once in the period {period}, on "
        f"{panel.sample.name_rows(rows)}"
    )
    hint = (
        "remove the repeats, or collapse them; for people within states, give the role group in "
        "place of unit"
    )
    raise DataError(cause, panel.owner.span, hint)


def _from_treatment(panel: PanelData, node: tree.Node, otherwise: str) -> PanelData:
    owners = panel.owners
    periods = panel.periods
    values = panel.sample.numbers(node)
    named_yes = panel.sample.columns[node].later_value()
    treated = values == (1 if named_yes is None else named_yes)
    neither = ~treated & (values != 0)
    if named_yes is None and neither.any():
        fault = f"is {values[neither][0]:g}, not 0 or 1,"
        error = _not_absorbing(panel, node, neither, fault, otherwise)
        if not owners.varies(values).any():
            term = panel.sample.request.term
            hint = (
                f"if {node} is each {panel.noun}'s first treated period, write {term}(start={node})"
            )
            raise DataError(error.cause, node.span, hint)
        raise error
    start = first_treated(owners, periods, treated)
    switched_off = ~treated & (periods.codes >= start[owners.codes])
    if switched_off.any():
        fault = (
            "switches off" if panel.follows_units else "switches off, or varies within a period,"
        )
        raise _not_absorbing(panel, node, switched_off, fault, otherwise)
    last_untreated = np.full(owners.size, -1)
    np.maximum.at(last_untreated, owners.codes[~treated], periods.codes[~treated])
    ticks = np.append(panel.clock.ticks, panel.never)
    start_ticks = np.where(last_untreated < 0, 0, ticks[start])
    starts_inside = (last_untreated >= 0) & (start < periods.size)
    after_a_hole = starts_inside & (start_ticks > ticks[last_untreated] + 1)
    warnings = [_unsure_starts(panel, after_a_hole)] if after_a_hole.any() else []
    return replace(panel, start=start_ticks, warnings=warnings)


def _not_absorbing(
    panel: PanelData, node: tree.Node, rows: Array, fault: str, otherwise: str
) -> DataError:
    owner = panel.owners.codes[np.argmax(rows)]
    place = panel.sample.name_rows(rows & (panel.owners.codes == owner))
    cause = f"{node} {fault} for {panel.owner} = {panel.show_owner(owner)}, on {place}"
    hint = f"this method needs a treatment that starts and stays on: for any other, {otherwise}"
    return DataError(cause, node.span, hint)


def _unsure_starts(panel: PanelData, unsure: Array) -> Caution:
    owners = np.flatnonzero(unsure).tolist()
    names = listing(map(panel.show_owner, owners[:_MOST_NAMED]), 4)
    return codes.START_UNSURE.warn(
        f"For {counted(len(owners), panel.noun)} ({names}) the period before the first treated "
        "row is missing, so the start may be earlier than it seems. start= gives it exactly."
    )


def _from_start(panel: PanelData, node: tree.Node) -> PanelData:
    _require_one_start(panel, node)
    column = panel.sample.columns[node]
    starts = replace(column, values=panel.owners.pick(column.values), meant=None)
    placed = panel.clock.starts(_with_never_as_missing(panel, starts, node), node)
    start = np.clip(placed.ticks, 0, panel.never).astype(np.intp)
    remarks = list(placed.notes)
    if never := int(np.count_nonzero(start == panel.never)):
        text = (
            f"{counted(never, panel.noun)} whose {node} is missing, 0 or past the data "
            f"{'is' if never == 1 else 'are'} read as never treated."
        )
        remarks.append(Note.of(text))
    if coming := int(np.count_nonzero((start > panel.last_tick) & (start < panel.never))):
        text = (
            f"For {counted(coming, panel.noun)}, {node} is just past the data. They are no "
            "controls in the periods that anticipate it."
        )
        remarks.append(Note.of(text, "Anticipation counts back from a start past the data."))
    return replace(panel, start=start, warnings=remarks)


def _require_one_start(panel: PanelData, node: tree.Node) -> None:
    column = panel.sample.columns[node]
    varies = panel.owners.varies(np.nan_to_num(column.values, nan=np.inf, posinf=np.inf))
    if not varies.any():
        return
    owner = panel.owners.codes[np.argmax(varies)]
    rows = panel.owners.codes == owner
    cause = (
        f"{node} varies within {panel.owner} = {panel.show_owner(owner)} "
        f"({examples(column.take(rows))}), on {panel.sample.name_rows(rows)}"
    )
    raise DataError(cause, node.span, f"give every row of a {panel.noun} the same start")


def _with_never_as_missing(panel: PanelData, starts: Column, node: tree.Node) -> Column:
    if not (starts.kind == "number" or starts.counting or starts.is_decimals):
        return without_zeros(starts) or starts
    numbers = as_numbers(starts, node)
    if (numbers == 0).any() and panel.clock.has_period_zero():
        time = panel.clock.node
        cause = f"{node} is 0 for some {panel.noun}s, and 0 is also a period of {time}"
        hint = (
            f"if it means never, write start=ifelse({node} == 0, 1e9, {node}); if the period, "
            f"write {panel.sample.request.term}({time} >= {node})"
        )
        raise DataError(cause, node.span, hint)
    never = (numbers == 0) | (numbers == np.inf)
    return replace(starts, values=np.where(never, np.nan, starts.values))
