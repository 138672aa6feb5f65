"""Tilting at many locations, with kernel weights w = exp(−¼ (d / bw)²), in blocks of neighbouring targets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.tilting.numerics import tilting
from didspec.backends.tilting.numerics.moments import moment_basis
from didspec.spatial.geometry import arc, chord
from didspec.stats.arrays import Array, keep_temporaries
from didspec.stats.spread import Spread, in_turn

_NEGLIGIBLE = 12.0  # bandwidths; the weight there is 2e-16
OUT_OF_REACH = 9.0  # bandwidths; an arm with no nearer row has too little weight left to compute with
_BLOCK_CELLS = 900_000
_BLOCKS_IN_PIECE = 6
_CALM = 0.1  # solutions that spread less than this over a block are a good start for the next


@dataclass(frozen=True, eq=False, kw_only=True)
class Field:
    """The rows, with an entry for each arm. Points are embedded, as `geometry.embed` gives them."""

    arms: Sequence[tilting.Arm]
    points: Sequence[Array]
    weights: Sequence[Array] | None
    clusters: Sequence[Array] | None
    starts: Sequence[Array]
    unit: str
    raw: Array | None = None  # the printed form's covariates, control rows first
    powered: Array | None = None
    moments: int = 2

    @property
    def sizes(self) -> list[int]:
        return [len(points) for points in self.points]


@dataclass(frozen=True, eq=False, kw_only=True)
class Local:
    """For each target; NaN where it is unsolved."""

    estimate: Array
    error: Array
    effective_sizes: Array  # (targets, arm)
    nearest: Array  # (targets, arm): distance to the arm's nearest row, in bandwidths
    gaps: Array  # (targets, before and after, moment): treated less control mean
    average_error: float

    @property
    def solved(self) -> Array:
        return np.asarray(~np.isnan(self.estimate))


def squared_distances(targets: Array, points: Array, unit: str) -> Array:
    """(targets, points), as one matrix product. Centring on the targets keeps the digits of short distances."""
    centre = targets.mean(axis=0)
    near, far = targets - centre, points - centre
    left = np.column_stack([-2 * near, np.einsum("ij,ij->i", near, near), np.ones(len(near))])
    squares = left @ np.vstack([far.T, np.ones(len(far)), np.einsum("ij,ij->i", far, far)])
    return np.asarray(squares) if unit == "planar" else arc(np.sqrt(np.abs(squares)), unit) ** 2


def compact_blocks(targets: Array, rows: int) -> list[Array]:
    """Positions of the targets, in blocks of neighbours. The blocks depend on the data alone."""
    size = min(128, max(8, _BLOCK_CELLS // rows))
    return np.array_split(KDTree(targets, leafsize=1 + size // 4).indices, math.ceil(len(targets) / size))


def local_effects(field: Field, targets: Array, bandwidth: float, spread: Spread = in_turn) -> Local:
    bandwidth = min(max(bandwidth, 1e-100), 1e100)  # so that its square is a number
    blocks = compact_blocks(targets, sum(field.sizes))
    pieces = [
        ([targets[block] for block in blocks[at : at + _BLOCKS_IN_PIECE]], bandwidth)
        for at in range(0, len(blocks), _BLOCKS_IN_PIECE)
    ]
    parts, total = [], np.zeros(sum(field.sizes))
    for of_blocks, influence in spread(_solve_piece, field, pieces, "Targets"):
        parts += of_blocks
        total += influence
    back = np.argsort(np.concatenate(blocks))
    estimate, error, sizes, nearest, gaps = (np.concatenate(arrays)[back] for arrays in zip(*parts, strict=True))
    average = total / max(1, int(np.count_nonzero(~np.isnan(estimate))))
    variance = tilting.variances(np.split(average[None], field.sizes[:1], axis=1), field.clusters)[0]
    return Local(
        estimate=estimate,
        error=error,
        effective_sizes=sizes,
        nearest=nearest,
        gaps=gaps,
        average_error=math.sqrt(variance),
    )


def _solve_piece(field: Field, piece: tuple[Sequence[Array], float]) -> tuple[list[tuple[Array, ...]], Array]:
    keep_temporaries()
    total, of_blocks, starts = np.zeros(sum(field.sizes)), [], field.starts
    for targets in piece[0]:
        results, starts = _solve_block(field, targets, piece[1], starts, np.split(total, field.sizes[:1]))
        of_blocks.append(results)
    return of_blocks, total


def _solve_block(
    field: Field, targets: Array, bandwidth: float, starts: Sequence[Array], totals: Sequence[Array]
) -> tuple[tuple[Array, ...], Sequence[Array]]:
    """The block's results, and where its neighbour should start. Its influences are added to `totals`."""
    near = [_rows_in_reach(field, points, targets, bandwidth) for points in field.points]
    arms = [arm if isinstance(rows, slice) else arm.take(rows) for arm, rows in zip(field.arms, near, strict=True)]
    kernels, closest = [], []
    for points, rows in zip(field.points, near, strict=True):
        squares = squared_distances(targets, points[rows], field.unit)
        least = squares.min(axis=1)
        closest.append(np.sqrt(np.abs(least)) / bandwidth)
        if least.min() < -1e-12 * bandwidth**2:  # rounding has left a distance below zero by enough to matter
            np.maximum(squares, 0, out=squares)
        squares *= -0.25 / bandwidth**2
        if field.raw is None and squares.min() < -0.25 * _NEGLIGIBLE**2:
            squares[squares < -0.25 * _NEGLIGIBLE**2] = -np.inf
        kernels.append(np.exp(squares, out=squares))
    nearest = np.column_stack(closest)
    for kernel in kernels:
        kernel[nearest.max(axis=1) > OUT_OF_REACH] = 0
    a = (
        kernels
        if field.weights is None
        else [k * w[rows] for k, w, rows in zip(kernels, field.weights, near, strict=True)]
    )
    tilted = tilting.effects(arms, a, a, starts) if field.raw is None else _printed_effects(field, kernels, a)
    for total, rows, influence in zip(totals, near, tilted.influence, strict=True):
        total[rows] += np.ones(len(targets)) @ influence
    clusters = (
        None if field.clusters is None else [codes[rows] for codes, rows in zip(field.clusters, near, strict=True)]
    )
    error = np.where(tilted.solved, np.sqrt(tilting.variances(tilted.influence, clusters)), np.nan)
    slopes = [tilt.delta[:, 1:] for tilt in tilted.tilts]
    calm = slopes and tilted.solved.all() and all(part.std(axis=0).max(initial=0) < _CALM for part in slopes)
    following = [part.mean(axis=0) for part in slopes] if calm else field.starts
    return (tilted.estimate, error, tilted.effective_sizes, nearest, tilted.gaps), following


def _rows_in_reach(field: Field, points: Array, targets: Array, bandwidth: float) -> Array | slice:
    if field.raw is not None:
        return slice(None)
    centre = targets.mean(axis=0)
    offsets, radius = points - centre, np.linalg.norm(targets - centre, axis=1).max()
    squares = np.einsum("ij,ij->i", offsets, offsets)
    # The nearest row is always kept, so that its distance can be reported.
    rows = np.flatnonzero(squares <= max((radius + chord(_NEGLIGIBLE * bandwidth, field.unit)) ** 2, squares.min()))
    return rows if len(rows) < 0.8 * len(points) else slice(None)


def _printed_effects(field: Field, kernels: Sequence[Array], a: Sequence[Array]) -> tilting.Effects:
    """The paper's equations: t = 1, w x, (w x)², ... and b = 1. Each target has its own basis."""
    assert field.raw is not None and field.powered is not None
    b = [np.ones((1, size)) for size in field.sizes] if field.weights is None else [w[None] for w in field.weights]
    each = []
    for index, kernel in enumerate(np.hstack(kernels)):
        basis = np.split(
            moment_basis(kernel[:, None] * field.raw, field.powered, field.moments).values, field.sizes[:1]
        )
        arms = [
            tilting.Arm.of(values, arm.outcome, batched=False) for values, arm in zip(basis, field.arms, strict=True)
        ]
        each.append(tilting.effects(arms, [weights[index : index + 1] for weights in a], b))
    influence, weights = (
        [np.vstack([getattr(one, name)[side] for one in each]) for side in (0, 1)] for name in ("influence", "weights")
    )
    return tilting.Effects(
        estimate=np.concatenate([one.estimate for one in each]),
        solved=np.concatenate([one.solved for one in each]),
        influence=influence,
        weights=weights,
        before=[arm.sums(own) for arm, own in zip(field.arms, a, strict=True)],
        after=[arm.sums(pi) for arm, pi in zip(field.arms, weights, strict=True)],
        tilts=(),
    )
