"""Tilting on very many rows or targets. Each pass rebuilds the weights in strips that fit in the cache.

The formulas are those of `tilting.effects`, with a = b = the kernel times the rows' weights.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.tilting.numerics import tilting
from didspec.backends.tilting.numerics.anchors import Anchors
from didspec.spatial.geometry import squared_arcs
from didspec.stats.arrays import Array, divide

_STRIP_CELLS = 32_768
_ROUGH_STRIDES = (32, 32, 32, 4, 1, 1)  # Newton steps in single precision, on every so many rows
_ROUGH_ROWS = 500  # fewer say too little of the tilt
_STEEPEST = 5.0  # a steeper tilt may rest on rows that the kernel should leave out


@dataclass(frozen=True, eq=False, kw_only=True)
class StripTilt:
    delta: Array
    sums: Array  # under e, to about six digits
    outcome: Array  # Σ e y, exactly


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
        self.present, self.ranks = np.unique(groups, return_inverse=True)
        self.size, self.unit, self.factor = arm.terms.shape[1], unit, -0.25 / bandwidth**2
        self.left = np.column_stack([np.vecdot(near, near), -2 * near, np.ones(len(near))])
        # The terms start with a row of ones, which the squared distance also needs.
        self.right = np.vstack([far.T, np.vecdot(far, far), np.log(weights), arm.terms.T, arm.outcome])
        self.across = self.right[-self.size - 1 :]
        self.columns = np.hstack([arm.products, arm.terms * arm.outcome[:, None]])
        self.extent = np.abs(self.across[1:-1]).max(axis=1, initial=0)

    def exponents(
        self, delta: Array, right: Array, targets: Array | slice = slice(None)
    ) -> Iterator[tuple[slice, Array]]:
        """log a − t'δ, strip by strip, in one buffer. δ has an intercept, and `right` is some of `self.right`."""
        left, count = self.left[targets], len(delta)
        squares = np.hstack([left[:, 1:], np.zeros((count, 1)), left[:, :1]]).astype(right.dtype)
        linear = np.hstack([np.zeros((count, left.shape[1] - 1)), np.ones((count, 1)), -delta]).astype(right.dtype)
        if self.unit == "planar":
            linear[:, : squares.shape[1]] += self.factor * squares
        if not delta.any():
            linear = linear[:, : squares.shape[1]]
        width = _STRIP_CELLS // count
        buffer = np.empty(count * width, right.dtype)
        for start in range(0, right.shape[1], width):
            strip = right[: linear.shape[1], start : start + width]
            exponent = np.matmul(linear, strip, out=buffer[: count * strip.shape[1]].reshape(count, -1))
            if self.unit != "planar":
                exponent += squared_arcs(squares @ strip[: squares.shape[1]], self.unit, self.factor)
            yield slice(start, start + width), exponent

    def weights(
        self, delta: Array, right: Array, targets: Array | slice = slice(None)
    ) -> Iterator[tuple[slice, Array]]:
        """a exp(−t'δ)."""
        for rows, exponent in self.exponents(delta, right, targets):
            yield rows, np.exp(exponent, out=exponent)

    def final_weights(self, delta: Array) -> Iterator[tuple[slice, Array, Array]]:
        """a and π."""
        for rows, exponent in self.exponents(np.zeros(delta.shape), self.right):
            pi = delta @ self.across[:-1, rows]
            np.exp(np.subtract(exponent, pi, out=pi), out=pi)
            a = np.exp(exponent, out=exponent)
            pi += a
            yield rows, a, pi

    def sums(self, delta: Array, targets: Array | slice = slice(None)) -> Array:
        """Of the pairwise products of the terms, and then of the terms times the outcome."""
        return np.asarray(sum(own @ self.columns[rows] for rows, own in self.weights(delta, self.right, targets)))

    def rough_start(self, targets: Array, means: Array, start: Array) -> Array:
        strides = [stride for stride in _ROUGH_STRIDES if stride == 1 or len(self.ranks) >= stride * _ROUGH_ROWS]
        delta = np.tile(np.append(0, start), (len(means), 1))
        thinned = {
            stride: (
                self.right[:, ::stride].astype(np.float32),
                self.columns[::stride, : -self.size].astype(np.float32),
            )
            for stride in set(strides)
        }
        for stride in strides:
            (right, columns), sums = thinned[stride], np.zeros((len(means), self.columns.shape[1] - self.size))
            with np.errstate(all="ignore"):
                for rows, own in self.weights(delta, right, targets):
                    sums += own @ columns[rows]
                moments = np.nan_to_num(tilting.unpacked(sums / sums[:, :1], self.size), posinf=0, neginf=0)
            delta[:, 1:] += np.clip(tilting.newton_step(moments, means)[2], -1, 1)
        return delta[:, 1:]

    def tilt(self, own: Array, wanted: Array, start: Array, anchors: Anchors | None) -> StripTilt | None:
        """None unless every target has a gentle solution."""
        everyone = np.arange(len(wanted))
        first = everyone if anchors is None else anchors.positions
        rough = self.rough_start(first, wanted[first, 1:] / wanted[first, :1], start)
        tilted = self._balance(first, own[first], wanted[first], rough)
        if anchors is None or tilted is None:
            return tilted
        return self._balance(everyone, own, wanted, anchors.predict(tilted.delta[:, 1:]))

    def _balance(self, targets: Array, own: Array, wanted: Array, start: Array) -> StripTilt | None:
        last = np.zeros((len(targets), self.columns.shape[1]))

        def gram_at(active: Array, trial: Array, first: bool) -> Array:
            last[active] = self.sums(np.column_stack([np.zeros(len(trial)), trial]), targets[active])
            return tilting.unpacked(last[active], self.size)

        delta, finish = tilting.balance(gram_at, own, wanted, self.extent, start)
        if not finish[:, 0].all() or np.abs(delta[:, 1:]).max(initial=0) > _STEEPEST:
            return None
        return StripTilt(delta=delta, sums=last * finish[:, :1], outcome=np.vecdot(finish, last[:, -self.size :]))

    def add_by_group(self, totals: Array, values: Array, rows: slice, signs: Array | None = None) -> None:
        """Adds (targets, rows) values, times the rows' signs, to the (groups, targets) totals."""
        ranks = self.ranks[rows]
        members = np.zeros((ranks[-1] - ranks[0] + 1, len(ranks)))
        members[ranks - ranks[0], np.arange(len(ranks))] = 1 if signs is None else signs[rows]
        totals[self.present[ranks[0] : ranks[-1] + 1]] += members @ values.T


@dataclass(frozen=True, eq=False, kw_only=True)
class StripEffects:
    estimate: Array
    effective_sizes: Array
    gaps: Array
    deltas: Array
    squares: Array  # each target's sum of squared influences
    by_group: Array  # (arm, targets, groups): influences, times the rows' signs if they have any
    mass: Array  # (arm, targets, groups): π, or the kernel if `pooled`. Zero where the rows have signs
    by_row: Sequence[Array]  # influences summed over the targets, for each arm


def effects(
    arms: Sequence[Strips],
    starts: Sequence[Array],
    anchors: Anchors | None,
    signs: Sequence[Array] | None,
    groups: int,
    *,
    leverage: bool,
    pooled: bool,
) -> StripEffects | None:
    """None unless every target has a gentle solution."""
    count, size = len(arms[0].left), arms[0].size
    flat = np.zeros((count, size))
    plain = [arm.sums(flat) for arm in arms]
    before = [sums[:, :size] for sums in plain]
    tilts = []
    for side, arm in enumerate(arms):
        tilted = arm.tilt(before[side][:, 0], before[1 - side], starts[side], anchors)
        if tilted is None:
            return None
        tilts.append(tilted)
    deltas, excess = [tilted.delta for tilted in tilts], [tilted.sums for tilted in tilts]
    scale = 1 / (before[0][:, :1] + before[1][:, :1])
    control, treated = ((sums[:, -size] + own.outcome) * scale[:, 0] for sums, own in zip(plain, tilts, strict=True))
    fits = [(tilting.inverted(tilting.unpacked(sums, size)) @ sums[:, -size:, None])[..., 0] for sums in excess]
    gap = fits[1] - fits[0]
    gap[:, 0] -= treated - control

    squares, weight_squares = np.zeros(count), np.zeros((count, 2))
    by_group, mass = np.zeros((2, 2, groups, count))
    by_row = [np.empty(len(arm.ranks)) for arm in arms]
    for side, arm in enumerate(arms):
        to_residual = np.hstack([-fits[side], np.ones((count, 1))]) * (scale if side else -scale)
        form = tilting.as_form(tilting.inverted(tilting.unpacked(plain[side] + excess[side], size)))
        to_shift, ones = gap * scale, np.ones(count)
        for rows, a, pi in arm.final_weights(deltas[side]):
            weight_squares[:, side] += np.vecdot(pi, pi)
            if signs is None:
                arm.add_by_group(mass[side], a if pooled else pi, rows)
            influence = to_residual @ arm.across[:, rows]
            influence *= pi
            if leverage:
                pi *= form @ arm.columns[rows, :-size].T
                left = np.subtract(1, pi, out=pi)
                influence /= left if left.min() > tilting.LEAST_LEFT else np.maximum(left, tilting.LEAST_LEFT)
            a *= to_shift @ arm.across[:-1, rows]
            influence += a
            squares += np.vecdot(influence, influence)
            by_row[side][rows] = ones @ influence
            arm.add_by_group(by_group[side], influence, rows, None if signs is None else signs[side])
    means = [sums[:, 1:] / sums[:, :1] for sums in before]
    return StripEffects(
        estimate=treated - control,
        effective_sizes=divide(1 / scale**2, weight_squares),
        gaps=np.stack([means[1] - means[0], np.zeros((count, size - 1))], axis=1),
        deltas=np.stack(deltas, axis=1),
        squares=squares,
        by_group=by_group.mT,
        mass=mass.mT,
        by_row=by_row,
    )
