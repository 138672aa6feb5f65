"""The three groups of a bracket, as rows of the sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.bracket.labels import chosen_sides, named_sides, start_of
from didspec.backends.bracket.numerics.changes import Rows, group_periods
from didspec.backends.bracket.numerics.sides import NO_SIDE, SIDES, TREATED
from didspec.backends.bracket.options import BracketOptions
from didspec.errors import DataError, EstimationError, listing
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

# Twice as many labels as groups. They then name places such as states, whose rows share shocks.
_MANY_LABELS = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups:
    sample: Sample[BracketOptions]
    side: Array  # for each row, an index into SIDES
    members: list[list[str]]  # each group's labels
    start: int
    panel: bool = False  # each change is over the units seen in both of its periods

    @cached_property
    def rows(self) -> Rows:
        values = np.column_stack([self.sample.outcome, self.sample.covariates.values])
        units = self.sample.role("unit") if self.panel else None
        return Rows(
            values=values,
            weights=self.sample.weights,
            side=self.side,
            periods=self.periods,
            start=self.start,
            units=units,
        )

    @property
    def periods(self) -> Factor:
        return self.sample.clock.periods

    @property
    def period_values(self) -> list[float | int | str]:
        return [self.sample.clock.value(position) for position in range(self.periods.size)]

    @property
    def earlier_pairs(self) -> int:
        """How many pairs of consecutive periods lie wholly before the start."""
        return self.start - 1

    @property
    def weights(self) -> Array:
        """Of the rows; ones where the model has none."""
        return np.ones(len(self.sample)) if self.sample.weights is None else self.sample.weights

    @property
    def cells(self) -> Factor:
        return group_periods(self.side, self.periods)

    def cell_sums(self, values: Array | None = None) -> Array:
        """(group, period) sums; with no values, counts of rows."""
        return self.cells.sums(values).reshape(len(SIDES), -1)

    def cell_means(self, values: Array, weights: Array) -> Array:
        return np.asarray(self.cell_sums(values * weights) / self.cell_sums(weights))

    @property
    def resampled(self) -> tree.Node | None:
        """The cluster; or the labels of g, where they are many; or the unit."""
        request = self.sample.request
        if cluster := request.roles.get("cluster"):
            return cluster
        unit = request.roles.get("unit")
        labels = sum(len(names) for names in self.members)
        if labels < _MANY_LABELS or request.inference.vcov == "robust":
            return unit
        if unit and self.sample.factor(unit).size == labels:
            return unit
        return request.options.g


def form_groups(sample: Sample[BracketOptions]) -> Groups:
    node = sample.options.g
    side_of_value = named_sides(sample)
    reason = "in none of the three groups"
    if sample.options.controls:
        side_of_value = chosen_sides(sample, side_of_value == TREATED)
        reason = "in a candidate control that misses a period"
    side_of_row = side_of_value[sample.factor(node).codes]
    _require_units_to_stay(sample, side_of_row)

    members = []
    for side in range(len(SIDES)):
        codes = np.flatnonzero(side_of_value == side).tolist()
        members.append([sample.show(node, code) for code in codes])
    left_out = side_of_row == NO_SIDE
    used = sample.drop(left_out, reason)
    groups = Groups(sample=used, side=side_of_row[~left_out], members=members, start=start_of(used))
    _require_every_period(groups)
    return _as_panel(groups)


def _require_units_to_stay(sample: Sample[BracketOptions], side: Array) -> None:
    unit = sample.request.roles.get("unit")
    if unit is None:
        return
    units = sample.factor(unit)
    moves = units.varies(side)
    if not moves.any():
        return
    node = sample.options.g
    mover = units.codes[np.argmax(moves)]
    codes = np.unique(sample.factor(node).codes[units.codes == mover])
    labels = listing(sample.show(node, code) for code in codes)
    cause = f"the unit {unit} = {sample.show(unit, mover)} changes group: it has {node} = {labels}"
    raise DataError(cause, unit.span, "give each unit one group, or leave out those that move")


def _require_every_period(groups: Groups) -> None:
    empty_cells = np.argwhere(groups.cell_sums() == 0)
    if not len(empty_cells):
        return
    side, period = empty_cells[0]
    request = groups.sample.request
    cause = (
        f"the group {SIDES[side]} ({listing(groups.members[side], 4)}) has no rows at "
        f"{request.roles['time']} = {groups.sample.clock.show(period)}"
    )
    hint = "leave that period out with where:, or use coarser periods"
    raise EstimationError(cause, request.at(SIDES[side]), hint)


def _as_panel(groups: Groups) -> Groups:
    """Keeps to the units seen in both periods of a pair, if every group has some in every pair."""
    if "unit" not in groups.sample.request.roles:
        return groups
    panel = replace(groups, panel=True)
    earlier, later = panel.rows.pair_rows()
    followed_by_pair = panel.cell_sums(later)[:, 1:]
    if not followed_by_pair.all():
        return groups
    kept = earlier | later
    reason = "in a unit that is seen in neither the period before nor the one after"
    return replace(panel, sample=groups.sample.drop(~kept, reason), side=groups.side[kept])
