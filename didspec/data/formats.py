"""Binary formats, each through its own library."""

from __future__ import annotations

import datetime
import io
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import IO, Any

import pyarrow as pa

from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.data.frames import from_pandas, read_typed
from didspec.data.sheet import HEAD_ROWS, find_header, read_sheet
from didspec.errors import DataError, listing, missing_extra, suggest
from didspec.text import composed


def read_parquet(file: IO[bytes], reading: Reading) -> Dataset:
    import pyarrow.parquet

    parquet = pyarrow.parquet.ParquetFile(file)
    names = parquet.schema_arrow.names
    return read_typed(names, lambda ats: [parquet.read([names[at]]).column(0) for at in ats], reading)


def read_feather(file: IO[bytes], reading: Reading) -> Dataset:
    names = pa.ipc.open_file(file).schema.names
    return read_typed(
        names,
        lambda ats: pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(included_fields=ats)).read_all().columns,
        reading,
    )


def read_labelled(function: str, file: IO[bytes], reading: Reading) -> Dataset:
    """Stata, SPSS or SAS. A labelled column keeps its codes, and every kind of missing value is missing."""
    import pyreadstat

    def read(**options: Any) -> Any:
        file.seek(0)
        return getattr(pyreadstat, function)(file, encoding=reading.encoding, dates_as_pandas_datetime=True, **options)

    about = read(metadataonly=True)[1]
    names = about.column_names

    def fetch(positions: list[int]) -> list[Any]:
        frame = read(usecols=[names[at] for at in positions])[0]
        arrays = [from_pandas(frame[names[at]]) for at in positions]
        single = [about.readstat_variable_types[names[at]] == "float" for at in positions]
        return [
            a.cast(pa.float32()) if narrow and a.type == pa.float64() else a
            for a, narrow in zip(arrays, single, strict=True)
        ]

    dataset = read_typed(names, fetch, reading)
    columns = dict(dataset.columns)
    for name, at in match_header(names, reading, Log()).items():
        known = about.variable_value_labels.get(names[at], {})
        labels = {float(code): composed(label) for code, label in known.items() if isinstance(code, int | float)}
        if labels and columns[name].kind == "number":
            columns[name] = replace(columns[name], labels=labels)
    return replace(dataset, columns=columns)


def read_workbook(file: IO[bytes], reading: Reading) -> Dataset:
    try:
        import python_calamine
    except ImportError:
        raise missing_extra("reading a workbook", "python-calamine", "excel") from None
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.read()))
    if reading.sheet is not None and reading.sheet not in book.sheet_names:
        raise DataError(f"it has no sheet '{reading.sheet}'", hint=suggest(reading.sheet, book.sheet_names, "sheets"))
    found = {}
    for name in [reading.sheet] if reading.sheet is not None else book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if any(cell != "" for row in rows for cell in row):
            head = [list(map(_cell_text, row)) for row in rows[: HEAD_ROWS + (reading.header_row or 0)]]
            at, (named, _) = find_header(head, reading)
            found[name] = (named, at, head[at], rows)
    if not found:
        raise DataError("the sheet is empty", hint=f"its sheets are: {listing(book.sheet_names)}")
    most = max(named for named, *_ in found.values())
    best = [name for name, (named, *_) in found.items() if named == most]
    if len(best) > 1 and most:
        raise DataError(
            f"the sheets {listing(map(repr, best))} all have these columns", hint=reading.option(f"sheet: {best[0]}")
        )
    _, at, header, rows = found[best[0]]
    body = [pa.array([_cell_text(row[index]) for row in rows[at + 1 :]], pa.string()) for index in range(len(header))]
    return read_sheet(
        header, body, at + 2, reading, Log([f"The sheet is '{best[0]}', with its header in row {at + 1}."])
    )


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
        # A fourth decimal keeps a true 1.234 from looking like a number with a thousands separator.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


READERS: dict[str, Callable[[IO[bytes], Reading], Dataset]] = {
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
    **dict.fromkeys((".feather", ".arrow"), read_feather),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), read_workbook),
    ".dta": partial(read_labelled, "read_dta"),
    **dict.fromkeys((".sav", ".zsav"), partial(read_labelled, "read_sav")),
    ".sas7bdat": partial(read_labelled, "read_sas7bdat"),
    ".xpt": partial(read_labelled, "read_xport"),
}
