"""The noise of one or two treated clusters, borrowed from controls that are given their dates."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from didspec.stats.arrays import Array

_NODES = 200


class Lenders:
    def __init__(self, paths: Array) -> None:
        """`paths` is (cluster, period): mean residuals, NaN where a cluster is unseen or has a treated row."""
        self._paths = paths

    def scores(self, weights: Array, treated: Array) -> tuple[Array, int]:
        """Each control's contrast with these period weights, scaled so that the squares sum to their variance."""
        used = np.abs(weights) > 1e-10 * np.abs(weights).max()
        values = self._paths[:, used] @ weights[used]
        values[treated] = np.nan
        count = int(np.count_nonzero(~np.isnan(values)))
        if count < 2:
            return np.zeros(len(values)), count
        return np.nan_to_num(values - np.nanmean(values)) / np.sqrt(count - 1), count

    def excess(self, treated: Array) -> tuple[float, int]:
        """The mean square of the treated clusters' earlier changes over the controls' own, and how many there are."""
        changes = np.diff(self._paths, axis=1)
        others = np.delete(changes, treated, axis=0)
        counts = np.count_nonzero(~np.isnan(others), axis=0)
        own, others, counts = (
            changes[treated][:, counts > 1],
            others[:, counts > 1],
            counts[counts > 1],
        )
        seen = ~np.isnan(own)
        if seen.sum() < 2:
            return 0.0, 0
        expected = (seen * np.nanvar(others, axis=0, ddof=1) * (1 + 1 / counts)).sum()
        return (
            float(np.nansum((own - np.nanmean(others, axis=0)) ** 2) / expected)
            if expected
            else 0.0
        ), int(seen.sum())


def excess_of_gaps(own: Array, placebos: Array) -> tuple[float, int]:
    """The mean square of the changes in earlier gaps over that of the (placebo, period) ones, and how many there are.

    Gaps from a synthetic control are free of the trends that the weights remove, which raw changes are not.
    """
    changes, expected = np.diff(own), np.square(np.diff(placebos)).sum() / len(placebos)
    if len(changes) < 2 or not expected:
        return 0.0, 0
    return float(changes @ changes / expected), len(changes)


@cache
def widened_freedom(ratio: float, changes: int, freedom: int, level: float) -> float:
    """The freedom of a t that has the critical value of t(freedom) × √max(1, r k / χ²_k), over √max(1, r)."""
    if not changes:
        return freedom
    from scipy import optimize

    draws = special.chdtri(changes, (np.arange(_NODES) + 0.5) / _NODES)
    scales, tail = np.sqrt(np.maximum(1, ratio * changes / draws) / max(1, ratio)), (1 - level) / 2
    critical = optimize.brentq(lambda c: special.stdtr(freedom, -c / scales).mean() - tail, 0, 1e9)
    return float(np.clip(special.stdtridf(tail, -critical), 1, freedom))
