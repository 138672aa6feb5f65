"""Excel and OpenDocument workbooks. Their cells are turned into text, and read as a CSV's are."""

from __future__ import annotations

import datetime
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa

from didspec.data import codes
from didspec.data.dataset import Dataset, Log, Reading
from didspec.data.delimited import read_delimited
from didspec.data.epochs import EPOCH_OF_1904, epoch_of
from didspec.data.sheet import Conventions, HeaderRow, find_header, head_rows, read_sheet
from didspec.data.wonder import is_export_header
from didspec.errors import DataError, listing, missing_extra, suggest

# A smaller whole number may be an id, and is written out in full. A larger one takes an exponent.
_WRITTEN_OUT_BELOW = 1e18
# Excel's number for a day in 2100. No larger number is taken for a date.
_END_OF_LIKELY_DAYS = 73_051


@dataclass(frozen=True, eq=False)
class _Sheet:
    name: str
    rows: Sequence[Sequence[Any]]
    header_row: HeaderRow


def read_workbook(file: IO[bytes], reading: Reading) -> Dataset:
    content = file.read()
    if not content:
        raise DataError("the file is empty", hint="check that it was saved whole")
    if _is_tabbed_text(content):
        return read_delimited(content, reading)
    sheet = _choose_sheet(_open_workbook(content), reading)
    header_index = sheet.header_row.index
    header = _row_text(sheet.rows[header_index])
    data_rows = sheet.rows[header_index + 1 :]
    body = []
    for position in range(len(header)):
        cells = [_cell_text(row[position]) for row in data_rows]
        body.append(pa.array(cells, pa.string()))
    row_numbers = np.arange(header_index + 1, len(sheet.rows)) + 1
    log = Log([f"The sheet is '{sheet.name}', with its header in row {header_index + 1}."])
    conventions = Conventions(epoch=epoch_of(content), from_wonder=is_export_header(header))
    dataset = read_sheet(header, body, row_numbers, reading, log, conventions)
    if conventions.epoch == EPOCH_OF_1904:
        _warn_of_day_numbers(dataset, reading)
    return dataset


def _is_tabbed_text(content: bytes) -> bool:
    """Sites such as CDC WONDER give tab-separated text the extension .xls, so Excel opens it."""
    return re.match(rb"[^\x00-\x1f<]*\t[^\x00-\x08\n]*\n", content) is not None


def _warn_of_day_numbers(dataset: Dataset, reading: Reading) -> None:
    """For a workbook of 1904. An expression that takes numbers as dates counts from 1900."""
    for name, column in dataset.columns.items():
        numbers = column.values[~column.missing]
        if column.kind != "number" or not len(numbers):
            continue
        if numbers.min() >= EPOCH_OF_1904 and numbers.max() < _END_OF_LIKELY_DAYS:
            sentence = (
                f"The workbook counts days from 1904. If the numbers in '{name}' are dates, "
                f"{reading.option(f'dates: [{name}]')}"
            )
            dataset.log.warnings.append(codes.WORKBOOK_EPOCH.warn(sentence))


def _open_workbook(content: bytes) -> Any:
    try:
        import python_calamine
    except ImportError:
        raise missing_extra("reading a workbook", "python-calamine", "excel") from None
    locked = DataError("the workbook is protected by a password", hint="save a copy without one")
    if not content.startswith(b"PK") and "EncryptedPackage".encode("utf-16-le") in content:
        raise locked
    try:
        return python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    except python_calamine.PasswordError:
        raise locked from None


def _choose_sheet(book: Any, reading: Reading) -> _Sheet:
    """The one that `sheet` names, or else the one with most of the wanted columns."""
    if reading.sheet is not None and reading.sheet not in book.sheet_names:
        hint = suggest(reading.sheet, book.sheet_names, "sheets")
        raise DataError(f"it has no sheet '{reading.sheet}'", hint=hint)
    names = book.sheet_names if reading.sheet is None else [reading.sheet]
    sheets = _sheets_with_headers(book, names, reading)
    if not sheets:
        hint = f"its sheets are: {listing(book.sheet_names)}"
        if reading.header_row:
            raise DataError(f"no sheet has a row {reading.header_row}", hint=hint)
        raise DataError("the sheet is empty", hint=hint)
    most_named = max(sheet.header_row.named for sheet in sheets)
    best = [sheet for sheet in sheets if sheet.header_row.named == most_named]
    if len(best) > 1 and most_named:
        quoted = listing(repr(sheet.name) for sheet in best)
        hint = reading.option(f"sheet: {best[0].name}")
        raise DataError(f"the sheets {quoted} all have these columns", hint=hint)
    return best[0]


def _sheets_with_headers(book: Any, names: Sequence[str], reading: Reading) -> list[_Sheet]:
    sheets = []
    for name in names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        head = [_row_text(row) for row in rows[: head_rows(reading)]]
        is_long_enough = len(head) >= (reading.header_row or 0)
        is_filled = any("".join(row).strip() for row in head)
        if is_long_enough and is_filled:
            sheets.append(_Sheet(name, rows, find_header(head, reading)))
    return sheets


def _row_text(row: Sequence[Any]) -> list[str]:
    return [_cell_text(cell) for cell in row]


def _cell_text(cell: Any) -> str:
    if not isinstance(cell, float):
        return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
    if cell.is_integer() and abs(cell) < _WRITTEN_OUT_BELOW:
        return str(int(cell))
    text = repr(cell)
    has_three_decimals = text[-4:-3] == "." and "e" not in text
    # A fourth decimal keeps a true 1.234 from looking like a number with a thousands separator.
    return text + "0" if has_three_decimals else text
