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
from didspec.periods import Counting, Unit, read_periods
from didspec.text import composed

EXCEL_EPOCH = 25_569  # Excel's number for 1 January 1970
EXACT_INTEGERS = 2**53  # a float holds every whole number up to this one
_SECONDS_IN_DAY = 86_400
# Single precision keeps any decimal of 6 digits, and 9 digits spell any of its values.
_SINGLE_DIGITS = (6, 7, 8)
_MOST_LEVELS_SEARCHED = 100  # text with more levels is not worth a search for just two in use
_SHOWN_ROWS = 5
_SHOWN_FILES = 3
_NUMERAL = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_SIDES = {
    **dict.fromkeys(("no", "n", "false", "before", "pre", "baseline"), 0),
    **dict.fromkeys(("yes", "y", "true", "after", "post", "endline", "followup", "follow"), 1),
}


@dataclass(frozen=True, eq=False)
class Fault:
    """Rows on which an expression has no value, such as log(0).

    It is an error only if a model uses those rows.
    """

    rows: NDArray[Any]
    cause: str
    span: Span | None
    hint: str
    # They are cells of a collapse that no row stands behind, and nothing says their value.
    in_empty_cells: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """Floats, NaN where missing. Text holds indices into `levels`; dates hold days since 1970."""

    values: NDArray[Any]
    kind: Literal["number", "text", "date"] = "number"
    levels: Sequence[str] = ()
    labels: Mapping[float, str] = field(default_factory=dict)  # value labels of a coded number
    categorical: bool = False  # numbers that the source declared to be categories
    ordered: bool = False  # text whose levels the source put in order
    single: bool = False  # stored in single precision
    # For a result of such columns: its value had they held their decimals exactly.
    meant: NDArray[Any] | None = None
    numeric: bool = False  # text that keeps numbers exact, and is a number among the covariates
    # How the source counted these dates, which is their value as numbers.
    counting: Counting | None = None
    is_clock: bool = False  # the role time, whose numbers may then be read as dates
    # For the role time, if each of its dates is the first day of such a period.
    opens: Unit | None = None
    spelling: str | None = None  # a constant as typed, so that 01001 can match an id
    faults: tuple[Fault, ...] = ()

    @staticmethod
    def from_codes(codes: NDArray[Any], levels: Sequence[str]) -> Column:
        """Text from codes, which are negative where missing.

        Levels are merged and sorted, so row order changes nothing.
        """
        levels = list(map(composed, levels))
        distinct = _in_order(set(levels))
        position = {level: index for index, level in enumerate(distinct)}
        positions = [position[level] for level in levels]
        lookup = np.array([*positions, np.nan], dtype=float)
        values = lookup[np.where(codes < 0, -1, codes)]
        return Column(np.asarray(values), "text", tuple(distinct))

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
        if not (self.labels or 0 < len(self.levels) <= _MOST_LEVELS_SEARCHED):
            return None
        values = np.unique(self.values[~self.missing]).tolist()
        if len(values) != 2:
            return None
        sides = [_side_named(self.show(value)) for value in values]
        if set(sides) != {0, 1}:
            return None
        return float(values[sides.index(1)])

    def as_meant(self) -> Column:
        """With the shortest decimals that single precision rounds to these values."""
        if self.meant is not None:
            return replace(self, values=self.meant, meant=None)
        if not self.single:
            return self
        meant = self.values.copy()
        pending = np.flatnonzero(np.isfinite(meant) & (meant != np.round(meant)))
        for digits in _SINGLE_DIGITS:
            stored = self.values[pending]
            magnitude = np.floor(np.log10(np.abs(stored)))
            scale = 10.0 ** (digits - 1 - magnitude)
            short = np.round(stored * scale) / scale
            same = short.astype(np.float32) == stored
            meant[pending[same]] = short[same]
            pending = pending[~same]
        return replace(self, values=meant)

    def through(self, lookup: Sequence[float] | NDArray[Any]) -> NDArray[Any]:
        """One value per level, spread over the rows."""
        codes = np.nan_to_num(self.values, nan=-1).astype(np.intp)
        return np.asarray(np.append(lookup, np.nan)[codes])

    def take(self, rows: NDArray[Any]) -> Column:
        meant = None if self.meant is None else self.meant[rows]
        return replace(self, values=self.values[rows], meant=meant, faults=())

    def take_or_missing(self, rows: NDArray[Any]) -> Column:
        """The same, where a position of −1 gives a missing value."""
        values = np.append(self.values, np.nan)[rows]
        meant = None if self.meant is None else np.append(self.meant, np.nan)[rows]
        return replace(self, values=values, meant=meant, faults=())

    def as_stored(self, constant: float | NDArray[Any]) -> NDArray[Any]:
        """A constant at this column's precision, so that a float32 0.1 is not above 0.1."""
        precision = np.float32 if self.single else float
        with np.errstate(over="ignore"):
            return np.asarray(constant, dtype=precision).astype(float)

    def plain(self, value: float) -> float | int | str:
        """A value as it is stored in results: a number, an ISO date or text."""
        if self.kind == "text":
            return self.levels[int(value)]
        if self.counting and self.counting.unit != "day":
            return self.counting.spell(value)
        if self.kind == "date":
            moment = np.datetime64(round(value * _SECONDS_IN_DAY), "s")
            return str(moment).removesuffix("T00:00:00")
        is_whole = float(value).is_integer()
        if self.single and not is_whole:
            return float(str(np.float32(value)))
        if is_whole and abs(value) <= EXACT_INTEGERS:
            return int(value)
        return float(value)

    def show(self, value: float) -> str:
        """A value as a reader knows it, by its label where it has one."""
        plain = self.plain(value)
        if label := self.labels.get(float(value)):
            return label
        return f"{plain:.10g}" if isinstance(plain, float) else str(plain)


def _in_order(levels: set[str]) -> list[str]:
    """Numbers by size, periods by time, and any other text by the alphabet."""
    alphabetical = sorted(levels)
    if all(map(_DECIMAL.fullmatch, alphabetical)):
        return sorted(alphabetical, key=Decimal)
    if periods := read_periods(alphabetical):
        dated = sorted(zip(periods[1], alphabetical, strict=True))
        return [level for _, level in dated]
    return alphabetical


def _side_named(name: str) -> int | None:
    """0 if the first word is one such as no or before, and 1 for yes or after."""
    words = re.findall(r"[a-z]+", name.lower())
    return _SIDES.get(words[0]) if words else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Origins:
    """Where each row of a table came from.

    A step that moves or repeats rows passes their positions to `take`.
    """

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
        chosen = self.take(rows)
        parts = []
        for index in np.unique(chosen.file_of_row):
            lines = np.unique(chosen.lines[chosen.file_of_row == index])
            text = name_rows(lines)
            file = self.files[index]
            parts.append(f"{text} of {file}" if file else text)
        return listing(parts, _SHOWN_FILES)


def name_rows(row_numbers: NDArray[Any]) -> str:
    """'3 rows (rows 2, 9, 14)'."""
    shown = listing(row_numbers[:_SHOWN_ROWS].tolist())
    if len(row_numbers) == 1:
        return f"row {shown}"
    if len(row_numbers) > _SHOWN_ROWS:
        shown += ", ..."
    return f"{counted(len(row_numbers), 'row')} (rows {shown})"
