"""The bootstrap engine. A draw is a vector of counts, one for each unit, so the data are never rebuilt.

Each draw has a random stream of its own, and statistics treat each draw separately. No number depends on how draws
are put into blocks, or on who computes a block.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from didspec.stats.arrays import Array, keep_temporaries
from didspec.stats.factors import Factor
from didspec.stats.spread import Spread, in_turn

_BLOCK_CELLS = 3_000_000
_MOST_BLOCK_DRAWS = 125
_LONG_DRAW = 20_000


@dataclass(frozen=True, eq=False)
class Resampling:
    """Units drawn with replacement, each stratum keeping its size. Units are numbered stratum by stratum."""

    unit_of_row: Array
    strata_sizes: Array

    @staticmethod
    def of(units: Factor, strata: Array | None = None) -> Resampling:
        """`strata` gives each row's stratum, which must be the same for all rows of a unit."""
        if strata is None:
            return Resampling(units.codes, np.array([units.size]))
        of_unit = units.pick(strata)
        number = np.empty(units.size, dtype=np.intp)
        number[np.argsort(of_unit, kind="stable")] = np.arange(units.size)
        sizes = np.bincount(of_unit)
        return Resampling(number[units.codes], sizes[sizes > 0])

    @property
    def size(self) -> int:
        return int(self.strata_sizes.sum())

    @cached_property
    def _stretches(self) -> list[tuple[int, int, Array | float, Array | None]]:
        """Runs of units to draw at once, with each one's stratum's size and start. Long strata go one by one."""
        sizes = self.strata_sizes
        starts = np.cumsum(sizes) - sizes
        if sizes.mean() > _LONG_DRAW:
            return [
                (int(start), int(start + size), float(size), None)
                for start, size in zip(starts, sizes, strict=True)
            ]
        return [(0, self.size, np.repeat(sizes.astype(float), sizes), np.repeat(starts, sizes))]

    def counts(self, seed: Sequence[int], draws: Sequence[int]) -> Array:
        """(draws, units): how often each unit is in each of these draws."""
        size = self.size
        longest = max(end - start for start, end, *_ in self._stretches)
        counts, uniform, picks = (
            np.empty((len(draws), size)),
            np.empty(longest),
            np.empty(longest, dtype=np.intp),
        )
        root = np.random.PCG64(np.random.SeedSequence(seed))
        state, generator = root.state, np.random.Generator(root)
        for row, draw in enumerate(draws):
            # Draw d starts where PCG64.jumped(d) would, without the cost of a new generator.
            root.state = state
            root.advance(draw * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128)
            for start, end, widths, offsets in self._stretches:
                own_uniform, own_picks = (
                    generator.random(out=uniform[: end - start]),
                    picks[: end - start],
                )
                own_uniform *= widths
                own_picks[:] = own_uniform
                if offsets is not None:
                    own_picks += offsets
                tally = np.zeros(end - start, dtype=np.uint16)  # small enough for the cache
                np.add.at(tally, own_picks, np.uint16(1))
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
    block = block or min(
        _MOST_BLOCK_DRAWS, max(1, _BLOCK_CELLS // (statistic.cells + resampling.size))
    )
    # A piece of work is some blocks, so that tiny blocks of very large samples do not each travel alone.
    step = block * math.ceil(8 / block)
    pieces = [range(start, min(start + step, reps)) for start in range(0, reps, step)]
    return np.vstack(
        list(spread(_run_draws, (statistic, resampling, tuple(seed), block), pieces, "Bootstrap"))
    )


def _run_draws(shared: tuple[Statistic, Resampling, tuple[int, ...], int], draws: range) -> Array:
    statistic, resampling, seed, block = shared
    keep_temporaries()
    return np.vstack(
        [
            statistic(resampling.counts(seed, draws[at : at + block]))
            for at in range(0, len(draws), block)
        ]
    )


class Sums:
    """Weighted sums over bins of rows, for a block of draws at once, as one sparse matrix product."""

    def __init__(self, resampling: Resampling, weights: Array | None) -> None:
        self._resampling, self._weights = resampling, weights
        self._entries: list[tuple[Array, Array, Array]] = []
        self._matrix: Any = None
        self.size = 0

    def add(self, rows: Array, bins: Array, size: int, values: Array | None = None) -> slice:
        """Registers each bin's sum of `values` (by default of ones), and says where the result will hold them."""
        terms = np.ones(len(rows)) if values is None else values[rows]
        terms = terms if self._weights is None else terms * self._weights[rows]
        self._entries.append((terms, bins + self.size, self._resampling.unit_of_row[rows]))
        self.size += size
        return slice(self.size - size, self.size)

    def close(self) -> None:
        from scipy.sparse import csr_array

        terms, bins, units = map(np.concatenate, zip(*self._entries, strict=True))
        self._matrix = csr_array(
            (terms, (bins.astype(np.int32), units.astype(np.int32))),
            (self.size, self._resampling.size),
        )
        self._matrix.eliminate_zeros()
        self._entries = []

    def __call__(self, counts: Array) -> Array:
        if counts.shape[1] > _LONG_DRAW:  # transposing long draws would cost more than the product
            return np.stack([self._matrix @ draw for draw in counts])
        return np.ascontiguousarray((self._matrix @ counts.T).T)


def with_undefined_as_infinite(draws: Array, rng: np.random.Generator) -> Array:
    """An undefined draw becomes −∞ or +∞ with equal chance, so that it can only widen an interval."""
    signs = np.where(rng.random(len(draws)) < 0.5, -np.inf, np.inf)
    return np.where(np.isnan(draws), signs[:, None], draws)


def order_statistic(ordered: Array, share: float, up: bool = True) -> float:
    """The ⌈B·share⌉-th smallest of B sorted values, or the ⌊B·share⌋-th; at least the first."""
    place = round(len(ordered) * share, 9)
    return float(
        ordered[min(max(math.ceil(place) if up else math.floor(place), 1), len(ordered)) - 1]
    )


def standard_error(draws: Array) -> float | None:
    """The standard deviation of the defined draws."""
    defined = draws[np.isfinite(draws)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else None
