"""Tilting on very many rows or targets. Each pass takes the weights in strips that fit in the cache.

The last pass rebuilds them, unless they are few enough to keep from the earlier ones.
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

_STRIP_CELLS = 65_536
_KEPT_CELLS = 6_000_000  # of an arm's targets by rows
_ROUGH_STRIDES = (32, 32, 32, 4, 1, 1)  # Newton steps in single precision, on every so many rows
_ROUGH_ROWS = 500  # fewer say too little of the tilt
_STEEPEST = 5.0  # a steeper tilt may rest on rows that the kernel should leave out


Kept = list[tuple[slice, Array]]


@dataclass(frozen=True, eq=False, kw_only=True)
class StripTilt:
    delta: Array
    finish: Array  # as `tilting.balance` gives it
    kept: Kept  # the last weights tried, if they were tried for all targets and are few enough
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
        self.right = np.vstack(
            [far.T, np.vecdot(far, far), np.log(weights), arm.terms.T, arm.outcome]
        )
        self.across = self.right[-self.size - 1 :]
        self.columns = np.hstack([arm.products, arm.terms * arm.outcome[:, None]])
        self.extent = np.abs(self.across[1:-1]).max(axis=1, initial=0)

    def exponents(
        self, delta: Array, right: Array, targets: Array | slice = slice(None)
    ) -> Iterator[tuple[slice, Array]]:
        """log a − t'δ, strip by strip, in one buffer. δ has an intercept, and `right` is some of `self.right`."""
        left, count = self.left[targets], len(delta)
        squares = np.hstack([left[:, 1:], np.zeros((count, 1)), left[:, :1]]).astype(right.dtype)
        linear = np.hstack(
            [np.zeros((count, left.shape[1] - 1)), np.ones((count, 1)), -delta]
        ).astype(right.dtype)
        if self.unit == "planar":
            linear[:, : squares.shape[1]] += self.factor * squares
        if not delta.any():
            linear = linear[:, : squares.shape[1]]
        width = _STRIP_CELLS // count
        buffer = np.empty(count * width, right.dtype)
        for start in range(0, right.shape[1], width):
            strip = right[: linear.shape[1], start : start + width]
            exponent = np.matmul(
                linear, strip, out=buffer[: count * strip.shape[1]].reshape(count, -1)
            )
            if self.unit != "planar":
                exponent += squared_arcs(
                    squares @ strip[: squares.shape[1]], self.unit, self.factor
                )
            yield slice(start, start + width), exponent

    def final_weights(
        self, kernel: Kept, tilted: StripTilt
    ) -> Iterator[tuple[slice, Array, Array]]:
        """a and π. The caller may overwrite them."""
        if tilted.kept:
            for (rows, a), (_, tried) in zip(kernel, tilted.kept, strict=True):
                pi = tilted.finish @ self.across[:-1, rows]
                pi *= tried
                pi += a
                yield rows, a, pi
            return
        for rows, exponent in self.exponents(np.zeros(tilted.delta.shape), self.right):
            pi = tilted.delta @ self.across[:-1, rows]
            np.exp(np.subtract(exponent, pi, out=pi), out=pi)
            a = np.exp(exponent, out=exponent)
            pi += a
            yield rows, a, pi

    def sums(self, delta: Array, targets: Array | slice = slice(None)) -> tuple[Array, Kept]:
        """Of the terms' pairwise products, then of the terms times the outcome; and any weights that are kept."""
        count, cells = len(delta), len(delta) * len(self.ranks)
        sums, kept = np.zeros((count, self.columns.shape[1])), []
        store = np.empty(cells) if count == len(self.left) and cells <= _KEPT_CELLS else None
        for rows, exponent in self.exponents(delta, self.right, targets):
            own = exponent
            if store is not None:
                own = store[rows.start * count : rows.stop * count].reshape(exponent.shape)
                kept.append((rows, own))
            sums += np.exp(exponent, out=own) @ self.columns[rows]
        return sums, kept

    def rough_start(self, targets: Array, means: Array, start: Array) -> Array:
        strides = [
            stride
            for stride in _ROUGH_STRIDES
            if stride == 1 or len(self.ranks) >= stride * _ROUGH_ROWS
        ]
        delta = np.tile(np.append(0, start), (len(means), 1))
        thinned = {
            stride: (
                self.right[:, ::stride].astype(np.float32),
                self.columns[::stride, : -self.size].astype(np.float32),
            )
            for stride in set(strides)
        }
        for stride in strides:
            (right, columns), sums = (
                thinned[stride],
                np.zeros((len(means), self.columns.shape[1] - self.size)),
            )
            with np.errstate(all="ignore"):
                for rows, exponent in self.exponents(delta, right, targets):
                    sums += np.exp(exponent, out=exponent) @ columns[rows]
                moments = np.nan_to_num(
                    tilting.unpacked(sums / sums[:, :1], self.size), posinf=0, neginf=0
                )
            delta[:, 1:] += np.clip(tilting.newton_step(moments, means)[2], -1, 1)
        return delta[:, 1:]

    def tilt(
        self, own: Array, wanted: Array, start: Array, anchors: Anchors | None
    ) -> StripTilt | None:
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
        kept: Kept = []

        def gram_at(active: Array, trial: Array, first: bool) -> Array:
            last[active], kept[:] = self.sums(
                np.column_stack([np.zeros(len(trial)), trial]), targets[active]
            )
            return tilting.unpacked(last[active], self.size)

        delta, finish = tilting.balance(gram_at, own, wanted, self.extent, start)
        if not finish[:, 0].all() or np.abs(delta[:, 1:]).max(initial=0) > _STEEPEST:
            return None
        outcome = np.vecdot(finish, last[:, -self.size :])
        return StripTilt(
            delta=delta, finish=finish, kept=kept, sums=last * finish[:, :1], outcome=outcome
        )

    def add_by_group(
        self, totals: Array, values: Array, rows: slice, signs: Array | None = None
    ) -> None:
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
    plain, kernels = zip(*(arm.sums(flat) for arm in arms), strict=True)
    before = [sums[:, :size] for sums in plain]
    tilts = []
    for side, arm in enumerate(arms):
        tilted = arm.tilt(before[side][:, 0], before[1 - side], starts[side], anchors)
        if tilted is None:
            return None
        tilts.append(tilted)
    deltas, excess = [tilted.delta for tilted in tilts], [tilted.sums for tilted in tilts]
    scale = 1 / (before[0][:, :1] + before[1][:, :1])
    control, treated = (
        (sums[:, -size] + own.outcome) * scale[:, 0] for sums, own in zip(plain, tilts, strict=True)
    )
    fits = [
        (tilting.inverted(tilting.unpacked(sums, size)) @ sums[:, -size:, None])[..., 0]
        for sums in excess
    ]
    gap = fits[1] - fits[0]
    gap[:, 0] -= treated - control

    squares, weight_squares = np.zeros(count), np.zeros((count, 2))
    by_group, mass = np.zeros((2, 2, groups, count))
    by_row = [np.empty(len(arm.ranks)) for arm in arms]
    for side, arm in enumerate(arms):
        to_residual = np.hstack([-fits[side], np.ones((count, 1))]) * (scale if side else -scale)
        form = tilting.as_form(tilting.inverted(tilting.unpacked(plain[side] + excess[side], size)))
        to_shift, ones = gap * scale, np.ones(count)
        for rows, a, pi in arm.final_weights(kernels[side], tilts[side]):
            weight_squares[:, side] += np.vecdot(pi, pi)
            if signs is None:
                arm.add_by_group(mass[side], a if pooled else pi, rows)
            influence = to_residual @ arm.across[:, rows]
            influence *= pi
            if leverage:
                pi *= form @ arm.columns[rows, :-size].T
                left = np.subtract(1, pi, out=pi)
                influence /= (
                    left
                    if left.min() > tilting.LEAST_LEFT
                    else np.maximum(left, tilting.LEAST_LEFT)
                )
            a *= to_shift @ arm.across[:-1, rows]
            influence += a
            squares += np.vecdot(influence, influence)
            by_row[side][rows] = ones @ influence
            arm.add_by_group(
                by_group[side], influence, rows, None if signs is None else signs[side]
            )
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
