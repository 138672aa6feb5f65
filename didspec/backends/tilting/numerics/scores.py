"""From rows' influences to clusters' scores, errors and degrees of freedom."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from didspec.stats.arrays import Array, divide

# Of 1 − h and of 1 − s. A row or cluster that is fitted exactly would otherwise divide by zero.
LEAST_LEFT = 0.01


def indicator(codes: Array, size: int, values: Array | None = None) -> Any:
    """The sparse (rows, size) matrix that has each row's value, or 1, in the column of its code."""
    entries = np.ones(len(codes)) if values is None else values
    row_starts = np.arange(len(codes) + 1)
    return csr_array((entries, codes, row_starts), (len(codes), size))


def by_cluster(by_arm: Sequence[Array], clusters: Sequence[Array], size: int) -> Array:
    """(arm, targets, clusters) sums of each arm's (targets, rows) values."""
    sums = [values @ indicator(codes, size) for values, codes in zip(by_arm, clusters, strict=True)]
    return np.stack(sums)


def variances(influence: Sequence[Array], clusters: Sequence[Array] | None) -> Array:
    """Each target's sum of squared influences, summed first by cluster if there are any."""
    if clusters is None:
        return np.asarray(sum(np.vecdot(in_arm, in_arm) for in_arm in influence))
    codes = np.concatenate(clusters)
    sums_of_squares = []
    for of_target in zip(*influence, strict=True):
        cluster_scores = np.bincount(codes, np.concatenate(of_target))
        sums_of_squares.append(np.square(cluster_scores).sum())
    return np.array(sums_of_squares)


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


def share_freedom(shares: Array, pooled: bool) -> Array:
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


def welch_freedom(
    first_error: Array | float,
    first_freedom: Array | float,
    second_error: Array | float,
    second_freedom: Array | float,
) -> Array:
    """(σ₁² + σ₂²)² / (σ₁⁴/ν₁ + σ₂⁴/ν₂), for the difference of two independent estimates.

    A normal estimate has infinite freedom, and so has the difference of two.
    """
    variance = first_error**2 + second_error**2
    noise_of_variance = first_error**4 / first_freedom + second_error**4 / second_freedom
    return divide(variance**2, noise_of_variance, np.inf)
