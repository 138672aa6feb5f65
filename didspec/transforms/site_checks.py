"""Checks that the rows and the sites are in the same part of the same world."""

from __future__ import annotations

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Origins
from didspec.errors import DataError
from didspec.spatial import projection
from didspec.spatial.separation import separation
from didspec.spatial.site_shapes import Geography
from didspec.stats.arrays import Array
from didspec.transforms import codes

# A projected system puts its origin so far away that its coordinates are nowhere near degrees.
_BEYOND_DEGREES = 10_000
_ORDER = "Columns and at are [latitude, longitude], or [x, y] if projected; shapes have x first"


def check_overlap(
    geography: Geography, distances: Array, site_rows: Origins, systems_declared: bool
) -> list[Caution]:
    """Raises where the cause of a gap is plain, unless the spec declares both systems."""
    known = np.isfinite(distances)
    if not known.any():
        return []
    points = geography.points[known]
    gap = separation(points, geography.sites, distances[known], geography.unit)
    closest = distances[known].min()
    unit = "" if geography.unit == "planar" else f" {geography.unit}"
    apart = f"no site is within {closest:,.0f}{unit} of any row"
    if geography.unit == "planar" and closest > _BEYOND_DEGREES and not systems_declared:
        _refuse_degrees_beside_feet(points, geography.sites, apart)
    if gap.all_far and gap.swapped.any() and not systems_declared:
        cause = f"{apart}, but with their coordinates swapped the sites lie among the rows"
        hint = (
            f"swap those of the sites, or of the data. {_ORDER}. "
            "If both are right, say so with crs and data_crs"
        )
        raise DataError(cause, hint=hint)
    if gap.all_far:
        text = (
            f"The sites are far away: {apart}. Check for swapped coordinates, a lost minus sign "
            f"or a wrong crs. {_ORDER}."
        )
        return [codes.SITES_FAR_AWAY.warn(text)]
    if gap.swapped.any():
        text = (
            f"The sites on {site_rows.name(gap.swapped)} are far from the rows, "
            "but with their coordinates swapped they lie among them."
        )
        return [codes.SITES_FAR_AWAY.warn(text)]
    return []


def _refuse_degrees_beside_feet(points: Array, centres: Array, apart: str) -> None:
    rows_fit = np.abs(points).max() <= projection.LARGEST_LONGITUDE
    sites_fit = np.abs(centres).max() <= projection.LARGEST_LONGITUDE
    if rows_fit == sites_fit:
        return
    in_degrees = "data" if rows_fit else "sites"
    cause = f"{apart}: the {in_degrees} alone seem to be in degrees, so there are two systems"
    hint = "give each its own, as crs and data_crs (degrees are 4326), and choose mi, km, m or ft"
    raise DataError(cause, hint=hint)


def overridden(option: str, given: str | None, stored: str | None, owner: str) -> list[Caution]:
    """Warns if an option such as crs names another system than the shapes themselves do."""
    if not given or not stored or projection.are_same(given, stored):
        return []
    text = f"{option} overrides the {owner}'s own coordinate system, {projection.name_of(stored)}."
    return [codes.CRS_OVERRIDDEN.warn(text)]
