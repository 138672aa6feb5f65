"""Tests on contrasts of cell means, clustered on the bootstrap's units. They need no draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from didspec.backends.fuzzy.numerics.comparison import Rows
from didspec.stats.arrays import Array, solve_skipping
from didspec.stats.factors import factorize


def contrast(
    data: Rows, values: Array, terms: Sequence[tuple[float, Array]]
) -> tuple[Array, Array]:
    """Σ c × (the mean of each column of `values` over some rows), and its covariance."""
    estimate, influences = np.zeros(values.shape[1]), []
    for coefficient, rows in terms:
        weights = np.ones(len(rows)) if data.weights is None else data.weights[rows]
        mean = np.average(values[rows], axis=0, weights=weights)
        estimate += coefficient * mean
        influences.append((values[rows] - mean) * (coefficient * weights / weights.sum())[:, None])
    units = factorize(data.resampling.unit_of_row[np.concatenate([rows for _, rows in terms])])
    sums = units.sums(np.vstack(influences))
    return estimate, sums.T @ sums


def p_value_of_zero(estimate: Array, covariance: Array, clusters: int) -> float:
    """Wald's test on shares, in Hotelling's form. A share that cannot vary counts only if it is not zero."""
    solution, kept = solve_skipping(
        covariance, estimate[:, None], 1e-10 * np.diag(covariance) + 1e-24
    )
    if np.any((np.diag(covariance) <= 1e-24) & (np.abs(estimate) > 1e-10)):
        return 0.0
    count = int(kept.sum())
    if not 0 < count < clusters:
        return 1.0
    return float(
        special.fdtrc(
            count,
            clusters - count,
            estimate @ solution[:, 0] * (clusters - count) / clusters / count,
        )
    )
