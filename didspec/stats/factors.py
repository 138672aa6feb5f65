"""Groups of rows, held as integer codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from didspec.stats.arrays import Array

# A table with a few cells for each row is quicker to count into than the rows are to sort.
_CELLS_PER_ROW = 4
_FLAGS_PER_ROW = 32  # the same bytes, since a flag takes one and a count eight
_EXACT_WHOLE_NUMBERS = 2**52  # below this size, doubles hold whole numbers and their sums exactly
# A dense table may always have this many cells: building a sparse one costs more than they do.
_SMALL_TABLE = 10_000
_LARGE_TABLE = 4_000_000  # 32 MB; beyond it a dense table may have only one cell for each row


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
        """Each level's sum of a vector, or of a matrix's columns; with no values, its count."""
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
    """Codes for values with none missing."""
    counted = _factorize_by_counting(values)
    if counted is not None:
        return counted
    levels, codes = np.unique(values, return_inverse=True)
    return Factor(codes, levels)


def _factorize_by_counting(values: Array) -> Factor | None:
    """Whole numbers in a modest range need no sorting. None for any other values."""
    if not len(values):
        return None
    low = values.min()
    extent = float(values.max()) - float(low)
    if not (extent <= _CELLS_PER_ROW * len(values) and abs(low) < _EXACT_WHOLE_NUMBERS):
        return None
    whole = values.astype(np.intp)
    if values.dtype.kind == "f" and not np.array_equal(whole, values):
        return None
    whole -= int(low)
    present = np.bincount(whole) > 0
    levels = (np.flatnonzero(present) + low).astype(values.dtype)
    if present.all():
        return Factor(whole, levels)
    ranks = np.cumsum(present) - 1
    return Factor(ranks[whole], levels)


def combine(factors: Sequence[Factor]) -> Factor:
    """One level for each combination that occurs."""
    combined = factors[0]
    for factor in factors[1:]:
        combined = factorize(combined.codes * factor.size + factor.codes)
    return combined


def any_repeats(first: Factor, second: Factor) -> bool:
    """Whether two rows have the same pair of levels."""
    rows = len(first.codes)
    pairs = first.size * second.size
    if pairs > _FLAGS_PER_ROW * rows:
        return combine([first, second]).size < rows
    seen = np.zeros(pairs, dtype=bool)
    seen[first.codes * second.size + second.codes] = True
    return bool(np.count_nonzero(seen) < rows)


def crosstab(rows: Factor, columns: Factor, weights: Array | None = None) -> Any:
    """Sums of weights for each pair of levels: a dense array if that is small, else sparse."""
    shape = (rows.size, columns.size)
    cells = rows.size * columns.size
    count = len(rows.codes)
    affordable = min(_CELLS_PER_ROW * count, _LARGE_TABLE)
    if cells <= max(count, affordable, _SMALL_TABLE):
        sums = np.bincount(rows.codes * columns.size + columns.codes, weights, cells)
        return sums.reshape(shape).astype(float)
    from scipy.sparse import csr_array

    if weights is None:
        weights = np.ones(count)
    return csr_array((weights, (rows.codes, columns.codes)), shape)


def singletons(factors: Sequence[Factor]) -> Array:
    """Rows alone in a level of some factor, or left alone once other such rows are gone."""
    alone = np.zeros(len(factors[0].codes), dtype=bool)
    counts = [factor.sums() for factor in factors]
    while any((count == 1).any() for count in counts):
        newly_alone = np.zeros_like(alone)
        for factor, count in zip(factors, counts, strict=True):
            newly_alone |= (count == 1)[factor.codes]
        newly_alone &= ~alone
        alone |= newly_alone
        for factor, count in zip(factors, counts, strict=True):
            np.subtract.at(count, factor.codes[newly_alone], 1)
    return alone
