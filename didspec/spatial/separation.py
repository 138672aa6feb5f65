"""Whether sites lie far from all the rows, and whether swapped coordinates would explain it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.spatial import geometry
from didspec.spatial.projection import LARGEST_LATITUDE
from didspec.stats.arrays import Array

_SAMPLED_ROWS = 10_000  # enough to tell where the rows are
_COVERED_SHARE = 0.9  # of the rows, so that a few failed geocodes do not stretch their area
# A handful of rows says little of the area under study, which is taken to be a city at least.
_LEAST_RADIUS_METRES = 25_000
# In radii of the rows' area. The gap between the two keeps a chance likeness from counting.
_NEAR_RADII = 2
_FAR_RADII = 5
# Studies do measure the distance to a capital or a border in the next region.
_FAR_METRES = 500_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Separation:
    all_far: bool  # no site is near any row
    # The sites far from the rows, if each would be among them with its coordinates swapped.
    swapped: Array


def separation(points: Array, centres: Array, distances: Array, unit: str) -> Separation:
    """`points` are rows with coordinates, and `distances` are to their nearest sites."""
    step = max(1, len(points) // _SAMPLED_ROWS)
    rows = geometry.embed(points[::step], unit)
    middle = np.median(rows, axis=0)

    def from_middle(places: Array) -> Array:
        return np.asarray(np.linalg.norm(geometry.embed(places, unit) - middle, axis=1))

    radius = float(np.quantile(from_middle(points[::step]), _COVERED_SHARE))
    least_far = 0.0
    can_swap = np.ones(len(centres), dtype=bool)
    if unit != "planar":
        radius = max(radius, _LEAST_RADIUS_METRES / geometry.METRES[unit])
        least_far = _FAR_METRES / geometry.METRES[unit]
        can_swap = np.abs(centres[:, 1]) <= LARGEST_LATITUDE
    if radius == 0:
        return Separation(all_far=False, swapped=np.zeros(len(centres), dtype=bool))
    is_far = from_middle(centres) > _FAR_RADII * radius
    fits_swapped = can_swap & (from_middle(centres[:, ::-1]) <= _NEAR_RADII * radius)
    closest = distances.min()
    if closest > _NEAR_RADII * radius and is_far.all() and fits_swapped.any():
        # Swapped sites may cover more ground than the rows do, so one that fits speaks for all.
        return Separation(all_far=True, swapped=is_far)
    all_far = closest > max(_FAR_RADII * radius, least_far)
    return Separation(all_far=bool(all_far), swapped=is_far & fits_swapped[is_far].all())
