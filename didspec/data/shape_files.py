"""Tables whose rows have shapes, as WKB or WKT, and the columns that stand for those shapes."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import IO, Any

import numpy as np
import pyarrow as pa

from didspec.columns import Column, name_rows
from didspec.data import codes
from didspec.data.arrow_cells import level_of_row
from didspec.data.dataset import Dataset, Reading, Shapes, folded
from didspec.data.formats import open_parquet
from didspec.data.frames import columns_of, read_arrow
from didspec.errors import DataError, missing_extra
from didspec.spatial.projection import to_degrees
from didspec.stats.arrays import Array

SHAPE_COLUMNS = ("shape_lat", "shape_lon", "shape_x", "shape_y", "shape_type")
# Longitude and latitude, which GeoJSON, KML and GeoParquet have unless they name another system.
DEFAULT_CRS = "OGC:CRS84"
_GEOMETRY_NAMES = ("geometry", "wkt", "geom", "the_geom", "shape", "wkt_geom")
_TYPE_OF_DIMENSION = ("point", "line", "polygon")


def require_geo() -> None:
    if not all(map(find_spec, ("pyogrio", "shapely", "pyproj"))):
        raise missing_extra("reading shapes or coordinate systems", "pyogrio shapely pyproj", "geo")


def wants_shapes(reading: Reading) -> bool:
    return reading.shapes or bool(reading.geometry)


def read_wkb_table(table: Any, geometry: str, crs: str | None, reading: Reading) -> Dataset:
    """Reads an Arrow table whose column `geometry` holds shapes as WKB."""
    import shapely

    (cells,) = columns_of(table.select([geometry]))
    geometries = shapely.from_wkb(cells.to_numpy(zero_copy_only=False), on_invalid="ignore")
    attributes = table.drop_columns([geometry])
    if not attributes.num_columns:
        attributes = pa.table({"": np.arange(len(geometries))})  # to count the rows by
    options = replace(reading, optional={*reading.optional, *SHAPE_COLUMNS})
    return _with_shapes(read_arrow(attributes, options), geometries, crs, reading)


def read_geoparquet(file: IO[bytes], reading: Reading) -> Dataset | None:
    """None for plain Parquet, and where no shapes are wanted."""
    wants_shape_columns = any(name in reading.wanted for name in SHAPE_COLUMNS)
    if not (wants_shapes(reading) or wants_shape_columns):
        return None
    parquet = open_parquet(file)
    metadata = parquet.schema_arrow.metadata or {}
    geo = json.loads(metadata.get(b"geo", "null"))
    if geo is None:
        return None
    require_geo()
    name = reading.geometry or geo["primary_column"]
    description = geo["columns"].get(name, {})
    if description.get("encoding") != "WKB":
        hint = "save it with geometry_encoding='WKB'"
        raise DataError(f"the column '{name}' does not hold shapes as WKB", hint=hint)
    crs = description.get("crs", DEFAULT_CRS)
    if isinstance(crs, dict):
        crs = json.dumps(crs)
    return read_wkb_table(parquet.read(), name, crs, reading)


def with_wkt(read: Callable[[Reading], Dataset], reading: Reading) -> Dataset:
    """Reads a plain table with a column of shapes as text."""
    optional = {*reading.optional, *SHAPE_COLUMNS}
    if reading.geometry:
        names = [reading.geometry]
    else:
        names = list(_GEOMETRY_NAMES)
        optional.update(names)
    wanted = {**dict.fromkeys(names), **reading.wanted}
    dataset = read(replace(reading, wanted=wanted, optional=optional))
    candidates = [dataset.columns[name] for name in names if name in dataset.columns]
    if not candidates or candidates[0].kind != "text":
        raise _no_shapes_error(reading)
    wkt = candidates[0]
    require_geo()
    import shapely

    level_shapes = shapely.from_wkt(np.array(wkt.levels, dtype=object), on_invalid="ignore")
    level_shapes = np.append(level_shapes, np.array([None]))  # for the rows without a level
    geometries = level_shapes[level_of_row(wkt)]
    columns = {name: column for name, column in dataset.columns.items() if column is not wkt}
    return _with_shapes(replace(dataset, columns=columns), geometries, None, reading)


def _no_shapes_error(reading: Reading) -> DataError:
    option = "loc" if reading.section == "sites" else "data_loc"
    declare = reading.option("geometry: with their column")
    hint = (
        "name the coordinate columns under sites:, as in loc: [lat, lon]; "
        f"or, for shapes as WKT, {declare}"
    )
    return DataError(f"it has no shapes, and sites needs {option}", hint=hint)


def _with_shapes(dataset: Dataset, geometries: Array, crs: str | None, reading: Reading) -> Dataset:
    """Adds the shapes, and those of the columns that stand for them which the spec uses."""
    shapes = Shapes(_repaired(geometries, dataset), crs)
    in_file = set(map(folded, dataset.header))
    wanted = [name for name in SHAPE_COLUMNS if name in reading.wanted and name not in in_file]
    columns = dict(dataset.columns)
    if wanted:
        columns |= _shape_columns(shapes, wanted)
    header = [*dataset.header, *SHAPE_COLUMNS]
    return replace(dataset, columns=columns, header=header, shapes=shapes)


def _repaired(geometries: Array, dataset: Dataset) -> Array:
    """The shapes of the data set's rows, flat and valid. An empty one is missing."""
    import shapely

    is_empty = shapely.is_empty(geometries)
    geometries = np.where(is_empty, np.array([None]), shapely.force_2d(geometries))
    is_invalid = ~shapely.is_valid(geometries) & ~shapely.is_missing(geometries)
    if is_invalid.any():
        geometries[is_invalid] = shapely.make_valid(geometries[is_invalid])
        rows = name_rows(dataset.row_numbers[is_invalid])
        sentence = f"The shapes are invalid on {rows}, and were repaired."
        dataset.log.warnings.append(codes.SHAPES_REPAIRED.warn(sentence))
    return geometries


def _shape_columns(shapes: Shapes, wanted: Sequence[str]) -> dict[str, Column]:
    """The coordinates of a point inside each shape, and its type."""
    import shapely

    inside = shapely.point_on_surface(shapes.geometries)
    points = np.column_stack([shapely.get_x(inside), shapely.get_y(inside)])
    dimensions = shapely.get_dimensions(shapes.geometries)
    columns = {
        "shape_x": Column(points[:, 0]),
        "shape_y": Column(points[:, 1]),
        "shape_type": Column.from_codes(dimensions, _TYPE_OF_DIMENSION),
    }
    if "shape_lat" in wanted or "shape_lon" in wanted:
        degrees = to_degrees(points, shapes.crs)
        columns["shape_lat"] = Column(degrees[:, 0])
        columns["shape_lon"] = Column(degrees[:, 1])
    return {name: columns[name] for name in wanted}
