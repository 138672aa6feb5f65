"""A panel's group-time cells: which can be estimated, and which the event study shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.numerics.group_time import Cell, Observations, cells_of
from didspec.backends.staggered.options import StaggeredOptions
from didspec.errors import EstimationError
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor


class CellStatus(Enum):
    """A value is what the table `group_time` shows."""

    OK = "ok"
    NO_TREATED = "no treated unit in both periods"
    NO_CONTROL = "no control"


@dataclass(frozen=True, eq=False, kw_only=True)
class CellRecord:
    cell: Cell
    treated: int
    controls: int
    left_out: int  # units seen in only one of its two periods
    mass: float  # the treated weight

    @property
    def status(self) -> CellStatus:
        if not self.treated:
            return CellStatus.NO_TREATED
        if not self.controls:
            return CellStatus.NO_CONTROL
        return CellStatus.OK


def observe(
    panel: PanelData, options: StaggeredOptions, clusters: Factor, counts: Array | None
) -> Observations:
    sample = panel.sample
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    unit = panel.owners.codes if panel.follows_units else None
    return Observations(
        outcome=sample.outcome,
        weights=weights,
        covariates=sample.covariates.values,
        period=panel.periods.codes,
        start=panel.row_start,
        cluster=clusters.codes,
        counts=counts,
        unit=unit,
        ticks=panel.clock.ticks,
        never=panel.never,
        anticipation=options.anticipation,
        never_only=options.control == "never",
    )


def survey(panel: PanelData, observations: Observations, varying: bool) -> list[CellRecord]:
    """Counts every cell's entries. In cross-sections a count is that of the thinner period."""
    records = []
    for cell in cells_of(panel.cohorts, observations.ticks, observations.anticipation, varying):
        parts, left_out = observations.parts(cell)
        sizes = [observations.sizes(part) for part in parts]
        treated, controls = np.min(sizes, axis=0).tolist()
        first = parts[0]
        mass = float(first.weights[: first.treated].sum())
        records.append(
            CellRecord(cell=cell, treated=treated, controls=controls, left_out=left_out, mass=mass)
        )
    return records


def cohorts_without_base(panel: PanelData, records: Sequence[CellRecord]) -> list[str]:
    """In words, each cohort that has no row in the period against which its effects are taken."""
    bases = {record.cell.start: record.cell.base for record in records if record.cell.event >= 0}
    usable = {record.cell.start for record in records if record.treated and record.cell.event >= 0}
    lacking = []
    for start, base in bases.items():
        if (
            start not in usable
            and not (panel.row_start[panel.periods.codes == base] == start).any()
        ):
            cohort = panel.clock.value_at(start)
            lacking.append(
                f"the cohort of {cohort} has no row in its base period, {panel.clock.show(base)}"
            )
    return lacking


def in_window(event: int, options: StaggeredOptions) -> bool:
    if options.window is None:
        return True
    first, last = options.window
    return first <= event <= last


def study_cohorts(cells: Sequence[Cell], options: StaggeredOptions, panel: PanelData) -> list[int]:
    """The cohorts of the event study: all, or with `balanced` those seen in each of its periods."""
    events_of: dict[int, set[int]] = {cell.start: set() for cell in cells}
    for cell in cells:
        if in_window(cell.event, options):
            events_of[cell.start].add(cell.event)
    all_events = set().union(*events_of.values())

    request = panel.sample.request
    hint = "set window=[lo, hi] to periods that some cohorts share"
    if not all_events:
        raise EstimationError("the window holds no event period", request.at("window"), hint)
    if not options.balanced:
        return list(events_of)
    complete = [start for start, events in events_of.items() if events == all_events]
    if not complete:
        cause = "no cohort is seen in every event period"
        raise EstimationError(cause, request.at("balanced"), hint)
    return complete
