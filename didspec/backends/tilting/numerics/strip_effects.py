"""`tilting.effects` in strips. No (targets, rows) influences are held, only their sums."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.tilting.numerics.anchors import Anchors
from didspec.backends.tilting.numerics.arm import as_form, inverted, unpacked
from didspec.backends.tilting.numerics.strips import Kept, Strips, StripTilt
from didspec.backends.tilting.numerics.tilting import residual_coefficients, shift_coefficients
from didspec.inference.arm_shares import LEAST_LEFT
from didspec.stats.arrays import Array, divide


@dataclass(frozen=True, eq=False, kw_only=True)
class StripSums:
    """What is summed while the strips go by."""

    influence_squares: Array  # (targets,)
    weight_squares: Array  # (targets, arm): Σ π²
    by_group: Array  # (arm, groups, targets): influences, times the rows' signs if they have any
    mass: Array  # (arm, groups, targets): π, or the kernel if pooled; zero if the rows have signs
    by_row: Sequence[Array]  # influences summed over the targets, for each arm

    @staticmethod
    def zero(arms: Sequence[Strips], group_count: int) -> StripSums:
        count = arms[0].target_count
        return StripSums(
            influence_squares=np.zeros(count),
            weight_squares=np.zeros((count, 2)),
            by_group=np.zeros((2, group_count, count)),
            mass=np.zeros((2, group_count, count)),
            by_row=[np.zeros(arm.row_count) for arm in arms],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class StripEffects:
    estimate: Array
    effective_sizes: Array
    gaps: Array
    deltas: Array
    sums: StripSums


@dataclass(frozen=True, eq=False, kw_only=True)
class _TiltedArm:
    strips: Strips
    kernel: Kept  # a, where it is kept
    kernel_sums: Array  # as `Strips.sums` gives them, under a
    tilt: StripTilt

    @property
    def mass(self) -> Array:
        """Σ a, as a column."""
        return self.kernel_sums[:, :1]

    @property
    def means_before(self) -> Array:
        """Σ a t / Σ a."""
        return np.asarray(self.kernel_sums[:, 1 : self.strips.term_count] / self.mass)

    @property
    def outcome_total(self) -> Array:
        """Σ π y = Σ a y + Σ e y."""
        return np.asarray(self.kernel_sums[:, -self.strips.term_count] + self.tilt.outcome)

    def outcome_fit(self) -> Array:
        """γ = (Σ e t t')⁻¹ Σ e t y."""
        size = self.strips.term_count
        inverse = inverted(unpacked(self.tilt.sums, size))
        return np.asarray(inverse @ self.tilt.sums[:, -size:, None])[..., 0]

    def leverage_form(self) -> Array:
        """The coefficients of t'(Σ π t t')⁻¹ t on the pairwise products."""
        gram = unpacked(self.kernel_sums + self.tilt.sums, self.strips.term_count)
        return as_form(inverted(gram))


def effects(
    arms: Sequence[Strips],
    starts: Sequence[Array],
    anchors: Anchors | None,
    signs: Sequence[Array] | None,
    group_count: int,
    *,
    leverage: bool,
    pooled: bool,
) -> StripEffects | None:
    """None unless every target has a gentle solution."""
    tilted = _tilt_both(arms, starts, anchors)
    if tilted is None:
        return None
    control, treated = tilted
    scale = 1 / (control.mass + treated.mass)
    estimate = treated.outcome_total * scale[:, 0] - control.outcome_total * scale[:, 0]
    fits = [arm.outcome_fit() for arm in tilted]
    to_shift = shift_coefficients(fits, estimate, scale)
    sums = StripSums.zero(arms, group_count)
    ones = np.ones(len(estimate))
    for side, arm in enumerate(tilted):
        to_residual = residual_coefficients(fits[side], side, scale)
        row_signs = None if signs is None else signs[side]
        weights = _counted_weights(arm, side, sums, by_cluster=signs is None, pooled=pooled)
        for rows, influence in _influences(arm, weights, to_residual, to_shift, leverage):
            sums.influence_squares[:] += np.vecdot(influence, influence)
            sums.by_row[side][rows] = ones @ influence
            arm.strips.add_by_group(sums.by_group[side], influence, rows, row_signs)
    gap_before = treated.means_before - control.means_before
    return StripEffects(
        estimate=estimate,
        effective_sizes=divide(1 / scale**2, sums.weight_squares),
        gaps=np.stack([gap_before, np.zeros(gap_before.shape)], axis=1),
        deltas=np.stack([control.tilt.delta, treated.tilt.delta], axis=1),
        sums=sums,
    )


def _tilt_both(
    arms: Sequence[Strips], starts: Sequence[Array], anchors: Anchors | None
) -> list[_TiltedArm] | None:
    """Each arm's excess must make up the other arm's Σ a t."""
    size = arms[0].term_count
    no_tilt = np.zeros((arms[0].target_count, size))
    untilted = [arm.sums(no_tilt) for arm in arms]
    tilted = []
    for side, arm in enumerate(arms):
        kernel_sums, kernel = untilted[side]
        opposite_sums, _ = untilted[1 - side]
        tilt = arm.tilt(kernel_sums[:, 0], opposite_sums[:, :size], starts[side], anchors)
        if tilt is None:
            return None
        tilted.append(_TiltedArm(strips=arm, kernel=kernel, kernel_sums=kernel_sums, tilt=tilt))
    return tilted


def _counted_weights(
    arm: _TiltedArm, side: int, sums: StripSums, *, by_cluster: bool, pooled: bool
) -> Iterator[tuple[slice, Array, Array]]:
    """Each strip's a and π, added to `sums` before they are overwritten."""
    for rows, a, pi in arm.strips.final_weights(arm.kernel, arm.tilt):
        sums.weight_squares[:, side] += np.vecdot(pi, pi)
        if by_cluster:
            arm.strips.add_by_group(sums.mass[side], a if pooled else pi, rows)
        yield rows, a, pi


def _influences(
    arm: _TiltedArm,
    weights: Iterator[tuple[slice, Array, Array]],
    to_residual: Array,
    to_shift: Array,
    leverage: bool,
) -> Iterator[tuple[slice, Array]]:
    """Each strip's π residual / (1 − h) + a shift. It overwrites a and π."""
    across = arm.strips.across
    form = arm.leverage_form()
    for rows, a, pi in weights:
        influence = to_residual @ across[:, rows]
        influence *= pi
        if leverage:
            h = np.multiply(pi, form @ arm.strips.products[rows].T, out=pi)
            left = np.subtract(1, h, out=h)
            if not left.min() > LEAST_LEFT:  # seldom; looking spares a pass of writing
                np.maximum(left, LEAST_LEFT, out=left)
            influence /= left
        a *= to_shift @ across[:-1, rows]
        influence += a
        yield rows, influence
