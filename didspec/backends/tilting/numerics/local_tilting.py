"""Tilting at many locations. Neighbouring targets form blocks, and blocks form pieces of work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.tilting.numerics import strip_effects
from didspec.backends.tilting.numerics.anchors import choose_anchors
from didspec.backends.tilting.numerics.blocks import solve_block
from didspec.backends.tilting.numerics.field import OUT_OF_REACH, Field
from didspec.backends.tilting.numerics.strips import Strips
from didspec.backends.tilting.numerics.target_fits import (
    Noise,
    TargetFits,
    Totals,
    cluster_noise,
    joined,
)
from didspec.inference import arm_shares
from didspec.spatial.geometry import arc
from didspec.stats.arrays import Array, keep_temporaries
from didspec.stats.spread import Spread, in_turn

# Between these, a bandwidth's square is a number.
_LEAST_BANDWIDTH = 1e-100
_GREATEST_BANDWIDTH = 1e100
_BLOCK_CELLS = 900_000  # targets by rows, 7 MB for each array of weights
_SMALLEST_BLOCK = 8  # targets; fewer make no use of matrix products
_LARGEST_BLOCK = 128  # targets; a wider block has more rows in reach
# A piece has at least as many of both, so that it is worth sending to a worker.
_BLOCKS_IN_PIECE = 6
_TARGETS_IN_PIECE = 256
_MANY_ROWS = 60_000  # within reach of a piece; from here on they go in strips
_MANY_TARGETS = 100  # in a piece; these go in strips too, if a few of them predict the rest
_CLOSE = 3.0  # bandwidths; strips cut off no far rows, so they need each arm to have near ones


@dataclass(frozen=True, eq=False, kw_only=True)
class Local(TargetFits):
    """All the targets, and the noise of their average."""

    fell_back: Array  # the targets that only the field's fallback solves
    average_error: float
    average_freedom: float
    average_scores: Array  # of each cluster or row, up to a factor


def local_effects(
    field: Field, targets: Array, bandwidth: float, spread: Spread = in_turn
) -> Local:
    bandwidth = min(max(bandwidth, _LEAST_BANDWIDTH), _GREATEST_BANDWIDTH)
    totals = Totals.zero(field)
    fits = _solve_all(field, targets, bandwidth, spread, totals)
    in_reach = fits.nearest.max(axis=1) <= OUT_OF_REACH
    retried = np.flatnonzero(~fits.solved & in_reach)
    fell_back = np.zeros(len(targets), dtype=bool)
    if field.fallback and len(retried):
        refits = _solve_all(field.fallback, targets[retried], bandwidth, spread, totals)
        fits.overwrite(retried, refits)
        fell_back[retried] = refits.solved
    solved_count = int(np.count_nonzero(fits.solved))
    error = float(np.linalg.norm(totals.influence)) / max(1, solved_count)
    freedom = np.inf
    if totals.shares.any():
        mean_shares = arm_shares.cluster_shares(totals.shares, field.pooled)
        freedom = float(arm_shares.arm_freedom(mean_shares, field.pooled))
    return Local(
        **fits.arrays(),
        fell_back=fell_back,
        average_error=error,
        average_freedom=freedom,
        average_scores=totals.influence,
    )


def compact_blocks(targets: Array, row_count: int) -> list[Array]:
    """Positions of the targets, in blocks of neighbours. The blocks depend on the data alone."""
    size = min(_LARGEST_BLOCK, max(_SMALLEST_BLOCK, _BLOCK_CELLS // row_count))
    neighbours_together = KDTree(targets, leafsize=1 + size // 4).indices
    return np.array_split(neighbours_together, math.ceil(len(targets) / size))


def _solve_all(
    field: Field, targets: Array, bandwidth: float, spread: Spread, totals: Totals
) -> TargetFits:
    blocks = compact_blocks(targets, sum(field.sizes))
    blocks_in_piece = max(_BLOCKS_IN_PIECE, _TARGETS_IN_PIECE // len(blocks[0]))
    pieces = []
    for start in range(0, len(blocks), blocks_in_piece):
        piece_targets = [targets[block] for block in blocks[start : start + blocks_in_piece]]
        pieces.append((piece_targets, bandwidth))
    parts = []
    for piece_fits, piece_totals in spread(_solve_piece, field, pieces, "Targets"):
        parts += piece_fits
        totals.add(piece_totals)
    given_order = np.argsort(np.concatenate(blocks))
    return joined(parts, given_order)


def _solve_piece(
    field: Field, piece: tuple[Sequence[Array], float]
) -> tuple[list[TargetFits], Totals]:
    keep_temporaries()
    blocks, bandwidth = piece
    totals = Totals.zero(field)
    in_strips = _solve_in_strips(field, np.vstack(blocks), bandwidth, totals)
    if in_strips is not None:
        return [in_strips], totals
    parts = []
    starts = field.starts
    for targets in blocks:
        fits, starts = solve_block(field, targets, bandwidth, starts, totals)
        parts.append(fits)
    return parts, totals


def _solve_in_strips(
    field: Field, targets: Array, bandwidth: float, totals: Totals
) -> TargetFits | None:
    """None if rows are few and targets sparse, or a target is far from an arm or tilts steeply."""
    if field.printed or any(arm.products is None for arm in field.arms):
        return None
    anchors = choose_anchors(targets, bandwidth) if len(targets) >= _MANY_TARGETS else None
    in_reach = field.rows_in_reach(targets, bandwidth)
    near = [np.arange(size)[rows] for size, rows in zip(field.sizes, in_reach, strict=True)]
    if anchors is None and sum(map(len, near)) < _MANY_ROWS:
        return None
    nearest = _least_distances(field, targets) / bandwidth
    if nearest.max() > _CLOSE:
        return None
    arms, positions = _in_strips(field, near, targets, bandwidth)
    if field.clusters:
        signs = None
        group_count = len(totals.influence)
    else:
        signs = [field.sketch.signs[in_arm] for in_arm in positions]
        group_count = field.sketch.width
    tilted = strip_effects.effects(
        arms, field.starts, anchors, signs, group_count, leverage=field.correct, pooled=field.pooled
    )
    if tilted is None:
        return None
    noise = _strip_noise(field, tilted.sums, positions, totals)
    return TargetFits(
        estimate=tilted.estimate,
        error=noise.error,
        effective_sizes=tilted.effective_sizes,
        nearest=nearest,
        gaps=tilted.gaps,
        freedom=noise.freedom,
        sketches=noise.sketches,
        deltas=tilted.deltas,
    )


def _least_distances(field: Field, targets: Array) -> Array:
    """(targets, arm): to the arm's nearest row."""
    distances = []
    for tree in field.trees:
        chords, _ = tree.query(targets)
        distances.append(arc(chords, field.unit))
    return np.column_stack(distances)


def _in_strips(
    field: Field, near: Sequence[Array], targets: Array, bandwidth: float
) -> tuple[list[Strips], list[Array]]:
    """Each arm's near rows in order of their group, and their positions among all the rows."""
    groups_by_arm = field.clusters or field.by_arm(field.sketch.buckets)
    first_positions = (0, field.sizes[0])
    arms = []
    positions = []
    for side, groups in enumerate(groups_by_arm):
        by_group = np.argsort(groups[near[side]], kind="stable")
        rows = near[side][by_group]
        arm = field.arms[side].take(rows)
        points = field.points[side][rows]
        weights = field.weights[side][rows] if field.weights else np.ones(len(rows))
        arms.append(Strips(arm, points, weights, groups[rows], targets, bandwidth, field.unit))
        positions.append(first_positions[side] + rows)
    return arms, positions


def _strip_noise(
    field: Field, sums: strip_effects.StripSums, positions: Sequence[Array], totals: Totals
) -> Noise:
    count = len(sums.influence_squares)
    by_group = sums.by_group.mT
    if field.clusters:
        solved = np.ones(count, dtype=bool)
        return cluster_noise(field, by_group, sums.mass.mT, solved, totals)
    totals.influence[np.concatenate(positions)] += np.concatenate(sums.by_row)
    return Noise(
        error=np.sqrt(sums.influence_squares),
        freedom=np.full(count, np.inf),
        sketches=by_group.sum(axis=0).astype(np.float32),
    )
