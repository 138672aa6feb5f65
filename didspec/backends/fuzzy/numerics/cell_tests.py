"""Tests on contrasts of cell means, clustered on the bootstrap's units. They need no draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.fuzzy.numerics.comparison import DID_SIGNS, Comparison, Rows
from didspec.inference.distributions import hotelling_p
from didspec.stats.arrays import Array, solve_skipping
from didspec.stats.factors import factorize

# A test of more shares than this, or of more than one to three clusters, has a covariance that
# is too poorly estimated.
_MOST_BINS = 10
_CLUSTERS_PER_BIN = 3
# Below these, a share's change, its variance, and the part of that variance which the other
# shares leave unexplained, are rounding error.
_NO_CHANGE = 1e-10
_NO_VARIANCE = 1e-24
_COLLINEAR = 1e-10


def contrast(
    data: Rows, values: Array, terms: Sequence[tuple[float, Array]]
) -> tuple[Array, Array]:
    """Σ c × (the mean of each column of `values` over some rows), and its covariance.

    The covariance is Σ s s' over the units, with s the sum of c (w / Σw) (v − v̄) on a unit's rows.
    """
    estimate = np.zeros(values.shape[1])
    influences = []
    for coefficient, rows in terms:
        weights = data.sample_weight(rows)
        mean = np.average(values[rows], axis=0, weights=weights)
        estimate += coefficient * mean
        shares = coefficient * weights / weights.sum()
        influences.append((values[rows] - mean) * shares[:, None])
    all_rows = np.concatenate([rows for _, rows in terms])
    units = factorize(data.resampling.unit_of_row[all_rows])
    scores = units.sums(np.vstack(influences))
    return estimate, scores.T @ scores


def pooled_first_stage(data: Rows, comparisons: Sequence[Comparison]) -> tuple[float, float]:
    """The mean of s × DID(D) over the comparisons, by the size of cell 11; and its variance."""
    later_cells = [comparison.cells.treated_after for comparison in comparisons]
    sizes = np.array([data.sample_weight(rows).sum() for rows in later_cells])
    terms = []
    for comparison, share in zip(comparisons, sizes / sizes.sum(), strict=True):
        for sign, rows in zip(DID_SIGNS, comparison.cells, strict=True):
            terms.append((sign * comparison.sign * share, rows))
    estimate, covariance = contrast(data, data.treatment[:, None], terms)
    return estimate[0], covariance[0, 0]


def stability_p_value(data: Rows, comparison: Comparison) -> float:
    """The p-value that the treatment's values keep their shares in the control."""
    before, after = comparison.cells.control
    control = np.concatenate([before, after])
    clusters = len(np.unique(data.resampling.unit_of_row[control]))
    edges = _bin_edges(data.treatment[control], clusters)
    in_bin = np.searchsorted(edges, data.treatment)[:, None] == np.arange(len(edges))
    changes, covariance = contrast(data, in_bin, [(-1, before), (1, after)])
    return _p_value_of_zero(changes, covariance, clusters)


def bonferroni(p_values: Sequence[float]) -> float:
    """min(1, m × the least of m p-values), and 1 where there is none."""
    if not p_values:
        return 1.0
    return min(1.0, len(p_values) * min(p_values))


def _bin_edges(treatment: Array, clusters: int) -> Array:
    """The last value of each bin but the top one. Many values are pooled at their quantiles."""
    affordable = min(_MOST_BINS, clusters // _CLUSTERS_PER_BIN)
    bins = max(2, affordable)
    values = np.unique(treatment)
    if len(values) > bins:
        shares = np.arange(1, bins + 1) / bins
        values = np.unique(np.quantile(treatment, shares, method="inverted_cdf"))
    if len(values) > 1:
        return values[:-1]
    # One value holds nearly all rows, so the rest are the other bin.
    return np.asarray(np.nextafter(values, -np.inf))


def _p_value_of_zero(changes: Array, covariance: Array, clusters: int) -> float:
    """Wald's test that no share changed. One that cannot vary counts only if it did change."""
    variances = np.diag(covariance)
    if np.any((variances <= _NO_VARIANCE) & (np.abs(changes) > _NO_CHANGE)):
        return 0.0
    floor = _COLLINEAR * variances + _NO_VARIANCE
    solution, kept = solve_skipping(covariance, changes[:, None], floor)
    wald = float(changes @ solution[:, 0])
    restrictions = int(kept.sum())
    if not 0 < restrictions < clusters:
        return 1.0
    # The covariance is a plain sum of squares, which lacks the factor G / (G − 1).
    return hotelling_p(wald * (clusters - 1) / clusters, restrictions, clusters - 1)
