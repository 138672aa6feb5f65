"""Where gipt estimates, and at what bandwidth."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.tilting.numerics.bandwidth import (
    candidate_bandwidths,
    doubly_robust_scores,
    leave_one_out,
)
from didspec.backends.tilting.numerics.local_tilting import Field, Local, local_effects
from didspec.backends.tilting.options import MOST_TARGETS, File, GiptOptions, Lattice
from didspec.errors import EstimationError, SpecError
from didspec.spatial.geometry import flat_map
from didspec.stats.arrays import Array

_EVERY_ROW_UP_TO = 20_000
_DEFAULT_SAMPLE = 2_000
_ENOUGH_SOLVED = 0.95
_VALIDATION_ROWS = 4  # the random stream of the rows that judge a bandwidth


def check_targets(request: Request[GiptOptions]) -> None:
    targets = request.options.targets
    if isinstance(targets, Lattice):
        _require_few(targets.points ** len(request.options.loc), request)


def _require_few(count: int, request: Request[GiptOptions]) -> None:
    if count > MOST_TARGETS:
        raise SpecError(
            f"{count:,} targets are past the limit of {MOST_TARGETS:,}",
            request.at("targets"),
            "ask for fewer",
        )


def plan_targets(sample: Sample[GiptOptions], places: Array, unit: str) -> tuple[Array | int, str]:
    """The targets' locations, or how many rows to sample as targets; and the same in words."""
    request, targets = sample.request, sample.options.targets
    if isinstance(targets, Lattice):
        points = _clipped_lattice(places, targets.points, unit)
        return (
            points,
            f"The targets are the {len(points):,} points of a grid that have data nearby.",
        )
    if isinstance(targets, File):
        assert sample.file_values is not None
        _require_few(len(sample.file_values), request)
        return (
            sample.file_values,
            f"The targets are the {len(sample.file_values):,} rows of {targets.path}.",
        )
    if targets is None and len(places) > _EVERY_ROW_UP_TO:
        return (
            _DEFAULT_SAMPLE,
            f"With over {_EVERY_ROW_UP_TO:,} rows, the targets are a seeded sample of {_DEFAULT_SAMPLE:,}. Set "
            "targets= to choose.",
        )
    if isinstance(targets, int) and targets < len(places):
        return targets, f"The targets are a seeded sample of {targets:,} rows."
    _require_few(len(places), request)
    return places, "The targets are the rows used, in order."


def _clipped_lattice(places: Array, count: int, unit: str) -> Array:
    """The points of an even grid that have a row within one step along every axis."""
    from scipy.spatial import KDTree

    if unit != "planar":
        places = np.column_stack(flat_map(places, unit).place(places)[::-1])
    low, step = places.min(axis=0), np.ptp(places, axis=0) / (count - 1)
    axes = np.meshgrid(*(np.arange(count if width else 1) for width in step), indexing="ij")
    lattice = np.column_stack([axis.ravel() for axis in axes])
    gaps = KDTree((places - low) / np.where(step > 0, step, 1)).query(lattice, p=np.inf)[0]
    points = low + lattice[gaps <= 1] * step
    if unit != "planar":
        points[:, 1] = (points[:, 1] + 180) % 360 - 180
    return np.asarray(points)


@dataclass(frozen=True, kw_only=True)
class Bandwidth:
    value: float
    local: Local
    candidates: Array | None = None
    criterion: Array | None = None


def solve_targets(
    request: Request[GiptOptions],
    field: Field,
    tilted: Sequence[Array],
    targets: Array,
    context: Context,
) -> Bandwidth:
    """Solves at the bandwidth given, or chooses one. Searches take it that a wider one never solves fewer targets."""
    if request.options.bw == "auto":
        # One object serves every round of the search, so the workers are sent it once.
        field = replace(field, scores=doubly_robust_scores(field, tilted))
    solve = cache(lambda value: local_effects(field, targets, value, context.spread))
    if not isinstance(request.options.bw, str) and solve(request.options.bw).solved.any():
        return Bandwidth(value=request.options.bw, local=solve(request.options.bw))
    grid = candidate_bandwidths(np.vstack(field.points), field.unit)

    def least(share: float, low: int = 0) -> int:
        return bisect.bisect_left(
            grid.tolist(), True, low, key=lambda value: solve(value).solved.mean() >= share
        )

    share, criterion = 1.0 if request.options.bw == "smallest" else _ENOUGH_SOLVED, None
    if request.options.bw == "auto":
        criterion = leave_one_out(field, grid, context.rng(_VALIDATION_ROWS), context.spread)
        best = int(np.argmin(criterion))
        while best < len(grid) and solve(float(grid[best])).solved.mean() < share:
            first = least(share, best + 1)
            best = first + int(np.argmin(criterion[first:])) if first < len(grid) else first
    else:
        best = least(share)
    if not isinstance(request.options.bw, str):
        hint = (
            f"try bw={grid[best]:g}, or bw=auto"
            if best < len(grid)
            else "check that the targets lie among the data"
        )
        raise EstimationError(
            f"no target solves at bw={request.options.bw:g}", request.at("bw"), hint
        )
    if best == len(grid):
        cause = f"at no bandwidth up to {grid[-1]:g} do {share:.0%} of the targets solve"
        raise EstimationError(
            cause, request.at("bw"), "lower moments, or check that the targets lie among the data"
        )
    return Bandwidth(
        value=float(grid[best]),
        local=solve(float(grid[best])),
        candidates=grid,
        criterion=criterion,
    )
