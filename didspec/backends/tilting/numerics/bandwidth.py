"""Candidate bandwidths, and their leave-one-out error in smoothing the doubly robust scores."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.tilting.numerics.local_tilting import Field, squared_distances
from didspec.spatial.geometry import arc
from didspec.stats.arrays import Array
from didspec.stats.spread import Spread

_CANDIDATES = 24
_NEIGHBOURS = 10
_MOST_EVALUATED = 5_000
_BLOCK_CELLS = 500_000


def candidate_bandwidths(points: Array, unit: str) -> Array:
    """A geometric grid, from half the typical distance to the tenth nearest place up to the data's whole extent."""
    places = np.unique(points, axis=0)
    probes = places[:: max(1, len(places) // 500)]
    near = np.median(KDTree(places).query(probes, k=[min(_NEIGHBOURS + 1, len(places))])[0]) / 2
    low, high = arc(np.array([near, np.linalg.norm(np.ptp(places, axis=0))]), unit)
    return np.unique([float(f"{value:.3g}") for value in np.geomspace(low, high, _CANDIDATES)])


def doubly_robust_scores(field: Field, tilted: Sequence[Array]) -> Array:
    """m₁(x) − m₀(x) + π¹ (y − m₁(x)) − π⁰ (y − m₀(x)), with m each arm's linear fit and π from the global tilt."""
    weights = field.weights or [np.ones(size) for size in field.sizes]
    fits = [
        np.linalg.lstsq(arm.terms * np.sqrt(w)[:, None], arm.outcome * np.sqrt(w))[0]
        for arm, w in zip(field.arms, weights, strict=True)
    ]
    return np.concatenate(
        [
            arm.terms @ (fits[1] - fits[0]) + sign * pi / w * (arm.outcome - arm.terms @ fit)
            for sign, arm, pi, w, fit in zip(
                (-1, 1), field.arms, tilted, weights, fits, strict=True
            )
        ]
    )


def leave_one_out(
    field: Field, bandwidths: Array, rng: np.random.Generator, spread: Spread
) -> Array:
    """Each bandwidth's mean squared error in predicting a row's score from the others', on at most 5,000 rows.

    With clusters the row's whole cluster is left out, or shared noise would pass for a local effect.
    """
    count = sum(field.sizes)
    rows = np.sort(rng.choice(count, min(count, _MOST_EVALUATED), replace=False))
    pieces = [(own, bandwidths) for own in np.array_split(rows, math.ceil(len(rows) / 200))]
    return np.asarray(
        sum(spread(_squared_errors, field, pieces, "Bandwidths")) / _weights(field)[rows].sum()
    )


def _weights(field: Field) -> Array:
    return np.ones(sum(field.sizes)) if field.weights is None else np.concatenate(field.weights)


def _squared_errors(field: Field, task: tuple[Array, Array]) -> Array:
    (piece, bandwidths), points, weights, scores = (
        task,
        np.vstack(field.points),
        _weights(field),
        field.scores,
    )
    assert scores is not None
    groups = np.arange(len(points)) if field.clusters is None else np.concatenate(field.clusters)
    terms, errors = np.column_stack([weights * scores, weights]), np.zeros(len(bandwidths))
    for rows in np.array_split(
        piece, min(len(piece), math.ceil(len(piece) * len(points) / _BLOCK_CELLS))
    ):
        squares = squared_distances(points[rows], points, field.unit)
        squares[groups[rows, None] == groups] = np.inf
        # Measured from the nearest other row, so that an isolated row's weights do not all underflow.
        squares -= squares.min(axis=1, keepdims=True)
        for index, bandwidth in enumerate(bandwidths):
            sums = np.exp(np.maximum(squares * (-0.25 / bandwidth**2), -100)) @ terms
            errors[index] += weights[rows] @ (scores[rows] - sums[:, 0] / sums[:, 1]) ** 2
    return errors
