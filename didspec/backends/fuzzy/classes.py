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

SPLITS = 10
_CLASSED_AT = 1.5  # standard errors
_PLAIN_AT = 3.0
_FEW_UNCLEAR = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Classing:
    """Each row's class in the pair that ends in its period, and in the one that starts there. NaN leaves it out."""

    now: Array
    following: Array


class GroupPeriods:
    """The cells of group and period, in that order, so that a cell's predecessor can only be the one before it."""

    def __init__(self, sample: Sample[SwitcherOptions], groups: Factor, periods: Factor) -> None:
        self.sample, self.groups, self.periods = sample, groups, periods
        self.cells = combine([groups, periods])
        group, period = self.cells.pick(groups.codes), self.cells.pick(periods.codes)
        self.follows = np.append(False, (np.diff(group) == 0) & (np.diff(period) == 1))
        self.weights = np.ones(len(sample)) if sample.weights is None else sample.weights
        self.treatment = sample.numbers(sample.options.d)
        self.rounding = 1e-10 * float(np.abs(self.mean(self.treatment)).max())

    def mean(self, values: Array, rows: Array | bool = True) -> Array:
        return divide(
            self.cells.sums(values * self.weights * rows), self.cells.sums(self.weights * rows)
        )

    def lagged(self, values: Array) -> Array:
        return np.where(self.follows, np.roll(values, 1), np.nan)

    @cached_property
    def units(self) -> Factor:
        """What is halved: a panel's units, or else the rows."""
        units = self.sample.role("unit")
        if units is None or not self.cells.varies(units.codes).any():
            return Factor.of(np.arange(len(self.sample)), len(self.sample))
        return combine([self.groups, units])

    @cached_property
    def _unit_pairs(self) -> tuple[Factor, Array]:
        """A level for each unit in each pair of periods, over the rows as later and then as earlier; and its cell."""
        pair = np.concatenate([self.cells.codes, self.cells.codes + 1])
        levels = factorize(np.tile(self.units.codes, 2) * (self.cells.size + 1) + pair)
        return levels, levels.pick(pair)

    def change(self, rows: Array | bool = True) -> tuple[Array, Array]:
        """The change in each cell's mean treatment on these rows, and its standard error."""
        means, weights, codes = (
            self.mean(self.treatment, rows),
            self.weights * rows,
            self.cells.codes,
        )
        pulls = np.nan_to_num(
            (self.treatment - means[codes]) * divide(weights, self.cells.sums(weights)[codes])
        )
        levels, pair = self._unit_pairs
        squares = np.bincount(
            pair, levels.sums(np.concatenate([pulls, -pulls])) ** 2, self.cells.size + 1
        )
        return means - self.lagged(means), np.sqrt(squares[:-1])

    def classing(self, now: Array, rows: Array | bool = True) -> Classing:
        own, following = (
            np.where(rows, classes[self.cells.codes], np.nan) for classes in (now, np.roll(now, -1))
        )
        return Classing(now=own, following=following)

    def are_noisy(self) -> bool:
        """Whether more than a few changes could as well have fallen in another class."""
        if not self.cells.varies(self.treatment).any():
            return False
        change, error = (values[self.follows] for values in self.change())
        margin = np.abs(np.abs(change) - self.sample.options.tolerance)
        unclear = (margin < _PLAIN_AT * error) & (np.abs(change) > self.rounding)
        return bool(len(unclear) and unclear.mean() > _FEW_UNCLEAR)

    def split(self, rng: np.random.Generator) -> Iterator[Classing]:
        """Classes from one random half of each cell, given to the rows of the other half; and the reverse."""
        first_cell, tolerance = self.units.pick(self.cells.codes), self.sample.options.tolerance
        for _ in range(SPLITS):
            half = np.zeros(self.units.size, dtype=bool)
            half[np.argsort(first_cell + rng.random(self.units.size))[::2]] = True
            for classed in (half[self.units.codes], ~half[self.units.codes]):
                change, error = self.change(classed)
                moved = np.abs(change) > (tolerance or _CLASSED_AT * error) + self.rounding
                measured = self.cells.sums(~classed) > 0
                now = np.where(measured & np.roll(measured, 1), np.sign(change) * moved, np.nan)
                yield self.classing(now, ~classed)

    def observed(self) -> tuple[Classing, Array]:
        """The classes from `switch` or from the whole cells' means; and the outcome, which a placebo lags."""
        sample, cells, request = self.sample, self.cells, self.sample.request
        given = [switch_values(sample, node) for node in request.options.switch or ()]
        treatment = self.mean(self.treatment)
        change = treatment - self.lagged(treatment)
        observed = np.sign(change) * (np.abs(change) > request.options.tolerance + self.rounding)
        for node, values in zip(request.options.switch or (), given, strict=True):
            if (varies := cells.varies(np.nan_to_num(values, nan=2))).any():
                row, (g, t) = (
                    int(np.argmax(varies)),
                    (request.roles["group"], request.roles["time"]),
                )
                group, period = (
                    sample.show(g, self.groups.codes[row]),
                    sample.show_period(self.periods.codes[row]),
                )
                cause = f"{node} varies within {g} = {group}, {t} = {period}"
                raise DataError(cause, node.span, "a class belongs to a whole group and period")
        now = cells.pick(given[0]) if given else observed
        now = now if len(given) == 2 else np.where(self.follows, now, np.nan)
        following = cells.pick(given[1]) if len(given) == 2 else np.roll(now, -1)
        outcome = sample.outcome
        if request.options.placebo:
            calm = self.lagged(observed) == 0
            now, following = (
                np.where(calm, now, np.nan),
                np.where(np.roll(calm, -1), following, np.nan),
            )
            outcome = self.lagged(self.mean(outcome))[cells.codes]
        return Classing(now=now[cells.codes], following=following[cells.codes]), outcome


def switch_values(sample: Sample[SwitcherOptions], node: tree.Node) -> Array:
    values = sample.numbers(node)
    if (odd := ~np.isin(values, (-1, 0, 1)) & ~np.isnan(values)).any():
        cause = (
            f"switch must be 1, -1, 0 or missing, but {node} is {values[odd][0]:g} on "
            f"{sample.name_rows(values == values[odd][0])}"
        )
        raise DataError(cause, node.span, f"take its sign: sign({node})")
    return values
