"""The statistic that is bootstrapped: each group's change between consecutive periods, net of any covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.inference.bootstrap import Resampling, Sums
from didspec.stats.arrays import Array, divide, solve_skipping
from didspec.stats.factors import Factor, combine


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    values: Array  # (rows, the outcome and then each covariate)
    weights: Array | None
    side: Array
    periods: Factor
    start: int
    units: Factor | None  # of a panel

    @property
    def cells(self) -> Factor:
        return Factor.of(self.side * self.periods.size + self.periods.codes, 3 * self.periods.size)

    def pair_rows(self) -> tuple[Array, Array]:
        """The rows that stand for the earlier period of a pair, and for the later. In a panel, a unit is in both."""
        earlier, later = self.periods.codes < self.periods.size - 1, self.periods.codes > 0
        if self.units is None:
            return earlier, later
        cells, follows = unit_periods(self.units, self.periods)
        return np.roll(follows, -1)[cells.codes], follows[cells.codes]

    def changes_by(self, groups: Factor) -> tuple[Array, Array]:
        """(level, pair, value) changes, NaN where a level misses a period; and the (level, pair) later weights."""
        weights, pairs = (
            np.ones(len(self.side)) if self.weights is None else self.weights,
            self.periods.size - 1,
        )
        means, mass = [], np.zeros(0)
        for shift, rows in enumerate(self.pair_rows()):
            cells = Factor.of(
                (groups.codes * pairs + self.periods.codes - shift)[rows], groups.size * pairs
            )
            mass = cells.sums(weights[rows])
            means.append(divide(cells.sums(self.values[rows] * weights[rows, None]), mass[:, None]))
        return (means[1] - means[0]).reshape(groups.size, pairs, -1), mass.reshape(
            groups.size, pairs
        )


def unit_periods(units: Factor, periods: Factor) -> tuple[Factor, Array]:
    """The cells of unit and period, and whether each is the same unit's next period after the cell before it."""
    cells = combine([units, periods])
    return cells, np.append(
        False, (np.diff(cells.pick(units.codes)) == 0) & (np.diff(cells.pick(periods.codes)) == 1)
    )


class Slopes:
    """The covariates' coefficients on untreated rows, within group and period; in a panel, on the units' changes."""

    def __init__(self, rows: Rows, resampling: Resampling) -> None:
        values, cell, drawn = (
            rows.values - rows.values.mean(axis=0),
            rows.cells.codes,
            resampling.unit_of_row,
        )
        weights = np.ones(len(cell)) if rows.weights is None else rows.weights
        used = (rows.side > 0) | (rows.periods.codes < rows.start)
        if rows.units is not None:
            cells, follows = unit_periods(rows.units, rows.periods)
            means = cells.sums(values * weights[:, None]) / cells.sums(weights)[:, None]
            values, weights = means - np.roll(means, 1, axis=0), cells.sums(weights)
            cell, drawn, used = cells.pick(cell), cells.pick(drawn), cells.pick(used) & follows
        self._values, self._weights, self._drawn = values[used], weights[used], drawn[used]
        self._cells = Factor.of(cell[used], rows.cells.size)
        self._floor = (
            1e-10
            * (
                self._weights.mean() * np.square(rows.values - rows.values.mean(axis=0)).sum(axis=0)
            )[1:]
        )

    def fit(self, counts: Array) -> tuple[Array, Array]:
        """(draws, covariates) coefficients, zero for a collinear one; and which are not."""
        grams = []
        for draw in counts:
            weights = draw[self._drawn] * self._weights
            weighted = self._values * weights[:, None]
            sums = self._cells.sums(weighted)
            grams.append(
                weighted.T @ self._values
                - sums.T @ divide(sums, self._cells.sums(weights)[:, None], 0.0)
            )
        gram = np.array(grams)
        solution, kept = solve_skipping(gram[:, 1:, 1:], gram[:, 1:, :1], self._floor)
        return solution[..., 0], kept


def net_of(changes: Array, slopes: Array) -> Array:
    """The outcome's changes less the covariates' part. `changes` is (draws, ..., value)."""
    return np.asarray(changes[..., 0] - np.einsum("d...k,dk->d...", changes[..., 1:], slopes))


class GroupChanges:
    """For each draw, the (group, pair) changes in a row; and then the covariates' coefficients."""

    def __init__(self, rows: Rows, resampling: Resampling, fixed_sizes: bool) -> None:
        """`fixed_sizes`: rows are drawn within their cells, so unweighted cells keep their size."""
        cells, self._sums, self._blocks = rows.cells, Sums(resampling, rows.weights), []
        self._sizes = cells.sums() if fixed_sizes and rows.weights is None else None
        self.slopes = Slopes(rows, resampling) if rows.values.shape[1] > 1 else None
        self.pairs = rows.periods.size - 1
        for chosen in rows.pair_rows() if rows.units else [np.ones(len(cells.codes), dtype=bool)]:
            at, columns = (
                np.flatnonzero(chosen),
                [*rows.values.T, *([None] if self._sizes is None else [])],
            )
            self._blocks.append(
                [self._sums.add(at, cells.codes[at], cells.size, column) for column in columns]
            )
        self._sums.close()
        self.cells = self._sums.size

    def __call__(self, counts: Array) -> Array:
        sums, means = self._sums(counts), []
        for block in self._blocks:
            totals = [sums[:, place] for place in block]
            sizes = totals.pop() if self._sizes is None else self._sizes
            means.append(
                np.stack([divide(total, sizes) for total in totals], axis=-1).reshape(
                    len(sums), 3, -1, len(totals)
                )
            )
        slopes = self.slopes.fit(counts)[0] if self.slopes else np.zeros((len(counts), 0))
        changes = net_of(means[-1][:, :, 1:] - means[0][:, :, :-1], slopes)
        return np.hstack([changes.reshape(len(counts), -1), slopes])

    def split(self, values: Array) -> tuple[Array, Array]:
        """(draws, group, pair) changes, and (draws, covariate) coefficients."""
        return values[:, : 3 * self.pairs].reshape(-1, 3, self.pairs), values[:, 3 * self.pairs :]
