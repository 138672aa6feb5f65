"""Tilting at many locations, with kernel weights w = exp(−¼ (d / bw)²), in blocks of neighbouring targets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.tilting.numerics import scores, strips, tilting
from didspec.backends.tilting.numerics.anchors import choose_anchors
from didspec.backends.tilting.numerics.moments import moment_basis
from didspec.spatial.geometry import arc, chord, squared_arcs
from didspec.stats.arrays import Array, keep_temporaries
from didspec.stats.spread import Spread, in_turn

_NEGLIGIBLE = 12.0  # bandwidths; the weight there is 2e-16
OUT_OF_REACH = (
    9.0  # bandwidths; an arm with no nearer row has too little weight left to compute with
)
_BLOCK_CELLS = 900_000
_BLOCKS_IN_PIECE = 6
_TARGETS_IN_PIECE = 256  # at least
_MANY_ROWS = 60_000  # within reach of a piece; from here on they go in strips
_MANY_TARGETS = 100  # in a piece; these go in strips too, if a few of them predict the rest
_CLOSE = 3.0  # bandwidths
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
    correct: bool  # for leverage, and for the clusters' shares
    pooled: bool  # shares are of the kernel over both arms, not of each arm's tilted weight
    sketch: scores.Sketch  # of the clusters; without any, of the rows, control rows first
    scores: Array | None = None  # doubly robust, for choosing a bandwidth
    fallback: Field | None = (
        None  # with fewer moments, for the targets at which these cannot be balanced
    )

    @cached_property
    def trees(self) -> list[KDTree]:
        return [KDTree(points, balanced_tree=False) for points in self.points]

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
    freedom: Array  # infinite without clusters
    sketches: Array  # (targets, bucket), in single precision
    deltas: Array  # (targets, arm, constant and moments)
    fell_back: Array
    average_error: float
    average_freedom: float
    average_scores: Array  # of each cluster or row, up to a factor

    @property
    def solved(self) -> Array:
        return np.asarray(~np.isnan(self.estimate))


def squared_distances(targets: Array, points: Array, unit: str) -> Array:
    """(targets, points), as one matrix product. Centring on the targets keeps the digits of short distances."""
    centre = targets.mean(axis=0)
    near, far = targets - centre, points - centre
    left = np.column_stack([-2 * near, np.einsum("ij,ij->i", near, near), np.ones(len(near))])
    squares = left @ np.vstack([far.T, np.ones(len(far)), np.einsum("ij,ij->i", far, far)])
    return np.asarray(squares) if unit == "planar" else squared_arcs(squares, unit)


def compact_blocks(targets: Array, rows: int) -> list[Array]:
    """Positions of the targets, in blocks of neighbours. The blocks depend on the data alone."""
    size = min(128, max(8, _BLOCK_CELLS // rows))
    return np.array_split(
        KDTree(targets, leafsize=1 + size // 4).indices, math.ceil(len(targets) / size)
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Totals:
    """Over the solved targets: each cluster's or row's summed score, and each cluster's summed shares."""

    influence: Array
    shares: Array

    @staticmethod
    def zero(field: Field) -> _Totals:
        count = len(field.sketch.buckets)
        shares = np.zeros(
            (1 if field.pooled else 2, count if field.clusters and field.correct else 0)
        )
        return _Totals(influence=np.zeros(count), shares=shares)


def local_effects(
    field: Field, targets: Array, bandwidth: float, spread: Spread = in_turn
) -> Local:
    bandwidth = min(max(bandwidth, 1e-100), 1e100)  # so that its square is a number
    totals, fell_back = _Totals.zero(field), np.zeros(len(targets), dtype=bool)
    found = _solve_all(field, targets, bandwidth, spread, totals)
    again = np.flatnonzero(
        np.isnan(found["estimate"]) & (found["nearest"].max(axis=1) <= OUT_OF_REACH)
    )
    if field.fallback and len(again):
        for name, values in _solve_all(
            field.fallback, targets[again], bandwidth, spread, totals
        ).items():
            lacking = [
                (0, 0),
                *(
                    (0, wide - own)
                    for wide, own in zip(found[name].shape[1:], values.shape[1:], strict=True)
                ),
            ]
            found[name][again] = np.pad(values, lacking, constant_values=np.nan)
        fell_back[again] = ~np.isnan(found["estimate"][again])
    error = float(np.linalg.norm(totals.influence)) / max(
        1, int(np.count_nonzero(~np.isnan(found["estimate"])))
    )
    freedom = np.inf
    if totals.shares.any():
        freedom = float(
            scores.share_freedom(scores.cluster_shares(totals.shares, field.pooled), field.pooled)
        )
    return Local(
        **found,
        fell_back=fell_back,
        average_error=error,
        average_freedom=freedom,
        average_scores=totals.influence,
    )


def _solve_all(
    field: Field, targets: Array, bandwidth: float, spread: Spread, totals: _Totals
) -> dict[str, Array]:
    blocks = compact_blocks(targets, sum(field.sizes))
    step = max(_BLOCKS_IN_PIECE, _TARGETS_IN_PIECE // len(blocks[0]))
    pieces = [
        ([targets[block] for block in blocks[at : at + step]], bandwidth)
        for at in range(0, len(blocks), step)
    ]
    parts = []
    for of_blocks, added in spread(_solve_piece, field, pieces, "Targets"):
        parts += of_blocks
        totals.influence[:] += added.influence
        totals.shares[:] += added.shares
    back = np.argsort(np.concatenate(blocks))
    return {name: np.concatenate([part[name] for part in parts])[back] for name in parts[0]}


def _solve_piece(
    field: Field, piece: tuple[Sequence[Array], float]
) -> tuple[list[dict[str, Array]], _Totals]:
    keep_temporaries()
    totals, of_blocks, starts = _Totals.zero(field), [], field.starts
    if whole := _solve_in_strips(field, np.vstack(piece[0]), piece[1], totals):
        return [whole], totals
    for targets in piece[0]:
        results, starts = _solve_block(field, targets, piece[1], starts, totals)
        of_blocks.append(results)
    return of_blocks, totals


def _solve_in_strips(
    field: Field, targets: Array, bandwidth: float, totals: _Totals
) -> dict[str, Array] | None:
    """None where rows are few and targets sparse, or some target is far from an arm or hard to balance."""
    if field.raw is not None or any(arm.products is None for arm in field.arms):
        return None
    anchors = choose_anchors(targets, bandwidth) if len(targets) >= _MANY_TARGETS else None
    near = [
        np.arange(len(points))[_rows_in_reach(field, points, targets, bandwidth)]
        for points in field.points
    ]
    if anchors is None and sum(map(len, near)) < _MANY_ROWS:
        return None
    nearest = (
        np.column_stack([arc(tree.query(targets)[0], field.unit) for tree in field.trees])
        / bandwidth
    )
    if nearest.max() > _CLOSE:
        return None
    groups, arms = field.clusters or np.split(field.sketch.buckets, field.sizes[:1]), []
    near = [
        rows[np.argsort(own[rows], kind="stable")] for rows, own in zip(near, groups, strict=True)
    ]
    for side, rows in enumerate(near):
        weights = field.weights[side][rows] if field.weights else np.ones(len(rows))
        arm, points = field.arms[side].take(rows), field.points[side][rows]
        arms.append(
            strips.Strips(arm, points, weights, groups[side][rows], targets, bandwidth, field.unit)
        )
    places = [near[0], near[1] + field.sizes[0]]
    signs = None if field.clusters else [field.sketch.signs[own] for own in places]
    width = len(totals.influence) if field.clusters else field.sketch.width
    found = strips.effects(
        arms, field.starts, anchors, signs, width, leverage=field.correct, pooled=field.pooled
    )
    if found is None:
        return None
    if field.clusters:
        errors = _cluster_errors(
            field, found.by_group, found.mass, np.ones(len(targets), dtype=bool), totals
        )
    else:
        totals.influence[np.concatenate(places)] += np.concatenate(found.by_row)
        freedom = np.full(len(targets), np.inf)
        sketches = found.by_group.sum(axis=0).astype(np.float32)
        errors = {"error": np.sqrt(found.squares), "freedom": freedom, "sketches": sketches}
    results = {
        "estimate": found.estimate,
        "effective_sizes": found.effective_sizes,
        "gaps": found.gaps,
    }
    return {**results, "nearest": nearest, "deltas": found.deltas, **errors}


def _errors(
    field: Field,
    tilted: tilting.Effects,
    a: Sequence[Array],
    near: Sequence[Array | slice],
    totals: _Totals,
) -> dict[str, Array]:
    """Each target's error, freedom and sketch. The block's influences are added to `totals`."""
    if field.clusters is not None:
        codes, count = (
            [own[rows] for own, rows in zip(field.clusters, near, strict=True)],
            len(totals.influence),
        )
        summed = scores.by_cluster(tilted.influence, codes, count)
        mass = scores.by_cluster(a if field.pooled else tilted.weights, codes, count)
        return _cluster_errors(field, summed, mass, tilted.solved, totals)
    places = [
        own[rows]
        for own, rows in zip(
            np.split(np.arange(sum(field.sizes)), field.sizes[:1]), near, strict=True
        )
    ]
    for own, influence in zip(places, tilted.influence, strict=True):
        totals.influence[own] += np.ones(len(influence)) @ influence
    return {
        "error": np.where(
            tilted.solved, np.sqrt(tilting.variances(tilted.influence, None)), np.nan
        ),
        "freedom": np.full(len(tilted.solved), np.inf),
        "sketches": field.sketch(tilted.influence[0], places[0])
        + field.sketch(tilted.influence[1], places[1]),
    }


def _cluster_errors(
    field: Field, by_arm: Array, mass: Array, solved: Array, totals: _Totals
) -> dict[str, Array]:
    if field.correct:
        shares = scores.cluster_shares(mass, field.pooled)
        totals.shares[:] += solved @ shares
        summed = scores.corrected(by_arm, shares)
        freedom = np.where(solved, scores.share_freedom(shares, field.pooled), np.inf)
    else:
        summed, freedom = by_arm.sum(axis=0), np.full(len(solved), np.inf)
    totals.influence[:] += summed.sum(axis=0)
    errors = np.where(solved, np.sqrt(np.vecdot(summed, summed)), np.nan)
    return {"error": errors, "freedom": freedom, "sketches": field.sketch(summed)}


def _solve_block(
    field: Field, targets: Array, bandwidth: float, starts: Sequence[Array], totals: _Totals
) -> tuple[dict[str, Array], Sequence[Array]]:
    """The block's results, and where its neighbour should start."""
    near = [_rows_in_reach(field, points, targets, bandwidth) for points in field.points]
    arms = [
        arm if isinstance(rows, slice) else arm.take(rows)
        for arm, rows in zip(field.arms, near, strict=True)
    ]
    kernels, closest = [], []
    for points, rows in zip(field.points, near, strict=True):
        squares = squared_distances(targets, points[rows], field.unit)
        least = squares.min(axis=1)
        closest.append(np.sqrt(np.abs(least)) / bandwidth)
        if (
            least.min() < -1e-12 * bandwidth**2
        ):  # rounding has left a distance below zero by enough to matter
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
    if field.raw is None:
        tilted = tilting.effects(arms, a, a, starts, leverage=field.correct)
        deltas = np.stack(
            [np.where(tilted.solved[:, None], tilt.delta, np.nan) for tilt in tilted.tilts], axis=1
        )
    else:
        tilted, deltas = _printed_effects(field, kernels, a), np.zeros((len(targets), 2, 0))
    slopes = [tilt.delta[:, 1:] for tilt in tilted.tilts]
    calm = (
        slopes
        and tilted.solved.all()
        and all(part.std(axis=0).max(initial=0) < _CALM for part in slopes)
    )
    following = [part.mean(axis=0) for part in slopes] if calm else field.starts
    results = {
        "estimate": tilted.estimate,
        "effective_sizes": tilted.effective_sizes,
        "gaps": tilted.gaps,
    }
    return {
        **results,
        "nearest": nearest,
        "deltas": deltas,
        **_errors(field, tilted, a, near, totals),
    }, following


def _rows_in_reach(field: Field, points: Array, targets: Array, bandwidth: float) -> Array | slice:
    if field.raw is not None:
        return slice(None)
    centre = targets.mean(axis=0)
    offsets, radius = points - centre, np.linalg.norm(targets - centre, axis=1).max()
    squares = np.einsum("ij,ij->i", offsets, offsets)
    # The nearest row is always kept, so that its distance can be reported.
    rows = np.flatnonzero(
        squares <= max((radius + chord(_NEGLIGIBLE * bandwidth, field.unit)) ** 2, squares.min())
    )
    return rows if len(rows) < 0.8 * len(points) else slice(None)


def _printed_effects(field: Field, kernels: Sequence[Array], a: Sequence[Array]) -> tilting.Effects:
    """The paper's equations: t = 1, w x, (w x)², ... and b = 1. Each target has its own basis."""
    assert field.raw is not None and field.powered is not None
    b = (
        [np.ones((1, size)) for size in field.sizes]
        if field.weights is None
        else [w[None] for w in field.weights]
    )
    each = []
    for index, kernel in enumerate(np.hstack(kernels)):
        basis = np.split(
            moment_basis(kernel[:, None] * field.raw, field.powered, field.moments).values,
            field.sizes[:1],
        )
        arms = [
            tilting.Arm.of(values, arm.outcome, batched=False)
            for values, arm in zip(basis, field.arms, strict=True)
        ]
        each.append(
            tilting.effects(
                arms, [weights[index : index + 1] for weights in a], b, leverage=field.correct
            )
        )
    influence, weights = (
        [np.vstack([getattr(one, name)[side] for one in each]) for side in (0, 1)]
        for name in ("influence", "weights")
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
