"""Whether a treatment changes at several dates, judged from the rows."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import special

from didspec.backends.base.sample import Sample
from didspec.backends.shared.panel.data import first_treated
from didspec.backends.shared.panel.implied import PanelFactors
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine

# So strict that a design with one date is almost never said to have several.
_BEYOND_CHANCE = 1e-3


def is_staggered(sample: Sample, treatment: Array, factors: PanelFactors) -> bool:
    """Where no factor is known to hold the periods each is tried, and a single date settles it."""
    unit = sample.request.roles.get("unit")
    group_nodes = [unit, *factors.groups] if unit else factors.groups
    pairs = []
    for group, period in itertools.product(group_nodes, factors.periods or factors.groups):
        pair = (sample.factor(group), sample.factor(period))
        if not np.array_equal(pair[0].codes, pair[1].codes):
            pairs.append(pair)
    settling = [pair for pair in pairs if not combine(pair).varies(treatment).any()]
    if settling:
        return not any(_changes_once(treatment, *pair) for pair in settling)
    if not factors.periods:
        # Before any start, the earliest level of the true periods holds no treated row.
        pairs = [pair for pair in pairs if pair[1].sums(treatment != 0)[0] == 0]
    return any(_some_start_late(treatment, *pair) for pair in pairs)


def _changes_once(treatment: Array, groups: Factor, periods: Factor) -> bool:
    """Whether the periods split in two so that each group's treatment is constant on each side."""
    cells = combine([groups, periods])
    group = cells.pick(groups.codes)
    period = cells.pick(periods.codes)
    value = cells.pick(treatment)
    changes = np.flatnonzero((np.diff(group) == 0) & (np.diff(value) != 0))
    if not len(changes) or period[changes].max() < period[changes + 1].min():
        return True
    # Periods named by text need not be in order, so they are also split by whether any group is
    # above its lowest value.
    lowest = np.full(groups.size, np.inf)
    np.minimum.at(lowest, group, value)
    raised = np.bincount(period, value > lowest[group]) > 0
    sides = Factor.of(2 * group + raised[period], 2 * groups.size)
    return not raised.all() and not sides.varies(value).any()


def _some_start_late(treatment: Array, groups: Factor, periods: Factor) -> bool:
    """For a treatment that varies within cells: whether groups start later than by chance.

    With one date, a group's k treated rows fall anywhere among its N rows from that date on. The
    chance that they all miss the first m is C(N − m, k) / C(N, k). The groups' chances are
    combined by Bonferroni's and Fisher's rules.
    """
    treated = treatment != 0
    if treated.all() or not treated.any():
        return False
    first = first_treated(groups, periods, treated)
    ever = first < periods.size
    # The period of the first start can lie partly before it.
    since = periods.codes > first.min()
    rows = groups.sums(since)[ever]
    waited = groups.sums(since & (periods.codes < first[groups.codes]))[ever]
    taken = groups.sums(since & treated)[ever]
    log_chance = (
        special.gammaln(rows - waited + 1)
        - special.gammaln(rows - waited - taken + 1)
        - special.gammaln(rows + 1)
        + special.gammaln(rows - taken + 1)
    )
    bonferroni = np.exp(log_chance.min()) * len(rows)
    fisher = special.chdtrc(2 * len(rows), max(0.0, -2 * log_chance.sum()))
    return bool(min(bonferroni, fisher) < _BEYOND_CHANCE)
