"""Quantile rings, and the plug-in choice of their number.

The choice is that of Cattaneo, Crump, Farrell and Feng, "On Binscatter".
"""

from __future__ import annotations

import math

import numpy as np

from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize

# Fewer distinct values leave a pilot fit too few in each bin to measure a slope and a variance.
_FEWEST_DISTINCT = 22
# The pilot's normal equations are solved as a dense matrix with this many rows.
_MOST_PILOT_BINS = 2_000
# A pass over the rows for each edge beats a binary search while the edges are few.
_MOST_EDGES_TO_COMPARE = 24
# In standard deviations. The density is floored here, or the tails would decide the count.
_DENSITY_FLOOR_AT = 1.96
# Stands for the width of a bin that holds one value, so that dividing by it is defined.
_NO_WIDTH = 1e-300
# Keeps the spline's equations solvable where a knot has no rows beside it.
_RIDGE = 1e-10


def quantile_edges(ordered: Array, count: int) -> Array:
    """The inner edges of `count` bins of sorted values, with ties merged.

    They follow the averaged inverted distribution function, with ranks computed in integers.
    """
    ranks, remainders = np.divmod(np.arange(1, count) * len(ordered), count)
    midpoints = (ordered[ranks - 1] + ordered[ranks]) / 2
    edges = np.where(remainders == 0, midpoints, ordered[ranks])
    # Keeping one edge for each gap between values leaves no bin empty.
    values_below = np.searchsorted(ordered, edges, side="right")
    gaps, first_in_gap = np.unique(values_below, return_index=True)
    distinct_edges = edges[first_in_gap]
    return np.asarray(distinct_edges[gaps < len(ordered)])


def ring_of(distance: Array, edges: Array) -> Array:
    """0 for [0, e1], 1 for (e1, e2], and so on."""
    if len(edges) > _MOST_EDGES_TO_COMPARE:
        return np.searchsorted(edges, distance, side="left")
    rings = np.zeros(len(distance), dtype=np.int8)
    for edge in edges:
        rings += distance > edge
    return rings.astype(np.intp)


def choose_bin_count(x: Array, y: Array, clusters: Factor | None = None) -> int | None:
    """L = ⌈(2B / V)^⅓⌉, which minimises the integrated squared error of a step function.

    The bias B and the variance V come from a pilot fit. None where the data leave no room for it.
    """
    ordered = np.sort(x)
    y = y - y.mean()
    distinct = 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
    if distinct < _FEWEST_DISTINCT or np.ptp(y) == 0:
        return None
    pilot_count = min(_pilot_count(x, y, distinct), _MOST_PILOT_BINS)
    if 2 * pilot_count > distinct:
        return None
    edges = quantile_edges(ordered, pilot_count)
    knots = np.concatenate([ordered[:1], edges, ordered[-1:]])
    bins = Factor.of(ring_of(x, edges), len(edges) + 1)
    sizes = bins.sums()
    bias = _bias_constant(x, y, bins, sizes, knots)
    variance = _variance_constant(x, y, bins, sizes, clusters, distinct)
    if variance > 0:
        return max(2, math.ceil((2 * bias / variance) ** (1 / 3)))
    return None


def _less_bin_means(values: Array, bins: Factor, sizes: Array) -> Array:
    means = bins.sums(values) / sizes
    return np.asarray(values - means.take(bins.codes))


def _bias_constant(x: Array, y: Array, bins: Factor, sizes: Array, knots: Array) -> float:
    """B = J² × the mean of (the bin's slope × (x − the bin's mean x))², on J bins.

    A slope times a distance has no unit, so x needs no rescaling.
    """
    spreads = bins.sums(_less_bin_means(x, bins, sizes) ** 2)
    slopes = _spline_slopes(x, y, bins, knots)
    return bins.size**2 * float(slopes**2 @ spreads) / len(x)


def _variance_constant(
    x: Array, y: Array, bins: Factor, sizes: Array, clusters: Factor | None, distinct: int
) -> float:
    """V = (the mean over rows of their bin mean's variance) / J × G / (G − 1) × (n − 1) / (n − J).

    Rows of one cluster, or else at one value of x, count as one of the G observations.
    """
    n = len(x)
    if clusters is None or not 1 < clusters.size < distinct:
        clusters = factorize(x) if distinct < n else None
    groups = distinct
    bin_codes = bins.codes
    residuals = _less_bin_means(y, bins, sizes)
    if clusters is not None:
        groups = clusters.size
        cells = combine([bins, clusters])
        bin_codes = cells.pick(bins.codes)
        residuals = cells.sums(residuals)
    variances_of_means = np.bincount(bin_codes, residuals**2, bins.size) / sizes**2
    uncorrected = float(variances_of_means @ sizes) / n / bins.size
    return uncorrected * groups / (groups - 1) * (n - 1) / (n - bins.size)


def _pilot_count(x: Array, y: Array, distinct: int) -> int:
    """The rule of thumb J = ⌈(2m × max(B₀ / V₀, 1))^⅓⌉, for m distinct values of x.

    V₀ is the residual variance of a quadratic fit, and B₀ the mean of (slope / density)² / 12
    under a normal density. The spread of x cancels.
    """
    n = len(x)
    z = (x - x.mean()) / x.std(ddof=1)
    squares = z * z
    constant, linear, quadratic = _quadratic_fit(z, squares, y)
    residuals = y - (constant + z * (linear + quadratic * z))
    variance = float(residuals @ residuals) / n
    slopes = linear + 2 * quadratic * z
    # 1 / density² is 2π exp(z²).
    tail_weights = np.exp(np.minimum(squares, _DENSITY_FLOOR_AT**2))
    bias = 2 * math.pi * float(slopes**2 @ tail_weights) / n / 12
    ratio = bias / variance if variance > 0 else float(distinct) ** 2
    return math.ceil(math.cbrt(2 * distinct * max(ratio, 1.0)))


def _quadratic_fit(z: Array, squares: Array, y: Array) -> Array:
    """The coefficients of y on (1, z, z²). Entry (i, j) of the normal equations is Σ z^(i + j)."""
    power_sums = np.array([len(z), z.sum(), squares.sum(), squares @ z, squares @ squares])
    powers = np.add.outer(range(3), range(3))
    moments = np.array([y.sum(), y @ z, y @ squares])
    return np.asarray(np.linalg.lstsq(power_sums[powers], moments)[0])


def _spline_slopes(x: Array, y: Array, bins: Factor, knots: Array) -> Array:
    """Each bin's slope in the continuous piecewise-linear fit.

    With r a row's position in its bin, from 0 to 1, the fit is (1 − r) × the height at the left
    knot + r × the height at the right one. So the heights' normal equations are tridiagonal.
    """
    widths = np.maximum(np.diff(knots), _NO_WIDTH)
    rise = (x - knots[bins.codes]) / widths[bins.codes]
    fall = 1 - rise
    diagonal = _at_knots(bins.sums(fall**2), bins.sums(rise**2))
    off_diagonal = bins.sums(rise * fall)
    gram = np.diag(diagonal + _RIDGE) + np.diag(off_diagonal, 1) + np.diag(off_diagonal, -1)
    moments = _at_knots(bins.sums(fall * y), bins.sums(rise * y))
    heights = np.linalg.solve(gram, moments)
    climbs = np.where(widths > _NO_WIDTH, np.diff(heights), 0)
    return np.asarray(climbs / widths)


def _at_knots(to_left_knot: Array, to_right_knot: Array) -> Array:
    """What each knot gets from the bins on its two sides."""
    return np.asarray(np.append(to_left_knot, 0) + np.append(0, to_right_knot))
