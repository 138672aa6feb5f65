"""Whether a treatment changes at several dates, judged from the rows."""

from __future__ import annotations

import numpy as np
from scipy import special

from didspec.backends.base.sample import Sample
from didspec.backends.did.panel import PanelFactors
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine

_BEYOND_CHANCE = 1e-3


def is_staggered(sample: Sample, treatment: Array, factors: PanelFactors) -> bool:
    """Where nothing says which factor holds the periods, each is tried, and one single date settles it."""
    unit = sample.request.roles.get("unit")
    groups = [unit, *factors.groups] if unit else factors.groups
    pairs = [
        (sample.factor(group), sample.factor(period))
        for group in groups
        for period in factors.periods or factors.groups
        if not np.array_equal(sample.factor(group).codes, sample.factor(period).codes)
    ]
    if whole := [pair for pair in pairs if not combine(pair).varies(treatment).any()]:
        return not any(_changes_once(treatment, *pair) for pair in whole)
    if not factors.periods:
        # Before any start, the earliest level of the true periods holds no treated row.
        pairs = [(group, period) for group, period in pairs if period.sums(treatment != 0)[0] == 0]
    return any(_some_start_late(treatment, *pair) for pair in pairs)


def _changes_once(treatment: Array, groups: Factor, periods: Factor) -> bool:
    """Whether the periods split in two so that each group's treatment is constant on each side."""
    cells = combine([groups, periods])
    group, period, value = (
        cells.pick(groups.codes),
        cells.pick(periods.codes),
        cells.pick(treatment),
    )
    changes = np.flatnonzero((np.diff(group) == 0) & (np.diff(value) != 0))
    if not len(changes) or period[changes].max() < period[changes + 1].min():
        return True
    # Periods named by text need not be in order, so they are also split by whether any group is above its lowest.
    lowest = np.full(groups.size, np.inf)
    np.minimum.at(lowest, group, value)
    side = np.bincount(period, value > lowest[group]) > 0
    return (
        not side.all()
        and not Factor.of(2 * group + side[period], 2 * groups.size).varies(value).any()
    )


def _some_start_late(treatment: Array, groups: Factor, periods: Factor) -> bool:
    """For a treatment that varies within a group and period: whether groups start later than chance would have it.

    With one date, a group's k treated rows fall anywhere among its N rows from that date on. The chance that they all
    miss the first m is C(N − m, k) / C(N, k). The groups' chances are combined by Bonferroni's and Fisher's rules.
    """
    treated = treatment != 0
    if treated.all() or not treated.any():
        return False
    first = np.full(groups.size, periods.size)
    np.minimum.at(first, groups.codes[treated], periods.codes[treated])
    # The period of the first start can lie partly before it.
    since, ever = periods.codes > first.min(), first < periods.size
    rows, waited, taken = (
        groups.sums(since & condition)[ever]
        for condition in (True, periods.codes < first[groups.codes], treated)
    )
    log_chance = (
        special.gammaln(rows - waited + 1)
        - special.gammaln(rows - waited - taken + 1)
        - special.gammaln(rows + 1)
        + special.gammaln(rows - taken + 1)
    )
    combined = special.chdtrc(2 * len(rows), max(0.0, -2 * log_chance.sum()))
    return bool(min(np.exp(log_chance.min()) * len(rows), combined) < _BEYOND_CHANCE)
