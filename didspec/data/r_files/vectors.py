"""An R vector to the Arrow array that `typed` reads, by the class that it declares."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from didspec.columns import Column
from didspec.data.context import ColumnContext
from didspec.data.r_files import times
from didspec.data.r_files.labels import declared_missing, with_labels
from didspec.data.r_files.objects import NUMBER_KINDS, RObject
from didspec.data.r_files.strings import Decoder
from didspec.periods import Unit

_MISSING_INTEGER64 = np.iinfo(np.int64).min
# zoo's periods, and the half years of a time series, which have no class in R.
CLASS_OF_PERIOD: dict[Unit, str] = {"month": "yearmon", "quarter": "yearqtr", "half": "yearhalf"}
# tsibble's periods, each stored as its first day.
_DAY_COUNTS = ("yearmonth", "yearquarter", "yearweek")
# Classes whose stored numbers are not their values, and the R function that gives those.
_CONVERSIONS = {
    "Period": "lubridate::period_to_seconds",
    "bit": "as.logical",
    "bitwhich": "as.logical",
    "float32": "float::dbl",
}


def to_arrow(vector: RObject, decoder: Decoder, context: ColumnContext) -> Any:
    _require_one_value_a_row(vector, context)
    classes = vector.classes
    if "POSIXlt" in classes:
        return times.from_posixlt(vector)
    if vector.kind == "character":
        is_missing = declared_missing(vector, context)
        return pa.array(decoder.cells(vector, context), pa.large_string(), mask=is_missing)
    if "factor" in classes:
        return _from_factor(vector, decoder, context)
    if "integer64" in classes:
        return _from_integer64(vector, context)
    if "POSIXct" in classes:
        return times.from_posixct(vector, context)
    if "Date" in classes:
        return times.from_days(vector.floats())
    if vector.description in _DAY_COUNTS:
        _name_correction(vector, "dates", context)
        return times.from_days(vector.floats())
    return _from_numbers(vector, context)


def as_declared(
    column: Column, vector: RObject, decoder: Decoder, context: ColumnContext
) -> Column:
    """Adds what an Arrow array cannot hold: periods and value labels."""
    unit = period_of(vector)
    if unit is None or column.kind != "number":
        return with_labels(column, vector, decoder, context)
    _name_correction(vector, f"{unit}s", context)
    counting = times.YearFractions(unit)
    return Column(counting.to_days(column.values), "date", counting=counting)


def period_of(vector: RObject) -> Unit | None:
    classes = vector.classes
    return next((unit for unit, name in CLASS_OF_PERIOD.items() if name in classes), None)


def _require_one_value_a_row(vector: RObject, context: ColumnContext) -> None:
    classes = vector.classes
    name = context.name
    if "sfc" in classes:
        hint = "use shape_lat and shape_lon, shape_x and shape_y, or shape_type"
        raise context.error("holds shapes", hint)
    if vector.kind == "list" and "POSIXlt" not in classes:
        hint = "in R, give it one value for each row, as unlist() or tidyr::unnest() does"
        raise context.error("is a list" + (f" ({classes[0]})" if classes else ""), hint)
    if vector.kind not in (*NUMBER_KINDS, "character", "list"):
        hint = "in R, convert it to numbers, text or dates"
        raise context.error(f"has the type {vector.description}", hint)
    if function := _CONVERSIONS.get(vector.description):
        hint = f"in R, convert it with {function}(d${name})"
        raise context.error(f"has the class {vector.description}", hint)


def _from_numbers(vector: RObject, context: ColumnContext) -> Any:
    if "difftime" in vector.classes:
        times.report_units(vector, context)
    if "ts" in vector.classes and not _is_numbered_as_rows(vector):
        _name_correction(vector, "its values, in the order of the rows", context)
    numbers = vector.floats()
    numbers[declared_missing(vector, context)] = np.nan
    if vector.kind == "logical":
        return pa.array(numbers != 0, mask=np.isnan(numbers))
    return pa.array(numbers)


def _is_numbered_as_rows(series: RObject) -> bool:
    if "tsp" not in series.attributes:
        return True
    start, _, frequency = series.attributes["tsp"].floats()
    return bool(start == frequency == 1)


def _from_integer64(vector: RObject, context: ColumnContext) -> Any:
    """bit64 keeps each whole number in the bits of a double."""
    _name_correction(vector, "whole numbers", context)
    integers = vector.values.astype(float).view(np.int64)
    return pa.array(integers, mask=integers == _MISSING_INTEGER64)


def _from_factor(vector: RObject, decoder: Decoder, context: ColumnContext) -> Any:
    """The level NA, which addNA() makes, is missing."""
    levels = decoder.cells(vector.attributes["levels"], context)
    distinct = [level for level in dict.fromkeys(levels) if level is not None]
    position_of: dict[str | None, int] = {level: index for index, level in enumerate(distinct)}
    # R counts levels from 1, which leaves 0 for the missing cells.
    position_of_code = np.array([-1, *(position_of.get(level, -1) for level in levels)])
    level_codes = np.nan_to_num(vector.floats()).astype(np.intp)
    if level_codes.min() < 0 or level_codes.max() > len(levels):
        raise context.error("is a factor with codes that have no level", "in R, make it anew")
    positions = position_of_code[level_codes]
    return pa.DictionaryArray.from_arrays(
        pa.array(positions, mask=positions < 0),
        pa.array(distinct, pa.string()),
        ordered="ordered" in vector.classes,
    )


def _name_correction(vector: RObject, meaning: str, context: ColumnContext) -> None:
    sentence = f"The R column '{context.name}' ({vector.description}) is read as {meaning}."
    context.log.changed_defaults.append(sentence)
