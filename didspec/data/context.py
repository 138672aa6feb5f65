"""What is known about a column, apart from its cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from didspec.columns import EXCEL_EPOCH, Column, name_rows
from didspec.data.dataset import Log, Reading
from didspec.errors import DataError, listing
from didspec.stats.arrays import Array

# An error about stray cells stays short: it counts so many, quotes fewer, and cuts long ones.
_STRAYS_COUNTED = 20
_STRAYS_QUOTED = 4
_QUOTED_LETTERS = 40


@dataclass(frozen=True, eq=False)
class ColumnContext:
    """A column's name, the options and the table that it is read with, and where to report."""

    name: str
    reading: Reading
    row_numbers: Array
    log: Log
    _: KW_ONLY
    delimiter: str | None = None
    marks_elsewhere: Callable[[], set[str]] = set  # the decimal marks of the table's columns
    typed: bool = False  # the source has types of its own, so text in it was chosen as text
    epoch: int = EXCEL_EPOCH  # the source's number for 1 January 1970

    @property
    def declared_text(self) -> bool:
        return self.reading.lists(self.reading.text, self.name)

    @property
    def declared_dates(self) -> bool:
        return self.reading.lists(self.reading.dates, self.name)

    def days_since_1970(self, day_numbers: Array) -> Array:
        """From a spreadsheet's numbers for days."""
        if self.epoch != EXCEL_EPOCH:
            sentence = f"The day numbers in '{self.name}' count from 1904, as their workbook says."
            self.log.notes.append(sentence)
            self.log.changed_defaults.append(sentence)
        return day_numbers - self.epoch

    def error(self, cause: str, hint: str) -> DataError:
        span = self.reading.wanted.get(self.name)
        return DataError(f"the column '{self.name}' {cause}", span, hint)

    def stray_error(self, text: Column, is_stray: Array, expected: str) -> DataError:
        """For a column that holds what is `expected`, but for the levels that `is_stray` marks."""
        stray_levels = np.flatnonzero(is_stray)[:_STRAYS_COUNTED]
        words = [text.levels[level][:_QUOTED_LETTERS] for level in stray_levels]
        quoted = listing(map(repr, words), _STRAYS_QUOTED)
        on_stray_row = text.through(is_stray) == 1
        rows = name_rows(self.row_numbers[on_stray_row])
        declare = self.reading.option(f'missing: ["{words[0]}"]')
        hint = (
            f"correct those cells; if they mean missing, {declare}; "
            f"if the column holds ids or words, add text: [{self.name}]"
        )
        if self.typed:
            hint += ", or make it a categorical column"
        return self.error(f"holds {expected}, but {quoted} on {rows}", hint)
