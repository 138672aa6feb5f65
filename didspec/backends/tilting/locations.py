"""The columns of `loc`, as places and as moments to balance."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.tilting.arms import TiltingData
from didspec.backends.tilting.numerics.moments import moment_basis
from didspec.backends.tilting.options import GiptOptions, TiltingOptions
from didspec.spatial.geometry import flat_map
from didspec.stats.arrays import Array

_LATITUDE = re.compile("lat", re.IGNORECASE)
_LONGITUDE = re.compile("lo?ng?", re.IGNORECASE)


def read_places(sample: Sample[TiltingOptions], options: GiptOptions) -> Array:
    return np.column_stack([sample.numbers(node) for node in options.loc])


def looks_geographic(options: GiptOptions, places: Array) -> bool:
    """Whether `loc` is [latitude, longitude], by its distance unit or by its names."""
    if options.distance_unit != "planar":
        return True
    if len(options.loc) != 2:
        return False
    first, second = map(str, options.loc)
    if not (_LATITUDE.match(first) and _LONGITUDE.match(second)):
        return False
    return bool(np.abs(places[:, 0]).max() <= 90)


def unwrapped(places: Array, unit: str) -> Array:
    """The places, with longitudes that run on across the date line."""
    if unit == "planar":
        return places
    longitude, latitude = flat_map(places, unit).place(places)
    return np.column_stack([latitude, longitude])


def with_location(data: TiltingData, places: Array, options: GiptOptions) -> TiltingData:
    """The same arms, with the coordinates among their moments. They get no powers."""
    covariates = data.sample.covariates
    columns = np.hstack([covariates.values, unwrapped(places, options.distance_unit)])
    powered = np.append(data.powered, np.zeros(len(options.loc), dtype=bool))
    basis = moment_basis(columns, powered, options.moments, covariates.rounding)
    names = [*data.names, *map(str, options.loc)]
    return replace(data, basis=basis, powered=powered, names=names)
