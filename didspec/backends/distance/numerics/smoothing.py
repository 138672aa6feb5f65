"""Local linear regression with the Epanechnikov kernel, for drawing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.stats.arrays import Array, divide

_BINS = 400


def local_linear(
    x: Array, y: Array, weights: Array | None, side: Array, grid: Array, bandwidths: Sequence[float]
) -> list[Array]:
    """For each bandwidth, the (2, points) fits on the rows where `side` is false and true; NaN where few are near.

    Rows are first pooled into narrow bins at their mean x, which moves a fit by less than a line's width.
    """
    x, points = x - grid[0], grid - grid[0]
    codes = (x * ((_BINS - 1) / points[-1])).astype(np.intp)
    codes += _BINS * side
    wx, wy = (x, y) if weights is None else (weights * x, weights * y)
    mass, sx, sy = (np.bincount(codes, values, 2 * _BINS).reshape(2, 1, _BINS) for values in (weights, wx, wy))
    rows = mass if weights is None else np.bincount(codes, None, 2 * _BINS).reshape(mass.shape)
    gaps = divide(sx, mass, 0.0) - points[:, None]
    fits = []
    for bandwidth in bandwidths:
        kernel = np.clip(1 - (gaps / bandwidth) ** 2, 0, None)
        mean_gap, mean_square, mean_y, mean_product = (
            divide((kernel * total).sum(axis=2), (kernel * mass).sum(axis=2))
            for total in (mass * gaps, mass * gaps**2, sy, sy * gaps)
        )
        spread = mean_square - mean_gap**2
        slope = divide(mean_product - mean_gap * mean_y, np.where(spread > (bandwidth / 20) ** 2, spread, 0), 0.0)
        fits.append(np.where((kernel * rows).sum(axis=2) >= 5, mean_y - slope * mean_gap, np.nan))
    return fits
