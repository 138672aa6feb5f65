"""Tables whose rows have shapes, as WKB or WKT, and the columns that stand for those shapes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import IO, Any

import numpy as np
import pyarrow as pa

from didspec.columns import Column, name_rows
from didspec.data import codes
from didspec.data.arrow_cells import level_of_row
from didspec.data.arrow_shapes import ShapeColumn, binary_shapes, declared_shapes, geometry_name
from didspec.data.dataset import Dataset, Reading, Shapes, folded, unknown_column
from didspec.data.formats import READERS, open_parquet
from didspec.data.frames import read_arrow
from didspec.data.shape_cells import ShapeCells, read_shape_cells
from didspec.errors import DataError, missing_extra
from didspec.spatial import projection
from didspec.stats.arrays import Array

SHAPE_XY = ("shape_x", "shape_y")
SHAPE_DEGREES = ("shape_lat", "shape_lon")
SHAPE_CRS = "shape_crs"
SHAPE_COLUMNS = (*SHAPE_DEGREES, *SHAPE_XY, "shape_type", SHAPE_CRS)
TYPE_OF_DIMENSION = ("point", "line", "polygon")
_SYSTEM_OPTIONS = {"data": ("the data's", "data_crs"), "sites": ("the sites'", "crs")}
_ARROW_FILE_SIGNATURE = b"ARROW1"


def require_geo() -> None:
    if not all(map(find_spec, ("pyogrio", "shapely", "pyproj"))):
        raise missing_extra("reading shapes or coordinate systems", "pyogrio shapely pyproj", "geo")


def wants_shapes(reading: Reading) -> bool:
    return reading.shapes or bool(reading.geometry)


def uses_shapes(reading: Reading) -> bool:
    """Also where the spec only names a column that stands for them."""
    return wants_shapes(reading) or any(name in reading.wanted for name in SHAPE_COLUMNS)


def beside_shapes(reading: Reading) -> Reading:
    """The options for the other columns of a table with shapes."""
    return replace(reading, optional={*reading.optional, *SHAPE_COLUMNS})


def read_wkb_table(table: Any, geometry: str, crs: str | None, reading: Reading) -> Dataset:
    """Reads an Arrow table whose column `geometry` holds shapes as WKB."""
    return read_shape_table(table, ShapeColumn(geometry, crs), reading)


def read_shape_table(table: Any, column: ShapeColumn, reading: Reading) -> Dataset:
    """Reads an Arrow table with a column of shapes."""
    require_geo()
    attributes = table.drop_columns([column.name])
    if not attributes.num_columns:
        attributes = pa.table({"": np.arange(len(table))})  # to count the rows by
    dataset = read_arrow(attributes, beside_shapes(reading))
    return with_shapes(dataset, column.cells(table), reading, column.crs, column.default_crs)


def read_geoparquet(file: IO[bytes], reading: Reading) -> Dataset | None:
    """None where the file holds no shapes but as text, and where none are used."""
    if not uses_shapes(reading):
        return None
    parquet = open_parquet(file)
    column = _shape_column(parquet.schema_arrow, reading, parquet.schema)
    return None if column is None else read_shape_table(parquet.read(), column, reading)


def read_geofeather(file: IO[bytes], reading: Reading) -> Dataset:
    """An Arrow file, with or without shapes."""

    def read_plain(options: Reading) -> Dataset:
        file.seek(0)
        return READERS[".feather"](file, options)

    if uses_shapes(reading) and file.read(len(_ARROW_FILE_SIGNATURE)) == _ARROW_FILE_SIGNATURE:
        arrow = pa.ipc.open_file(file)
        if column := _shape_column(arrow.schema, reading):
            return read_shape_table(arrow.read_all(), column, reading)
    return with_wkt(read_plain, reading) if wants_shapes(reading) else read_plain(reading)


def _shape_column(schema: Any, reading: Reading, parquet: Any = None) -> ShapeColumn | None:
    column = declared_shapes(schema, reading, parquet)
    if column is None and wants_shapes(reading):
        return binary_shapes(schema, reading)
    return column


def with_wkt(read: Callable[[Reading], Dataset], reading: Reading) -> Dataset:
    """Reads a table whose shapes are a column of text, unless its reader finds them itself."""
    options = beside_shapes(reading)
    dataset = read(options)
    if dataset.shapes is not None:
        return dataset
    name = geometry_name(dataset.header, reading)
    if name is None and reading.geometry:
        raise unknown_column(reading.geometry, None, dataset.header, reading)
    if name is None:
        raise _no_shapes_error(reading)
    require_geo()
    # Hexadecimal digits can pass for a number, so the column is declared to be text.
    name = name.strip()
    dataset = read(
        replace(options, wanted={name: None, **reading.wanted}, text=[*reading.text, name])
    )
    columns = dict(dataset.columns)
    text = columns[name] if name in reading.wanted else columns.pop(name)
    level_cells = read_shape_cells([*text.levels, None])  # the last, for rows without a level
    if not any(shape is not None for shape in level_cells.geometries):
        raise _no_shapes_error(reading, f"its column '{name}' holds neither WKT nor WKB")
    cells = level_cells.take(level_of_row(text))
    return with_shapes(replace(dataset, columns=columns), cells, reading)


def _no_shapes_error(reading: Reading, lack: str = "it has no shapes") -> DataError:
    option = "loc" if reading.section == "sites" else "data_loc"
    declare = reading.option("geometry: with their column")
    hint = (
        "name the coordinate columns under sites:, as in loc: [lat, lon]; "
        f"or, for shapes as WKT or WKB, {declare}"
    )
    return DataError(f"{lack}, and sites needs {option}", hint=hint)


def with_shapes(
    dataset: Dataset,
    cells: ShapeCells,
    reading: Reading,
    crs: str | None = None,
    default_crs: str | None = None,
) -> Dataset:
    """Adds the shapes, and those of the columns that stand for them which the spec uses."""
    if cells.unreadable.any():
        rows = name_rows(dataset.row_numbers[cells.unreadable])
        sentence = f"The shapes cannot be read on {rows}, and count as missing."
        dataset.log.warnings.append(codes.SHAPES_UNREADABLE.warn(sentence))
    if cells.closed.any():
        dataset.log.changed_defaults.append("A polygon with an open ring is closed, and not lost.")
    geometries = _repaired(cells, dataset)
    crs = _one_system(cells, crs, dataset.row_numbers) or default_crs
    shapes = Shapes(geometries, _credible_system(crs, geometries, dataset))
    in_file = set(map(folded, dataset.header))
    wanted = [name for name in SHAPE_COLUMNS if name in reading.wanted and name not in in_file]
    columns = dict(dataset.columns)
    if wanted:
        own_xy = not in_file.isdisjoint(SHAPE_XY)
        columns |= _shape_columns(shapes, wanted, own_xy, reading.section)
    header = [*dataset.header, *SHAPE_COLUMNS]
    return replace(dataset, columns=columns, header=header, shapes=shapes)


def _one_system(cells: ShapeCells, stated: str | None, row_numbers: Array) -> str | None:
    """The system that the table states, or that its cells do. All must agree."""
    import shapely

    present = ~shapely.is_missing(cells.geometries) & ~shapely.is_empty(cells.geometries)
    srids = np.unique(cells.srids[present]).tolist()
    if stated and 0 in srids:
        srids.remove(0)
    hint = "export them all in one, as with ST_Transform or ST_SetSRID"
    if len(srids) > 1:
        uses = []
        for srid in srids[:2]:
            rows = name_rows(row_numbers[present & (cells.srids == srid)])
            uses.append(f"SRID {srid} on {rows}" if srid else f"no SRID on {rows}")
        raise DataError(f"its shapes mix coordinate systems: {'; '.join(uses)}", hint=hint)
    in_cells = projection.of_srid(srids[0]) if any(srids) else None
    if stated and in_cells and not projection.are_same(stated, in_cells):
        named = projection.name_of(stated)
        cause = f"it states the coordinate system {named}, but its shapes have SRID {srids[0]}"
        raise DataError(cause, hint=hint)
    return stated or in_cells


def _credible_system(crs: str | None, geometries: Array, dataset: Dataset) -> str | None:
    """None for degrees that no shape can be in, as when feet are saved as GeoJSON."""
    import shapely

    crs = projection.standard_name(crs) if crs else None
    if crs is None or not projection.is_known(crs) or not projection.system(crs).is_geographic:
        return crs
    sizes = np.abs(shapely.bounds(geometries)).max(axis=1)
    sizes = sizes[~np.isnan(sizes)]
    if not len(sizes) or sizes.min() <= projection.LARGEST_LONGITUDE:
        return crs
    note = f"The shapes are not in degrees, so {projection.name_of(crs)} is not their system."
    dataset.log.notes.append(note)
    return None


def _repaired(cells: ShapeCells, dataset: Dataset) -> Array:
    """The shapes of the data set's rows, flat and valid. An empty one is missing."""
    import shapely

    is_empty = shapely.is_empty(cells.geometries)
    geometries = np.where(is_empty, np.array([None]), shapely.force_2d(cells.geometries))
    is_invalid = ~shapely.is_valid(geometries) & ~shapely.is_missing(geometries)
    is_invalid |= cells.closed
    if is_invalid.any():
        geometries[is_invalid] = shapely.make_valid(geometries[is_invalid])
        rows = name_rows(dataset.row_numbers[is_invalid])
        sentence = f"The shapes are invalid on {rows}, and were repaired."
        dataset.log.warnings.append(codes.SHAPES_REPAIRED.warn(sentence))
    return geometries


def require_degrees(points: Array, section: str) -> None:
    """For the points [x, y] of shapes with no coordinate system. Says whose shapes they are."""
    beyond = projection.beyond_degrees(points)
    if section not in _SYSTEM_OPTIONS or not beyond.any():
        return
    owner, option = _SYSTEM_OPTIONS[section]
    subject = f"{owner} shapes have no coordinate system, and"
    error = projection.not_degrees_error(points[beyond], subject)
    hint = str(error.hint).replace("crs or data_crs", option)
    raise DataError(error.cause, hint=f"{hint}; a shapefile keeps its system in a .prj beside it")


def _shape_columns(
    shapes: Shapes, wanted: Sequence[str], own_xy: bool, section: str
) -> dict[str, Column]:
    """The coordinates of a point inside each shape, their system, and the shape's type.

    With `own_xy`, shape_x and shape_y are the table's own columns, whose system is unknown.
    """
    import shapely

    inside = shapely.point_on_surface(shapes.geometries)
    points = np.column_stack([shapely.get_x(inside), shapely.get_y(inside)])
    dimensions = shapely.get_dimensions(shapes.geometries)
    crs_code = 0 if shapes.crs and not own_xy else -1
    columns = {
        SHAPE_CRS: Column.from_codes(np.full(len(points), crs_code), [shapes.crs or ""]),
        "shape_x": Column(points[:, 0]),
        "shape_y": Column(points[:, 1]),
        "shape_type": Column.from_codes(dimensions, TYPE_OF_DIMENSION),
    }
    if "shape_lat" in wanted or "shape_lon" in wanted:
        if shapes.crs is None:
            require_degrees(points, section)
        degrees = projection.to_degrees(points, shapes.crs)
        columns["shape_lat"] = Column(degrees[:, 0])
        columns["shape_lon"] = Column(degrees[:, 1])
    return {name: columns[name] for name in wanted}
