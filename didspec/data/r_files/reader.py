"""An R file to a data set. Only the columns that the spec uses are looked at."""

from __future__ import annotations

from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa

from didspec.data.context import ColumnContext
from didspec.data.dataset import Dataset, Log, Reading, folded, match_header
from didspec.data.r_files import simple_features
from didspec.data.r_files.objects import RObject
from didspec.data.r_files.parser import parse
from didspec.data.r_files.strings import Decoder
from didspec.data.r_files.tables import RColumn, RTable, choose_table
from didspec.data.r_files.vectors import as_declared, period_of, to_arrow
from didspec.data.shape_cells import read_shape_cells
from didspec.data.typed import read_typed
from didspec.errors import counted, listing


def read_r(file: IO[bytes], reading: Reading) -> Dataset:
    parsed = parse(file.read())
    decoder = Decoder(reading.encoding, parsed.encoding)
    table = choose_table(parsed.content, decoder, reading)
    shapes = _shapes_of(table, reading)
    if shapes is None:
        return _read_table(table, decoder, reading)
    return _read_with_shapes(table, shapes, decoder, reading)


def _read_table(table: RTable, decoder: Decoder, reading: Reading) -> Dataset:
    header = [column.name for column in table.columns]
    positions = match_header(header, reading, Log())
    # `dates:` would take a yearmon's 2010.5 for one of Excel's days.
    periods = [column.name for column in table.columns if period_of(column.vector)]
    other_dates = [name for name in reading.dates if not reading.lists(periods, name)]
    reading = replace(reading, dates=other_dates)
    row_numbers = np.arange(1, table.row_count + 1)
    log = Log()
    contexts = {
        position: ColumnContext(name, reading, row_numbers, log, typed=True)
        for name, position in positions.items()
    }

    def cells_at(position: int) -> Any:
        if position not in contexts or not table.row_count:
            return pa.nulls(table.row_count)  # asked for only to count the rows
        return _cells(table.columns[position], decoder, contexts[position])

    dataset = read_typed(header, lambda fetched: list(map(cells_at, fetched)), reading)
    columns = {}
    for name, position in positions.items():
        vector = table.columns[position].vector
        columns[name] = as_declared(dataset.columns[name], vector, decoder, contexts[position])
    if not table.source.is_data_frame:
        log.changed_defaults.clear()  # earlier releases gave no result from any other table
    _add_to(dataset.log, log)
    return replace(dataset, columns=columns)


def _cells(column: RColumn, decoder: Decoder, context: ColumnContext) -> Any:
    if column.parts:
        cause = f"holds {counted(len(column.parts), 'column')} of its own"
        hint = f"name one of them: {listing(f'`{part}`' for part in column.parts)}"
        raise context.error(cause, hint)
    cells = to_arrow(column.vector, decoder, context)
    row_count = len(context.row_numbers)
    if len(cells) != row_count:
        cause = f"has {counted(len(cells), 'value')} for {counted(row_count, 'row')}"
        raise context.error(cause, "in R, make the data frame anew with data.frame()")
    return cells


def _shapes_of(table: RTable, reading: Reading) -> RObject | None:
    """The column that `geometry` names, or else the one that sf has active, or else the first."""
    columns = [column for column in table.columns if "sfc" in column.vector.classes]
    shapes = {folded(column.name): column.vector for column in columns}
    if reading.geometry:
        return shapes.get(folded(reading.geometry))
    active = next(iter(table.source.words("sf_column")), "")
    return shapes.get(folded(active)) or next(iter(shapes.values()), None)


def _read_with_shapes(
    table: RTable, shapes: RObject, decoder: Decoder, reading: Reading
) -> Dataset:
    """The shapes are made only if the spec uses them, or a column that stands for them."""
    from didspec.data import shape_files  # which imports this package, through `formats`

    if not shape_files.uses_shapes(reading):
        return _read_table(table, decoder, reading)
    shape_files.require_geo()
    dataset = _read_table(table, decoder, shape_files.beside_shapes(reading))
    cells = read_shape_cells(simple_features.to_wkb(shapes))
    crs = simple_features.coordinate_system(shapes)
    return shape_files.with_shapes(dataset, cells, reading, crs)


def _add_to(log: Log, further: Log) -> None:
    log.notes += further.notes
    log.warnings += further.warnings
    log.changed_defaults += further.changed_defaults
