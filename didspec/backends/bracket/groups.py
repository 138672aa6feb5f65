"""The three groups of a bracket, named or chosen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.bracket.numerics.bounds import split_controls
from didspec.backends.bracket.numerics.changes import Rows
from didspec.backends.bracket.options import BracketOptions
from didspec.errors import DataError, EstimationError, listing
from didspec.language import tree
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, crosstab

SIDES = ("treated", "a", "b")
_FEWEST_CHANGES = 3
FEW_UNITS = 5
_MANY_LABELS = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups:
    sample: Sample[BracketOptions]
    side: Array  # for each row, an index into SIDES
    members: list[list[str]]
    periods: Factor
    start: int
    panel: bool = False  # each change is over the units seen in both of its periods

    @cached_property
    def rows(self) -> Rows:
        return Rows(
            values=np.column_stack([self.sample.outcome, self.sample.covariates.values]),
            weights=self.sample.weights,
            side=self.side,
            periods=self.periods,
            start=self.start,
            units=self.sample.role("unit") if self.panel else None,
        )

    @property
    def cells(self) -> Factor:
        return Factor.of(self.side * self.periods.size + self.periods.codes, 3 * self.periods.size)

    @property
    def period_values(self) -> list[float | int | str]:
        return [self.sample.clock.value(position) for position in range(self.periods.size)]

    @property
    def resampled(self) -> tree.Node | None:
        """The cluster; or the labels of g, where they are many and stand for states; or the unit."""
        request, unit = self.sample.request, self.sample.request.roles.get("unit")
        labels = sum(map(len, self.members))
        many = labels >= _MANY_LABELS and request.inference.vcov != "robust"
        if many and not (unit and self.sample.factor(unit).size == labels):
            return request.roles.get("cluster") or request.options.g
        return request.roles.get("cluster") or unit


def form_groups(sample: Sample[BracketOptions]) -> Groups:
    request, node = sample.request, sample.options.g
    values = sample.factor(node)
    side_of = np.full(values.size, -1)
    named_groups = (request.options.treated, request.options.a, request.options.b)
    for index, (name, labels) in enumerate(zip(SIDES, named_groups, strict=True)):
        for label in labels or ():
            named = sample.level_of(node, label, "groups")
            if (taken := side_of[named].max()) not in (-1, index):
                raise DataError(
                    f"{label} is in both {SIDES[taken]} and {name}",
                    label.span,
                    "keep it in one group",
                )
            side_of[named] = index
    reason = "in none of the three groups"
    if request.options.controls:
        side_of, reason = (
            _choose_controls(sample, values, side_of == 0),
            "in a candidate control that misses a period",
        )
    side = side_of[values.codes]
    if (unit := request.roles.get("unit")) and (moves := sample.factor(unit).varies(side)).any():
        code = sample.factor(unit).codes[np.argmax(moves)]
        seen = listing(
            sample.show(node, value)
            for value in np.unique(values.codes[sample.factor(unit).codes == code])
        )
        cause = f"the unit {unit} = {sample.show(unit, code)} changes group: it has {node} = {seen}"
        raise DataError(cause, unit.span, "give each unit one group, or leave out those that move")
    members = [
        [sample.show(node, code) for code in np.flatnonzero(side_of == index).tolist()]
        for index in range(3)
    ]
    sample = sample.drop(side < 0, reason)
    groups = Groups(
        sample=sample,
        side=side[side >= 0],
        members=members,
        periods=sample.clock.periods,
        start=_start(sample),
    )
    time = request.roles["time"]
    empty = groups.cells.sums().reshape(3, -1) == 0
    if empty.any():
        index, period = np.argwhere(empty)[0]
        cause = (
            f"the group {SIDES[index]} ({listing(members[index], 4)}) has no rows at {time} = "
            f"{sample.clock.show(period)}"
        )
        raise EstimationError(
            cause,
            request.at(SIDES[index]),
            "leave that period out with where:, or use coarser periods",
        )
    return _as_panel(groups)


def _as_panel(groups: Groups) -> Groups:
    """Keeps to the units seen in both periods of a pair, if every group has some in every pair."""
    if "unit" not in groups.sample.request.roles:
        return groups
    panel = replace(groups, panel=True)
    earlier, later = panel.rows.pair_rows()
    if not panel.cells.sums(later).reshape(3, -1)[:, 1:].all():
        return groups
    kept = earlier | later
    sample = groups.sample.drop(
        ~kept, "in a unit that is seen in neither the period before nor the one after"
    )
    return replace(panel, sample=sample, side=groups.side[kept], periods=sample.clock.periods)


def _start(sample: Sample[BracketOptions]) -> int:
    time, label = sample.request.roles["time"], sample.options.start
    try:
        start = int(np.argmax(sample.level_of(time, label)))
    except DataError:
        periods = listing(
            (sample.clock.show(code) for code in range(sample.clock.periods.size)), 15
        )
        raise DataError(
            f"start={label} is not a period of {time}", label.span, f"the periods are: {periods}"
        ) from None
    if start == 0:
        cause = f"start={label} is the first period, so nothing comes before it"
        raise DataError(
            cause, label.span, "start is the first treated period: the data need an earlier one"
        )
    return start


def _choose_controls(sample: Sample[BracketOptions], values: Factor, treated: Array) -> Array:
    periods, start, span = sample.clock.periods, _start(sample), sample.request.at("controls")
    if start - 1 < _FEWEST_CHANGES:
        cause = (
            f"controls=auto needs {_FEWEST_CHANGES + 1} periods before start, and there are {start}"
        )
        raise EstimationError(cause, span, "name the controls with a= and b=")
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    tables = (crosstab(values, periods, terms) for terms in (weights, weights * sample.outcome))
    sizes, sums = (table if isinstance(table, np.ndarray) else table.toarray() for table in tables)
    needed = sizes[treated].sum(axis=0) > 0
    candidates = np.flatnonzero(~treated & (sizes[:, needed] > 0).all(axis=1))
    side_of = np.where(treated, 0, -1)
    if len(candidates):
        early = np.flatnonzero(needed[:start])
        gaps = (
            divide(sums[candidates], sizes[candidates])[:, early]
            - sums[treated].sum(axis=0)[early] / sizes[treated].sum(axis=0)[early]
        )
        side_of[candidates] = (
            np.where(split_controls(np.diff(gaps, axis=1)), 1, 2) if len(early) > 1 else 1
        )
    if not (side_of == 2).any():
        cause = (
            f"controls=auto leaves a side empty: the {len(candidates)} candidates seen in every period are all on one "
            "side of the treated group"
        )
        raise EstimationError(cause, span, "add candidates, or name the controls with a= and b=")
    return side_of
