"""What is bootstrapped: each group's change between consecutive periods, net of any covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.bracket.numerics.sides import SIDES, TREATED
from didspec.inference.bootstrap import Resampling, Sums
from didspec.stats.arrays import Array, divide, solve_skipping
from didspec.stats.factors import Factor, combine

# A covariate with less of its sum of squares left repeats the others but for rounding.
_COLLINEAR = 1e-10


def group_periods(side: Array, periods: Factor) -> Factor:
    """The cells of group and period. Their sums reshape to (group, period)."""
    return Factor.of(side * periods.size + periods.codes, len(SIDES) * periods.size)


def unit_periods(units: Factor, periods: Factor) -> tuple[Factor, Array]:
    """The cells of unit and period, and whether each directly follows the same unit's last."""
    cells = combine([units, periods])
    same_unit = np.diff(cells.pick(units.codes)) == 0
    next_period = np.diff(cells.pick(periods.codes)) == 1
    return cells, np.append(False, same_unit & next_period)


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
        return group_periods(self.side, self.periods)

    @property
    def weights_or_ones(self) -> Array:
        return np.ones(len(self.side)) if self.weights is None else self.weights

    def pair_rows(self) -> tuple[Array, Array]:
        """The rows that stand for the earlier period of a pair, and those for the later.

        In a panel, a unit must be seen in both.
        """
        if self.units is None:
            last = self.periods.size - 1
            return self.periods.codes < last, self.periods.codes > 0
        cells, follows = unit_periods(self.units, self.periods)
        is_followed = np.roll(follows, -1)
        return is_followed[cells.codes], follows[cells.codes]

    def changes_by(self, groups: Factor) -> tuple[Array, Array]:
        """(level, pair, value) changes, and the (level, pair) weights in the later period.

        A change is NaN where the level misses one of its periods.
        """
        earlier_rows, later_rows = self.pair_rows()
        earlier_means, _ = self._pair_means(groups, earlier_rows, self.periods.codes)
        later_means, later_mass = self._pair_means(groups, later_rows, self.periods.codes - 1)
        shape = (groups.size, self.periods.size - 1)
        changes = later_means - earlier_means
        return changes.reshape(*shape, -1), later_mass.reshape(shape)

    def _pair_means(self, groups: Factor, rows: Array, pair: Array) -> tuple[Array, Array]:
        """The mean values and the weight of these rows, for each level and pair."""
        pairs = self.periods.size - 1
        cells = Factor.of(groups.codes[rows] * pairs + pair[rows], groups.size * pairs)
        weights = self.weights_or_ones[rows]
        mass = cells.sums(weights)
        sums = cells.sums(self.values[rows] * weights[:, None])
        return divide(sums, mass[:, None]), mass


class Slopes:
    """The covariates' coefficients on untreated rows, within group and period.

    In a panel they are fitted on the units' changes.
    """

    def __init__(self, rows: Rows, resampling: Resampling) -> None:
        values = rows.values - rows.values.mean(axis=0)
        covariate_squares = np.square(values).sum(axis=0)[1:]
        weights = rows.weights_or_ones
        cell = rows.cells.codes
        resampled_unit = resampling.unit_of_row
        used = (rows.side != TREATED) | (rows.periods.codes < rows.start)
        if rows.units is not None:
            visits, follows = unit_periods(rows.units, rows.periods)
            sums = visits.sums(values * weights[:, None])
            weights = visits.sums(weights)
            means = sums / weights[:, None]
            values = means - np.roll(means, 1, axis=0)
            cell = visits.pick(cell)
            resampled_unit = visits.pick(resampled_unit)
            used = visits.pick(used) & follows
        self._values = values[used]
        self._weights = weights[used]
        self._resampled_unit = resampled_unit[used]
        self._cells = Factor.of(cell[used], rows.cells.size)
        self._floor = _COLLINEAR * (self._weights.mean() * covariate_squares)

    def fit(self, counts: Array) -> tuple[Array, Array]:
        """(draws, covariates) coefficients, zero for a collinear one; and which are not."""
        grams = np.array([self._within_gram(draw) for draw in counts])
        of_covariates = grams[:, 1:, 1:]
        with_outcome = grams[:, 1:, :1]
        solution, kept = solve_skipping(of_covariates, with_outcome, self._floor)
        return solution[..., 0], kept

    def _within_gram(self, draw: Array) -> Array:
        """Σ w z z' less, for each cell, (Σ w z)(Σ w z)' / Σ w."""
        weights = draw[self._resampled_unit] * self._weights
        weighted = self._values * weights[:, None]
        cell_sums = self._cells.sums(weighted)
        cell_means = divide(cell_sums, self._cells.sums(weights)[:, None], 0.0)
        return np.asarray(weighted.T @ self._values - cell_sums.T @ cell_means)


def net_of(changes: Array, slopes: Array) -> Array:
    """The outcome's changes less the covariates' part. `changes` is (draws, ..., value)."""
    explained = np.einsum("d...k,dk->d...", changes[..., 1:], slopes)
    return np.asarray(changes[..., 0] - explained)


class GroupChanges:
    """For each draw, the (group, pair) changes in a row; and then the covariates' coefficients."""

    def __init__(self, rows: Rows, resampling: Resampling, fixed_sizes: bool) -> None:
        """`fixed_sizes`: rows are drawn within their cells, so unweighted cells keep their size."""
        cells = rows.cells
        self._sums = Sums(resampling, rows.weights)
        self._sizes = cells.sums() if fixed_sizes and rows.weights is None else None
        has_covariates = rows.values.shape[1] > 1
        self.slopes = Slopes(rows, resampling) if has_covariates else None
        self.pairs = rows.periods.size - 1

        columns: list[Array | None] = list(rows.values.T)
        if self._sizes is None:
            columns.append(None)  # sums the weights themselves
        # Outside a panel, the same rows serve a period as the earlier of a pair and as the later.
        row_sets = rows.pair_rows() if rows.units else [np.ones(len(cells.codes), dtype=bool)]
        self._blocks = []
        for chosen in row_sets:
            positions = np.flatnonzero(chosen)
            codes = cells.codes[positions]
            block = [self._sums.add(positions, codes, cells.size, column) for column in columns]
            self._blocks.append(block)
        self._sums.close()
        self.cells = self._sums.size

    def __call__(self, counts: Array) -> Array:
        draws = len(counts)
        sums = self._sums(counts)
        means = [self._means(sums, block) for block in self._blocks]
        earlier = means[0][:, :, :-1]
        later = means[-1][:, :, 1:]
        slopes = np.zeros((draws, 0))
        if self.slopes:
            slopes, _ = self.slopes.fit(counts)
        changes = net_of(later - earlier, slopes)
        return np.hstack([changes.reshape(draws, -1), slopes])

    def _means(self, sums: Array, block: list[slice]) -> Array:
        """(draws, group, period, value)"""
        totals = [sums[:, place] for place in block]
        sizes = totals.pop() if self._sizes is None else self._sizes
        means = np.stack([divide(total, sizes) for total in totals], axis=-1)
        return means.reshape(len(sums), len(SIDES), -1, len(totals))

    def split(self, values: Array) -> tuple[Array, Array]:
        """(draws, group, pair) changes, and (draws, covariate) coefficients."""
        count = len(SIDES) * self.pairs
        changes = values[:, :count].reshape(-1, len(SIDES), self.pairs)
        return changes, values[:, count:]
