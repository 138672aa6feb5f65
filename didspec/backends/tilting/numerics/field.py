"""The rows on the map, and their kernel weights w = exp(−¼ (d / bw)²) around targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.tilting.numerics.arm import Arm
from didspec.backends.tilting.numerics.whole_map import Sketch
from didspec.spatial.geometry import chord, squared_arcs
from didspec.stats.arrays import Array

NEGLIGIBLE = 12.0  # bandwidths; the weight there is 2e-16
# In bandwidths. An arm with no nearer row has too little weight left to compute with.
OUT_OF_REACH = 9.0
_WORTH_COPYING = 0.8  # of an arm's rows; with more in reach, copying them out saves too little


@dataclass(frozen=True, eq=False, kw_only=True)
class Field:
    """The rows, with an entry for each arm. Points are embedded, as `geometry.embed` gives them."""

    arms: Sequence[Arm]
    points: Sequence[Array]
    weights: Sequence[Array] | None
    clusters: Sequence[Array] | None
    starts: Sequence[Array]
    unit: str
    raw: Array | None = None  # the printed form's covariates, control rows first
    powered: Array | None = None
    moments: int = 2
    correct: bool  # for leverage, and for the clusters' shares
    pooled: bool  # shares are of the kernel over both arms, not of each arm's tilted weight
    sketch: Sketch  # of the clusters; without any, of the rows, control rows first
    scores: Array | None = None  # doubly robust, for choosing a bandwidth
    fallback: Field | None = None  # with fewer moments, for targets that cannot balance these

    @cached_property
    def trees(self) -> list[KDTree]:
        return [KDTree(points, balanced_tree=False) for points in self.points]

    @property
    def sizes(self) -> list[int]:
        return [len(points) for points in self.points]

    @property
    def printed(self) -> bool:
        return self.raw is not None

    @property
    def row_weights(self) -> Sequence[Array]:
        """The weights, or ones."""
        if self.weights is None:
            return [np.ones(size) for size in self.sizes]
        return self.weights

    def by_arm(self, values: Array) -> list[Array]:
        """Splits values that have the control rows first."""
        return np.split(values, self.sizes[:1])

    def rows_in_reach(self, targets: Array, bandwidth: float) -> list[Array | slice]:
        """Each arm's rows that have any weight at any of the targets, or all of them."""
        if self.printed:  # its b is 1 however far a row is
            return [slice(None), slice(None)]
        centre = targets.mean(axis=0)
        radius = np.linalg.norm(targets - centre, axis=1).max()
        reach = radius + chord(NEGLIGIBLE * bandwidth, self.unit)
        return [_rows_within(points, centre, reach) for points in self.points]


def _rows_within(points: Array, centre: Array, reach: float) -> Array | slice:
    squares = _squared_lengths(points - centre)
    # The nearest row is always kept, so that its distance can be reported.
    rows = np.flatnonzero(squares <= max(reach**2, squares.min()))
    return rows if len(rows) < _WORTH_COPYING * len(points) else slice(None)


def kernel_factor(bandwidth: float) -> float:
    """The k in w = exp(k d²)."""
    return -0.25 / bandwidth**2


def squared_distances(targets: Array, points: Array, unit: str) -> Array:
    """(targets, points): |q − p|² = −2 q'p + |q|² + |p|², as one matrix product.

    Centring on the targets keeps the digits of short distances.
    """
    centre = targets.mean(axis=0)
    q = targets - centre
    p = points - centre
    of_targets = np.column_stack([-2 * q, _squared_lengths(q), np.ones(len(q))])
    of_points = np.vstack([p.T, np.ones(len(p)), _squared_lengths(p)])
    squares = of_targets @ of_points
    return np.asarray(squares) if unit == "planar" else squared_arcs(squares, unit)


def _squared_lengths(vectors: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", vectors, vectors))
