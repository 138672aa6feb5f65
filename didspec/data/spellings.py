"""The distinct cells of a column, and which of them could be numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from didspec.columns import Column
from didspec.data import numerals
from didspec.stats.arrays import Array

# Among numbers and dates these mean missing too. Among words they can be real values.
_MISSING_AMONG_NUMBERS = r"^(?i:n\.?a\.?|n/a|#n/a|#nv|nan|null|none|[-–—]+|\.\.+|\.[a-z])$"


@dataclass(frozen=True, eq=False, kw_only=True)
class Spellings:
    """A column of text. Every array has one entry for each of its levels."""

    text: Column
    cells: Any  # the levels, for Arrow
    bare: Any  # the same without currency or percent signs
    row_counts: Array
    is_value: Array  # and not a word for missing
    fits_mark: dict[str, Array]  # whether it is a number, for each decimal mark
    is_number: Array  # under either mark

    @classmethod
    def of(cls, text: Column) -> Spellings:
        cells = pa.array(text.levels, pa.large_string())
        present_levels = text.values[~text.missing].astype(np.intp)
        is_value = ~numerals.matches(cells, _MISSING_AMONG_NUMBERS)
        bare = numerals.undress(cells)
        fits_mark = numerals.readable(bare)
        return cls(
            text=text,
            cells=cells,
            bare=bare,
            row_counts=np.bincount(present_levels, minlength=len(cells)),
            is_value=is_value,
            fits_mark=fits_mark,
            is_number=(fits_mark["."] | fits_mark[","]) & is_value,
        )

    @property
    def is_word(self) -> Array:
        """The values that are not numbers."""
        return self.is_value & ~self.is_number

    def rows_of(self, marked: Array) -> int:
        """How many rows hold one of the marked levels."""
        return int(self.row_counts[marked].sum())

    def are_mostly(self, marked: Array) -> bool:
        """Whether the marked levels fill at least half of the rows that have a value."""
        return 2 * self.rows_of(marked) >= self.rows_of(self.is_value)
