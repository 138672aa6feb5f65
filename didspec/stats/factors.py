"""Groups of rows, held as integer codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False)
class Factor:
    """Row i has the value levels[codes[i]]. Levels are sorted."""

    codes: Array
    levels: Array

    @staticmethod
    def of(codes: Array, size: int) -> Factor:
        return Factor(codes, np.arange(size))

    @staticmethod
    def constant(rows: int) -> Factor:
        return Factor.of(np.zeros(rows, dtype=np.intp), 1)

    @property
    def size(self) -> int:
        return len(self.levels)

    def sums(self, values: Array | None = None) -> Array:
        """Each level's sum of a vector or of each column of a matrix; with no values, its count."""
        if values is None or values.ndim == 1:
            return np.bincount(self.codes, values, self.size)
        total = np.empty((self.size, values.shape[1]))
        for index, column in enumerate(values.T):
            total[:, index] = np.bincount(self.codes, column, self.size)
        return total

    def pick(self, values: Array) -> Array:
        """One row's value for each level."""
        picked = np.zeros(self.size, dtype=values.dtype)
        picked[self.codes] = values
        return picked

    def varies(self, values: Array) -> Array:
        """Rows whose value differs from that of another row of their level."""
        return np.asarray(self.pick(values)[self.codes] != values)


def factorize(values: Array) -> Factor:
    """Codes for values with none missing. Whole numbers in a modest range are counted, not sorted."""
    if len(values):
        low, high = values.min(), values.max()
        if float(high) - float(low) <= 4 * len(values) and abs(low) < 2**52:
            whole = values.astype(np.intp)
            if values.dtype.kind != "f" or np.array_equal(whole, values):
                whole -= int(low)
                present = np.bincount(whole) > 0
                codes = whole if present.all() else (np.cumsum(present) - 1)[whole]
                return Factor(codes, (np.flatnonzero(present) + low).astype(values.dtype))
    levels, codes = np.unique(values, return_inverse=True)
    return Factor(codes, levels)


def combine(factors: Sequence[Factor]) -> Factor:
    """One level for each combination that occurs."""
    combined = factors[0]
    for factor in factors[1:]:
        combined = factorize(combined.codes * factor.size + factor.codes)
    return combined


def any_repeats(first: Factor, second: Factor) -> bool:
    """Whether two rows have the same pair of levels."""
    rows = len(first.codes)
    if first.size * second.size > 32 * rows:
        return combine([first, second]).size < rows
    seen = np.zeros(first.size * second.size, dtype=bool)
    seen[first.codes * second.size + second.codes] = True
    return bool(np.count_nonzero(seen) < rows)


def crosstab(rows: Factor, columns: Factor, weights: Array | None = None) -> Any:
    """Sums of weights for each pair of levels: a dense array where that is small, else a sparse one."""
    shape = (rows.size, columns.size)
    if shape[0] * shape[1] <= max(len(rows.codes), min(4 * len(rows.codes), 4_000_000), 10_000):
        return (
            np.bincount(
                rows.codes * shape[1] + columns.codes, weights, shape[0] * shape[1]
            ).reshape(shape)
            * 1.0
        )
    from scipy.sparse import csr_array

    return csr_array(
        (np.ones(len(rows.codes)) if weights is None else weights, (rows.codes, columns.codes)),
        shape,
    )


def singletons(factors: Sequence[Factor]) -> Array:
    """Rows alone in a level of some factor, or left alone once other such rows are gone."""
    alone = np.zeros(len(factors[0].codes), dtype=bool)
    counts = [factor.sums() for factor in factors]
    while any((count == 1).any() for count in counts):
        found = (
            np.logical_or.reduce([(n == 1)[f.codes] for f, n in zip(factors, counts, strict=True)])
            & ~alone
        )
        alone |= found
        for factor, count in zip(factors, counts, strict=True):
            np.subtract.at(count, factor.codes[found], 1)
    return alone
