"""The bootstrap engine. A draw is a count for each unit, so the data are never rebuilt.

Each draw has a random stream of its own, and statistics treat each draw separately. No number
depends on how draws are put into blocks, or on who computes a block.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from didspec.stats.arrays import Array, keep_temporaries
from didspec.stats.factors import Factor
from didspec.stats.spread import Spread, in_turn

# The numbers that a block of draws may hold, which is 24 MB.
_BLOCK_CELLS = 3_000_000
# Small samples would fit in one block, which could not be shared among workers.
_MOST_BLOCK_DRAWS = 125
# The tiny blocks of very large samples travel to a worker together, with at least so many draws.
_FEWEST_PIECE_DRAWS = 8
# With more units than this, a loop in Python costs little beside the work on each array.
_LONG_DRAW = 20_000
# How far one call of `PCG64.jumped` advances the stream.
_PCG64_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835
_PCG64_PERIOD = 2**128
# B × share is rounded first, so that 25.000000000000004 is not taken up to 26.
RANK_DIGITS = 9


class _Stretch(NamedTuple):
    """A run of units that is drawn at once."""

    start: int
    end: int
    stratum_sizes: Array | float  # for each unit, or one for all
    stratum_starts: Array | None  # for each unit; None where the run is a single stratum


@dataclass(frozen=True, eq=False)
class Resampling:
    """Units drawn with replacement, each stratum keeping its size.

    Units are numbered stratum by stratum.
    """

    unit_of_row: Array
    strata_sizes: Array

    @staticmethod
    def of(units: Factor, strata: Array | None = None) -> Resampling:
        """`strata` gives each row's stratum, which must be the same for all rows of a unit."""
        if strata is None:
            return Resampling(units.codes, np.array([units.size]))
        stratum_of_unit = units.pick(strata)
        by_stratum = np.argsort(stratum_of_unit, kind="stable")
        number_of_unit = np.empty(units.size, dtype=np.intp)
        number_of_unit[by_stratum] = np.arange(units.size)
        sizes = np.bincount(stratum_of_unit)
        return Resampling(number_of_unit[units.codes], sizes[sizes > 0])

    @property
    def size(self) -> int:
        return int(self.strata_sizes.sum())

    @cached_property
    def _stretches(self) -> list[_Stretch]:
        """Long strata go one by one, and short ones all together."""
        sizes = self.strata_sizes
        starts = np.cumsum(sizes) - sizes
        if sizes.mean() > _LONG_DRAW:
            return [
                _Stretch(int(start), int(start + size), float(size), None)
                for start, size in zip(starts, sizes, strict=True)
            ]
        stratum_sizes = np.repeat(sizes.astype(float), sizes)
        stratum_starts = np.repeat(starts, sizes)
        return [_Stretch(0, self.size, stratum_sizes, stratum_starts)]

    def counts(self, seed: Sequence[int], draws: Sequence[int]) -> Array:
        """(draws, units): how often each unit is in each of these draws.

        A stratum of m units that starts at s picks the unit s + ⌊m u⌋ for each of m uniform u.
        """
        longest = max(stretch.end - stretch.start for stretch in self._stretches)
        counts = np.empty((len(draws), self.size))
        uniform_buffer = np.empty(longest)
        picks_buffer = np.empty(longest, dtype=np.intp)
        stream = np.random.PCG64(np.random.SeedSequence(seed))
        first_state = stream.state
        generator = np.random.Generator(stream)
        for row, draw in enumerate(draws):
            # Draw d starts where PCG64.jumped(d) would, without the cost of a new generator.
            stream.state = first_state
            stream.advance(draw * _PCG64_JUMP % _PCG64_PERIOD)
            for start, end, stratum_sizes, stratum_starts in self._stretches:
                length = end - start
                uniform = generator.random(out=uniform_buffer[:length])
                uniform *= stratum_sizes
                picks = picks_buffer[:length]
                picks[:] = uniform  # rounds down
                if stratum_starts is not None:
                    picks += stratum_starts
                tally = np.zeros(length, dtype=np.uint16)  # small enough for the cache
                np.add.at(tally, picks, np.uint16(1))
                counts[row, start:end] = tally
        return counts

    def original(self) -> Array:
        """The sample itself, as a single draw."""
        return np.ones((1, self.size))


class Statistic(Protocol):
    @property
    def cells(self) -> int:
        """About how many numbers one draw holds in memory."""

    def __call__(self, counts: Array) -> Array:
        """(draws, values), with NaN where a value is undefined in a draw."""


def bootstrap(
    statistic: Statistic,
    resampling: Resampling,
    reps: int,
    seed: Sequence[int],
    spread: Spread = in_turn,
    block: int | None = None,
) -> Array:
    """(reps, values): the statistic in each draw, computed `block` draws at a time."""
    if not block:
        cells_per_draw = statistic.cells + resampling.size
        draws_that_fit = max(1, _BLOCK_CELLS // cells_per_draw)
        block = min(_MOST_BLOCK_DRAWS, draws_that_fit)
    piece_draws = block * math.ceil(_FEWEST_PIECE_DRAWS / block)
    all_draws = range(reps)
    pieces = [all_draws[start : start + piece_draws] for start in range(0, reps, piece_draws)]
    shared = (statistic, resampling, tuple(seed), block)
    values = spread(_run_draws, shared, pieces, "Bootstrap")
    return np.vstack(list(values))


def _run_draws(shared: tuple[Statistic, Resampling, tuple[int, ...], int], draws: range) -> Array:
    statistic, resampling, seed, block = shared
    keep_temporaries()
    values = []
    for start in range(0, len(draws), block):
        block_draws = draws[start : start + block]
        values.append(statistic(resampling.counts(seed, block_draws)))
    return np.vstack(values)


class Sums:
    """Weighted sums over bins of rows, for a block of draws at once, as one sparse product.

    In a draw, bin b holds Σ_{i∈b} c_i w_i x_i, where c_i is the count of row i's unit.
    """

    def __init__(self, resampling: Resampling, weights: Array | None) -> None:
        self._resampling = resampling
        self._weights = weights
        self._entries: list[tuple[Array, Array, Array]] = []
        self._matrix: Any = None
        self.size = 0

    def add(self, rows: Array, bins: Array, size: int, values: Array | None = None) -> slice:
        """Registers each bin's sum of `values`, or of ones, and gives their place in the result."""
        terms = np.ones(len(rows)) if values is None else values[rows]
        if self._weights is not None:
            terms = terms * self._weights[rows]
        units = self._resampling.unit_of_row[rows]
        start = self.size
        self._entries.append((terms, bins + start, units))
        self.size += size
        return slice(start, self.size)

    def close(self) -> None:
        """Builds the (bins, units) matrix, once all sums are registered."""
        from scipy.sparse import csr_array

        terms, bins, units = map(np.concatenate, zip(*self._entries, strict=True))
        positions = (bins.astype(np.int32), units.astype(np.int32))
        self._matrix = csr_array((terms, positions), (self.size, self._resampling.size))
        self._matrix.eliminate_zeros()
        self._entries = []

    def __call__(self, counts: Array) -> Array:
        if counts.shape[1] > _LONG_DRAW:  # transposing long draws would cost more than the product
            return np.stack([self._matrix @ draw for draw in counts])
        sums = self._matrix @ counts.T
        return np.ascontiguousarray(sums.T)


def with_undefined_as_infinite(draws: Array, rng: np.random.Generator) -> Array:
    """An undefined draw becomes −∞ or +∞ with equal chance, so it can only widen an interval."""
    negative = rng.random(len(draws)) < 0.5
    infinities = np.where(negative, -np.inf, np.inf)
    return np.where(np.isnan(draws), infinities[:, None], draws)


def order_statistic(ordered: Array, share: float, up: bool = True) -> float:
    """The ⌈B·share⌉-th smallest of B sorted values, or the ⌊B·share⌋-th; at least the first."""
    place = round(len(ordered) * share, RANK_DIGITS)
    rank = math.ceil(place) if up else math.floor(place)
    rank = min(max(rank, 1), len(ordered))
    return float(ordered[rank - 1])


def standard_error(draws: Array) -> float | None:
    """The standard deviation of the B defined draws: √(Σ (θ_b − θ̄)² / (B − 1))."""
    defined = draws[np.isfinite(draws)]
    if len(defined) < 2:
        return None
    return float(defined.std(ddof=1))
