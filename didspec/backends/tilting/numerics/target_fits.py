"""What is kept of each target, and what is summed over them for the error of their average."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from didspec.backends.tilting.numerics.field import Field
from didspec.inference import arm_shares
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetFits:
    """For each target; NaN where it is unsolved."""

    estimate: Array
    error: Array
    effective_sizes: Array  # (targets, arm)
    nearest: Array  # (targets, arm): distance to the arm's nearest row, in bandwidths
    gaps: Array  # (targets, before and after, moment): treated less control mean
    freedom: Array  # infinite without clusters
    sketches: Array  # (targets, bucket), in single precision
    deltas: Array  # (targets, arm, constant and moments)

    @property
    def solved(self) -> Array:
        return np.asarray(~np.isnan(self.estimate))

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(TargetFits)}

    def overwrite(self, positions: Array, refits: TargetFits) -> None:
        """Puts in fits that have fewer moments, with NaN for the moments that they lack."""
        for name, values in refits.arrays().items():
            whole = getattr(self, name)
            lacking = np.subtract(whole.shape, values.shape)
            lacking[0] = 0
            padding = [(0, count) for count in lacking]
            whole[positions] = np.pad(values, padding, constant_values=np.nan)


def joined(parts: Sequence[TargetFits], order: Array) -> TargetFits:
    """The parts' targets end to end, and then taken in this order."""
    arrays = {}
    for name in parts[0].arrays():
        end_to_end = np.concatenate([getattr(part, name) for part in parts])
        arrays[name] = end_to_end[order]
    return TargetFits(**arrays)


@dataclass(frozen=True, eq=False, kw_only=True)
class Totals:
    """Sums over the solved targets."""

    influence: Array  # each cluster's or row's score
    shares: Array  # (arm, clusters); empty unless the clusters' shares are corrected for

    @staticmethod
    def zero(field: Field) -> Totals:
        count = len(field.sketch.buckets)
        arm_count = 1 if field.pooled else 2
        share_count = count if field.clusters and field.correct else 0
        return Totals(influence=np.zeros(count), shares=np.zeros((arm_count, share_count)))

    def add(self, more: Totals) -> None:
        self.influence[:] += more.influence
        self.shares[:] += more.shares


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise:
    """The fields of `TargetFits` that come from the influences."""

    error: Array
    freedom: Array
    sketches: Array


def cluster_noise(field: Field, by_arm: Array, mass: Array, solved: Array, totals: Totals) -> Noise:
    """From the (arm, targets, clusters) scores and weights, which are added to `totals`."""
    freedom = np.full(len(solved), np.inf)
    if field.correct:
        shares = arm_shares.cluster_shares(mass, field.pooled)
        totals.shares[:] += solved @ shares
        cluster_scores = arm_shares.share_corrected(by_arm, shares)
        freedom[solved] = arm_shares.arm_freedom(shares, field.pooled)[solved]
    else:
        cluster_scores = by_arm.sum(axis=0)
    totals.influence[:] += cluster_scores.sum(axis=0)
    variances = np.vecdot(cluster_scores, cluster_scores)
    error = np.where(solved, np.sqrt(variances), np.nan)
    return Noise(error=error, freedom=freedom, sketches=field.sketch(cluster_scores))
