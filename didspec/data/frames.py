"""Tables in memory, from pandas, Polars or Arrow, to the Arrow arrays that `typed` reads."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sized
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import Column
from didspec.data.dataset import Dataset, Reading
from didspec.data.typed import read_typed
from didspec.errors import DataError

# These pandas periods print as didspec spells them. Any other is read as its first day.
_SPELLED_FREQUENCIES = ("M", "Q-DEC", "Y-DEC")
# The count that pandas stores for a missing period.
_MISSING_PERIOD = np.iinfo(np.int64).min
# Arrow has no integers of 128 bits. This holds all their 39 digits.
_WIDEST_INTEGER = pa.decimal256(39, 0)


def read_frame(frame: Any, reading: Reading) -> Dataset:
    """The wanted columns of a frame, which is never changed. Rows are taken by position."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        return _read_pandas(frame, reading)
    if hasattr(frame, "get_columns") and hasattr(frame, "to_arrow"):
        return _read_polars(frame, reading)
    if isinstance(frame, Mapping):
        return _read_mapping(frame, reading)
    if not hasattr(frame, "__arrow_c_stream__"):
        hint = (
            "give a pandas or Polars data frame, an Arrow table, or a path; "
            "collect a lazy frame first"
        )
        raise DataError(f"the data cannot be a {type(frame).__name__}", hint=hint)
    try:
        table = pa.table(frame)
    except (pa.ArrowException, TypeError, ValueError) as error:
        hint = "give columns of equal length"
        raise DataError(f"the data are not a table: {error}", hint=hint) from None
    return read_arrow(table, reading)


def read_arrow(table: Any, reading: Reading) -> Dataset:
    def fetch(positions: list[int]) -> list[Any]:
        return columns_of(table.select(positions))

    return read_typed(table.column_names, fetch, reading)


def _read_mapping(columns: Mapping[Any, Any], reading: Reading) -> Dataset:
    sequences = list(columns.values())
    lengths = {len(cells) if isinstance(cells, Sized) else None for cells in sequences}
    if len(lengths) > 1 or None in lengths:
        raise DataError("the data are not a table", hint="give columns of equal length")

    def fetch(positions: list[int]) -> list[Any]:
        return [_from_sequence(sequences[position]) for position in positions]

    return read_typed(list(map(str, columns)), fetch, reading)


def _from_sequence(cells: Any) -> Any:
    import pandas as pd

    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return columns_of(pa.table({"cells": cells}))[0]
    if hasattr(cells, "to_arrow"):
        return _from_polars(cells)
    has_type = hasattr(cells, "dtype")
    return from_pandas(pd.Series(cells, dtype=None if has_type else object))


def _read_polars(frame: Any, reading: Reading) -> Dataset:
    def fetch(positions: list[int]) -> list[Any]:
        return [_from_polars(frame.to_series(position)) for position in positions]

    return read_typed(frame.columns, fetch, reading)


def _from_polars(series: Any) -> Any:
    type_name = str(series.dtype)
    if type_name in ("Int128", "UInt128"):
        return series.cast(str).to_arrow().cast(_WIDEST_INTEGER)
    if type_name == "Object":  # Arrow would be given their addresses in memory
        return _from_sequence(series.to_list())
    try:
        return series.to_arrow()
    except pa.ArrowException:
        cause = f"the column '{series.name}' has the type {type_name}"
        raise DataError(cause, hint="convert it to numbers, text or dates") from None


def _read_pandas(frame: Any, reading: Reading) -> Dataset:
    """The named levels of the index count as further columns."""
    named_levels = [name for name in frame.index.names if isinstance(name, str)]
    levels = [name for name in named_levels if name not in frame.columns]
    header = [*map(str, frame.columns), *levels]

    def series_at(position: int) -> Any:
        if position < frame.shape[1]:
            return frame.iloc[:, position]
        return frame.index.get_level_values(header[position])

    changed_defaults = []

    def fetch(positions: list[int]) -> list[Any]:
        for position in positions:
            if _has_several_zones(series_at(position)):
                name = header[position]
                changed_defaults.append(f"Each time in '{name}' is read in its own time zone.")
        return [from_pandas(series_at(position)) for position in positions]

    dataset = read_typed(header, fetch, reading)
    dataset.log.changed_defaults += changed_defaults
    return dataset


def _has_several_zones(series: Any) -> bool:
    """Whether a column holds datetime objects, not all in one zone. Arrow takes the first one's."""
    from pandas.api.types import infer_dtype

    if series.dtype != object or infer_dtype(series) != "datetime":
        return False
    return len({str(moment.tzinfo) for moment in series.dropna()}) > 1


def columns_of(table: Any) -> list[Any]:
    """An Arrow table's columns, without extension types."""
    fields_and_cells = zip(table.schema, table.columns, strict=True)
    return [_without_extension(field, cells) for field, cells in fields_and_cells]


def _without_extension(field: Any, cells: Any) -> Any:
    """An extension that is not registered in this process shows only in the field's metadata."""
    if isinstance(field.type, pa.BaseExtensionType):
        chunks = [chunk.storage for chunk in cells.chunks]
        storage = pa.chunked_array(chunks, field.type.storage_type)
        if field.type.extension_name == "pandas.period":
            return _from_period_counts(storage, field.type.freq)
        return storage
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        settings = json.loads(metadata[b"ARROW:extension:metadata"])
        return _from_period_counts(cells, settings["freq"])
    return cells


def _from_period_counts(cells: Any, frequency: str) -> Any:
    """Columns that pandas wrote as periods hold bare counts, which it alone can read."""
    import pandas as pd

    counts = pc.fill_null(cells, _MISSING_PERIOD).to_numpy()
    periods = pd.PeriodIndex.from_ordinals(counts, freq=frequency)
    return from_pandas(pd.Series(periods))


def from_pandas(series: Any) -> Any:
    """A series or an index as an Arrow array."""
    if str(series.dtype) == "category":
        series = _with_plain_categories(series)
    if _has_several_zones(series):
        moments = zip(series, series.isna(), strict=True)
        clocks = [None if is_missing else cell.replace(tzinfo=None) for cell, is_missing in moments]
        return pa.array(clocks, pa.timestamp("us"))
    type_name = str(series.dtype)
    with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
        if series.dtype.kind == "f" and isinstance(series.dtype, np.dtype):
            return pa.array(series.to_numpy())
        if type_name.startswith("period") and series.array.freqstr not in _SPELLED_FREQUENCIES:
            return pa.array(series.array.start_time)
        if not type_name.startswith(("period", "interval")):
            cells = pa.array(series, from_pandas=True)
            return cells.storage if isinstance(cells, pa.ExtensionArray) else cells
    # Mixed objects are read as a file's cells would be.
    objects = zip(series, series.isna(), strict=True)
    words = [None if is_missing else _as_utf8(cell) for cell, is_missing in objects]
    return pa.array(words, pa.string())


def _as_utf8(cell: object) -> bytes:
    return str(cell).encode("utf-8", "backslashreplace")


def _with_plain_categories(series: Any) -> Any:
    """Arrow would give periods as their bare counts."""
    kind = series.dtype.categories.dtype
    return series.astype(kind) if str(kind).startswith("period") else series


def content_hash(columns: Mapping[str, Column]) -> str:
    """SHA-256 of the columns that a spec uses, for data that are not a file."""
    digest = hashlib.sha256()
    for name, column in sorted(columns.items()):
        description = (name, column.kind, tuple(column.levels))
        digest.update(repr(description).encode())
        digest.update(_value_bytes(column))
    return digest.hexdigest()


def _value_bytes(column: Column) -> memoryview:
    """The same bytes on every machine, and for every kind of NaN."""
    values = np.where(column.missing, np.nan, column.values)
    return values.astype("<f8", copy=False).data
