"""Tilting on very many rows. No array of targets by rows is kept: each pass rebuilds the weights in short strips.

The formulas are those of `tilting.effects`, with a = b = the kernel times the rows' weights.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.tilting.numerics import tilting
from didspec.spatial.geometry import arc
from didspec.stats.arrays import Array, divide

_STRIP_CELLS = 32_768
_ROUGH_STRIDES = (32, 32, 32, 4, 1, 1)  # Newton steps in single precision, on every so many rows
_STEEPEST = 5.0  # a steeper tilt may rest on rows that the kernel should leave out


class Strips:
    """One arm's rows, in order of their group, and a block of targets. A group is a cluster or a sketch's bucket."""

    def __init__(
        self,
        arm: tilting.Arm,
        points: Array,
        weights: Array,
        groups: Array,
        targets: Array,
        bandwidth: float,
        unit: str,
    ) -> None:
        assert arm.products is not None
        centre = targets.mean(axis=0)
        near, far = targets - centre, points - centre
        self.groups, self.size, self.unit, self.factor = groups, arm.terms.shape[1], unit, -0.25 / bandwidth**2
        self.left = np.column_stack([np.vecdot(near, near), -2 * near, np.ones(len(near))])
        # The terms start with a row of ones, which the squared distance also needs.
        self.right = np.vstack([far.T, np.vecdot(far, far), np.log(weights), arm.terms.T, arm.outcome])
        self.across = self.right[-self.size - 1 :]
        self.columns = np.hstack([arm.products, arm.terms * arm.outcome[:, None]])
        self.extent = np.abs(self.across[1:-1]).max(axis=1, initial=0)

    def weights(
        self, delta: Array, right: Array, targets: Array | slice = slice(None)
    ) -> Iterator[tuple[slice, Array]]:
        """a exp(−t'δ), strip by strip, in one buffer. δ has an intercept, and `right` is some of `self.right`."""
        left, count = self.left[targets], len(delta)
        squares = np.hstack([left[:, 1:], np.zeros((count, 1)), left[:, :1], np.zeros((count, self.size))])
        linear = np.hstack([np.zeros((count, left.shape[1] - 1)), np.ones((count, 1)), -delta, np.zeros((count, 1))])
        linear = (linear + self.factor * squares * (self.unit == "planar")).astype(right.dtype)
        width = _STRIP_CELLS // len(self.left)
        buffer = np.empty(count * width, right.dtype)
        for start in range(0, right.shape[1], width):
            strip = right[:, start : start + width]
            exponent = np.matmul(linear, strip, out=buffer[: count * strip.shape[1]].reshape(count, -1))
            if self.unit != "planar":
                exponent += self.factor * arc(np.sqrt(np.abs(squares @ strip)), self.unit) ** 2
            yield slice(start, start + width), np.exp(exponent, out=exponent)

    def sums(self, delta: Array, targets: Array | slice = slice(None)) -> Array:
        """Of the pairwise products of the terms, and then of the terms times the outcome."""
        return np.asarray(sum(own @ self.columns[rows] for rows, own in self.weights(delta, self.right, targets)))

    def rough_start(self, means: Array, start: Array) -> Array:
        delta = np.tile(np.append(0, start), (len(means), 1))
        thinned = {
            stride: (
                self.right[:, ::stride].astype(np.float32),
                self.columns[::stride, : -self.size].astype(np.float32),
            )
            for stride in set(_ROUGH_STRIDES)
        }
        for stride in _ROUGH_STRIDES:
            (right, columns), sums = thinned[stride], np.zeros((len(means), self.columns.shape[1] - self.size))
            with np.errstate(all="ignore"):
                for rows, own in self.weights(delta, right):
                    sums += own @ columns[rows]
                moments = np.nan_to_num(tilting.unpacked(sums / sums[:, :1], self.size), posinf=0, neginf=0)
            delta[:, 1:] += np.clip(tilting.newton_step(moments, means)[2], -1, 1)
        return delta[:, 1:]

    def tilt(self, own: Array, wanted: Array, start: Array) -> tuple[Array, Array, Array]:
        """δ, the sums under e to about six digits, and the exact Σ e y. All are zero where there is no solution."""
        last = np.zeros((len(wanted), self.columns.shape[1]))

        def gram_at(active: Array, trial: Array, first: bool) -> Array:
            last[active] = self.sums(np.column_stack([np.zeros(len(trial)), trial]), active)
            return tilting.unpacked(last[active], self.size)

        rough = self.rough_start(wanted[:, 1:] / wanted[:, :1], start)
        delta, finish = tilting.balance(gram_at, own, wanted, self.extent, rough)
        last[finish[:, 0] == 0] = 0
        return delta, last * finish[:, :1], np.vecdot(finish, last[:, -self.size :])

    def add_by_group(self, totals: Array, values: Array, rows: slice) -> None:
        groups = self.groups[rows]
        starts = np.append(0, np.flatnonzero(groups[1:] != groups[:-1]) + 1)
        totals[:, groups[starts]] += np.add.reduceat(values, starts, axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class StripEffects:
    estimate: Array
    effective_sizes: Array
    gaps: Array
    deltas: Array
    squares: Array  # each target's sum of squared influences
    by_group: Array  # (targets, groups): influences, times the rows' signs if they have any
    mass: Array  # (targets, groups): the kernel, where the rows have no signs
    by_row: Sequence[Array]  # influences summed over the targets, for each arm


def effects(
    arms: Sequence[Strips], starts: Sequence[Array], signs: Sequence[Array] | None, groups: int, *, leverage: bool
) -> StripEffects | None:
    """None unless every target has a gentle solution."""
    count, size = len(arms[0].left), arms[0].size
    flat = np.zeros((count, size))
    plain = [arm.sums(flat) for arm in arms]
    before = [sums[:, :size] for sums in plain]
    deltas, excess, outcomes = zip(
        *(arm.tilt(before[side][:, 0], before[1 - side], starts[side]) for side, arm in enumerate(arms)), strict=True
    )
    if not all(sums[:, 0].all() for sums in excess) or np.abs(np.stack(deltas)[..., 1:]).max(initial=0) > _STEEPEST:
        return None
    scale = 1 / (before[0][:, :1] + before[1][:, :1])
    control, treated = ((sums[:, -size] + extra) * scale[:, 0] for sums, extra in zip(plain, outcomes, strict=True))
    fits = [(tilting.inverted(tilting.unpacked(sums, size)) @ sums[:, -size:, None])[..., 0] for sums in excess]
    gap = fits[1] - fits[0]
    gap[:, 0] -= treated - control

    squares, weight_squares = np.zeros(count), np.zeros((count, 2))
    by_group, mass = np.zeros((2, count, groups))
    by_row = [np.empty(len(arm.groups)) for arm in arms]
    for side, arm in enumerate(arms):
        to_residual = np.hstack([-fits[side], np.ones((count, 1))]) * (scale if side else -scale)
        form = tilting.as_form(tilting.inverted(tilting.unpacked(plain[side] + excess[side], size)))
        to_shift, ones = gap * scale, np.ones(count)
        passes = zip(arm.weights(flat, arm.right), arm.weights(deltas[side], arm.right), strict=True)
        for (rows, a), (_, pi) in passes:
            pi += a
            weight_squares[:, side] += np.vecdot(pi, pi)
            influence = to_residual @ arm.across[:, rows]
            influence *= pi
            if leverage:
                pi *= form @ arm.columns[rows, :-size].T
                left = np.subtract(1, pi, out=pi)
                influence /= left if left.min() > tilting.LEAST_LEFT else np.maximum(left, tilting.LEAST_LEFT)
            if signs is None:
                arm.add_by_group(mass, a, rows)
            a *= to_shift @ arm.across[:-1, rows]
            influence += a
            squares += np.vecdot(influence, influence)
            by_row[side][rows] = ones @ influence
            arm.add_by_group(
                by_group, influence if signs is None else np.multiply(influence, signs[side][rows], out=a), rows
            )
    means = [sums[:, 1:] / sums[:, :1] for sums in before]
    return StripEffects(
        estimate=treated - control,
        effective_sizes=divide(1 / scale**2, weight_squares),
        gaps=np.stack([means[1] - means[0], np.zeros((count, size - 1))], axis=1),
        deltas=np.stack(deltas, axis=1),
        squares=squares,
        by_group=by_group,
        mass=mass,
        by_row=by_row,
    )
