"""A column of text cells to numbers, dates or text. Whatever is ambiguous is an error that names its option."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.columns import EXCEL_EPOCH, Column, name_rows
from didspec.data import dates, numerals
from didspec.data.dataset import Log, Reading
from didspec.errors import DataError, listing
from didspec.stats.arrays import Array

MISSING = (
    "",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "#NA",
    "<NA>",
    ".",
    "NaN",
    "nan",
    "NaT",
    "NULL",
    "null",
    "\\N",
    "#NULL!",
)
# Among numbers and dates these mean missing too. Among words they can be real values.
_MISSING_AMONG_NUMBERS = r"^(?i:n\.?a\.?|n/a|#n/a|#nv|nan|null|none|[-–—]+|\.\.+|\.[a-z])$"
_TRUTH = {"yes": 1, "no": 0, "true": 1, "false": 0}
_LETTERS = ({"y": 1, "n": 0}, {"t": 1, "f": 0})
_SAMPLE = 200
_MOST_SPELLINGS = 100_000


@dataclass(frozen=True)
class CellReader:
    """Reads the columns of one table."""

    reading: Reading
    row_numbers: Array
    log: Log
    delimiter: str | None = None
    marks_elsewhere: Callable[[], set[str]] = set
    typed: bool = False  # the source has types of its own, and chose text for this column

    def column(self, name: str, cells: Any) -> Column:
        reading = self.reading
        if cells.type == pa.float64():
            return self.finish(name, Column(np.asarray(cells.to_numpy())))
        if reading.lists(reading.text, name):
            return as_text(_blank(pc.utf8_trim_whitespace(cells), ("", *reading.missing)))
        column = None if reading.missing else self._plain(name, cells)
        if column is None and not numerals.matches(cells[:_SAMPLE], r"\d|^\W*$").any():
            column = self._words(name, cells)
        if column is None:
            cells = _blank(pc.utf8_trim_whitespace(cells), (*MISSING, *reading.missing))
            column = self._plain(name, cells) or self._spelled(name, as_text(cells, ordered=False))
        return self.finish(name, column)

    def finish(self, name: str, column: Column) -> Column:
        """Applies the options that concern numbers, however the source held them."""
        if column.kind != "number":
            return column
        for code in self.reading.missing:
            with suppress(ValueError):
                column = replace(
                    column,
                    values=np.where(
                        column.values == column.as_stored(float(code)), np.nan, column.values
                    ),
                )
        if self.reading.lists(self.reading.dates, name):
            if np.any((column.values < 61) | (column.values > 2_958_465)):
                raise self._error(
                    name, "holds numbers that are not Excel dates", "remove it from dates:"
                )
            return Column(column.values - EXCEL_EPOCH, "date")
        return column

    def _error(self, name: str, cause: str, hint: str) -> DataError:
        return DataError(f"the column '{name}' {cause}", self.reading.wanted.get(name), hint)

    def _words(self, name: str, cells: Any) -> Column | None:
        """The quick way for cells without digits. Words repeat, so each distinct one is read once."""
        encoded = pc.dictionary_encode(_whole(cells), null_encoding="encode")
        if numerals.matches(encoded.dictionary, r"\d|(?i:\binf(inity)?\b)").any():
            return None
        words = _blank(
            pc.utf8_trim_whitespace(encoded.dictionary), (*MISSING, *self.reading.missing)
        )
        column = self._spelled(name, as_text(words, ordered=False))
        return replace(column, values=column.values.take(encoded.indices.to_numpy()))

    def _plain(self, name: str, cells: Any) -> Column | None:
        """The quick way, for numbers and ISO dates as programs write them."""
        with suppress(pa.ArrowInvalid):
            pc.cast(cells[:_SAMPLE], pa.uint32())
            values = np.asarray(pc.cast(pc.cast(cells, pa.uint32()), pa.float64()))
            if not self.typed and _are_bare_digits(cells, values):
                return Column(values)
        try:
            pc.cast(cells[:_SAMPLE], pa.float64())
            values = np.asarray(pc.cast(cells, pa.float64()))
        except pa.ArrowInvalid:
            with suppress(pa.ArrowInvalid):
                if numerals.matches(cells[:_SAMPLE], r"^\d{4}-\d\d-\d\d").any():
                    return as_dates(pc.cast(cells, pa.timestamp("us")))
            return None
        pointed = (
            pc.any(pc.match_substring(cells[:_SAMPLE], ".")).as_py()
            or pc.any(pc.match_substring(cells, ".")).as_py()
        )
        if not pointed:
            return self._identifiers(name, cells, values) or Column(values)
        if np.fmax.reduce(np.abs(values)) >= 2**53:
            whole = pc.replace_substring_regex(cells, r"\.0*$", "")
            if ids := self._identifiers(name, whole, values):
                return ids
        undecided = self.reading.decimal is None and all(
            pc.all(pc.match_substring_regex(part, numerals.THOUSANDS_OR_DECIMAL)).as_py()
            is not False
            for part in (cells[:_SAMPLE], cells)
        )
        if undecided or self.reading.decimal == ",":
            return None
        return (self.typed and _unless_merged(cells, values)) or Column(values)

    def _identifiers(self, name: str, cells: Any, values: Array) -> Column | None:
        """Whole numbers that would not survive as numbers stay text."""
        if self.reading.lists(self.reading.dates, name):
            return None
        padded = pc.any(
            pc.and_(pc.starts_with(cells, "0"), pc.greater(pc.binary_length(cells), 1))
        ).as_py()
        long = np.any(np.abs(values) >= 2**53)
        if (
            not (padded or long or self.typed)
            or not pc.all(pc.match_substring_regex(cells, r"^[+-]?\d+$")).as_py()
        ):
            return None
        if not self.typed:
            self.log.notes.append(
                f"'{name}' holds ids {'with leading zeros' if padded else 'too long for numbers'}, kept as typed."
            )
        return replace(as_text(cells), numeric=bool(long and not padded and not self.typed))

    def _spelled(self, name: str, text: Column) -> Column:
        """The careful way, once for each distinct cell."""
        levels = pa.array(text.levels, pa.large_string())
        counts = np.bincount(text.values[~text.missing].astype(np.intp), minlength=len(levels))
        real = ~numerals.matches(levels, _MISSING_AMONG_NUMBERS)
        if truth := _truth_values(text, real):
            return truth
        bare = numerals.undress(levels)
        fits = numerals.readable(bare)
        numeric = (fits["."] | fits[","]) & real
        if real.any() and numeric[real].all():
            return self._numbers(name, text, levels, bare, fits, real)
        if days := self._dates(name, text, real, numeric, counts):
            return days
        if 2 * counts[numeric].sum() >= counts[real].sum() > 0:
            raise self._stray(name, text, real & ~numeric, "numbers")
        return Column.from_codes(np.nan_to_num(text.values, nan=-1).astype(np.intp), text.levels)

    def _stray(self, name: str, text: Column, odd: Array, kind: str) -> DataError:
        words = [text.levels[index][:40] for index in np.flatnonzero(odd)[:20]]
        rows = name_rows(self.row_numbers[text.through(odd) == 1])
        declare = self.reading.option(f'missing: ["{words[0]}"]')
        hint = (
            f"correct those cells; if they mean missing, {declare}; if the column holds ids or words, add text: "
            f"[{name}]"
        )
        if self.typed:
            hint += ", or make it a categorical column"
        return self._error(
            name, f"holds {kind}, but {listing(map(repr, words), 4)} on {rows}", hint
        )

    def _numbers(
        self, name: str, text: Column, levels: Any, bare: Any, fits: dict[str, Array], real: Array
    ) -> Column:
        levels, bare = levels.filter(pa.array(real)), bare.filter(pa.array(real))
        possible = [
            mark for mark in fits if fits[mark][real].all() and self.reading.decimal in (None, mark)
        ]
        if not possible:
            mark = self.reading.decimal or max(
                fits, key=lambda mark: np.nansum(text.through(fits[mark]))
            )
            raise self._stray(
                name, text, real & ~fits[mark], f"numbers with the decimal mark '{mark}'"
            )
        separated = numerals.matches(bare, r"^[^eE]*[.,][^eE]*$")
        mark = possible[0]
        if len(possible) > 1 and separated.any():
            mark = self._settle_mark(name, levels[int(np.argmax(separated))].as_py())
        values, shares = numerals.to_numbers(bare, mark), numerals.matches(levels, "%$")
        signs = numerals.currencies(levels)
        if len(signs) > 1:
            raise self._error(
                name, f"mixes currencies: {listing(signs)}", "convert them to one currency"
            )
        if shares.any() and not shares[values != 0].all():
            odd = real.copy()
            odd[real] = ~shares & (values != 0)
            raise self._stray(name, text, odd, "percentages")
        if shares.any():
            self.log.warnings.append(f"'{name}' holds percentages, read as shares: 12% is 0.12.")
            values = np.array([float(f"{value / 100:.15g}") for value in values])
        elif separated.any() or signs:
            self.log.notes.append(
                f"'{name}' holds numbers{''.join(f' in {sign}' for sign in signs)} with the decimal mark '{mark}'."
            )
        lookup = np.full(len(real), np.nan)
        lookup[real] = values
        if not signs and not shares.any():
            words = np.full(len(real), None, dtype=object)
            words[real] = bare.to_pylist()
            if numerals.matches(bare, r"^\d+$").all():
                rows = pa.array(np.nan_to_num(text.values).astype(np.intp), mask=text.missing)
                return self._identifiers(
                    name, pa.array(words, pa.string()).take(rows), values
                ) or Column(text.through(lookup))
        return Column(text.through(lookup))

    def _settle_mark(self, name: str, example: str) -> str:
        """For a column in which every separator could be either: ask the file's other columns."""
        marks = self.marks_elsewhere()
        if "," not in example.strip() and ("." in marks or (not marks and self.delimiter != ";")):
            return "."
        if marks == {"."} or (marks == {","} and ("," in example or self.delimiter != ",")):
            (mark,) = marks
            if mark == "," and "," not in example:
                self.log.warnings.append(
                    f"In '{name}', the point in {example} is read as a thousands separator, since other columns have "
                    "decimal commas."
                )
            return mark
        hint = self.reading.option('decimal: "." or decimal: ","')
        raise self._error(
            name, f"is ambiguous: in {example} the mark could separate thousands or decimals", hint
        )

    def _dates(
        self, name: str, text: Column, real: Array, numeric: Array, counts: Array
    ) -> Column | None:
        words: list[int] = np.flatnonzero(real & ~numeric).tolist()
        if not any(
            dates.readings(text.levels[index]) for index in words[:: max(1, len(words) // _SAMPLE)]
        ):
            return None
        found = {index: dates.readings(text.levels[index]) for index in words}
        for index in np.flatnonzero(numeric).tolist():
            # A spreadsheet shows a date as its number where the cell has lost its format.
            with suppress(ValueError):
                if 10_000 <= float(text.levels[index]) < 80_000:
                    found[index] = dict.fromkeys(
                        dates.ORDERS, float(text.levels[index]) - EXCEL_EPOCH
                    )
        table = np.array(
            [
                [found.get(i, {}).get(order, np.nan) for i in range(len(real))]
                for order in dates.ORDERS
            ]
        )
        read = dict(zip(dates.ORDERS, table, strict=True))
        if 2 * counts[~np.isnan(table).all(axis=0)].sum() < counts[real].sum():
            return None
        orders = [self.reading.date_order] if self.reading.date_order else list(dates.ORDERS)
        possible = [order for order in orders if not np.isnan(read[order][real]).any()]
        if not possible:
            best = min(orders, key=lambda order: counts[np.isnan(read[order])].sum())
            raise self._stray(name, text, real & np.isnan(read[best]), "dates")
        if "ymd" in possible[:-1] and not any("-" in text.levels[index] for index in words):
            possible.remove("ymd")  # a two-digit year is not written first with slashes or points
        for other in possible[1:]:
            if (differs := real & (read[other] != read[possible[0]])).any():
                hint = self.reading.option(
                    " or ".join(f"date_order: {order}" for order in possible)
                )
                raise self._error(
                    name,
                    f"is ambiguous: {text.levels[int(np.argmax(differs))]} can be read as more than one date",
                    hint,
                )
        column = Column(text.through(read[possible[0]]), "date")
        example = f"'{name}' holds dates: {text.levels[words[0]]} is {column.show(read[possible[0]][words[0]])}."
        if any(dates.has_short_year(text.levels[index]) for index in words):
            self.log.warnings.append(f"{example} Two-digit years are read as 1969 to 2068.")
        else:
            self.log.notes.append(example)
        return column


def has_plain_decimals(name: str, sample: Any, reading: Reading) -> bool:
    """Whether a column's first cells settle that it holds numbers with a decimal point, such as 0.25."""
    plain = numerals.matches(sample, r"^-?\d+\.\d+$") & ~numerals.matches(
        sample, numerals.THOUSANDS_OR_DECIMAL
    )
    return bool(plain.any()) and reading.decimal != "," and not reading.lists(reading.text, name)


def _unless_merged(cells: Any, values: Array) -> Column | None:
    """Decimals that a source declared to be text stay so where numbers would lose a zero, as of the tract 4.10."""
    if not pc.any(pc.match_substring_regex(cells, r"\.\d+0$|^0\d")).as_py():
        return None
    distinct = pc.count_distinct(cells).as_py()
    if distinct > _MOST_SPELLINGS and distinct == len(np.unique(values[~np.isnan(values)])):
        return None
    text = as_text(cells)
    return replace(text, numeric=True) if text.is_decimals else None


def _whole(cells: Any) -> Any:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _are_bare_digits(cells: Any, values: Array) -> bool:
    """Whether cells that Arrow read as these whole numbers are free of leading zeros and of its 0x notation."""
    whole = _whole(cells)
    if whole.null_count or whole.offset or not len(whole):
        return False
    digits = len(values) + sum(
        np.count_nonzero(values >= 10**power) for power in range(1, len(f"{values.max():.0f}"))
    )
    characters = np.frombuffer(whole.buffers()[2], np.uint8)[
        : pc.sum(pc.binary_length(whole)).as_py()
    ]
    return bool(len(characters) == digits and characters.max() <= ord("9"))


def _blank(cells: Any, words: tuple[str, ...]) -> Any:
    return pc.if_else(
        pc.is_in(cells, pa.array(words, cells.type)), pa.scalar(None, cells.type), cells
    )


def _truth_values(text: Column, real: Array) -> Column | None:
    if not 0 < real.sum() <= 12:
        return None
    words = {level.lower() for level, kept in zip(text.levels, real, strict=True) if kept}
    known = next(
        (letters for letters in _LETTERS if words == set(letters)), {**_TRUTH, "1": 1, "0": 0}
    )
    if not words <= set(known) or words <= {"0", "1"}:
        return None
    labels = {float(known[word]): word for word in sorted(words)}
    return Column(
        text.through([known.get(level.lower(), np.nan) for level in text.levels]), labels=labels
    )


def as_text(cells: Any, ordered: bool = True) -> Column:
    """Text as it stands. Without `ordered` the levels stay in order of appearance, which is quicker."""
    encoded = pc.dictionary_encode(_whole(cells))
    levels = encoded.dictionary.to_pylist()
    if ordered:
        return Column.from_codes(np.asarray(pc.fill_null(encoded.indices, -1)), levels)
    return Column(
        np.asarray(pc.cast(encoded.indices, pa.float64()).to_numpy(zero_copy_only=False)),
        "text",
        levels,
    )


def as_dates(cells: Any) -> Column:
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        cells = pc.local_timestamp(cells)
    micros = pc.cast(pc.cast(cells, pa.timestamp("us"), safe=False), pa.int64())
    return Column(
        np.asarray(pc.cast(micros, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        / 86_400e6,
        "date",
    )
