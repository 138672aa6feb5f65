"""Where gipt estimates, and at what bandwidth."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from didspec import limits
from didspec.backends.arguments import Kind, Mismatch, choice, either, number
from didspec.backends.sample import Context, Request, Sample
from didspec.errors import DataError, EstimationError, SpecError
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.bandwidth import candidate_bandwidths, doubly_robust_scores, leave_one_out
from didspec.stats.geometry import check_coordinates, flat_map
from didspec.stats.local_tilting import Field, Local, local_effects

_EVERY_ROW_UP_TO = 20_000
_DEFAULT_SAMPLE = 2_000
_ENOUGH_SOLVED = 0.95


@dataclass(frozen=True)
class Lattice:
    points: int  # along each axis


@dataclass(frozen=True)
class File:
    path: str


def _lattice(node: tree.Node) -> Lattice:
    if not isinstance(node, tree.Call) or node.name != "grid" or len(node.parts) != 1:
        raise Mismatch(node)
    return Lattice(number(2, limits.TARGETS, whole=True).read(node.parts[0]))


def _file(node: tree.Node) -> File:
    if not isinstance(node, tree.String):
        raise Mismatch(node)
    return File(node.text)


TARGETS = either(
    Kind("grid(n)", _lattice),
    choice("all"),
    Kind("a file's name in quotes", _file),
    number(1, limits.TARGETS, whole=True),
)


def check_targets(request: Request) -> None:
    targets = request["targets"]
    if isinstance(targets, Lattice):
        _require_few(targets.points ** len(request["loc"]), request)


def _require_few(count: int, request: Request) -> None:
    if count > limits.TARGETS:
        raise SpecError(
            f"{count:,} targets are past the limit of {limits.TARGETS:,}", request.at("targets"), "ask for fewer"
        )


def plan_targets(sample: Sample, places: Array, unit: str) -> tuple[Array | int, str]:
    """The targets' locations, or how many rows to sample as targets; and the same in words."""
    request, targets = sample.request, sample.request["targets"]
    if isinstance(targets, Lattice):
        points = _clipped_lattice(places, targets.points, unit)
        return points, f"The targets are the {len(points):,} points of a grid that have data nearby."
    if isinstance(targets, File):
        assert sample.file_values is not None
        _require_few(len(sample.file_values), request)
        try:
            check_coordinates(sample.file_values, unit, [f"the targets' {node}" for node in request["loc"]])
        except DataError as error:
            raise error.located(request.at("targets")) from None
        return sample.file_values, f"The targets are the {len(sample.file_values):,} rows of {targets.path}."
    if targets is None and len(sample) > _EVERY_ROW_UP_TO:
        return (
            _DEFAULT_SAMPLE,
            f"With over {_EVERY_ROW_UP_TO:,} rows, the targets are a seeded sample of {_DEFAULT_SAMPLE:,}. Set "
            "targets= to choose.",
        )
    if isinstance(targets, int) and targets < len(sample):
        return targets, f"The targets are a seeded sample of {targets:,} rows."
    _require_few(len(sample), request)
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


@dataclass(frozen=True)
class Bandwidth:
    value: float
    local: Local
    candidates: Array | None = None
    criterion: Array | None = None


def solve_targets(
    request: Request, field: Field, tilted: Sequence[Array], targets: Array, context: Context
) -> Bandwidth:
    """Solves at the bandwidth given, or chooses one. Searches take it that a wider one never solves fewer targets."""
    solve = cache(lambda value: local_effects(field, targets, value, context.spread))
    if not isinstance(request["bw"], str) and solve(request["bw"]).solved.any():
        return Bandwidth(request["bw"], solve(request["bw"]))
    grid = candidate_bandwidths(np.vstack(field.points), field.unit)

    def least(share: float, low: int = 0) -> int:
        return bisect.bisect_left(grid.tolist(), True, low, key=lambda value: solve(value).solved.mean() >= share)

    share, criterion = 1.0 if request["bw"] == "smallest" else _ENOUGH_SOLVED, None
    if request["bw"] == "auto":
        criterion = leave_one_out(field, doubly_robust_scores(field, tilted), grid, context.rng(4), context.spread)
        best = int(np.argmin(criterion))
        while best < len(grid) and solve(float(grid[best])).solved.mean() < share:
            first = least(share, best + 1)
            best = first + int(np.argmin(criterion[first:])) if first < len(grid) else first
    else:
        best = least(share)
    if not isinstance(request["bw"], str):
        hint = f"try bw={grid[best]:g}, or bw=auto" if best < len(grid) else "check that the targets lie among the data"
        raise EstimationError(f"no target solves at bw={request['bw']:g}", request.at("bw"), hint)
    if best == len(grid):
        cause = f"at no bandwidth up to {grid[-1]:g} do {share:.0%} of the targets solve"
        raise EstimationError(cause, request.at("bw"), "lower moments, or check that the targets lie among the data")
    return Bandwidth(float(grid[best]), solve(float(grid[best])), grid, criterion)
