"""Estimates that are weighted sums of the outcome, v'y, and what their errors need to know."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from didspec.stats.arrays import Array
from didspec.stats.factors import Factor


class ClusterSums(Protocol):
    """K estimates, and what each cluster contributes to them."""

    @property
    def estimates(self) -> Array: ...

    def scores(self, clusters: Factor) -> Array:
        """(G, K): each cluster's summed influence."""

    def shares(self, clusters: Factor) -> Array:
        """(G, K): each cluster's share of an estimate's treated weight."""

    def spread(self, clusters: Factor, contrast: Array) -> tuple[Array, Array]:
        """Each cluster's Σ|v| and Σv²/w, for a weighted sum of the estimates."""


class LinearEstimates(ClusterSums, Protocol):
    """Estimates whose weight on each row is known."""

    @property
    def weights(self) -> Array:
        """The rows' own weights."""

    def row_weights(self, contrast: Array) -> Array:
        """The v of a weighted sum of the estimates."""


def spread_of(source: LinearEstimates, clusters: Factor, contrast: Array) -> tuple[Array, Array]:
    """Each cluster's Σ|v| and Σv²/w."""
    v = source.row_weights(contrast)
    return clusters.sums(np.abs(v)), clusters.sums(v * v / source.weights)


@dataclass(frozen=True, eq=False)
class Combined:
    """Weighted sums of the estimates of one or more sets.

    `mixing` has a row for each of their estimates, in order. An estimate that could not be made
    must have the weight zero.
    """

    parts: Sequence[LinearEstimates]
    mixing: Array

    @property
    def estimates(self) -> Array:
        estimates = np.concatenate([part.estimates for part in self.parts])
        return np.asarray(np.nan_to_num(estimates) @ self.mixing)

    @property
    def weights(self) -> Array:
        return self.parts[0].weights

    def scores(self, clusters: Factor) -> Array:
        scores = np.hstack([part.scores(clusters) for part in self.parts])
        return np.asarray(scores @ self.mixing)

    def shares(self, clusters: Factor) -> Array:
        sizes = np.abs(self.mixing)
        proportions = sizes / sizes.sum(axis=0)
        shares = np.hstack([part.shares(clusters) for part in self.parts])
        return np.asarray(shares @ proportions)

    def row_weights(self, contrast: Array) -> Array:
        ends = np.cumsum([len(part.estimates) for part in self.parts])
        part_contrasts = np.split(self.mixing @ contrast, ends[:-1])
        total: Array | int = 0
        for part, part_contrast in zip(self.parts, part_contrasts, strict=True):
            if part_contrast.any():
                total = total + part.row_weights(part_contrast)
        return np.asarray(total)

    def spread(self, clusters: Factor, contrast: Array) -> tuple[Array, Array]:
        return spread_of(self, clusters, contrast)
