"""What every reader is asked for, and what it returns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from didspec.cautions import Caution
from didspec.columns import Column, Origins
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
        if not self.takes_options:
            return f"a {self.section} file takes no options: save it with plain numbers and decimal points"
        return f"add {setting} under {self.section}:"

    def lists(self, option: Sequence[str], name: str) -> bool:
        return folded(name) in map(folded, option)


@dataclass
class Log:
    """What a reader detected, and what in it could change a result."""

    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)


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
        return self.sources or Origins.in_file(self.name if self.is_file else "", self.row_numbers)


def folded(name: str) -> str:
    """A header or a label without letter case, stray spaces or invisible characters."""
    if not name.isascii():
        name = "".join(
            c for c in unicodedata.normalize("NFKC", name) if unicodedata.category(c) != "Cf"
        )
    return " ".join(name.split()).casefold()


def near_repeats(columns: Mapping[str, Column], reading: Reading) -> list[str]:
    """Warns of labels such as GA and Ga, which are likely one group typed in two ways."""
    warnings = []
    for name, column in columns.items():
        if reading.lists(reading.text, name):
            continue
        first: dict[object, str] = {}
        periods = read_periods(column.levels)
        for level in column.levels:
            key = (
                level.lstrip("0")
                if level.isdecimal()
                else (periods and read_period(level)) or folded(level).rstrip(".")
            )
            if (other := first.setdefault(key, level)) != level:
                how = ", which differ only by leading zeros," if level.isdecimal() else ""
                warnings.append(
                    f"In '{name}', {other!r} and {level!r}{how} count as different values. If they are one, "
                    "correct the "
                    f"data; if not, {reading.option(f'text: [{name}]')}"
                )
                break
    return warnings


def match_header(header: Sequence[str], reading: Reading, log: Log) -> dict[str, int]:
    """The position of each wanted column. An exact name wins over one that differs in case or spaces."""
    alike: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        alike.setdefault(folded(name), []).append(position)
    for name in (*reading.text, *reading.dates):
        if folded(name) not in alike:
            raise unknown_column(name, None, header, reading)
    positions = {}
    for name, span in reading.wanted.items():
        near = alike.get(folded(name), [])
        found = [position for position in near if header[position].strip() == name] or near
        if not found and name in reading.optional:
            continue
        if not found:
            raise unknown_column(name, span, header, reading)
        spellings = sorted({header[position].strip() for position in found})
        if len(spellings) > 1:
            hint = f"write the one that you mean exactly: {' or '.join(spellings)}"
            raise DataError(
                f"'{name}' could be the column {' or '.join(map(repr, spellings))}", span, hint
            )
        if len(found) > 1:
            cause = f"columns {listing(position + 1 for position in found)} are all named '{name}'"
            raise DataError(cause, span, "rename all but one of them")
        if len(near) > 1:
            others = listing(repr(header[position]) for position in near if position != found[0])
            log.warnings.append(
                f"'{name}' is read, and not {others}, which differs from it only in letter case."
            )
        elif header[found[0]] != name:
            log.notes.append(f"'{name}' is the column '{header[found[0]]}'.")
        positions[name] = found[0]
    for pattern in reading.patterns:
        positions |= {
            name.strip(): at for at, name in enumerate(header) if matches(pattern, name) is not None
        }
    return positions


def matches(pattern: str, name: str) -> str | None:
    """What the pattern's * stands for in this name, if it fits."""
    found = re.fullmatch(
        "(.+)".join(map(re.escape, pattern.split("*", 1))), name.strip(), re.IGNORECASE
    )
    return found and "".join(found.groups())


def unknown_column(
    name: str, span: Span | None, header: Sequence[str], reading: Reading
) -> SpecError:
    names = [column.strip() for column in header if column.strip()]
    longer = [column for column in names if column.startswith((f"{name}-", f"{name} ", f"{name}/"))]
    if name in reading.computed:
        hint = "derive: runs in order; define it before the line that uses it"
    elif longer:
        hint = f"put a name with a hyphen or a space in backticks: `{longer[0]}`"
    else:
        hint = suggest(name, [*names, *reading.computed], "columns")
    return SpecError(
        f"no column named '{name}'"
        + ("" if reading.section == "data" else f" in the {reading.section} file"),
        span,
        hint,
    )
