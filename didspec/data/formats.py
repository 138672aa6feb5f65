"""The reader of each binary format, and those for Parquet and Feather."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import IO, Any

import pyarrow as pa

from didspec.data.dataset import Dataset, Reading
from didspec.data.frames import columns_of, read_arrow, read_frame
from didspec.data.labelled import read_labelled
from didspec.data.r_files import read_r
from didspec.data.typed import read_typed
from didspec.data.workbooks import read_workbook
from didspec.errors import DataError

_ARROW_FILE = b"ARROW1"
_FIRST_FEATHER = b"FEA1"


def open_parquet(file: IO[bytes]) -> Any:
    import pyarrow.parquet

    # Spark's old timestamps overflow Arrow's default nanoseconds outside the years 1677 to 2262.
    return pyarrow.parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")


def read_parquet(file: IO[bytes], reading: Reading) -> Dataset:
    try:
        parquet = open_parquet(file)
    except pa.ArrowNotImplementedError as error:
        return _read_with_polars("read_parquet", file, reading, error)
    names = parquet.schema_arrow.names

    def fetch(positions: list[int]) -> list[Any]:
        arrays = []
        for position in positions:
            table = parquet.read([names[position]])
            arrays += columns_of(table)[:1]  # the name a.b also selects the field b of a column a
        return arrays

    return read_typed(names, fetch, reading)


def read_feather(file: IO[bytes], reading: Reading) -> Dataset:
    """Arrow's file or its stream, whichever the first bytes show, or the first Feather format."""
    signature = file.read(len(_ARROW_FILE))
    file.seek(0)
    if signature.startswith(_FIRST_FEATHER):
        from pyarrow import feather

        return read_arrow(feather.read_table(file), reading)
    is_stream = signature != _ARROW_FILE
    open_arrow = pa.ipc.open_stream if is_stream else pa.ipc.open_file
    try:
        names = open_arrow(file).schema.names
    except pa.ArrowNotImplementedError as error:
        function = "read_ipc_stream" if is_stream else "read_ipc"
        return _read_with_polars(function, file, reading, error)

    def fetch(positions: list[int]) -> list[Any]:
        file.seek(0)
        options = pa.ipc.IpcReadOptions(included_fields=positions)
        return columns_of(open_arrow(file, options=options).read_all())

    return read_typed(names, fetch, reading)


def _read_with_polars(
    function: str, file: IO[bytes], reading: Reading, error: Exception
) -> Dataset:
    """Arrow opens no file with a column of a type that it lacks, such as Polars' Int128."""
    try:
        import polars
    except ImportError:
        hint = "install polars, which reads it; or save that column as text or as Int64"
        raise DataError(f"a column has a type that Arrow lacks ({error})", hint=hint) from None
    file.seek(0)
    return read_frame(getattr(polars, function)(file.read()), reading)


READERS: dict[str, Callable[[IO[bytes], Reading], Dataset]] = {
    **dict.fromkeys((".parquet", ".pq", ".geoparquet"), read_parquet),
    **dict.fromkeys((".feather", ".arrow", ".arrows", ".ipc"), read_feather),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), read_workbook),
    **dict.fromkeys((".rds", ".rda", ".rdata"), read_r),
    ".dta": partial(read_labelled, "read_dta"),
    **dict.fromkeys((".sav", ".zsav"), partial(read_labelled, "read_sav")),
    ".por": partial(read_labelled, "read_por"),
    ".sas7bdat": partial(read_labelled, "read_sas7bdat"),
    ".xpt": partial(read_labelled, "read_xport"),
}
