"""GeoJSON, KML, GeoPackage and shapefiles.

GDAL picks a driver by content and may follow links, so it gets only bytes checked here.
"""

from __future__ import annotations

import io
import json
import re
import sqlite3
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import IO, Any
from xml.etree import ElementTree

from didspec.data import codes, shapefiles
from didspec.data.arrow_shapes import ShapeColumn
from didspec.data.dataset import Dataset, Reading
from didspec.data.shape_files import read_geofeather, read_shape_table, require_geo
from didspec.errors import DataError, listing, suggest
from didspec.spatial.projection import DEGREES

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_GEOJSON_KEYS = ("features", "geometry", "coordinates", "geometries")
_KML_LINKS = re.compile(
    r"NetworkLink.*|Link|Url|Icon|href|Style.*|styleUrl|Model|.*Overlay|OGRVRT.*"
)
# A virtual table other than the spatial index, or a call to one of GDAL's own functions.
_SQL_LINKS = re.compile(
    r"^\s*create\s+virtual\b(?!.*\busing\s+rtree\b)|\bogr_\w+\s*\(", re.IGNORECASE | re.DOTALL
)
# GDAL's own reading of these differs from that of a text file: 03/04/12, and offsets from UTC.
_SHORT_DATE = re.compile(r"\d\d?[/-]\d\d?[/-]\d\d?\b")
_UTC_OFFSET = re.compile(r"\d:\d\d[\d:.]*(Z|[+-]\d\d:?\d*)$")
# The user must pick a layer from the error, so it lists more names than most.
_LAYERS_LISTED = 20


def _wrong_format_error(expected: str) -> DataError:
    return DataError(f"it is not {expected}", hint="give it the extension of its format")


def _through_gdal(content: bytes, reading: Reading, **options: Any) -> tuple[Any, ShapeColumn]:
    """One layer as an Arrow table, and its column of shapes."""
    require_geo()
    import pyogrio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # A layer with no name of its own gets a new one each time, so it is read by its position.
        positions = {}
        for position, (name, shape_type) in enumerate(pyogrio.list_layers(io.BytesIO(content))):
            if shape_type is not None:
                positions[str(name)] = position
        layer = positions[_choose_layer(list(positions), reading)]
        metadata, table = pyogrio.read_arrow(
            io.BytesIO(content), layer=layer, encoding=reading.encoding, **options
        )
    return table, ShapeColumn(metadata["geometry_name"] or "wkb_geometry", metadata["crs"])


def _choose_layer(layers: Sequence[str], reading: Reading) -> str:
    if not layers:
        raise DataError("it has no layer of shapes", hint="check what was exported")
    if reading.layer is not None and reading.layer not in layers:
        hint = suggest(reading.layer, layers, "layers")
        raise DataError(f"it has no layer '{reading.layer}'", hint=hint)
    if reading.layer is None and len(layers) != 1:
        names = listing(map(repr, layers), _LAYERS_LISTED)
        cause = f"it has {len(layers)} layers of shapes: {names}"
        raise DataError(cause, hint=reading.option("layer: with one's name"))
    return reading.layer or layers[0]


def read_geojson(file: IO[bytes], reading: Reading) -> Dataset:
    try:
        document = json.loads(file.read())
    except ValueError as error:
        hint = "check that it was saved whole"
        raise DataError(f"it is not valid JSON: {error}", hint=hint) from None
    if not isinstance(document, dict) or not any(key in document for key in _GEOJSON_KEYS):
        raise DataError("JSON is read only as GeoJSON", hint="save the table as Parquet or CSV")
    crs = _geojson_crs(document)
    features = [_bare_feature(feature) for feature in _features_of(document)]
    collection = {"type": "FeatureCollection", "name": "features", "features": features}
    # Without a < in the text, no driver for XML can take it for its own.
    text = json.dumps(collection).replace("<", "\\u003c")
    table, column = _through_gdal(text.encode(), reading, DATE_AS_STRING="YES")
    dataset = read_shape_table(table, replace(column, crs=crs), reading)
    for name in table.column_names:
        if _was_misdated(table, name, dataset, reading):
            dataset.log.changed_defaults.append(
                f"The dates of '{name}' in GeoJSON are read as those of a text file are."
            )
    return dataset


def _was_misdated(table: Any, name: str, dataset: Dataset, reading: Reading) -> bool:
    """Whether a column that is used holds dates that GDAL would have read otherwise."""
    if not reading.lists(list(dataset.columns), name) or table[name].type != "string":
        return False
    cells = table[name].drop_null().unique().to_pylist()
    offsets = {offset[1] for cell in cells if (offset := _UTC_OFFSET.search(cell))}
    return len(offsets) > 1 or (bool(cells) and all(map(_SHORT_DATE.match, cells)))


def _geojson_crs(document: Mapping[str, Any]) -> Any:
    if not document.get("crs"):
        return DEGREES
    properties = document["crs"].get("properties", {})
    if document["crs"].get("type") == "EPSG" and "code" in properties:
        return f"EPSG:{properties['code']}"
    if "name" not in properties:
        hint = "remove it, and give crs: in the spec"
        raise DataError("its coordinate system is a link, which is not followed", hint=hint)
    return properties["name"]


def _features_of(document: Mapping[str, Any]) -> Any:
    """The document is a collection of features, one feature, or a geometry."""
    if "features" in document:
        return document["features"]
    if "geometry" in document:
        return [document]
    return [{"geometry": document}]


def _bare_feature(feature: Mapping[str, Any]) -> dict[str, Any]:
    geometry = _bare_geometry(feature.get("geometry"))
    identifier = {"id": feature["id"]} if "id" in feature else {}
    properties = feature.get("properties") or {}
    return {"type": "Feature", "geometry": geometry, "properties": {**identifier, **properties}}


def _bare_geometry(geometry: Mapping[str, Any] | None) -> dict[str, Any] | None:
    if not geometry:
        return None
    if "geometries" in geometry:
        members = [_bare_geometry(member) for member in geometry["geometries"]]
        return {"type": "GeometryCollection", "geometries": members}
    return {"type": geometry.get("type"), "coordinates": geometry.get("coordinates")}


class _PlainTree(ElementTree.TreeBuilder):
    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        cause = "it declares a document type, which could name other files"
        raise DataError(cause, hint="remove the <!DOCTYPE> line")


def read_kml(file: IO[bytes], reading: Reading) -> Dataset:
    parser = ElementTree.XMLParser(target=_PlainTree())
    root = ElementTree.parse(file, parser).getroot()
    had_network_link = _strip_links(root)
    if root.tag != "kml":
        raise _wrong_format_error("KML")
    if had_network_link and root.find(".//Placemark") is None:
        cause = "it only links to other files, and links are not followed"
        raise DataError(cause, hint="download the linked KML itself")
    _name_layers(root)
    root.set("xmlns", "http://www.opengis.net/kml/2.2")
    content = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    table, column = _through_gdal(content, reading)
    dataset = read_shape_table(table, replace(column, crs=DEGREES), reading)
    if had_network_link:
        sentence = "The KML links to other files, whose shapes are not read."
        dataset.log.warnings.append(codes.KML_LINKS.warn(sentence))
    return dataset


def _name_layers(root: ElementTree.Element) -> None:
    """A document or a folder with no name is called by its tag, so that `layer` can pick it."""
    for container in [*root.iter("Document"), *root.iter("Folder")]:
        name = container.find("name")
        if name is None:
            name = ElementTree.Element("name")
            container.insert(0, name)
        if not (name.text or "").strip():
            name.text = container.tag


def _strip_links(root: ElementTree.Element) -> bool:
    """Removes namespaces, and all that could name another file. True if a link to shapes went."""
    had_network_link = False
    for element in root.iter():
        element.tag = _local_name(element)
        element.attrib = {key: value for key, value in element.items() if _is_local(key, value)}
        links = [child for child in element if _KML_LINKS.fullmatch(_local_name(child))]
        for link in links:
            had_network_link |= link.tag.endswith("NetworkLink")
            element.remove(link)
    return had_network_link


def _local_name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _is_local(attribute: str, value: str) -> bool:
    """Whether a KML attribute is one that cannot point outside the file."""
    if attribute == "schemaUrl":
        return value.startswith("#")
    return attribute in ("name", "id", "type")


def read_geopackage(file: IO[bytes], reading: Reading) -> Dataset:
    content = file.read()
    if not content.startswith(b"SQLite format 3\0"):
        raise _wrong_format_error("a GeoPackage")
    # A database in memory cannot use a write-ahead log, which these two bytes turn off.
    content = content[:18] + b"\1\1" + content[20:]
    with closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(content)
        definitions = [sql or "" for (sql,) in database.execute("select sql from sqlite_master")]
    if any(map(_SQL_LINKS.search, definitions)):
        cause = "it has a table that refers to other files, which is not followed"
        raise DataError(cause, hint="export the layer to a new file")
    table, column = _through_gdal(content, reading)
    return read_shape_table(table, column, reading)


def read_shapefile(files: Mapping[str, bytes], reading: Reading) -> Dataset:
    """`files` holds the parts of one or several shapefiles, by name."""
    layers = shapefiles.by_layer(files, reading)
    layer = _choose_layer(list(layers), reading)
    content = shapefiles.packed(layer, layers[layer])
    options = replace(reading, layer=None)
    if reading.encoding or shapefiles.names_a_code_page(layers[layer]):
        table, column = _through_gdal(content, options)
        return read_shape_table(table, column, reading)
    table, column = _through_gdal(content, replace(options, encoding=shapefiles.BYTE_FOR_BYTE))
    table, not_utf8 = shapefiles.decoded(table)
    dataset = read_shape_table(table, column, reading)
    guessed = [name for name in dataset.columns if reading.lists(not_utf8, name)]
    if guessed:
        sentence = (
            f"The text of {listing(map(repr, guessed))} is not UTF-8, and is read as "
            f"Windows-1252. If accented letters look wrong, {reading.option('encoding')}"
        )
        dataset.log.warnings.append(codes.ENCODING_GUESSED.warn(sentence))
    return dataset


SHAPE_READERS: dict[str, Callable[[IO[bytes], Reading], Dataset]] = {
    ".geojson": read_geojson,
    ".json": read_geojson,
    ".kml": read_kml,
    ".gpkg": read_geopackage,
    ".feather": read_geofeather,
    ".arrow": read_geofeather,
}
