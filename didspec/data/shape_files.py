"""Geographic files. GDAL picks a driver by content and may follow links, so it gets only bytes checked here."""

from __future__ import annotations

import io
import json
import re
import sqlite3
import warnings
import zipfile
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from pathlib import PurePath
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from didspec.columns import Column, name_rows
from didspec.data.dataset import Dataset, Reading, Shapes, folded
from didspec.data.frames import columns_of, read_typed
from didspec.errors import DataError, listing, missing_extra, suggest
from didspec.spatial.projection import to_degrees

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
SHAPE_COLUMNS = ("shape_lat", "shape_lon", "shape_x", "shape_y", "shape_type")
_GEOMETRY_NAMES = ("geometry", "wkt", "geom", "the_geom", "shape", "wkt_geom")
_KML_LINKS = re.compile(
    r"NetworkLink.*|Link|Url|Icon|href|Style.*|styleUrl|Model|.*Overlay|OGRVRT.*"
)
_DEGREES = "OGC:CRS84"


def require_geo() -> None:
    if not all(map(find_spec, ("pyogrio", "shapely", "pyproj"))):
        raise missing_extra("reading shapes or coordinate systems", "pyogrio shapely pyproj", "geo")


def wants_shapes(reading: Reading) -> bool:
    return reading.shapes or bool(reading.geometry)


def _not(kind: str) -> DataError:
    return DataError(f"it is not {kind}", hint="give it the extension of its format")


def _through_gdal(content: bytes, reading: Reading, crs: str | None = None) -> Dataset:
    require_geo()
    import pyogrio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        layers = [
            str(name) for name, kind in pyogrio.list_layers(io.BytesIO(content)) if kind is not None
        ]
        if reading.layer is not None and reading.layer not in layers:
            raise DataError(
                f"it has no layer '{reading.layer}'", hint=suggest(reading.layer, layers, "layers")
            )
        if reading.layer is None and len(layers) != 1:
            cause = f"it has {len(layers)} layers of shapes: {listing(map(repr, layers), 20)}"
            raise DataError(cause, hint=reading.option("layer: with one's name"))
        about, table = pyogrio.read_arrow(
            io.BytesIO(content), layer=reading.layer or layers[0], encoding=reading.encoding
        )
    geometry = about["geometry_name"] or "wkb_geometry"
    return _of_table(table, geometry, crs or about["crs"], reading)


def _of_table(table: Any, geometry: str, crs: str | None, reading: Reading) -> Dataset:
    import shapely

    (cells,), rest = columns_of(table.select([geometry])), table.drop_columns([geometry])
    geometries = shapely.from_wkb(cells.to_numpy(zero_copy_only=False), on_invalid="ignore")
    rest = rest if rest.num_columns else pa.table({"": np.arange(len(geometries))})
    dataset = read_typed(
        rest.column_names, lambda ats: columns_of(rest.select(ats)), _attributes(reading)
    )
    return _with_shapes(dataset, geometries, crs, reading)


def _attributes(reading: Reading) -> Reading:
    return replace(reading, optional={*reading.optional, *SHAPE_COLUMNS})


def read_geojson(file: IO[bytes], reading: Reading) -> Dataset:
    try:
        content = json.loads(file.read())
    except ValueError as error:
        raise DataError(
            f"it is not valid JSON: {error}", hint="check that it was saved whole"
        ) from None
    if not isinstance(content, dict) or not {
        "features",
        "geometry",
        "coordinates",
        "geometries",
    } & set(content):
        raise DataError("JSON is read only as GeoJSON", hint="save the table as Parquet or CSV")
    named = (content.get("crs") or {}).get("properties", {})
    if content.get("crs") and "name" not in named:
        raise DataError(
            "its coordinate system is a link, which is not followed",
            hint="remove it, and give crs: in the spec",
        )
    features = content.get(
        "features", [content if "geometry" in content else {"geometry": content}]
    )
    kept = [
        {"type": "Feature", "geometry": _bare(f.get("geometry")), "properties": _properties(f)}
        for f in features
    ]
    text = json.dumps({"type": "FeatureCollection", "name": "features", "features": kept}).replace(
        "<", "\\u003c"
    )
    return _through_gdal(text.encode(), reading, named.get("name", _DEGREES))


def _properties(feature: Mapping[str, Any]) -> dict[str, Any]:
    return {
        **({"id": feature["id"]} if "id" in feature else {}),
        **(feature.get("properties") or {}),
    }


def _bare(geometry: Mapping[str, Any] | None) -> dict[str, Any] | None:
    if geometry and "geometries" in geometry:
        return {
            "type": "GeometryCollection",
            "geometries": list(map(_bare, geometry["geometries"])),
        }
    return (
        {"type": geometry.get("type"), "coordinates": geometry.get("coordinates")}
        if geometry
        else None
    )


class _PlainTree(ElementTree.TreeBuilder):
    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        raise DataError(
            "it declares a document type, which could name other files",
            hint="remove the <!DOCTYPE> line",
        )


def read_kml(file: IO[bytes], reading: Reading) -> Dataset:
    root, linked = (
        ElementTree.parse(file, ElementTree.XMLParser(target=_PlainTree())).getroot(),
        False,
    )
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {
            key: value
            for key, value in element.attrib.items()
            if key in ("name", "id", "type") or (key == "schemaUrl" and value.startswith("#"))
        }
        for child in [
            child for child in element if _KML_LINKS.fullmatch(child.tag.rpartition("}")[2])
        ]:
            linked |= child.tag.endswith("NetworkLink")
            element.remove(child)
    if root.tag != "kml":
        raise _not("KML")
    if linked and root.find(".//Placemark") is None:
        raise DataError(
            "it only links to other files, and links are not followed",
            hint="download the linked KML itself",
        )
    root.set("xmlns", "http://www.opengis.net/kml/2.2")
    dataset = _through_gdal(
        ElementTree.tostring(root, "utf-8", xml_declaration=True), reading, _DEGREES
    )
    dataset.log.warnings += ["The KML links to other files, whose shapes are not read."] * linked
    return dataset


def read_geopackage(file: IO[bytes], reading: Reading) -> Dataset:
    content = file.read()
    if not content.startswith(b"SQLite format 3\0"):
        raise _not("a GeoPackage")
    content = (
        content[:18] + b"\1\1" + content[20:]
    )  # a database in memory cannot use a write-ahead log
    with closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(content)
        definitions = [sql or "" for (sql,) in database.execute("select sql from sqlite_master")]
    if any(
        re.search(
            r"^\s*create\s+virtual\b(?!.*\busing\s+rtree\b)|\bogr_\w+\s*\(",
            sql,
            re.IGNORECASE | re.DOTALL,
        )
        for sql in definitions
    ):
        raise DataError(
            "it has a table that refers to other files, which is not followed",
            hint="export the layer to a new file",
        )
    return _through_gdal(content, reading)


def read_shapefile(parts: Mapping[str, bytes], reading: Reading) -> Dataset:
    """`parts` holds the files of one or several shapefiles, by name."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in parts.items():
            path = PurePath(name)
            if path.suffix.lower() == ".shp" and not content.startswith(b"\0\0\x27\x0a"):
                raise _not("a shapefile")
            archive.writestr(path.stem + path.suffix.lower(), content)
        for shapes in [PurePath(name) for name in archive.namelist() if name.endswith(".shp")]:
            if absent := [
                suffix
                for suffix in (".shx", ".dbf")
                if shapes.stem + suffix not in archive.namelist()
            ]:
                raise DataError(
                    f"the shapefile lacks {shapes.stem}{absent[0]}",
                    hint="keep all of its files together",
                )
    return _through_gdal(packed.getvalue(), reading)


def read_geoparquet(file: IO[bytes], reading: Reading) -> Dataset | None:
    """None for plain Parquet, and where no shapes are wanted."""
    import pyarrow.parquet

    if not (wants_shapes(reading) or set(SHAPE_COLUMNS) & set(reading.wanted)):
        return None
    parquet = pyarrow.parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")
    about = json.loads((parquet.schema_arrow.metadata or {}).get(b"geo", "null"))
    if about is None:
        return None
    require_geo()
    name = reading.geometry or about["primary_column"]
    own = about["columns"].get(name, {})
    if own.get("encoding") != "WKB":
        raise DataError(
            f"the column '{name}' does not hold shapes as WKB",
            hint="save it with geometry_encoding='WKB'",
        )
    crs = own.get("crs", _DEGREES)
    return _of_table(
        parquet.read(), name, json.dumps(crs) if isinstance(crs, dict) else crs, reading
    )


def with_wkt(read: Callable[[Reading], Dataset], reading: Reading) -> Dataset:
    """Reads a plain table with a column of shapes as text."""
    names = [reading.geometry] if reading.geometry else list(_GEOMETRY_NAMES)
    optional = {*reading.optional, *SHAPE_COLUMNS, *(() if reading.geometry else names)}
    dataset = read(
        replace(reading, wanted={**dict.fromkeys(names), **reading.wanted}, optional=optional)
    )
    column = next((dataset.columns[name] for name in names if name in dataset.columns), None)
    if column is None or column.kind != "text":
        hint = (
            "name the coordinate columns under sites:, as in loc: [lat, lon]; or, for shapes as WKT, "
            + reading.option("geometry: with their column")
        )
        raise DataError(
            f"it has no shapes, and sites needs {'loc' if reading.section == 'sites' else 'data_loc'}",
            hint=hint,
        )
    require_geo()
    import shapely

    distinct = np.append(
        shapely.from_wkt(np.array(column.levels, dtype=object), on_invalid="ignore"),
        np.array([None]),
    )
    columns = {name: own for name, own in dataset.columns.items() if own is not column}
    return _with_shapes(
        replace(dataset, columns=columns),
        distinct[np.nan_to_num(column.values, nan=-1).astype(np.intp)],
        None,
        reading,
    )


def _with_shapes(dataset: Dataset, geometries: Any, crs: str | None, reading: Reading) -> Dataset:
    """Repairs the shapes, and adds the columns that stand for them: a point inside each, and its type."""
    import shapely

    geometries = np.where(
        shapely.is_empty(geometries), np.array([None]), shapely.force_2d(geometries)
    )
    if (invalid := ~shapely.is_valid(geometries) & ~shapely.is_missing(geometries)).any():
        geometries[invalid] = shapely.make_valid(geometries[invalid])
        dataset.log.warnings.append(
            f"The shapes are invalid on {name_rows(dataset.row_numbers[invalid])}, and were repaired."
        )
    columns = {}
    if wanted := [
        name
        for name in SHAPE_COLUMNS
        if name in reading.wanted and name not in map(folded, dataset.header)
    ]:
        inside = shapely.point_on_surface(geometries)
        points = np.column_stack([shapely.get_x(inside), shapely.get_y(inside)])
        degrees = to_degrees(points, crs) if {"shape_lat", "shape_lon"} & set(wanted) else points
        columns = dict(zip(SHAPE_COLUMNS, map(Column, (*degrees.T, *points.T)), strict=False))
        columns["shape_type"] = Column.from_codes(
            shapely.get_dimensions(geometries), ("point", "line", "polygon")
        )
    added = {name: columns[name] for name in wanted}
    return replace(
        dataset,
        columns={**dataset.columns, **added},
        header=[*dataset.header, *SHAPE_COLUMNS],
        shapes=Shapes(geometries, crs),
    )


SHAPE_READERS: dict[str, Callable[[IO[bytes], Reading], Dataset]] = {
    **dict.fromkeys((".geojson", ".json"), read_geojson),
    ".kml": read_kml,
    ".gpkg": read_geopackage,
}
