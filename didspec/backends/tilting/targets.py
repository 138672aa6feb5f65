"""Where gipt estimates."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.tilting.locations import unwrapped
from didspec.backends.tilting.options import MOST_TARGETS, File, GiptOptions, Lattice
from didspec.cautions import Caution
from didspec.columns import name_rows
from didspec.errors import SpecError
from didspec.language.coordinates import check_coordinates
from didspec.stats.arrays import Array

# The work is rows times targets, so with every row a target it grows with the square of the rows.
_EVERY_ROW_UP_TO = 20_000
_DEFAULT_SAMPLE = 2_000


def check_targets(request: Request[GiptOptions]) -> None:
    targets = request.options.targets
    if isinstance(targets, Lattice):
        _require_few(targets.points ** len(request.options.loc), request)


def _require_few(count: int, request: Request[GiptOptions]) -> None:
    if count > MOST_TARGETS:
        cause = f"{count:,} targets are past the limit of {MOST_TARGETS:,}"
        raise SpecError(cause, request.at("targets"), "ask for fewer")


def plan_targets(sample: Sample[GiptOptions], places: Array, unit: str) -> tuple[Array | int, str]:
    """The targets' locations, or how many rows to sample as targets; and the same in words."""
    targets = sample.options.targets
    if isinstance(targets, Lattice):
        points = _clipped_lattice(places, targets.points, unit)
        note = f"The targets are the {len(points):,} points of a grid that have data nearby."
        return points, note
    if isinstance(targets, File):
        assert sample.file_values is not None
        points = sample.file_values
        _require_few(len(points), sample.request)
        return points, f"The targets are the {len(points):,} rows of {targets.path}."
    if targets is None and len(places) > _EVERY_ROW_UP_TO:
        note = (
            f"With over {_EVERY_ROW_UP_TO:,} rows, the targets are a seeded sample of "
            f"{_DEFAULT_SAMPLE:,}. Set targets= to choose."
        )
        return _DEFAULT_SAMPLE, note
    if isinstance(targets, int) and targets < len(places):
        return targets, f"The targets are a seeded sample of {targets:,} rows."
    _require_few(len(places), sample.request)
    return places, "The targets are the rows used, in order."


def check_target_places(sample: Sample[GiptOptions]) -> list[Caution]:
    """Checks the coordinates of targets that come from a file. All others come from the rows."""
    options = sample.options
    if not isinstance(options.targets, File):
        return []
    places = sample.file_values
    assert places is not None
    span = sample.request.at("targets")
    return check_coordinates(
        places, options.distance_unit, options.loc, _name_targets, "the targets' ", span
    )


def _name_targets(rows: Array) -> str:
    return name_rows(np.flatnonzero(rows) + 1) + " of the targets"


def _clipped_lattice(places: Array, count: int, unit: str) -> Array:
    """The points of an even grid that have a row within one step along every axis."""
    places = unwrapped(places, unit)
    low = places.min(axis=0)
    steps = np.ptp(places, axis=0) / (count - 1)
    ticks = [np.arange(count if step else 1) for step in steps]
    axes = np.meshgrid(*ticks, indexing="ij")
    lattice = np.column_stack([axis.ravel() for axis in axes])
    places_in_steps = (places - low) / np.where(steps > 0, steps, 1)
    steps_to_a_row, _ = KDTree(places_in_steps).query(lattice, p=np.inf)
    points = low + lattice[steps_to_a_row <= 1] * steps
    if unit != "planar":
        points[:, 1] = (points[:, 1] + 180) % 360 - 180
    return np.asarray(points)
