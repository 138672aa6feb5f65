"""The design with one treated group, one control and two periods."""

from __future__ import annotations

import itertools

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.numerics.comparison import Cells, Comparison
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.backends.fuzzy.paired import CELL_NAMES, Paired
from didspec.errors import DataError, EstimationError, SpecError
from didspec.language.values import examples
from didspec.stats.factors import Factor

# The options for many groups, each with the value at which it does nothing.
_IDLE_VALUES = {"tolerance": 0, "direction": "both", "placebo": False}


def pair_two_groups(sample: Sample[SwitcherOptions], groups: Factor, periods: Factor) -> Paired:
    if groups.size == 1:
        group = sample.request.roles["group"]
        cause = f"there is no control group: {group} is always {sample.show(group, 0)}"
        raise EstimationError(cause, group.span, "check group and where")
    _refuse_options_for_many_groups(sample)
    _require_two_periods(sample, periods)
    return Paired(
        sample=sample,
        source=np.arange(len(sample)),
        outcome=sample.outcome,
        weights=sample.weights,
        comparisons=[Comparison(cells=_four_cells(sample, groups, periods))],
        names=[f"{sample.clock.show(0)} to {sample.clock.show(1)}"],
    )


def _refuse_options_for_many_groups(sample: Sample[SwitcherOptions]) -> None:
    request = sample.request
    for name, idle in _IDLE_VALUES.items():
        if name in request.written and getattr(request.options, name) != idle:
            cause = f"{name} applies to many groups, and {request.roles['group']} has two"
            hint = (
                "remove it; for a placebo, choose two earlier periods with where: and set "
                "numerator=true"
            )
            raise SpecError(cause, request.at(name), hint)


def _require_two_periods(sample: Sample[SwitcherOptions], periods: Factor) -> None:
    if periods.size <= 2:
        return
    time = sample.request.roles["time"]
    column = sample.columns[time]
    middle = column.plain(periods.levels[periods.size // 2])
    cause = (
        f"two groups need exactly two periods, but {time} takes {periods.size:,}: "
        f"{examples(column)}"
    )
    raise DataError(cause, time.span, f"pool them, as in time={time} >= {middle!r}")


def _treated_code(sample: Sample[SwitcherOptions], groups: Factor) -> int:
    group = sample.request.roles["group"]
    if sample.options.treated:
        return int(np.argmax(sample.level_of(group, sample.options.treated)))
    column = sample.columns[group]
    if column.kind == "number" and list(groups.levels) == [0, 1]:
        return 1
    cause = f"{group} is not coded 0 and 1, so the treated group is not known"
    example = column.plain(groups.levels[1])
    raise DataError(cause, group.span, f"name it, as in treated={example!r}")


def _four_cells(sample: Sample[SwitcherOptions], groups: Factor, periods: Factor) -> Cells:
    group = sample.request.roles["group"]
    time = sample.request.roles["time"]
    treated = _treated_code(sample, groups)
    control = 1 - treated
    cell_codes = itertools.product((control, treated), (0, 1))
    cells = []
    for name, (g, t) in zip(CELL_NAMES, cell_codes, strict=True):
        rows = np.flatnonzero((groups.codes == g) & (periods.codes == t))
        if not len(rows):
            cell = f"{group} = {sample.show(group, g)}, {time} = {sample.clock.show(t)}"
            hint = "each group needs rows in both periods: check where and missing values"
            raise EstimationError(f"the cell {cell} ({name}) is empty", group.span, hint)
        cells.append(rows)
    return Cells(*cells)
