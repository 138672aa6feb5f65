"""Whether each group's treatment goes up, goes down or is stable between two periods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.errors import DataError
from didspec.language import tree
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine, factorize

UP = 1
STABLE = 0
DOWN = -1
_NO_CLASS = 2  # stands for a missing class where classes are compared, since NaN equals nothing

# The estimate from a single split is unstable.
SPLITS = 10
# In standard errors. A lower bar admits stable groups as switchers, and a higher one the reverse.
_CLASSED_AT = 1.5
# In standard errors from another class. Noise hardly ever carries a change so far.
_PLAIN_AT = 3.0
# The share of unclear changes that is let pass, since splitting costs Wald-TC and Wald-CIC.
_FEW_UNCLEAR = 0.02
# A change under this share of the largest mean treatment is rounding error.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class Classing:
    """Each row's class in two pairs of periods. NaN leaves it out of that pair."""

    now: Array  # in the pair that ends in its period
    following: Array  # in the pair that starts there

    def members(self, sign: int, before: Array, after: Array) -> tuple[Array, Array]:
        """Those of a pair's earlier and later rows that are in one class."""
        return before[self.following[before] == sign], after[self.now[after] == sign]


class GroupPeriods:
    """The cells of group and period, in that order, so that each follows its predecessor."""

    def __init__(self, sample: Sample[SwitcherOptions], groups: Factor, periods: Factor) -> None:
        self.sample = sample
        self.groups = groups
        self.periods = periods
        self.cells = combine([groups, periods])
        same_group = np.diff(self.cells.pick(groups.codes)) == 0
        next_period = np.diff(self.cells.pick(periods.codes)) == 1
        self.has_predecessor = np.append(False, same_group & next_period)
        self.weights = np.ones(len(sample)) if sample.weights is None else sample.weights
        self.treatment = sample.numbers(sample.options.d)
        self.rounding = _ROUNDING * float(np.abs(self._mean(self.treatment)).max())

    def observed(self) -> Classing:
        """The classes from `switch`, or else from the whole cells' means."""
        given = self._given_classes()
        means = self._mean(self.treatment)
        change = means - self._lagged(means)
        observed = self._class_of(change, self.sample.options.tolerance)
        if len(given) == 2:
            now, following = given
        else:
            now = given[0] if given else observed
            now = np.where(self.has_predecessor, now, np.nan)
            following = np.roll(now, -1)
        if self.sample.options.placebo:
            stable_before = self._lagged(observed) == STABLE
            now = np.where(stable_before, now, np.nan)
            following = np.where(np.roll(stable_before, -1), following, np.nan)
        return Classing(now=now[self.cells.codes], following=following[self.cells.codes])

    def lagged_outcome(self) -> Array:
        """For each row, its group's mean outcome in the period before."""
        lagged = self._lagged(self._mean(self.sample.outcome))
        return np.asarray(lagged[self.cells.codes])

    def are_noisy(self) -> bool:
        """Whether more than a few changes could as well have fallen in another class."""
        if not self.cells.varies(self.treatment).any():
            return False
        change, error = self._change()
        size = np.abs(change[self.has_predecessor])
        error = error[self.has_predecessor]
        margin = np.abs(size - self.sample.options.tolerance)
        unclear = (margin < _PLAIN_AT * error) & (size > self.rounding)
        return bool(len(unclear) and unclear.mean() > _FEW_UNCLEAR)

    def split(self, rng: np.random.Generator) -> Iterator[Classing]:
        """Classes from one random half of each cell, given to the other half; and the reverse."""
        units = self._units
        cell_of_unit = units.pick(self.cells.codes)
        for _ in range(SPLITS):
            shuffled_within_cells = np.argsort(cell_of_unit + rng.random(units.size))
            in_first_half = np.zeros(units.size, dtype=bool)
            in_first_half[shuffled_within_cells[::2]] = True
            first_half = in_first_half[units.codes]
            yield self._classed_on(first_half)
            yield self._classed_on(~first_half)

    def _classed_on(self, half: Array) -> Classing:
        """The classes that these rows show, for the other rows."""
        change, error = self._change(half)
        threshold = self.sample.options.tolerance or _CLASSED_AT * error
        measured = self.cells.sums(~half) > 0
        measured_twice = measured & np.roll(measured, 1)
        now = np.where(measured_twice, self._class_of(change, threshold), np.nan)
        following = np.roll(now, -1)
        return Classing(
            now=np.where(half, np.nan, now[self.cells.codes]),
            following=np.where(half, np.nan, following[self.cells.codes]),
        )

    def _class_of(self, change: Array, threshold: Array | float) -> Array:
        moved = np.abs(change) > threshold + self.rounding
        return np.asarray(np.sign(change) * moved)

    def _given_classes(self) -> list[Array]:
        """Each cell's class in each column of `switch`."""
        columns = switch_values(self.sample)
        for node, values in zip(self.sample.options.switch or (), columns, strict=True):
            varies = self.cells.varies(np.nan_to_num(values, nan=_NO_CLASS))
            if varies.any():
                cause = f"{node} varies within {self._name_cell(int(np.argmax(varies)))}"
                raise DataError(cause, node.span, "a class belongs to a whole group and period")
        return [self.cells.pick(values) for values in columns]

    def _name_cell(self, row: int) -> str:
        roles = self.sample.request.roles
        group = self.sample.show(roles["group"], self.groups.codes[row])
        period = self.sample.clock.show(self.periods.codes[row])
        return f"{roles['group']} = {group}, {roles['time']} = {period}"

    def _mean(self, values: Array, included: Array | bool = True) -> Array:
        sums = self.cells.sums(values * self.weights * included)
        return divide(sums, self.cells.sums(self.weights * included))

    def _lagged(self, values: Array) -> Array:
        return np.where(self.has_predecessor, np.roll(values, 1), np.nan)

    def _change(self, included: Array | bool = True) -> tuple[Array, Array]:
        """The change in each cell's mean treatment on these rows, and its standard error.

        A row's influence on its cell's mean is (d − d̄) w / Σw. The variance is the sum over the
        units of (their later rows' influence − their earlier rows')².
        """
        cell = self.cells.codes
        means = self._mean(self.treatment, included)
        weights = self.weights * included
        shares = divide(weights, self.cells.sums(weights)[cell])
        influences = np.nan_to_num((self.treatment - means[cell]) * shares)
        unit_pairs, later_cell = self._unit_pairs
        scores = unit_pairs.sums(np.concatenate([influences, -influences]))
        variances = np.bincount(later_cell, scores**2, self.cells.size + 1)
        return means - self._lagged(means), np.sqrt(variances[:-1])

    @cached_property
    def _units(self) -> Factor:
        """What is halved: a panel's units, or else the rows."""
        units = self.sample.role("unit")
        if units is None or not self.cells.varies(units.codes).any():
            return Factor.of(np.arange(len(self.sample)), len(self.sample))
        return combine([self.groups, units])

    @cached_property
    def _unit_pairs(self) -> tuple[Factor, Array]:
        """A level for each unit in each pair of periods, and each level's later cell.

        The codes run over the rows twice: as the later rows of a pair, then as the earlier ones.
        """
        later_cell = np.concatenate([self.cells.codes, self.cells.codes + 1])
        unit = np.tile(self._units.codes, 2)
        unit_pairs = factorize(unit * (self.cells.size + 1) + later_cell)
        return unit_pairs, unit_pairs.pick(later_cell)


def switch_values(sample: Sample[SwitcherOptions]) -> list[Array]:
    """Each row's class in each column of `switch`."""
    return [_classes_in(sample, node) for node in sample.options.switch or ()]


def _classes_in(sample: Sample[SwitcherOptions], node: tree.Node) -> Array:
    values = sample.numbers(node)
    invalid = ~np.isin(values, (DOWN, STABLE, UP)) & ~np.isnan(values)
    if invalid.any():
        example = values[invalid][0]
        rows = sample.name_rows(values == example)
        cause = f"switch must be 1, -1, 0 or missing, but {node} is {example:g} on {rows}"
        raise DataError(cause, node.span, f"take its sign: sign({node})")
    return values
