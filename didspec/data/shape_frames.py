"""Tables in memory whose rows have shapes: a GeoDataFrame, GeoArrow, or a column of WKT or WKB."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from didspec.data import shape_files
from didspec.data.arrow_shapes import declared_shapes, geometry_name
from didspec.data.dataset import Dataset, Reading
from didspec.data.frames import read_frame
from didspec.data.shape_cells import ShapeCells
from didspec.errors import DataError, listing


def read_frame_with_shapes(frame: Any, reading: Reading) -> Dataset:
    """Any frame. Its shapes are read only if the spec uses them."""
    if not shape_files.uses_shapes(reading):
        return read_frame(frame, reading)
    series = _geometry_series(frame, reading)
    if series is not None:
        shape_files.require_geo()
        dataset = read_frame(frame, shape_files.beside_shapes(reading))
        cells = ShapeCells.of(np.array(series.array, dtype=object))
        crs = series.array.crs.to_wkt() if series.array.crs else None
        return shape_files.with_shapes(dataset, cells, reading, crs)
    if isinstance(frame, pa.Table) and (column := declared_shapes(frame.schema, reading)):
        return shape_files.read_shape_table(frame, column, reading)
    if shape_files.wants_shapes(reading):
        return shape_files.with_wkt(partial(read_frame, frame), reading)
    return read_frame(frame, reading)


def _geometry_series(frame: Any, reading: Reading) -> Any:
    """GeoPandas' column of shapes, which a plain frame may hold too. None if there is none."""
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        return None
    names = [name for name, dtype in frame.dtypes.items() if str(dtype) == "geometry"]
    if reading.geometry:
        name = geometry_name(map(str, names), reading)
        return None if name is None else frame[name]
    active = getattr(frame, "active_geometry_name", None)
    if isinstance(active, str) and active in names:
        return frame[active]
    if len(names) > 1:
        cause = f"the data have several columns of shapes: {listing(names)}"
        raise DataError(cause, hint="choose one with set_geometry()")
    return frame[names[0]] if names else None
