"""Where targets lie close together, the tilts at a few of them predict the rest to about six digits.

The prediction is only where Newton's method starts. Every target is still balanced on its own rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from didspec.stats.arrays import Array

_UNEXPLAINED = 1e-13  # of the kernel's variance at any target, given the anchors
_MOST_ANCHORS = 0.4  # of the targets; with more, solving them first costs what it saves


@dataclass(frozen=True, eq=False, kw_only=True)
class Anchors:
    positions: Array  # among the targets
    prediction: Array  # (targets, anchors): weights on the anchors' values

    def predict(self, values: Array) -> Array:
        mean = values.mean(axis=0)
        return np.asarray(mean + self.prediction @ (values - mean))


def choose_anchors(targets: Array, bandwidth: float) -> Anchors | None:
    """By pivoted Cholesky of a Gaussian kernel among the targets. None if they lie too far apart."""
    scaled = (targets - targets.mean(axis=0)) / bandwidth
    squares = sum(np.subtract.outer(axis, axis) ** 2 for axis in scaled.T)
    factor, pivots, count, _ = lapack.dpstrf(np.exp(-0.5 * squares), tol=_UNEXPLAINED, lower=True)
    if count > _MOST_ANCHORS * len(targets):
        return None
    order, lower = pivots - 1, np.tril(factor[:, :count])
    prediction = np.empty(lower.shape)
    prediction[order] = solve_triangular(lower[:count], lower.T, lower=True, trans="T").T
    return Anchors(positions=order[:count], prediction=prediction)
