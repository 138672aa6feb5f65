"""The one form that data take between the readers and the estimators."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from didspec.errors import Span, counted, listing
from didspec.periods import Counting, read_periods
from didspec.text import composed

EXCEL_EPOCH = 25_569  # Excel's number for 1 January 1970
_NUMERAL = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_SIDES = {
    **dict.fromkeys(("no", "n", "false", "before", "pre", "baseline"), 0),
    **dict.fromkeys(("yes", "y", "true", "after", "post", "endline", "followup", "follow"), 1),
}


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
    meant: NDArray[Any] | None = (
        None  # for a result of such columns: its value had they held their decimals exactly
    )
    numeric: bool = False  # text that keeps numbers exact, and is a number among the covariates
    counting: Counting | None = (
        None  # how the source counted these dates, which is their value as numbers
    )
    spelling: str | None = None  # a constant as typed, so that 01001 can match an id
    faults: tuple[Fault, ...] = ()

    @staticmethod
    def from_codes(codes: NDArray[Any], levels: Sequence[str]) -> Column:
        """Text from codes (negative where missing). Levels are merged and sorted, so row order changes nothing."""
        levels = list(map(composed, levels))
        distinct = sorted(set(levels))
        if all(map(_DECIMAL.fullmatch, distinct)):
            distinct.sort(key=Decimal)
        elif periods := read_periods(distinct):
            distinct = [level for _, level in sorted(zip(periods[1], distinct, strict=True))]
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

    @property
    def is_decimals(self) -> bool:
        """Text made of numbers alone, whole or not."""
        return self.kind == "text" and all(map(_DECIMAL.fullmatch, self.levels))

    @property
    def is_rounded(self) -> bool:
        return self.single or self.meant is not None

    def later_value(self) -> float | None:
        """Of two values that are named no and yes, or before and after, the second."""
        if not (self.labels or 0 < len(self.levels) <= 100):
            return None
        values = np.unique(self.values[~self.missing]).tolist()
        names = (re.findall(r"[a-z]+", self.show(value).lower()) for value in values[:3])
        sides = [_SIDES.get(words[0]) if words else None for words in names]
        return float(values[sides.index(1)]) if sides in ([0, 1], [1, 0]) else None

    def as_meant(self) -> Column:
        """With the shortest decimals that single precision rounds to these values."""
        if self.meant is not None:
            return replace(self, values=self.meant, meant=None)
        if not self.single:
            return self
        meant = self.values.copy()
        pending = np.flatnonzero(np.isfinite(meant) & (meant != np.round(meant)))
        for digits in (6, 7, 8):
            stored = self.values[pending]
            scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(stored))))
            short = np.round(stored * scale) / scale
            same = short.astype(np.float32) == stored
            meant[pending[same]], pending = short[same], pending[~same]
        return replace(self, values=meant)

    def through(self, lookup: Sequence[float] | NDArray[Any]) -> NDArray[Any]:
        """One value per level, spread over the rows."""
        return np.asarray(
            np.append(lookup, np.nan)[np.nan_to_num(self.values, nan=-1).astype(np.intp)]
        )

    def take(self, rows: NDArray[Any]) -> Column:
        return replace(
            self,
            values=self.values[rows],
            meant=None if self.meant is None else self.meant[rows],
            faults=(),
        )

    def take_or_missing(self, rows: NDArray[Any]) -> Column:
        """The same, where a position of −1 gives a missing value."""
        meant = None if self.meant is None else np.append(self.meant, np.nan)[rows]
        return replace(self, values=np.append(self.values, np.nan)[rows], meant=meant, faults=())

    def as_stored(self, constant: float | NDArray[Any]) -> NDArray[Any]:
        """A constant at this column's precision, so that a single-precision 0.1 is not above 0.1."""
        with np.errstate(over="ignore"):
            return np.asarray(constant, dtype=np.float32 if self.single else float).astype(float)

    def plain(self, value: float) -> float | int | str:
        """A value as it is stored in results: a number, an ISO date or text."""
        if self.kind == "text":
            return self.levels[int(value)]
        if self.counting and self.counting.unit != "day":
            return self.counting.spell(value)
        if self.kind == "date":
            return str(np.datetime64(round(value * 86_400), "s")).removesuffix("T00:00:00")
        if self.single and not float(value).is_integer():
            return float(str(np.float32(value)))
        return int(value) if float(value).is_integer() and abs(value) <= 2**53 else float(value)

    def show(self, value: float) -> str:
        """A value as a reader knows it, by its label where it has one."""
        plain = self.plain(value)
        return self.labels.get(float(value)) or (
            f"{plain:.10g}" if isinstance(plain, float) else str(plain)
        )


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
    return (
        f"row {first}"
        if len(row_numbers) == 1
        else f"{counted(len(row_numbers), 'row')} (rows {first})"
    )
