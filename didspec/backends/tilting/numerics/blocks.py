"""A block of neighbouring targets, solved with all their weights held at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.tilting.numerics import scores, tilting
from didspec.backends.tilting.numerics.arm import Arm
from didspec.backends.tilting.numerics.field import (
    NEGLIGIBLE,
    OUT_OF_REACH,
    Field,
    kernel_factor,
    squared_distances,
)
from didspec.backends.tilting.numerics.moments import moment_basis
from didspec.backends.tilting.numerics.target_fits import Noise, TargetFits, Totals, cluster_noise
from didspec.stats.arrays import Array

_CALM = 0.1  # solutions that spread less than this over a block are a good start for the next
# In squared bandwidths. Rounding that leaves a distance less far below zero moves no weight.
_HARMLESS_ROUNDING = 1e-12
_NEGLIGIBLE_EXPONENT = kernel_factor(1.0) * NEGLIGIBLE**2

RowsByArm = Sequence[Array | slice]


def solve_block(
    field: Field, targets: Array, bandwidth: float, starts: Sequence[Array], totals: Totals
) -> tuple[TargetFits, Sequence[Array]]:
    """The block's fits, and where its neighbour should start. Its influences go to `totals`."""
    near = field.rows_in_reach(targets, bandwidth)
    kernels, nearest = _kernels(field, near, targets, bandwidth)
    a = kernels
    if field.weights is not None:
        a = [kernels[side] * field.weights[side][rows] for side, rows in enumerate(near)]
    if field.printed:
        tilted = _printed_effects(field, kernels, a)
        deltas = np.zeros((len(targets), 2, 0))
    else:
        arms = [_arm_on(arm, rows) for arm, rows in zip(field.arms, near, strict=True)]
        tilted = tilting.effects(arms, a, a, starts, leverage=field.correct)
        deltas = np.stack([tilt.delta for tilt in tilted.tilts], axis=1)
        deltas[~tilted.solved] = np.nan
    noise = _noise(field, tilted, a, near, totals)
    fits = TargetFits(
        estimate=tilted.estimate,
        error=noise.error,
        effective_sizes=tilted.effective_sizes,
        nearest=nearest,
        gaps=tilted.gaps,
        freedom=noise.freedom,
        sketches=noise.sketches,
        deltas=deltas,
    )
    return fits, _next_starts(field, tilted)


def _arm_on(arm: Arm, rows: Array | slice) -> Arm:
    return arm if isinstance(rows, slice) else arm.take(rows)


def _kernels(
    field: Field, near: RowsByArm, targets: Array, bandwidth: float
) -> tuple[list[Array], Array]:
    """Each arm's (targets, rows) kernel, and the (targets, arm) least distances in bandwidths."""
    kernels = []
    least_distances = []
    for points, rows in zip(field.points, near, strict=True):
        squares = squared_distances(targets, points[rows], field.unit)
        least_squares = squares.min(axis=1)
        least_distances.append(np.sqrt(np.abs(least_squares)) / bandwidth)
        if least_squares.min() < -_HARMLESS_ROUNDING * bandwidth**2:
            np.maximum(squares, 0, out=squares)
        exponents = np.multiply(squares, kernel_factor(bandwidth), out=squares)
        if not field.printed and exponents.min() < _NEGLIGIBLE_EXPONENT:
            exponents[exponents < _NEGLIGIBLE_EXPONENT] = -np.inf
        kernels.append(np.exp(exponents, out=exponents))
    nearest = np.column_stack(least_distances)
    out_of_reach = nearest.max(axis=1) > OUT_OF_REACH
    for kernel in kernels:
        kernel[out_of_reach] = 0
    return kernels, nearest


def _next_starts(field: Field, tilted: tilting.Effects) -> Sequence[Array]:
    """The block's mean slopes if its targets agree on them, and else the global ones."""
    if field.printed or not tilted.solved.all():
        return field.starts
    slopes_by_arm = [tilt.delta[:, 1:] for tilt in tilted.tilts]
    deviations = [slopes.std(axis=0).max(initial=0) for slopes in slopes_by_arm]
    if all(deviation < _CALM for deviation in deviations):
        return [slopes.mean(axis=0) for slopes in slopes_by_arm]
    return field.starts


def _noise(
    field: Field, tilted: tilting.Effects, a: Sequence[Array], near: RowsByArm, totals: Totals
) -> Noise:
    if field.clusters is None:
        return _row_noise(field, tilted, near, totals)
    codes = [field.clusters[side][rows] for side, rows in enumerate(near)]
    cluster_count = len(totals.influence)
    weights = a if field.pooled else tilted.weights
    by_arm = scores.by_cluster(tilted.influence, codes, cluster_count)
    mass = scores.by_cluster(weights, codes, cluster_count)
    return cluster_noise(field, by_arm, mass, tilted.solved, totals)


def _row_noise(field: Field, tilted: tilting.Effects, near: RowsByArm, totals: Totals) -> Noise:
    """Where the rows are independent."""
    all_positions = field.by_arm(np.arange(sum(field.sizes)))
    sketches = []
    for side, influence in enumerate(tilted.influence):
        positions = all_positions[side][near[side]]
        totals.influence[positions] += np.ones(len(influence)) @ influence
        sketches.append(field.sketch(influence, positions))
    variances = scores.variances(tilted.influence, None)
    error = np.where(tilted.solved, np.sqrt(variances), np.nan)
    freedom = np.full(len(error), np.inf)
    return Noise(error=error, freedom=freedom, sketches=sketches[0] + sketches[1])


def _printed_effects(field: Field, kernels: Sequence[Array], a: Sequence[Array]) -> tilting.Effects:
    """The paper's equations: t = 1, w x, (w x)², ... and b = 1. Each target has its own basis."""
    b = [weights[None] for weights in field.row_weights]
    by_target = []
    for index, kernel in enumerate(np.hstack(kernels)):
        arms = _printed_arms(field, kernel)
        target_a = [weights[index : index + 1] for weights in a]
        by_target.append(tilting.effects(arms, target_a, b, leverage=field.correct))
    influence = []
    pi = []
    for side in (0, 1):
        influence.append(np.vstack([target.influence[side] for target in by_target]))
        pi.append(np.vstack([target.weights[side] for target in by_target]))
    return tilting.Effects(
        estimate=np.concatenate([target.estimate for target in by_target]),
        solved=np.concatenate([target.solved for target in by_target]),
        influence=influence,
        weights=pi,
        before=[arm.sums(a[side]) for side, arm in enumerate(field.arms)],
        after=[arm.sums(pi[side]) for side, arm in enumerate(field.arms)],
        tilts=(),
    )


def _printed_arms(field: Field, kernel: Array) -> list[Arm]:
    assert field.raw is not None and field.powered is not None
    basis = moment_basis(kernel[:, None] * field.raw, field.powered, field.moments)
    bases = field.by_arm(basis.values)
    return [Arm.of(bases[side], arm.outcome, batched=False) for side, arm in enumerate(field.arms)]
