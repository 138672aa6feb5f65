"""The objects of an R file that are tables, and their columns by name."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from didspec.data.dataset import Reading
from didspec.data.dates import SECONDS_PER_DAY
from didspec.data.r_files.objects import NUMBER_KINDS, RObject
from didspec.data.r_files.strings import Decoder
from didspec.data.r_files.times import PERIODS_IN_YEAR, YearFractions
from didspec.data.r_files.vectors import CLASS_OF_PERIOD
from didspec.errors import DataError, counted, listing, suggest

_VECTOR_KINDS = (*NUMBER_KINDS, "character")
# A series that starts outside these was given no calendar: ts() starts at 1 by default.
_CALENDAR_YEARS = (1000, 9999)
# What describes a whole matrix or series, and none of its columns.
_LAYOUT = ("dim", "dimnames", "tsp", "index")
# xts keeps every index as seconds since 1970, and names the class that it stands for.
_XTS_CLASS_ATTRIBUTES = ("tclass", ".indexCLASS")
_XTS_ZONE_ATTRIBUTES = ("tzone", ".indexTZ")


@dataclass(frozen=True, eq=False)
class RColumn:
    name: str
    vector: RObject
    parts: tuple[str, ...] = ()  # for a matrix or a data frame, the names of its own columns


@dataclass(frozen=True, eq=False)
class RTable:
    source: RObject
    columns: list[RColumn]
    row_count: int


def choose_table(content: RObject, decoder: Decoder, reading: Reading) -> RTable:
    """The one that `sheet` names, or the only data frame, or else the only other table."""
    objects = _objects(content, decoder)
    tables = {name: value for name, value in objects.items() if _is_table(value)}
    if reading.sheet is not None:
        return _table(_named_table(reading.sheet, objects, tables), decoder)
    frames = {name: table for name, table in tables.items() if table.is_data_frame}
    candidates = frames or tables
    if not candidates:
        held = [_described(name, value) for name, value in objects.items()]
        cause = "it holds 0 data frames" + (f", only {listing(held)}" if held else "")
        raise DataError(cause, hint=_conversion_hint(list(objects.values())))
    if len(candidates) > 1:
        count = counted(len(candidates), "data frame" if frames else "table")
        cause = f"it holds {count} ({listing(candidates)})"
        raise DataError(cause, hint=reading.option("sheet: with one's name"))
    return _table(next(iter(candidates.values())), decoder)


def _objects(content: RObject, decoder: Decoder) -> dict[str, RObject]:
    """Those of a workspace or a list, by name or else by number. Any other is one with no name."""
    if content.kind in ("pairlist", "environment"):
        return {decoder.name(name): value for name, value in content.values.items()}
    if content.kind != "list" or content.is_data_frame or "sfc" in content.classes:
        return {"": content}
    named = enumerate(zip(decoder.names(content), content.values, strict=True), start=1)
    return {name or str(number): value for number, (name, value) in named}


def _described(name: str, value: RObject) -> str:
    return f"{name or 'an object'} of class {value.description}"


def _named_table(name: str, objects: dict[str, RObject], tables: dict[str, RObject]) -> RObject:
    if name in tables:
        return tables[name]
    if name in objects:
        cause = f"'{name}' is not a data frame: its class is {objects[name].description}"
        raise DataError(cause, hint=_conversion_hint([objects[name]]))
    hint = suggest(name, tables, "data frames")
    if "" in objects:
        hint = "remove sheet: the file holds one object, which has no name"
    raise DataError(f"it has no data frame '{name}'", hint=hint)


def _conversion_hint(objects: list[RObject]) -> str:
    if any(value.description.startswith("Spatial") for value in objects):
        return "in R, convert it with sf::st_as_sf() and save that"
    return "in R, save a data.frame"


def _is_table(value: RObject) -> bool:
    if value.is_data_frame or "sfc" in value.classes:
        return True
    if value.kind not in _VECTOR_KINDS or len(value.shape) > 2:
        return False
    return _is_series(value) or _column_names(value) is not None


def _is_series(value: RObject) -> bool:
    return "tsp" in value.attributes or "zoo" in value.classes


def _table(source: RObject, decoder: Decoder) -> RTable:
    if source.is_data_frame:
        return RTable(source, _frame_columns(source, decoder), _frame_row_count(source))
    if "sfc" in source.classes:
        return RTable(source, [RColumn("geometry", source)], len(source.values))
    row_count = source.shape[0] if source.shape else len(source.values)
    columns = list(_matrix_columns(source, row_count, decoder))
    if _column_names(source) is None:
        columns = [replace(column, name=f"value.{column.name}") for column in columns]
        if len(columns) == 1:
            columns = [replace(columns[0], name="value")]
    if _is_series(source):
        is_taken = any(column.name.casefold() == "time" for column in columns)
        columns.insert(0, RColumn("index" if is_taken else "time", _times(source, row_count)))
    return RTable(source, columns, row_count)


def _frame_row_count(frame: RObject) -> int:
    """Rows without names are stored as the two numbers NA and their count."""
    names = frame.attributes["row.names"]
    is_count = names.kind in NUMBER_KINDS and len(names.values) == 2 and np.isnan(names.floats()[0])
    return abs(int(names.values[1])) if is_count else len(names.values)


def _frame_columns(frame: RObject, decoder: Decoder) -> list[RColumn]:
    """A column that holds several is followed by them, named as write.csv() names them."""
    names = decoder.names(frame)
    taken = set(names)
    columns = []
    for name, vector in zip(names, frame.values, strict=True):
        parts = [replace(part, name=f"{name}.{part.name}") for part in _parts(vector, decoder)]
        columns.append(RColumn(name, vector, tuple(part.name for part in parts)))
        columns += [part for part in parts if part.name not in taken]
    return columns


def _parts(vector: RObject, decoder: Decoder) -> list[RColumn]:
    if vector.is_data_frame:
        return _frame_columns(vector, decoder)
    if vector.kind in _VECTOR_KINDS and math.prod(vector.shape[1:]) > 1:
        return list(_matrix_columns(vector, vector.shape[0], decoder))
    return []


def _matrix_columns(matrix: RObject, row_count: int, decoder: Decoder) -> Iterator[RColumn]:
    """Named as in the matrix, or else by their numbers."""
    names = _column_names(matrix)
    attributes = {key: value for key, value in matrix.attributes.items() if key not in _LAYOUT}
    if "oclass" in attributes:  # where zoo keeps the class of its values
        attributes["class"] = attributes["oclass"]
    for position in range(math.prod(matrix.shape[1:])):
        name = decoder.name(names.values[position]) if names else ""
        cells = matrix.values[position * row_count : (position + 1) * row_count]
        yield RColumn(name or str(position + 1), RObject(matrix.kind, cells, attributes))


def _column_names(matrix: RObject) -> RObject | None:
    if len(matrix.shape) != 2 or "dimnames" not in matrix.attributes:
        return None
    names: RObject = matrix.attributes["dimnames"].values[1]
    return names if names.kind == "character" else None


def _times(series: RObject, row_count: int) -> RObject:
    if "xts" in series.classes:
        return _xts_times(series)
    if "zoo" in series.classes:
        return series.attributes["index"]
    start, _, frequency = series.attributes["tsp"].floats()
    years = RObject("double", start + np.arange(row_count) / frequency)
    earliest, latest = _CALENDAR_YEARS
    for unit, in_a_year in PERIODS_IN_YEAR.items():
        if frequency == in_a_year and earliest <= start <= latest:
            years.attributes["class"] = RObject("character", [CLASS_OF_PERIOD[unit]])
    return years


def _xts_times(series: RObject) -> RObject:
    """Older versions of xts describe the index on the series, and newer ones on the index."""
    index = series.attributes["index"]

    def described(attributes: tuple[str, ...]) -> list[str]:
        stated = (owner.words(name) for owner in (index, series) for name in attributes)
        return next(filter(None, stated), [])

    attributes = {
        "class": RObject("character", ["POSIXct"]),
        "tzone": RObject("character", described(_XTS_ZONE_ATTRIBUTES)),
    }
    classes = described(_XTS_CLASS_ATTRIBUTES)
    for unit, class_name in CLASS_OF_PERIOD.items():
        if class_name in classes:
            # Each period is its first midnight in the zone of the R that made it.
            days_within = index.floats() / SECONDS_PER_DAY + 1
            years = YearFractions(unit).from_days(days_within)
            return RObject("double", years, {"class": RObject("character", [class_name])})
    return RObject(index.kind, index.values, attributes)
