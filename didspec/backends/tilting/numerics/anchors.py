"""Where targets lie close together, the tilts at a few predict the rest to about six digits.

The prediction is only where Newton's method starts. Every target is still balanced on its own rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from didspec.stats.arrays import Array

# Of the kernel's variance at any target, given the anchors. Its root is the six digits.
_UNEXPLAINED = 1e-13
# Of the targets. With more, solving them first costs what it saves.
_MOST_ANCHORS = 0.4


@dataclass(frozen=True, eq=False, kw_only=True)
class Anchors:
    positions: Array  # among the targets
    prediction: Array  # (targets, anchors): weights on the anchors' values

    def predict(self, values: Array) -> Array:
        mean = values.mean(axis=0)
        return np.asarray(mean + self.prediction @ (values - mean))


def choose_anchors(targets: Array, bandwidth: float) -> Anchors | None:
    """The pivots of a Gaussian kernel among the targets. None if they lie too far apart.

    With K = L L' by pivoted Cholesky, and L₁ the anchors' rows of L, the prediction is L L₁⁻¹.
    """
    scaled = (targets - targets.mean(axis=0)) / bandwidth
    squares = sum(np.subtract.outer(axis, axis) ** 2 for axis in scaled.T)
    factor, pivots, rank, _ = lapack.dpstrf(np.exp(-0.5 * squares), tol=_UNEXPLAINED, lower=True)
    if rank > _MOST_ANCHORS * len(targets):
        return None
    order = pivots - 1  # LAPACK counts from 1
    lower = np.tril(factor[:, :rank])
    prediction = np.empty(lower.shape)
    prediction[order] = solve_triangular(lower[:rank], lower.T, lower=True, trans="T").T
    return Anchors(positions=order[:rank], prediction=prediction)
