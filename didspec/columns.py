"""The one form that data take between the readers and the estimators."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from didspec.errors import Span, counted, listing
from didspec.text import composed

EXCEL_EPOCH = 25_569  # Excel's number for 1 January 1970
_NUMERAL = re.compile(r"[+-]?[0-9]+")


@dataclass(frozen=True, eq=False)
class Fault:
    """Rows on which an expression has no value, such as log(0). It is an error only if a model uses those rows."""

    rows: NDArray[Any]
    cause: str
    span: Span | None
    hint: str


@dataclass(frozen=True, eq=False)
class Column:
    """Float values, NaN where missing. Text holds indices into `levels`; dates hold days since 1970."""

    values: NDArray[Any]
    kind: Literal["number", "text", "date"] = "number"
    levels: Sequence[str] = ()
    labels: Mapping[float, str] = field(default_factory=dict)  # value labels of a coded number
    categorical: bool = False  # numbers that the source declared to be categories
    ordered: bool = False  # text whose levels the source put in order
    single: bool = False  # stored in single precision
    spelling: str | None = None  # a constant as typed, so that 01001 can match an id
    faults: tuple[Fault, ...] = ()

    @staticmethod
    def from_codes(codes: NDArray[Any], levels: Sequence[str]) -> Column:
        """Text from codes (negative where missing). Levels are merged and sorted, so row order changes nothing."""
        levels = list(map(composed, levels))
        distinct = sorted(set(levels))
        if all(map(_NUMERAL.fullmatch, distinct)):
            distinct.sort(key=float)
        position = {level: index for index, level in enumerate(distinct)}
        lookup = np.array([*(position[level] for level in levels), np.nan], dtype=float)
        return Column(np.asarray(lookup[np.where(codes < 0, -1, codes)]), "text", tuple(distinct))

    @property
    def missing(self) -> NDArray[Any]:
        return np.asarray(np.isnan(self.values))

    @property
    def is_numerals(self) -> bool:
        """Text made of whole numbers alone, such as ids or months with leading zeros."""
        return self.kind == "text" and all(map(_NUMERAL.fullmatch, self.levels))

    def through(self, lookup: Sequence[float] | NDArray[Any]) -> NDArray[Any]:
        """One value per level, spread over the rows."""
        return np.asarray(np.append(lookup, np.nan)[np.nan_to_num(self.values, nan=-1).astype(np.intp)])

    def take(self, rows: NDArray[Any]) -> Column:
        return replace(self, values=self.values[rows], faults=())

    def as_stored(self, constant: float | NDArray[Any]) -> NDArray[Any]:
        """A constant at this column's precision, so that a single-precision 0.1 is not above 0.1."""
        with np.errstate(over="ignore"):
            return np.asarray(constant, dtype=np.float32 if self.single else float).astype(float)

    def plain(self, value: float) -> float | int | str:
        """A value as it is stored in results: a number, an ISO date or text."""
        if self.kind == "text":
            return self.levels[int(value)]
        if self.kind == "date":
            return str(np.datetime64(round(value * 86_400), "s")).removesuffix("T00:00:00")
        if self.single and not float(value).is_integer():
            return float(str(np.float32(value)))
        return int(value) if float(value).is_integer() and abs(value) <= 2**53 else float(value)

    def show(self, value: float) -> str:
        """A value as a reader knows it, by its label where it has one."""
        plain = self.plain(value)
        return self.labels.get(float(value)) or (f"{plain:.10g}" if isinstance(plain, float) else str(plain))


@dataclass(frozen=True, eq=False, kw_only=True)
class Origins:
    """Where each row of a table came from. A step that moves or repeats rows passes their positions to `take`."""

    files: Sequence[str]  # empty text for data that are not a file
    file_of_row: NDArray[Any]
    lines: NDArray[Any]  # as a user counts them: a spreadsheet's, or from 1

    @staticmethod
    def in_file(name: str, lines: NDArray[Any]) -> Origins:
        return Origins(files=(name,), file_of_row=np.broadcast_to(0, len(lines)), lines=lines)

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: NDArray[Any]) -> Origins:
        return replace(self, file_of_row=self.file_of_row[rows], lines=self.lines[rows])

    def name(self, rows: NDArray[Any]) -> str:
        """Names some rows for a message, as in '2 rows (rows 2, 9) of sales.csv'."""
        chosen, parts = self.take(rows), []
        for index in np.unique(chosen.file_of_row):
            text = name_rows(np.unique(chosen.lines[chosen.file_of_row == index]))
            parts.append(f"{text} of {self.files[index]}" if self.files[index] else text)
        return listing(parts, 3)


def name_rows(row_numbers: NDArray[Any]) -> str:
    """'3 rows (rows 2, 9, 14)'."""
    first = listing(row_numbers[:5].tolist()) + (", ..." if len(row_numbers) > 5 else "")
    return f"row {first}" if len(row_numbers) == 1 else f"{counted(len(row_numbers), 'row')} (rows {first})"
