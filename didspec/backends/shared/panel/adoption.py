"""Reads a panel whose treatment starts and stays on, and checks that the data are one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.shared import codes
from didspec.backends.shared.panel.data import PanelData, first_treated
from didspec.cautions import Caution
from didspec.columns import Column
from didspec.errors import DataError, EstimationError, counted, listing
from didspec.language import tree
from didspec.language.values import as_numbers, examples
from didspec.stats.arrays import Array
from didspec.stats.factors import any_repeats, combine

_MOST_NAMED = 1_000  # owners that are spelled for a list, of which a few are shown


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
    never = np.full(sample.factor(owner).size, sample.clock.size)
    panel = PanelData(sample=sample, owner=owner, clock=sample.clock, start=never)
    if panel.follows_units:
        _require_single_rows(panel)
    if treatment:
        panel = _from_treatment(panel, treatment, otherwise)
    elif start:
        panel = _from_start(panel, start)
    panel = _without_always_treated(panel, anticipation)
    if spacing := sample.clock.uneven_spacing():
        note = (
            f"The periods are unevenly spaced, by {spacing.shortest:g} to {spacing.longest:g}. "
            "Event periods count steps."
        )
        panel = replace(panel, notes=[*panel.notes, note])
    return panel


def _without_always_treated(panel: PanelData, anticipation: int) -> PanelData:
    ever = panel.start < panel.never
    always = ever & (panel.start - anticipation <= 0)
    if not (ever & ~always).any():
        cause = f"no {panel.noun} is seen both untreated and treated"
        hint = "check the treatment, time, anticipation and where"
        raise EstimationError(cause, panel.sample.request.span, hint)
    if not always.any():
        return panel
    rows = always[panel.owners.codes]
    sample = panel.sample.drop(rows, f"in a {panel.noun} that is treated from its first period")
    return replace(panel, sample=sample, clock=panel.clock.take(~rows), start=panel.start[~always])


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
        raise _not_absorbing(panel, node, neither, fault, otherwise)
    start = first_treated(owners, periods, treated)
    switched_off = ~treated & (periods.codes >= start[owners.codes])
    if switched_off.any():
        fault = (
            "switches off" if panel.follows_units else "switches off, or varies within a period,"
        )
        raise _not_absorbing(panel, node, switched_off, fault, otherwise)
    last_untreated = np.full(owners.size, -1)
    np.maximum.at(last_untreated, owners.codes[~treated], periods.codes[~treated])
    start[last_untreated < 0] = 0
    after_a_hole = (start < panel.never) & (start > last_untreated + 1)
    warnings = [_unsure_starts(panel, after_a_hole)] if after_a_hole.any() else []
    return replace(panel, start=start, warnings=warnings)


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
    start = panel.clock.first_periods_from(_with_never_as_missing(panel, starts, node), node)
    never = int(np.count_nonzero(start == panel.never))
    if not never:
        return replace(panel, start=start)
    note = (
        f"{counted(never, panel.noun)} whose {node} is missing, 0 or past the data "
        f"{'is' if never == 1 else 'are'} read as never treated."
    )
    return replace(panel, start=start, notes=[note])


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
        return starts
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
