"""The bounds of a bracket, and their intervals from resampled or borrowed draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.bracket.groups import Groups
from didspec.backends.bracket.noise import Noise
from didspec.backends.bracket.numerics import bounds
from didspec.backends.bracket.numerics.bounds import Intervals
from didspec.backends.bracket.numerics.changes import GroupChanges, net_of
from didspec.backends.bracket.numerics.sides import SIDES, TREATED
from didspec.backends.shared import resampled
from didspec.inference.bootstrap import with_undefined_as_infinite
from didspec.inference.borrowing import GroupNoise
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

_BORROWED_STREAM = 7
_STRETCH_STREAM = 8
_ZERO_SPREAD = 1e-12  # of the largest mean; draws that are closer differ only by rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class BracketFit:
    """Bounds and intervals are for each period from the start, before any slack."""

    means: Array  # (group, period)
    dids: Array  # (control, pair of periods)
    bounds: Array  # (period, lower and upper)
    intervals: Sequence[Intervals]  # none without usable draws
    draws: Array  # of the DIDs, where all are defined
    failed_draws: int
    borrowed: GroupNoise | None
    slopes: Array  # of the covariates; NaN for a collinear one

    @property
    def effects(self) -> Array:
        """The (period, low and high) intervals for the effect."""
        return np.array([intervals.effect for intervals in self.intervals])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Changes:
    estimates: Array  # (group, pair)
    draws: Array  # (draw, group, pair)
    borrowed: GroupNoise | None
    slopes: Array


def fit_bracket(groups: Groups, noise: Noise, context: Context) -> BracketFit:
    changes = _draw_changes(groups, noise, context)
    means = groups.cell_means(groups.sample.outcome, groups.weights)
    dids = bounds.differences(changes.estimates)
    ends = np.column_stack(bounds.bounds(dids[:, groups.earlier_pairs :]))

    draws = bounds.differences(changes.draws)
    failed = np.isnan(draws).any(axis=(1, 2))
    usable = draws[~failed]
    intervals = []
    if _show_noise(usable, len(draws), means):
        intervals = _intervals(groups, ends, draws, context)
    return BracketFit(
        means=means,
        dids=dids,
        bounds=ends,
        intervals=intervals,
        draws=usable,
        failed_draws=len(draws) - len(usable),
        borrowed=changes.borrowed,
        slopes=changes.slopes,
    )


def _draw_changes(groups: Groups, noise: Noise, context: Context) -> _Changes:
    reps = groups.sample.request.inference.reps
    statistic = GroupChanges(groups.rows, noise.resampling, fixed_sizes=groups.resampled is None)
    values, drawn_values = resampled.draw(statistic, noise.resampling, groups.sample, context)
    (changes,), (slopes,) = statistic.split(values[None])
    drawn_changes, drawn_slopes = statistic.split(drawn_values)

    borrowed = None
    if noise.borrowing and reps:
        borrowed = _borrowed_noise(groups, noise, changes, slopes)
        # Of the bootstrap, only the covariates' slopes are kept.
        gross_changes, _ = groups.rows.changes_by(Factor.of(groups.side, len(SIDES)))
        repeated = np.broadcast_to(gross_changes, (reps, *gross_changes.shape))
        drawn_changes = net_of(repeated, drawn_slopes)
        drawn_changes += borrowed.draw(reps, context.rng(_BORROWED_STREAM))
    rng = context.rng(_STRETCH_STREAM)
    for side, stretch in noise.stretched.items():
        drawn_changes[:, side] = stretch.stretched(drawn_changes[:, side], changes[side], rng)

    if statistic.slopes:
        _, kept = statistic.slopes.fit(noise.resampling.original())
        slopes = np.where(kept[0], slopes, np.nan)
    return _Changes(estimates=changes, draws=drawn_changes, borrowed=borrowed, slopes=slopes)


def _borrowed_noise(groups: Groups, noise: Noise, changes: Array, slopes: Array) -> GroupNoise:
    assert groups.resampled is not None
    clusters = groups.sample.factor(groups.resampled)
    gross_changes, mass = groups.rows.changes_by(clusters)
    (net_changes,) = net_of(gross_changes[None], slopes[None])
    earlier_pairs = groups.earlier_pairs if TREATED in noise.borrowing else 0
    return GroupNoise(net_changes, mass, clusters.pick(groups.side), changes, earlier_pairs)


def _show_noise(usable: Array, draws: int, means: Array) -> bool:
    """Whether most of the draws are usable, and those differ."""
    if len(usable) <= max(1, draws / 2):
        return False
    spread = np.ptp(usable, axis=0).max()
    return bool(spread > _ZERO_SPREAD * np.abs(means).max())


def _intervals(groups: Groups, ends: Array, draws: Array, context: Context) -> list[Intervals]:
    """For each period from the start. `ends` are the bounds, and `draws` those of the DIDs."""
    level = groups.sample.request.inference.level
    rows = len(groups.sample)
    drawn_ends = np.hstack(bounds.bounds(draws[..., groups.earlier_pairs :]))
    drawn_ends = with_undefined_as_infinite(drawn_ends, context.rng(resampled.UNDEFINED_SIGNS))
    drawn_lowers, drawn_uppers = np.hsplit(drawn_ends, 2)
    intervals = []
    for index, (lower, upper) in enumerate(ends.tolist()):
        lower_draws = drawn_lowers[:, index]
        upper_draws = drawn_uppers[:, index]
        intervals.append(bounds.intervals(lower, upper, lower_draws, upper_draws, rows, level))
    return intervals
