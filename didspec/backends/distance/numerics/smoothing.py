"""Local linear regression with the Epanechnikov kernel, for drawing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.stats.arrays import Array, divide

_BINS = 400


def local_linear(
    x: Array, y: Array, weights: Array | None, side: Array, grid: Array, bandwidths: Sequence[float]
) -> list[tuple[Array, Array]]:
    """For each bandwidth, (2, points) fits and robust errors where `side` is false and true; NaN where few are near.

    Rows are first pooled into narrow bins at their mean x, which moves a fit by less than a line's width.
    """
    centre = y.mean()
    x, y, points = x - grid[0], y - centre, grid - grid[0]
    codes = (x * ((_BINS - 1) / points[-1])).astype(np.intp)
    codes += _BINS * side
    wx, wy = (x, y) if weights is None else (weights * x, weights * y)
    mass, sx, sy = (
        np.bincount(codes, values, 2 * _BINS).reshape(2, 1, _BINS) for values in (weights, wx, wy)
    )
    rows = mass if weights is None else np.bincount(codes, None, 2 * _BINS).reshape(mass.shape)
    w2, w2y = mass, sy
    if weights is not None:
        w2, w2y = (
            np.bincount(codes, weights * values, 2 * _BINS).reshape(mass.shape)
            for values in (weights, wy)
        )
    w2yy = np.bincount(codes, wy * wy, 2 * _BINS).reshape(mass.shape)
    gaps = divide(sx, mass, 0.0) - points[:, None]
    fits = []
    for bandwidth in bandwidths:
        kernel = np.clip(1 - (gaps / bandwidth) ** 2, 0, None)
        mean_gap, mean_square, mean_y, mean_product = (
            divide((kernel * total).sum(axis=2), (kernel * mass).sum(axis=2))
            for total in (mass * gaps, mass * gaps**2, sy, sy * gaps)
        )
        spread = mean_square - mean_gap**2
        per_spread = divide(1.0, np.where(spread > (bandwidth / 20) ** 2, spread, 0), 0.0)
        slope = (mean_product - mean_gap * mean_y) * per_spread
        fit, offsets = mean_y - slope * mean_gap, gaps - mean_gap[..., None]
        line = mean_y[..., None] + slope[..., None] * offsets
        pulls = divide(
            kernel * (1 - (mean_gap * per_spread)[..., None] * offsets),
            (kernel * mass).sum(axis=2)[..., None],
        )
        variance = (pulls**2 * np.maximum(w2yy - 2 * line * w2y + line**2 * w2, 0)).sum(axis=2)
        enough = (kernel * rows).sum(axis=2) >= 5
        fits.append(
            (np.where(enough, fit + centre, np.nan), np.where(enough, np.sqrt(variance), np.nan))
        )
    return fits
