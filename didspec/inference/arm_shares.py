"""Few or unequal clusters in a difference of two weighted means, at many targets at once.

Each arm's part of a cluster's score is divided by 1 − s, with s the cluster's share of that arm.
That is what leaving the cluster out does to a weighted mean, so the variance is the jackknife's.
"""

from __future__ import annotations

import numpy as np

from didspec.stats.arrays import Array, divide

# Of 1 − h and of 1 − s. A row or cluster that is fitted exactly would otherwise divide by zero.
LEAST_LEFT = 0.01


def cluster_shares(mass: Array, pooled: bool) -> Array:
    """s_c = m_c / Σ m, each cluster's share of each arm's weight. `mass` is (arm, ..., clusters).

    If `pooled`, the share is of both arms' weight together, as one arm.
    """
    if pooled:
        mass = mass.sum(axis=0, keepdims=True)
    totals = mass.sum(axis=-1, keepdims=True)
    return np.asarray(mass * divide(1.0, totals, 0.0))


def effective_clusters(shares: Array) -> Array:
    """1 / Σ s², over the last axis. It is 1 where there is no weight."""
    return divide(1.0, np.vecdot(shares, shares), 1.0)


def arm_freedom(shares: Array, pooled: bool) -> Array:
    """max(1, G), with G the effective clusters of the arm that has fewer; G − 1 if `pooled`.

    By arm, none is taken off for the mean. Dividing by 1 − s already overstates the variance by
    about as much as that would.
    """
    freedom = effective_clusters(shares).min(axis=0)
    if pooled:
        freedom = freedom - 1
    return np.asarray(np.maximum(freedom, 1))


def share_corrected(scores: Array, shares: Array) -> Array:
    """(targets, clusters): u_c = Σ over the arms of u_ac / max(1 − s_ac, 0.01)."""
    summed: Array = np.zeros_like(scores[0])
    shares_by_arm = np.broadcast_to(shares, scores.shape)
    for arm_scores, arm_shares in zip(scores, shares_by_arm, strict=True):
        left = 1 - arm_shares
        np.maximum(left, LEAST_LEFT, out=left)
        summed += np.divide(arm_scores, left, out=left)
    return summed
