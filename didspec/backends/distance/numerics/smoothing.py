"""Local linear regression with the Epanechnikov kernel, for drawing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, divide

# Pooling the rows into this many bins moves a fit by less than a line's width.
_BINS = 400
# Rows that spread over less than a twentieth of the bandwidth give a wild slope, so get none.
_BANDWIDTHS_PER_SPREAD = 20
# Counted by their kernel weights. A line through fewer leaves too few residuals for a band.
_FEWEST_NEAR = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class _BinSums:
    """Sums over each bin's rows, shaped (side, 1, bin) to broadcast over the grid's points."""

    rows: Array
    w: Array
    wx: Array
    wy: Array
    w2: Array
    w2y: Array
    w2y2: Array


def local_linear(
    x: Array, y: Array, weights: Array | None, side: Array, grid: Array, bandwidths: Sequence[float]
) -> list[tuple[Array, Array]]:
    """For each bandwidth, the fits and their robust errors at the grid's points.

    Both are shaped (2, points), for the rows where `side` is false and true, and are NaN where
    few rows are near. Rows are first pooled into narrow bins at their mean x.
    """
    centre = y.mean()
    points = grid - grid[0]
    sums = _bin_sums(x - grid[0], y - centre, weights, side, points[-1])
    gaps = divide(sums.wx, sums.w, 0.0) - points[:, None]
    curves = []
    for bandwidth in bandwidths:
        fit, error = _fit_lines(sums, gaps, bandwidth)
        curves.append((fit + centre, error))
    return curves


def _bin_sums(x: Array, y: Array, weights: Array | None, side: Array, extent: float) -> _BinSums:
    """x runs from 0 to `extent`."""
    bins_per_unit = (_BINS - 1) / extent
    codes = (x * bins_per_unit).astype(np.intp)
    codes += _BINS * side

    def total(values: Array | None) -> Array:
        return np.bincount(codes, values, 2 * _BINS).reshape(2, 1, _BINS)

    rows = total(None)
    if weights is None:
        sum_y = total(y)
        return _BinSums(
            rows=rows, w=rows, wx=total(x), wy=sum_y, w2=rows, w2y=sum_y, w2y2=total(y * y)
        )
    wy = weights * y
    return _BinSums(
        rows=rows,
        w=total(weights),
        wx=total(weights * x),
        wy=total(wy),
        w2=total(weights * weights),
        w2y=total(weights * wy),
        w2y2=total(wy * wy),
    )


def _fit_lines(sums: _BinSums, gaps: Array, bandwidth: float) -> tuple[Array, Array]:
    """Each point's line at the point itself, and its error.

    With g a bin's gap from the point, K = max(0, 1 − (g / h)²), and means weighted by K w:

        slope = cov(g, y) / var(g)
        fit = ȳ − slope × ḡ
        pull = K (1 − ḡ (g − ḡ) / var(g)) / Σ K w
        variance = Σ pull² w² (y − line)²
    """
    kernel = np.clip(1 - (gaps / bandwidth) ** 2, 0, None)
    mass = (kernel * sums.w).sum(axis=2)

    def local_mean(bin_totals: Array) -> Array:
        return divide((kernel * bin_totals).sum(axis=2), mass)

    mean_gap = local_mean(sums.w * gaps)
    mean_y = local_mean(sums.wy)
    gap_variance = local_mean(sums.w * gaps**2) - mean_gap**2
    covariance = local_mean(sums.wy * gaps) - mean_gap * mean_y
    has_slope = gap_variance > (bandwidth / _BANDWIDTHS_PER_SPREAD) ** 2
    inverse_variance = divide(1.0, np.where(has_slope, gap_variance, 0), 0.0)
    slope = covariance * inverse_variance
    fit = mean_y - slope * mean_gap

    offsets = gaps - mean_gap[..., None]
    line = mean_y[..., None] + slope[..., None] * offsets
    tilt = (mean_gap * inverse_variance)[..., None] * offsets
    pulls = divide(kernel * (1 - tilt), mass[..., None])
    squared_residuals = sums.w2y2 - 2 * line * sums.w2y + line**2 * sums.w2
    variance = (pulls**2 * np.maximum(squared_residuals, 0)).sum(axis=2)

    enough = (kernel * sums.rows).sum(axis=2) >= _FEWEST_NEAR
    return np.where(enough, fit, np.nan), np.where(enough, np.sqrt(variance), np.nan)
