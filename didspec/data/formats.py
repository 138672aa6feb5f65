"""The reader of each binary format, and those for Parquet and Feather."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import IO, Any

import pyarrow as pa

from didspec.data.dataset import Dataset, Reading
from didspec.data.frames import columns_of
from didspec.data.labelled import read_labelled
from didspec.data.r_files import read_r
from didspec.data.typed import read_typed
from didspec.data.workbooks import read_workbook


def open_parquet(file: IO[bytes]) -> Any:
    import pyarrow.parquet

    # Spark's old timestamps overflow Arrow's default nanoseconds outside the years 1677 to 2262.
    return pyarrow.parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")


def read_parquet(file: IO[bytes], reading: Reading) -> Dataset:
    parquet = open_parquet(file)
    names = parquet.schema_arrow.names

    def fetch(positions: list[int]) -> list[Any]:
        arrays = []
        for position in positions:
            table = parquet.read([names[position]])
            arrays += columns_of(table)[:1]  # the name a.b also selects the field b of a column a
        return arrays

    return read_typed(names, fetch, reading)


def read_feather(file: IO[bytes], reading: Reading) -> Dataset:
    names = pa.ipc.open_file(file).schema.names

    def fetch(positions: list[int]) -> list[Any]:
        options = pa.ipc.IpcReadOptions(included_fields=positions)
        return columns_of(pa.ipc.open_file(file, options=options).read_all())

    return read_typed(names, fetch, reading)


READERS: dict[str, Callable[[IO[bytes], Reading], Dataset]] = {
    **dict.fromkeys((".parquet", ".pq", ".geoparquet"), read_parquet),
    **dict.fromkeys((".feather", ".arrow"), read_feather),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), read_workbook),
    **dict.fromkeys((".rds", ".rda", ".rdata"), read_r),
    ".dta": partial(read_labelled, "read_dta"),
    **dict.fromkeys((".sav", ".zsav"), partial(read_labelled, "read_sav")),
    ".por": partial(read_labelled, "read_por"),
    ".sas7bdat": partial(read_labelled, "read_sas7bdat"),
    ".xpt": partial(read_labelled, "read_xport"),
}
