"""Tables whose columns already have types: pandas, Polars and Arrow."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import Column
from didspec.data import numerals
from didspec.data.cells import CellReader, as_dates, as_text
from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.errors import DataError
from didspec.stats.arrays import Array


def read_frame(frame: Any, reading: Reading) -> Dataset:
    """The wanted columns of a frame, by position: its index plays no part, and it is never changed."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        levels = [
            name
            for name in frame.index.names
            if isinstance(name, str) and name not in frame.columns
        ]
        width = frame.shape[1]
        return read_typed(
            [*map(str, frame.columns), *levels],
            lambda ats: [
                from_pandas(
                    frame.iloc[:, at]
                    if at < width
                    else frame.index.get_level_values(levels[at - width])
                )
                for at in ats
            ],
            reading,
        )
    if hasattr(frame, "get_columns") and hasattr(frame, "to_arrow"):
        return read_typed(
            frame.columns, lambda ats: [frame.to_series(at).to_arrow() for at in ats], reading
        )
    if not isinstance(frame, Mapping) and not hasattr(frame, "__arrow_c_stream__"):
        hint = "give a pandas or Polars data frame, an Arrow table, or a path; collect a lazy frame first"
        raise DataError(f"the data cannot be a {type(frame).__name__}", hint=hint)
    try:
        table = pa.table(dict(frame) if isinstance(frame, Mapping) else frame)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise DataError(
            f"the data are not a table: {error}", hint="give columns of equal length"
        ) from None
    return read_typed(table.column_names, lambda ats: columns_of(table.select(ats)), reading)


def columns_of(table: Any) -> list[Any]:
    """An Arrow table's columns. Those that pandas wrote as periods hold bare counts, which it alone can read."""
    columns = []
    for field, cells in zip(table.schema, table.columns, strict=True):
        metadata, extended = field.metadata or {}, isinstance(field.type, pa.BaseExtensionType)
        name = (
            field.type.extension_name
            if extended
            else metadata.get(b"ARROW:extension:name", b"").decode()
        )
        storage = (
            pa.chunked_array([chunk.storage for chunk in cells.chunks], field.type.storage_type)
            if extended
            else cells
        )
        if name == "pandas.period":
            import pandas as pd

            frequency = (
                field.type.freq
                if extended
                else json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
            )
            counts = pc.fill_null(storage, np.iinfo(np.int64).min).to_numpy()
            storage = from_pandas(pd.Series(pd.PeriodIndex.from_ordinals(counts, freq=frequency)))
        columns.append(storage)
    return columns


def from_pandas(series: Any) -> Any:
    try:
        if series.dtype.kind == "f" and isinstance(series.dtype, np.dtype):
            return pa.array(series.to_numpy())
        if str(series.dtype).startswith("period") and series.array.freqstr not in (
            "M",
            "Q-DEC",
            "Y-DEC",
        ):
            return pa.array(series.array.start_time)
        if not str(series.dtype).startswith(("period", "interval")):
            return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    # Mixed objects are read as a file's cells would be.
    return pa.array(
        [None if absent else str(cell) for cell, absent in zip(series, series.isna(), strict=True)],
        pa.string(),
    )


def read_typed(
    header: Sequence[str],
    fetch: Callable[[list[int]], Sequence[Any]],
    reading: Reading,
    numbers: Array | None = None,
) -> Dataset:
    """`fetch` gives the Arrow arrays at some positions of the header. `numbers` places rows from a larger table."""
    log = Log()
    positions = match_header(header, reading, log)
    distinct = sorted(set(positions.values())) or [0]
    arrays = dict(zip(distinct, fetch(distinct), strict=True)) if header else {}
    rows = len(next(iter(arrays.values()), ()))
    if not rows:
        raise DataError(
            "the data have no rows", hint="check the file or the filter that made the frame"
        )
    words = [
        cells[:1000] for cells in arrays.values() if cells.type in (pa.string(), pa.large_string())
    ]
    numbers = np.arange(1, rows + 1) if numbers is None else numbers
    reader = CellReader(
        reading, numbers, log, None, lambda: numerals.marks_in_use(words), typed=True
    )
    columns = {name: _column(name, arrays[at], reader) for name, at in positions.items()}
    return Dataset(columns, list(header), reader.row_numbers, log)


def _column(name: str, cells: Any, reader: CellReader) -> Column:
    kind, types = cells.type, pa.types
    if types.is_dictionary(kind):
        return _categories(
            name, cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells, reader
        )
    if types.is_binary(kind) or types.is_large_binary(kind) or types.is_fixed_size_binary(kind):
        return _from_bytes(name, cells, reader)
    if types.is_time(kind):
        return Column(
            _floats(pc.cast(pc.cast(cells, pa.time64("us"), safe=False), pa.int64())) / 86_400e6
        )
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return reader.column(name, pc.cast(cells, pa.large_string()))
    if types.is_timestamp(kind) or types.is_date(kind):
        return as_dates(cells)
    if types.is_duration(kind):
        return Column(
            _floats(pc.cast(pc.cast(cells, pa.duration("us"), safe=False), pa.int64())) / 86_400e6
        )
    if not any(
        test(kind)
        for test in (
            types.is_integer,
            types.is_floating,
            types.is_boolean,
            types.is_decimal,
            types.is_null,
        )
    ):
        raise DataError(
            f"the column '{name}' has the type {kind}",
            reader.reading.wanted.get(name),
            "convert it to numbers, text or dates",
        )
    # Arrow's own cast of a decimal can miss the nearest double, and put 0.35 above 0.35.
    values = _floats(pc.cast(cells, pa.string()) if types.is_decimal(kind) else cells)
    too_long = (
        not types.is_floating(kind)
        and max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= 2**53
    )
    if too_long or reader.reading.lists(reader.reading.text, name):
        words = pc.cast(cells, pa.string())
        words = pc.replace_substring_regex(words, r"\.0*$", "") if too_long else words
        text = as_text(pc.if_else(pa.array(np.isnan(values)), None, words))
        return replace(text, numeric=not reader.reading.lists(reader.reading.text, name))
    labels = {0.0: "false", 1.0: "true"} if types.is_boolean(kind) else {}
    return reader.finish(name, Column(values, labels=labels, single=types.is_float32(kind)))


def _from_bytes(name: str, cells: Any, reader: CellReader) -> Column:
    try:
        words = pc.cast(pc.cast(cells, pa.large_binary()), pa.large_string())
    except pa.ArrowInvalid:
        encoding = reader.reading.encoding
        decoded = [
            cell and (cell.decode(encoding) if encoding else cell.hex())
            for cell in cells.to_pylist()
        ]
        return as_text(
            pa.array([None if word is None else word or "" for word in decoded], pa.large_string())
        )
    return reader.column(name, words)


def _floats(cells: Any) -> Any:
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _categories(name: str, cells: Any, reader: CellReader) -> Column:
    kind = cells.type.value_type
    if (
        pa.types.is_integer(kind)
        or pa.types.is_floating(kind)
        or pa.types.is_boolean(kind)
        or pa.types.is_temporal(kind)
    ):
        return replace(_column(name, cells.dictionary_decode(), reader), categorical=True)
    if pa.types.is_binary(kind) or pa.types.is_decimal(kind):
        return _column(name, cells.dictionary_decode(), reader)
    levels = [str(level) for level in cells.dictionary.to_pylist()]
    codes = np.asarray(pc.fill_null(pc.cast(cells.indices, pa.int64()), -1))
    codes = np.where(np.append(np.isin(levels, reader.reading.missing), True)[codes], -1, codes)
    if cells.type.ordered:
        return Column(np.where(codes < 0, np.nan, codes), "text", tuple(levels), ordered=True)
    return Column.from_codes(codes, levels)


def content_hash(columns: Mapping[str, Column]) -> str:
    """SHA-256 of the columns that a spec uses, for data that are not a file."""
    digest = hashlib.sha256()
    for name, column in sorted(columns.items()):
        digest.update(repr((name, column.kind, tuple(column.levels))).encode())
        digest.update(
            np.where(column.missing, np.nan, column.values).astype("<f8", copy=False).data
        )
    return digest.hexdigest()
