"""The periods of a design with many groups: those that few groups share, and their spacing."""

from __future__ import annotations

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy import codes
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.backends.fuzzy.remarks import Remarks
from didspec.errors import counted, listing
from didspec.stats.arrays import Array
from didspec.stats.factors import combine

# Of the groups seen on both sides of a period. Keeping so thin a period would cost most of them
# a pair.
_STRAY_SHARE = 1 / 3


def without_stray_periods(
    sample: Sample[SwitcherOptions], remarks: Remarks
) -> Sample[SwitcherOptions]:
    """A period that few groups share would part two that many do, and leave them with no pair."""
    roles = sample.request.roles
    periods = sample.clock.periods
    cells = combine([sample.factor(roles["group"]), periods])
    groups_seen = np.bincount(cells.pick(periods.codes))
    stray = _are_stray(groups_seen)
    if not stray.any():
        return sample
    names = listing(
        f"{sample.clock.show(code)} ({counted(groups_seen[code], 'group')})"
        for code in np.flatnonzero(stray).tolist()
    )
    finding = f"Few groups are seen at {roles['time']} = {names}."
    if sample.options.stray_periods != "drop":
        text = f"{finding} The other groups lose a pair there."
        remarks.warnings.append(codes.STRAY_PERIOD.warn(text))
        return sample
    text = f"{finding} Those rows are left out, and the periods around them paired."
    remarks.warnings.append(codes.STRAY_PERIOD.warn(text))
    remarks.changed_defaults.append(
        "A stray period is left out. stray_periods=keep gives the earlier pairs."
    )
    return sample.drop(stray[periods.codes], "in a period that few groups share")


def _are_stray(groups_seen: Array) -> Array:
    most_until = np.maximum.accumulate(groups_seen)
    most_from = np.maximum.accumulate(groups_seen[::-1])[::-1]
    return np.asarray(groups_seen <= _STRAY_SHARE * np.minimum(most_until, most_from))


def uneven_spacing_notes(sample: Sample[SwitcherOptions]) -> list[str]:
    """Consecutive periods are paired however far apart they are, which the reader should know."""
    clock = sample.clock
    if clock.steps.regular and not clock.steps.lacking:
        return []
    return [
        f"The periods are unevenly spaced, and each is paired with the next. {clock.describe()}"
    ]
