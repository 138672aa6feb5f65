"""Candidate bandwidths, and their leave-one-out error in smoothing the doubly robust scores."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.tilting.numerics.arm import Arm
from didspec.backends.tilting.numerics.field import Field, kernel_factor, squared_distances
from didspec.spatial.geometry import arc
from didspec.stats.arrays import Array
from didspec.stats.spread import Spread

_CANDIDATES = 24  # each costs a pass over all pairs of rows that are judged
_NEIGHBOURS = 10  # a kernel narrower than these leaves an arm too few rows to balance
_PROBES = 500  # places; enough for the median distance to their neighbours
_MOST_EVALUATED = 5_000  # rows, so that the search grows with the rows and not with their square
_ROWS_IN_PIECE = 200  # fixed, so that the sums do not depend on the number of workers
_BLOCK_CELLS = 500_000  # distances held at once, 4 MB
_LEAST_EXPONENT = -100  # the weight is negligible there, and exp is slow where it underflows


def candidate_bandwidths(points: Array, unit: str) -> Array:
    """A geometric grid, rounded to three digits.

    It runs from half the typical distance to the tenth nearest place up to the data's whole extent.
    """
    places = np.unique(points, axis=0)
    stride = max(1, len(places) // _PROBES)
    rank = min(_NEIGHBOURS + 1, len(places))  # the nearest place is the probe itself
    distances, _ = KDTree(places).query(places[::stride], k=[rank])
    shortest = np.median(distances) / 2
    extent = np.linalg.norm(np.ptp(places, axis=0))
    low, high = arc(np.array([shortest, extent]), unit)
    grid = np.geomspace(low, high, _CANDIDATES)
    return np.unique([float(f"{bandwidth:.3g}") for bandwidth in grid])


def doubly_robust_scores(field: Field, tilted_weights: Sequence[Array]) -> Array:
    """m₁(x) − m₀(x) + π¹ (y − m₁(x)) − π⁰ (y − m₀(x)), control rows first.

    m is each arm's linear fit, and π is the global tilt's weight over the row's own.
    """
    weights = field.row_weights
    fits = [_linear_fit(arm, weights[side]) for side, arm in enumerate(field.arms)]
    scores = []
    for side, arm in enumerate(field.arms):
        sign = 1 if side else -1
        fitted_effect = arm.terms @ (fits[1] - fits[0])
        residuals = arm.outcome - arm.terms @ fits[side]
        pi = tilted_weights[side] / weights[side]
        scores.append(fitted_effect + sign * pi * residuals)
    return np.concatenate(scores)


def _linear_fit(arm: Arm, weights: Array) -> Array:
    """The weighted least squares coefficients of y on [1, t]."""
    roots = np.sqrt(weights)
    coefficients, *_ = np.linalg.lstsq(arm.terms * roots[:, None], arm.outcome * roots)
    return np.asarray(coefficients)


def leave_one_out(
    field: Field, bandwidths: Array, rng: np.random.Generator, spread: Spread
) -> Array:
    """Each bandwidth's mean squared error in predicting a row's score from the others'.

    With clusters the row's whole cluster is left out, or shared noise would pass for a local
    effect. At most 5,000 rows are predicted.
    """
    count = sum(field.sizes)
    sampled = rng.choice(count, min(count, _MOST_EVALUATED), replace=False)
    rows = np.sort(sampled)
    piece_count = math.ceil(len(rows) / _ROWS_IN_PIECE)
    pieces = [(piece_rows, bandwidths) for piece_rows in np.array_split(rows, piece_count)]
    errors = sum(spread(_squared_errors, field, pieces, "Bandwidths"))
    weights = np.concatenate(field.row_weights)
    return np.asarray(errors / weights[rows].sum())


def _squared_errors(field: Field, piece: tuple[Array, Array]) -> Array:
    """For each bandwidth, Σ_i v_i (s_i − Σ_j w_ij v_j s_j / Σ_j w_ij v_j)².

    s are the scores, v the rows' weights and w the kernel. j runs over the rows outside i's group.
    """
    piece_rows, bandwidths = piece
    points = np.vstack(field.points)
    weights = np.concatenate(field.row_weights)
    scores = field.scores
    assert scores is not None
    groups = np.arange(len(points)) if field.clusters is None else np.concatenate(field.clusters)
    summands = np.column_stack([weights * scores, weights])
    errors = np.zeros(len(bandwidths))
    block_count = math.ceil(len(piece_rows) * len(points) / _BLOCK_CELLS)
    for rows in np.array_split(piece_rows, min(len(piece_rows), block_count)):
        squares = squared_distances(points[rows], points, field.unit)
        squares[groups[rows, None] == groups] = np.inf
        # From the nearest other row, so that an isolated row's weights do not all underflow.
        squares -= squares.min(axis=1, keepdims=True)
        kernel = np.empty_like(squares)
        for index, bandwidth in enumerate(bandwidths):
            np.multiply(squares, kernel_factor(bandwidth), out=kernel)
            np.maximum(kernel, _LEAST_EXPONENT, out=kernel)
            np.exp(kernel, out=kernel)
            sums = kernel @ summands
            predicted = sums[:, 0] / sums[:, 1]
            errors[index] += weights[rows] @ (scores[rows] - predicted) ** 2
    return errors
