"""Binary formats, each through its own library."""

from __future__ import annotations

import datetime
import io
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa

from didspec.data.dataset import Dataset, Log, Reading
from didspec.data.frames import columns_of, read_typed
from didspec.data.labelled import read_labelled
from didspec.data.r_files import read_r
from didspec.data.sheet import HEAD_ROWS, find_header, read_sheet
from didspec.errors import DataError, listing, missing_extra, suggest


def open_parquet(file: IO[bytes]) -> Any:
    import pyarrow.parquet

    # Spark's old timestamps overflow Arrow's default nanoseconds outside the years 1677 to 2262.
    return pyarrow.parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")


def read_parquet(file: IO[bytes], reading: Reading) -> Dataset:
    parquet = open_parquet(file)
    names = parquet.schema_arrow.names
    return read_typed(
        names,
        lambda ats: [cells for at in ats for cells in columns_of(parquet.read([names[at]]))[:1]],
        reading,
    )


def read_feather(file: IO[bytes], reading: Reading) -> Dataset:
    names = pa.ipc.open_file(file).schema.names
    return read_typed(
        names,
        lambda ats: columns_of(
            pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(included_fields=ats)).read_all()
        ),
        reading,
    )


def read_workbook(file: IO[bytes], reading: Reading) -> Dataset:
    try:
        import python_calamine
    except ImportError:
        raise missing_extra("reading a workbook", "python-calamine", "excel") from None
    content = file.read()
    locked = DataError("the workbook is protected by a password", hint="save a copy without one")
    if not content.startswith(b"PK") and "EncryptedPackage".encode("utf-16-le") in content:
        raise locked
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    except python_calamine.PasswordError:
        raise locked from None
    if reading.sheet is not None and reading.sheet not in book.sheet_names:
        raise DataError(
            f"it has no sheet '{reading.sheet}'",
            hint=suggest(reading.sheet, book.sheet_names, "sheets"),
        )
    found = {}
    for name in [reading.sheet] if reading.sheet is not None else book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        head = [list(map(_cell_text, row)) for row in rows[: HEAD_ROWS + (reading.header_row or 0)]]
        if len(head) >= (reading.header_row or 0) and any(
            cell.strip() for row in head for cell in row
        ):
            at, (named, _) = find_header(head, reading)
            found[name] = (named, at, head[at], rows)
    if not found:
        raise DataError(
            f"no sheet has a row {reading.header_row}"
            if reading.header_row
            else "the sheet is empty",
            hint=f"its sheets are: {listing(book.sheet_names)}",
        )
    most = max(named for named, *_ in found.values())
    best = [name for name, (named, *_) in found.items() if named == most]
    if len(best) > 1 and most:
        raise DataError(
            f"the sheets {listing(map(repr, best))} all have these columns",
            hint=reading.option(f"sheet: {best[0]}"),
        )
    _, at, header, rows = found[best[0]]
    body = [
        pa.array([_cell_text(row[index]) for row in rows[at + 1 :]], pa.string())
        for index in range(len(header))
    ]
    return read_sheet(
        header,
        body,
        np.arange(at + 1, len(rows)) + 1,
        reading,
        Log([f"The sheet is '{best[0]}', with its header in row {at + 1}."]),
    )


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
        # A fourth decimal keeps a true 1.234 from looking like a number with a thousands separator.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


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
