"""From rows' influences to clusters' scores and variances."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from didspec.stats.arrays import Array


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
