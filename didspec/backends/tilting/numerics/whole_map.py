"""Statements about all targets at once: a uniform band, and whether the effect varies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.backends.tilting.numerics.scores import indicator
from didspec.stats.arrays import Array, divide

_SKETCH_WIDTH = 400  # buckets, which keep a correlation to about 1 / √400
_DRAWS = 1_000  # a p-value near 0.05 then has a simulation error of 0.007
_BLOCK = 200  # targets, whose draws then fit in the cache
_AS_NORMAL = 1e12  # degrees of freedom that stand for infinite ones in SciPy's t
# Of a sketch's length. A shorter gap from the mean sketch may be rounding in single precision.
_LEAST_GAP = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class Sketch:
    """Sums independent scores into a few buckets with random signs.

    That keeps the targets' correlations on average.
    """

    buckets: Array
    signs: Array
    width: int

    @staticmethod
    def of(count: int, rng: np.random.Generator) -> Sketch:
        width = min(count, _SKETCH_WIDTH)
        buckets = rng.permutation(count) % width
        signs = rng.choice([-1.0, 1.0], count)
        return Sketch(buckets=buckets, signs=signs, width=width)

    def __call__(self, scores: Array, positions: Array | slice = slice(None)) -> Array:
        """(targets, buckets), from the scores of the rows or clusters at `positions`."""
        to_buckets = indicator(self.buckets[positions], self.width, self.signs[positions])
        return np.asarray(scores @ to_buckets, dtype=np.float32)


def with_lengths(sketches: Array, lengths: Array) -> Array:
    """The sketches, each stretched to its given length."""
    factors = divide(lengths, np.linalg.norm(sketches, axis=1), 0.0)
    stretched = np.empty(sketches.shape, np.float32)
    return np.multiply(sketches, factors[:, None], out=stretched)


def largest_draws(sketches: Array, rng: np.random.Generator) -> Array:
    """Draws of max |Z| over the targets. Z is standard normal, correlated as the sketches are."""
    normal = rng.standard_normal((sketches.shape[1], _DRAWS), dtype=np.float32)
    largest = np.zeros(_DRAWS)
    for start in range(0, len(sketches), _BLOCK):
        block = sketches[start : start + _BLOCK]
        draws = with_lengths(block, np.ones(len(block))) @ normal
        np.abs(draws, out=draws)
        largest = np.maximum(largest, draws.max(axis=0))
    return largest


def lower_tail(statistics: Array, freedom: Array) -> Array:
    """Of t, or of the normal where the freedom is infinite."""
    if np.isinf(freedom).all():
        return np.asarray(special.ndtr(statistics))
    return np.asarray(special.stdtr(np.minimum(freedom, _AS_NORMAL), statistics))


def critical_values(tail: float, freedom: Array) -> Array:
    """The values that t exceeds with probability `tail`."""
    return np.asarray(-special.stdtrit(np.minimum(freedom, _AS_NORMAL), tail))


def band_critical(sketches: Array, freedom: Array, level: float, rng: np.random.Generator) -> Array:
    """For each target, the critical value of a band that holds at all of them at once.

    It is the `level` quantile of max |Z|, carried over to the point of t that has the same tail.
    """
    uniform = float(np.quantile(largest_draws(sketches, rng), level))
    pointwise = float(special.ndtri((1 + level) / 2))
    tail = special.ndtr(-max(uniform, pointwise))
    return critical_values(tail, freedom)


def variation_p(
    estimates: Array, sketches: Array, freedom: Array, rng: np.random.Generator
) -> float | None:
    """The test that every target has the same effect. None if the targets move as one.

    The statistic is the largest standardised gap from their mean, on the normal scale, and
    p = (1 + the draws of max |Z| that reach it) / (1 + the draws).
    """
    centred = sketches - sketches.mean(axis=0)
    errors = np.linalg.norm(centred, axis=1).astype(float)
    apart = errors > _LEAST_GAP * np.linalg.norm(sketches, axis=1)
    if apart.sum() < 2:
        return None
    gaps = np.abs(estimates - estimates.mean())
    tails = lower_tail(-gaps[apart] / errors[apart], freedom[apart])
    statistic = -special.ndtri(tails.min())
    draws = largest_draws(centred[apart], rng)
    reaching = np.count_nonzero(draws >= statistic)
    return float((1 + reaching) / (1 + len(draws)))
