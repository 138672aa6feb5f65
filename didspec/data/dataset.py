"""What every reader is asked for, and what it returns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from didspec.cautions import Caution
from didspec.columns import Column, Origins
from didspec.data import codes
from didspec.errors import DataError, Span, SpecError, listing, suggest
from didspec.periods import read_period, read_periods
from didspec.stats.arrays import Array


@dataclass(frozen=True)
class Reading:
    """The columns that a spec uses, with where it names them, and its reading options."""

    wanted: Mapping[str, Span | None] = field(default_factory=dict)
    _: KW_ONLY
    computed: Sequence[str] = ()  # names that the spec defines, for hints
    optional: Collection[str] = ()  # wanted columns that another table may hold
    patterns: Sequence[str] = ()  # further columns to read, such as price_*
    shapes: bool = False  # whether the rows must have shapes
    section: str = "data"
    takes_options: bool = True  # a file that a formula names has no section to hold them
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    missing: Sequence[str] = ()
    text: Sequence[str] = ()
    dates: Sequence[str] = ()
    layer: str | None = None
    geometry: str | None = None

    def option(self, setting: str) -> str:
        """A hint that says where this setting goes in the spec."""
        if not self.takes_options:
            return (
                f"a {self.section} file takes no options: "
                "save it with plain numbers and decimal points"
            )
        return f"add {setting} under {self.section}:"

    def lists(self, option: Sequence[str], name: str) -> bool:
        """Whether an option such as `text` names this column."""
        return folded(name) in map(folded, option)


class SharedLoc(Span):
    """Where the sites' `loc` names a column that the data must have too, for want of `data_loc`."""


@dataclass
class Log:
    """What a reader detected, and what in it could change a result."""

    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)
    # Each correction of an earlier release's reading that acted here, for `verify` to name.
    changed_defaults: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Shapes:
    """A Shapely geometry for each row, or None."""

    geometries: Array
    crs: str | None


@dataclass(frozen=True, eq=False)
class Dataset:
    columns: Mapping[str, Column]
    header: Sequence[str]
    row_numbers: Array  # as a user counts them: a spreadsheet's, or from 1
    log: Log = field(default_factory=Log)
    _: KW_ONLY
    name: str = "the data"
    sha256: str = ""
    is_file: bool = False
    sources: Origins | None = None  # where the rows come from several files
    file_hashes: Mapping[str, str] = field(default_factory=dict)  # of each of those
    shapes: Shapes | None = None

    @property
    def origins(self) -> Origins:
        if self.sources:
            return self.sources
        file_name = self.name if self.is_file else ""
        return Origins.in_file(file_name, self.row_numbers)


def folded(name: str) -> str:
    """A header or a label without letter case, stray spaces or invisible characters."""
    if not name.isascii():
        letters = unicodedata.normalize("NFKC", name)
        name = "".join(letter for letter in letters if unicodedata.category(letter) != "Cf")
    return " ".join(name.split()).casefold()


def near_repeats(columns: Mapping[str, Column], reading: Reading) -> list[Caution]:
    """Warns of labels such as GA and Ga, which are likely one group typed in two ways."""
    warnings = []
    for name, column in columns.items():
        if reading.lists(reading.text, name):
            continue
        twins = _first_twins(column.levels)
        if twins is None:
            continue
        first, second = twins
        how = ", which differ only by leading zeros," if second.isdecimal() else ""
        declare = reading.option(f"text: [{name}]")
        sentence = (
            f"In '{name}', {first!r} and {second!r}{how} count as different values. "
            f"If they are one, correct the data; if not, {declare}"
        )
        warnings.append(codes.SIMILAR_LABELS.warn(sentence))
    return warnings


def _first_twins(levels: Sequence[str]) -> tuple[str, str] | None:
    """The first two labels that seem to mean the same."""
    are_periods = read_periods(levels) is not None
    first_spellings: dict[object, str] = {}
    for level in levels:
        first = first_spellings.setdefault(_meaning(level, are_periods), level)
        if first != level:
            return first, level
    return None


def _meaning(label: str, is_period: bool) -> object:
    """What two spellings of one label have in common."""
    if label.isdecimal():
        return label.lstrip("0")
    period = read_period(label) if is_period else None
    return period or folded(label).rstrip(".")


def match_header(header: Sequence[str], reading: Reading, log: Log) -> dict[str, int]:
    """The position of each wanted column, and of those that fit a pattern."""
    by_folded_name: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        by_folded_name.setdefault(folded(name), []).append(position)
    for name in (*reading.text, *reading.dates):
        if folded(name) not in by_folded_name:
            raise unknown_column(name, None, header, reading)
    positions = {}
    for name, span in reading.wanted.items():
        alike = by_folded_name.get(folded(name))
        if alike:
            positions[name] = _choose_column(name, span, header, alike, log)
        elif name not in reading.optional:
            raise unknown_column(name, span, header, reading)
    for pattern in reading.patterns:
        for position, name in enumerate(header):
            if matches(pattern, name) is not None:
                positions[name.strip()] = position
    return positions


def _choose_column(
    name: str, span: Span | None, header: Sequence[str], alike: Sequence[int], log: Log
) -> int:
    """One of the positions `alike`. An exact name wins over one that differs in case or spaces."""
    exact = [position for position in alike if header[position].strip() == name]
    candidates = exact or alike
    spellings = sorted({header[position].strip() for position in candidates})
    if len(spellings) > 1:
        quoted = " or ".join(map(repr, spellings))
        hint = f"write the one that you mean exactly: {' or '.join(spellings)}"
        raise DataError(f"'{name}' could be the column {quoted}", span, hint)
    if len(candidates) > 1:
        numbers = listing(position + 1 for position in candidates)
        cause = f"columns {numbers} are all named '{name}'"
        raise DataError(cause, span, "rename all but one of them")
    chosen = candidates[0]
    if len(alike) > 1:
        unread = listing(repr(header[position]) for position in alike if position != chosen)
        sentence = f"'{name}' is read, and not {unread}, which differs from it only in letter case."
        log.warnings.append(codes.SIMILAR_HEADERS.warn(sentence))
    elif header[chosen] != name:
        log.notes.append(f"'{name}' is the column '{header[chosen]}'.")
    return chosen


def matches(pattern: str, name: str) -> str | None:
    """What the pattern's * stands for in this name, if it fits."""
    fixed_parts = map(re.escape, pattern.split("*", 1))
    match = re.fullmatch("(.+)".join(fixed_parts), name.strip(), re.IGNORECASE)
    return None if match is None else "".join(match.groups())


def unknown_column(
    name: str, span: Span | None, header: Sequence[str], reading: Reading
) -> SpecError:
    names = [column.strip() for column in header if column.strip()]
    beginnings = (f"{name}-", f"{name} ", f"{name}/")
    longer = [column for column in names if column.startswith(beginnings)]
    if name in reading.computed:
        hint = "derive: runs in order; define it before the line that uses it"
    elif longer:
        hint = f"put a name with a hyphen or a space in backticks: `{longer[0]}`"
    else:
        hint = suggest(name, [*names, *reading.computed], "columns")
    if isinstance(span, SharedLoc):
        hint = (
            "loc names the data's coordinates too. Name the data's own under sites:, as "
            f"data_loc: [shape_lat, shape_lon] if the data have shapes. Otherwise, {hint}"
        )
    where = "" if reading.section == "data" else f" in the {reading.section} file"
    return SpecError(f"no column named '{name}'{where}", span, hint)
