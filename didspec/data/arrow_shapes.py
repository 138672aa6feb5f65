"""The column of shapes in an Arrow table, as GeoParquet, GeoArrow or Parquet itself describe it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.data.arrow_cells import as_floats, in_one_chunk
from didspec.data.dataset import Reading, folded
from didspec.data.frames import columns_of
from didspec.data.shape_cells import ShapeCells, read_shape_cells
from didspec.errors import DataError
from didspec.spatial.projection import DEGREES

# Where a table does not say which column holds its shapes, the first of these that it has does.
GEOMETRY_NAMES = (
    *("geometry", "wkt", "geom", "the_geom", "shape", "wkt_geom"),
    *("wkb_geometry", "wkb", "ewkt", "ewkb", "geography", "geog"),
)
_NESTED_ENCODINGS = (
    *("point", "linestring", "polygon"),
    *("multipoint", "multilinestring", "multipolygon"),
)
_GEOARROW = "geoarrow."


@dataclass(frozen=True)
class ShapeColumn:
    name: str
    crs: str | None = None  # as the table states it
    default_crs: str | None = None  # what the format takes it to be if nothing states it
    encoding: str = "wkb"

    def cells(self, table: Any) -> ShapeCells:
        (cells,) = columns_of(table.select([self.name]))
        if self.encoding in ("wkb", "wkt"):
            return read_shape_cells(cells.to_pylist())
        if self.encoding in _NESTED_ENCODINGS:
            return ShapeCells.of(_from_nested(in_one_chunk(cells), self.encoding))
        cause = f"the column '{self.name}' holds shapes in the unknown encoding '{self.encoding}'"
        raise DataError(cause, hint="save them as WKB")


def geometry_name(header: Iterable[str], reading: Reading) -> str | None:
    """The column that the spec names for the shapes, or else the one with a usual name."""
    names = list(header)
    if reading.geometry in names:
        return reading.geometry
    spellings = {folded(name): name for name in names}
    sought = [reading.geometry] if reading.geometry else GEOMETRY_NAMES
    return next((spellings[name] for name in map(folded, sought) if name in spellings), None)


def declared_shapes(schema: Any, reading: Reading, parquet: Any = None) -> ShapeColumn | None:
    """None if the table's metadata name no shapes. `parquet` is the schema of a Parquet file."""
    columns = _in_geo_metadata(schema) or _in_parquet_types(parquet) or _in_extensions(schema)
    present = {column.name: column for column in columns if column.name in schema.names}
    if reading.geometry:
        return present.get(geometry_name(schema.names, reading) or "")
    return next(iter(present.values()), None)


def binary_shapes(schema: Any, reading: Reading) -> ShapeColumn | None:
    """A column of bare WKB, as a database writes it."""
    name = geometry_name(schema.names, reading)
    if name is None or schema.field(name).type not in (pa.binary(), pa.large_binary()):
        return None
    return ShapeColumn(name)


def _in_geo_metadata(schema: Any) -> list[ShapeColumn]:
    """The primary column comes first."""
    geo = json.loads((schema.metadata or {}).get(b"geo", "null"))
    if geo is None:
        return []
    columns = []
    for name, description in geo["columns"].items():
        default_crs = None if "crs" in description else DEGREES
        encoding = description.get("encoding", "wkb").lower()
        columns.append(ShapeColumn(name, _crs_in(description), default_crs, encoding))
    return sorted(columns, key=lambda column: column.name != geo.get("primary_column"))


def _in_parquet_types(parquet: Any) -> list[ShapeColumn]:
    columns = []
    for column in parquet or ():
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            crs = _crs_in(json.loads(column.logical_type.to_json()))
            columns.append(ShapeColumn(column.name, crs, DEGREES))
    return columns


def _in_extensions(schema: Any) -> list[ShapeColumn]:
    columns = []
    for field in schema:
        metadata = field.metadata or {}
        extension = metadata.get(b"ARROW:extension:name", b"").decode()
        settings = metadata.get(b"ARROW:extension:metadata")
        if isinstance(field.type, pa.ExtensionType):
            extension = field.type.extension_name
            settings = field.type.__arrow_ext_serialize__()
        if extension.startswith(_GEOARROW):
            crs = _crs_in(json.loads(settings or "{}"))
            columns.append(ShapeColumn(field.name, crs, None, extension.removeprefix(_GEOARROW)))
    return columns


def _crs_in(description: Mapping[str, Any]) -> str | None:
    crs = description.get("crs")
    if isinstance(crs, dict):
        return json.dumps(crs)
    return str(crs).replace("srid:", "EPSG:") if crs else None


def _from_nested(cells: Any, encoding: str) -> Any:
    """Shapes that are stored as lists, or lists of lists, of coordinates."""
    import shapely

    is_present = np.asarray(cells.is_valid())
    level = cells.drop_null()
    offsets: list[Any] = []
    while pa.types.is_list(level.type) or pa.types.is_large_list(level.type):
        ends = np.cumsum(np.asarray(pc.list_value_length(level)))
        offsets.insert(0, np.append(0, ends))
        level = level.flatten()
    if pa.types.is_struct(level.type):
        points = np.column_stack([as_floats(level.field(axis)) for axis in "xy"])
    else:
        points = as_floats(level.flatten()).reshape(-1, level.type.list_size)[:, :2]
    shape_type = shapely.GeometryType[encoding.upper()]
    geometries = np.full(len(cells), None, dtype=object)
    geometries[is_present] = shapely.from_ragged_array(shape_type, points, tuple(offsets) or None)
    return geometries
