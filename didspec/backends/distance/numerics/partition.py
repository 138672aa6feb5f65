"""Quantile rings, and the plug-in choice of their number (Cattaneo, Crump, Farrell and Feng, "On Binscatter")."""

from __future__ import annotations

import math

import numpy as np

from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize

_FEWEST_DISTINCT = 22
_MOST_PILOT_BINS = 2_000


def quantile_edges(ordered: Array, count: int) -> Array:
    """Inner edges of `count` bins of sorted values: the averaged inverted distribution function, with ties merged."""
    whole, remainder = np.divmod(np.arange(1, count) * len(ordered), count)
    edges = np.where(remainder == 0, (ordered[whole - 1] + ordered[whole]) / 2, ordered[whole])
    # Keeping one edge for each gap between values leaves no bin empty.
    below, first = np.unique(np.searchsorted(ordered, edges, side="right"), return_index=True)
    return np.asarray(edges[first][below < len(ordered)])


def ring_of(distance: Array, edges: Array) -> Array:
    """0 for [0, e1], 1 for (e1, e2], and so on."""
    if len(edges) > 24:
        return np.searchsorted(edges, distance, side="left")
    rings = np.zeros(len(distance), dtype=np.int8)
    for edge in edges:
        rings += distance > edge
    return rings.astype(np.intp)


def choose_bin_count(x: Array, y: Array, clusters: Factor | None = None) -> int | None:
    """L = ⌈(2B / V)^⅓⌉, which minimises the integrated squared error of a step function.

    None where the data leave no room for the pilot fit.
    """
    ordered, y = np.sort(x), y - y.mean()
    distinct = 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
    if distinct < _FEWEST_DISTINCT or np.ptp(y) == 0:
        return None
    pilot = min(_pilot_count(x, y, distinct), _MOST_PILOT_BINS)
    if 2 * pilot > distinct:
        return None
    edges = quantile_edges(ordered, pilot)
    knots, count = np.concatenate([ordered[:1], edges, ordered[-1:]]), len(edges) + 1
    bins = Factor.of(ring_of(x, edges), count)
    sizes = bins.sums()

    # A slope times a distance has no unit, so x needs no rescaling.
    centred = x - (bins.sums(x) / sizes).take(bins.codes)
    bias = count**2 * float(_spline_slopes(x, y, bins, knots) ** 2 @ bins.sums(centred**2)) / len(x)

    # Rows of one cluster, or else at one value of x, count as one observation.
    groups, owners, residuals = distinct, bins.codes, y - (bins.sums(y) / sizes).take(bins.codes)
    if clusters is None or not 1 < clusters.size < distinct:
        clusters = factorize(x) if distinct < len(x) else None
    if clusters is not None:
        groups, cells = clusters.size, combine([bins, clusters])
        owners, residuals = cells.pick(bins.codes), cells.sums(residuals)
    of_means = np.bincount(owners, residuals**2, count) / sizes**2
    variance = (
        float(of_means @ sizes)
        / len(x)
        / count
        * groups
        / (groups - 1)
        * (len(x) - 1)
        / (len(x) - count)
    )
    return max(2, math.ceil((2 * bias / variance) ** (1 / 3))) if variance > 0 else None


def _pilot_count(x: Array, y: Array, distinct: int) -> int:
    """The rule of thumb, from a quadratic fit and a normal density."""
    z = (x - x.mean()) / x.std(ddof=1)
    squares = z * z
    sums = np.array([len(z), z.sum(), squares.sum(), squares @ z, squares @ squares])
    fit = np.linalg.lstsq(
        sums[np.add.outer(range(3), range(3))], np.array([y.sum(), y @ z, y @ squares])
    )[0]
    residuals, slopes = y - (fit[0] + z * (fit[1] + fit[2] * z)), fit[1] + 2 * fit[2] * z
    variance = float(residuals @ residuals) / len(z)
    # The mean of (slope / density)² / 12. The spread of x cancels.
    bias = 2 * math.pi * float(slopes**2 @ np.exp(np.minimum(squares, 1.96**2))) / len(z) / 12
    ratio = bias / variance if variance > 0 else float(distinct) ** 2
    return math.ceil(math.cbrt(2 * distinct * max(ratio, 1.0)))


def _spline_slopes(x: Array, y: Array, bins: Factor, knots: Array) -> Array:
    """Each bin's slope in the continuous piecewise-linear fit. Its normal equations are tridiagonal."""
    widths = np.maximum(np.diff(knots), 1e-300)
    rise = (x - knots[bins.codes]) / widths[bins.codes]
    fall = 1 - rise
    diagonal = np.append(bins.sums(fall**2), 0) + np.append(0, bins.sums(rise**2))
    beside = bins.sums(rise * fall)
    gram = np.diag(diagonal + 1e-10) + np.diag(beside, 1) + np.diag(beside, -1)
    heights = np.linalg.solve(
        gram, np.append(bins.sums(fall * y), 0) + np.append(0, bins.sums(rise * y))
    )
    return np.where(widths > 1e-300, np.diff(heights), 0) / widths
