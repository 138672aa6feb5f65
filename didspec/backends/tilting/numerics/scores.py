"""From rows' influences to errors, degrees of freedom, and statements about all targets at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse import csr_array

from didspec.backends.tilting.numerics.tilting import LEAST_LEFT
from didspec.stats.arrays import Array, divide

_SKETCH_WIDTH = 400
_DRAWS = 1_000
_BLOCK = 200  # targets, whose draws then fit in the cache


def _indicator(codes: Array, size: int, values: Array | None = None) -> Any:
    return csr_array(
        (np.ones(len(codes)) if values is None else values, codes, np.arange(len(codes) + 1)),
        (len(codes), size),
    )


def by_cluster(parts: Sequence[Array], clusters: Sequence[Array], size: int) -> Array:
    """(arm, targets, clusters) sums of each arm's (targets, rows) values."""
    return np.stack(
        [part @ _indicator(codes, size) for part, codes in zip(parts, clusters, strict=True)]
    )


def cluster_shares(mass: Array, pooled: bool) -> Array:
    """Each cluster's share of each arm's weight; or, if `pooled`, of both arms' together, as one arm."""
    mass = mass.sum(axis=0, keepdims=True) if pooled else mass
    return np.asarray(mass * divide(1.0, mass.sum(axis=-1, keepdims=True), 0.0))


def share_freedom(shares: Array, pooled: bool) -> Array:
    """The effective number of clusters, 1 / Σs², in the arm that has fewer.

    None is taken off for the mean. Dividing by 1 − s already overstates the variance by about as much as that would.
    """
    effective = divide(1.0, np.vecdot(shares, shares), 1.0).min(axis=0)
    return np.asarray(np.maximum(effective - 1 if pooled else effective, 1))


def corrected(scores: Array, shares: Array) -> Array:
    """(targets, clusters): the sum of the arms' scores, each over 1 − s."""
    summed: Array = np.zeros_like(scores[0])
    for own, share in zip(scores, np.broadcast_to(shares, scores.shape), strict=True):
        left = 1 - share
        summed += np.divide(own, np.maximum(left, LEAST_LEFT, out=left), out=left)
    return summed


@dataclass(frozen=True, eq=False, kw_only=True)
class Sketch:
    """Sums independent scores into a few buckets with random signs, which keeps correlations on average."""

    buckets: Array
    signs: Array
    width: int

    @staticmethod
    def of(count: int, rng: np.random.Generator) -> Sketch:
        width = min(count, _SKETCH_WIDTH)
        return Sketch(
            buckets=rng.permutation(count) % width,
            signs=rng.choice([-1.0, 1.0], count),
            width=width,
        )

    def __call__(self, scores: Array, at: Array | slice = slice(None)) -> Array:
        return np.asarray(
            scores @ _indicator(self.buckets[at], self.width, self.signs[at]), dtype=np.float32
        )


def with_lengths(sketches: Array, lengths: Array) -> Array:
    factors = divide(lengths, np.linalg.norm(sketches, axis=1), 0.0)
    return np.multiply(sketches, factors[:, None], out=np.empty(sketches.shape, np.float32))


def largest_draws(sketches: Array, rng: np.random.Generator) -> Array:
    """Draws of max |Z| over the targets, with Z standard normal and correlated as the sketches are."""
    normal, largest = (
        rng.standard_normal((sketches.shape[1], _DRAWS), dtype=np.float32),
        np.zeros(_DRAWS),
    )
    for at in range(0, len(sketches), _BLOCK):
        block = sketches[at : at + _BLOCK]
        draws = with_lengths(block, np.ones(len(block))) @ normal
        largest = np.maximum(largest, np.abs(draws, out=draws).max(axis=0))
    return largest


def lower_tail(statistics: Array, freedom: Array) -> Array:
    """Of t, or of the normal where the freedom is infinite."""
    if np.isinf(freedom).all():
        return np.asarray(special.ndtr(statistics))
    return np.asarray(special.stdtr(np.minimum(freedom, 1e12), statistics))


def band_critical(sketches: Array, freedom: Array, level: float, rng: np.random.Generator) -> Array:
    """For each target, the critical value of a band that holds at all of them at once."""
    normal = max(
        float(np.quantile(largest_draws(sketches, rng), level)),
        float(special.ndtri((1 + level) / 2)),
    )
    return np.asarray(-special.stdtrit(np.minimum(freedom, 1e12), special.ndtr(-normal)))


def variation_p(
    estimates: Array, sketches: Array, freedom: Array, rng: np.random.Generator
) -> float | None:
    """The test that every target has the same effect, by the largest standardised gap from their mean."""
    centred = sketches - sketches.mean(axis=0)
    errors = np.linalg.norm(centred, axis=1).astype(float)
    apart = errors > 1e-4 * np.linalg.norm(sketches, axis=1)
    if apart.sum() < 2:
        return None
    tails = lower_tail(-np.abs(estimates - estimates.mean())[apart] / errors[apart], freedom[apart])
    draws = largest_draws(centred[apart], rng)
    return float((1 + np.count_nonzero(draws >= -special.ndtri(tails.min()))) / (1 + len(draws)))
