"""Tilting on very many rows or targets. Each pass takes the weights in strips that fit the cache.

The last pass rebuilds them, unless they are few enough to keep from the earlier ones.
The formulas are those of `tilting`, with a = b = the kernel times the rows' weights.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from didspec.backends.tilting.numerics.anchors import Anchors
from didspec.backends.tilting.numerics.arm import CACHED_CELLS, Arm, unpacked
from didspec.backends.tilting.numerics.field import kernel_factor
from didspec.backends.tilting.numerics.newton import balance, newton_step
from didspec.spatial.geometry import squared_arcs
from didspec.stats.arrays import Array

_KEPT_CELLS = 6_000_000  # of an arm's targets by rows, 48 MB
_ROUGH_STRIDES = (32, 32, 32, 4, 1, 1)  # Newton steps in single precision, on every so many rows
_ROUGH_ROWS = 500  # fewer say too little of the tilt
_LONGEST_ROUGH_STEP = 1  # these steps are not checked, and so never halved
_STEEPEST = 5.0  # a steeper tilt may rest on rows that the kernel should leave out

Kept = list[tuple[slice, Array]]  # each strip's rows, and their (targets, rows) weights


@dataclass(frozen=True, eq=False, kw_only=True)
class StripTilt:
    delta: Array
    finish: Array  # as `newton.balance` gives it
    kept: Kept  # the last weights tried, if they were tried for all targets and are few enough
    sums: Array  # under e, to about six digits
    outcome: Array  # Σ e y, exactly


class Strips:
    """One arm's rows, in order of their group, and a block of targets.

    A group is a cluster or a sketch's bucket. A row at p with the weight v has the features
    [p, |p|², log v, 1, t, y]. Its squared distance from a target at q, |p|² − 2 q'p + |q|², is
    linear in them, and so on a plane is the whole exponent log a − t'δ.
    """

    def __init__(
        self,
        arm: Arm,
        points: Array,
        weights: Array,
        groups: Array,
        targets: Array,
        bandwidth: float,
        unit: str,
    ) -> None:
        assert arm.products is not None
        self.target_count = len(targets)
        self.row_count = len(points)
        self.term_count = arm.terms.shape[1]
        self.unit = unit
        self.kernel_factor = kernel_factor(bandwidth)
        self.groups_present, self.group_ranks = np.unique(groups, return_inverse=True)
        centre = targets.mean(axis=0)
        q = targets - centre
        p = points - centre
        self.features = np.vstack([p.T, np.vecdot(p, p), np.log(weights), arm.terms.T, arm.outcome])
        self.to_squares = np.column_stack(
            [-2 * q, np.ones(len(q)), np.zeros(len(q)), np.vecdot(q, q)]
        )
        self.across = self.features[-self.term_count - 1 :]  # [1, t, y]
        self.summands = np.hstack([arm.products, arm.terms * arm.outcome[:, None]])
        self.products = self.summands[:, : -self.term_count]
        self.extent = np.abs(self.across[1:-1]).max(axis=1, initial=0)

    def exponents(
        self, delta: Array, features: Array, targets: Array | slice = slice(None)
    ) -> Iterator[tuple[slice, Array]]:
        """log a − t'δ, strip by strip, in one buffer.

        δ has an intercept, and `features` are those of all the rows or of some.
        """
        count = len(delta)
        to_squares = self.to_squares[targets].astype(features.dtype)
        in_squares = to_squares.shape[1]  # features up to the 1
        on_place = np.zeros((count, in_squares - 2))
        on_log_weight = np.ones((count, 1))
        to_exponent = np.hstack([on_place, on_log_weight, -delta]).astype(features.dtype)
        if self.unit == "planar":
            to_exponent[:, :in_squares] += self.kernel_factor * to_squares
        if not delta.any():
            to_exponent = to_exponent[:, :in_squares]
        width = CACHED_CELLS // count
        buffer = np.empty(count * width, features.dtype)
        for start in range(0, features.shape[1], width):
            rows = slice(start, start + width)
            strip = features[: to_exponent.shape[1], rows]
            exponent = buffer[: count * strip.shape[1]].reshape(count, -1)
            np.matmul(to_exponent, strip, out=exponent)
            if self.unit != "planar":
                exponent += squared_arcs(
                    to_squares @ strip[:in_squares], self.unit, self.kernel_factor
                )
            yield rows, exponent

    def final_weights(
        self, kernel: Kept, tilted: StripTilt
    ) -> Iterator[tuple[slice, Array, Array]]:
        """a and π = a + a exp(−t'δ), strip by strip. The caller may overwrite them."""
        terms = self.across[:-1]
        if tilted.kept:
            for (rows, a), (_, tried) in zip(kernel, tilted.kept, strict=True):
                pi = tilted.finish @ terms[:, rows]
                pi *= tried
                pi += a
                yield rows, a, pi
            return
        for rows, log_a in self.exponents(np.zeros(tilted.delta.shape), self.features):
            pi = tilted.delta @ terms[:, rows]
            np.subtract(log_a, pi, out=pi)
            np.exp(pi, out=pi)
            a = np.exp(log_a, out=log_a)
            pi += a
            yield rows, a, pi

    def sums(self, delta: Array, targets: Array | slice = slice(None)) -> tuple[Array, Kept]:
        """Σ a exp(−t'δ) [pairwise products of the terms, t y], and any weights that are kept."""
        count = len(delta)
        cells = count * self.row_count
        keeps = count == self.target_count and cells <= _KEPT_CELLS
        store = np.empty(cells) if keeps else None
        sums = np.zeros((count, self.summands.shape[1]))
        kept = []
        for rows, exponent in self.exponents(delta, self.features, targets):
            weights = exponent
            if store is not None:
                weights = store[rows.start * count : rows.stop * count].reshape(exponent.shape)
                kept.append((rows, weights))
            np.exp(exponent, out=weights)
            sums += weights @ self.summands[rows]
        return sums, kept

    def rough_start(self, targets: Array, wanted_means: Array, start: Array) -> Array:
        """Slopes near the solution, from a few cheap Newton steps."""
        longest_stride = max(1, self.row_count // _ROUGH_ROWS)
        strides = [stride for stride in _ROUGH_STRIDES if stride <= longest_stride]
        thinned = {stride: self._thinned(stride) for stride in set(strides)}
        delta = np.tile(np.append(0, start), (len(targets), 1))
        for stride in strides:
            features, products = thinned[stride]
            sums = np.zeros((len(targets), products.shape[1]))
            with np.errstate(all="ignore"):
                for rows, exponent in self.exponents(delta, features, targets):
                    sums += np.exp(exponent, out=exponent) @ products[rows]
                moments = unpacked(sums / sums[:, :1], self.term_count)
                moments = np.nan_to_num(moments, posinf=0, neginf=0)
            step = newton_step(moments, wanted_means).step
            delta[:, 1:] += np.clip(step, -_LONGEST_ROUGH_STEP, _LONGEST_ROUGH_STEP)
        return delta[:, 1:]

    def _thinned(self, stride: int) -> tuple[Array, Array]:
        """The features and products of every so many rows, in single precision."""
        features = self.features[:, ::stride].astype(np.float32)
        products = self.products[::stride].astype(np.float32)
        return features, products

    def tilt(
        self, arm_mass: Array, wanted: Array, start: Array, anchors: Anchors | None
    ) -> StripTilt | None:
        """None unless every target has a gentle solution."""
        all_targets = np.arange(len(wanted))
        leading = all_targets if anchors is None else anchors.positions
        wanted_means = wanted[leading, 1:] / wanted[leading, :1]
        rough = self.rough_start(leading, wanted_means, start)
        tilted = self._balance(leading, arm_mass[leading], wanted[leading], rough)
        if anchors is None or tilted is None:
            return tilted
        predicted = anchors.predict(tilted.delta[:, 1:])
        return self._balance(all_targets, arm_mass, wanted, predicted)

    def _balance(
        self, targets: Array, arm_mass: Array, wanted: Array, start: Array
    ) -> StripTilt | None:
        last_sums = np.zeros((len(targets), self.summands.shape[1]))
        kept: Kept = []

        def gram_at(active: Array, slopes: Array, first: bool) -> Array:
            nonlocal kept
            tried = np.column_stack([np.zeros(len(slopes)), slopes])
            sums, kept = self.sums(tried, targets[active])
            last_sums[active] = sums
            return unpacked(sums, self.term_count)

        delta, finish = balance(gram_at, arm_mass, wanted, self.extent, start)
        steepest = np.abs(delta[:, 1:]).max(initial=0)
        if not finish[:, 0].all() or steepest > _STEEPEST:
            return None
        sums = last_sums * finish[:, :1]
        outcome = np.vecdot(finish, last_sums[:, -self.term_count :])
        return StripTilt(delta=delta, finish=finish, kept=kept, sums=sums, outcome=outcome)

    def add_by_group(
        self, totals: Array, values: Array, rows: slice, signs: Array | None = None
    ) -> None:
        """Adds (targets, rows) values, times the rows' signs, to the (groups, targets) totals."""
        ranks = self.group_ranks[rows]
        groups = self.groups_present[ranks[0] : ranks[-1] + 1]
        members = np.zeros((len(groups), len(ranks)))
        members[ranks - ranks[0], np.arange(len(ranks))] = 1 if signs is None else signs[rows]
        totals[groups] += members @ values.T
