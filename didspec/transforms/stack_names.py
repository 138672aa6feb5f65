"""Which columns a stack takes, and the part of each one's name that tells it from the others."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from didspec.columns import EXACT_INTEGERS, Column
from didspec.data.dataset import folded, matches
from didspec.errors import DataError, suggest
from didspec.transforms.table import DataTable

_DIGITS = "0123456789"
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]{1,16}")
# A digit, a minus sign, or a decimal point. The point in 2010.1 only follows a year.
_WITHIN_NUMBER = re.compile(r"([0-9]|(^|[\W_])-|(?<![0-9])[0-9]{1,3}\.)$")


@dataclass(frozen=True)
class Wide:
    """The columns of one stack."""

    parts: Mapping[str, str]  # by column
    mended: bool  # whether the plain cut would have split a word or a number, or taken one twice

    @property
    def by_part(self) -> dict[str, str]:
        return {part: name for name, part in self.parts.items()}


def wide_columns(table: DataTable, stacks: Mapping[str, Sequence[str]]) -> dict[str, Wide]:
    """For each new column, the wide ones that its names and patterns stand for."""
    wide = {into: _wide(table, written, True) for into, written in stacks.items()}
    if not share_a_part(wide):
        # That incm and incf go with popm and popf shows where their words end.
        by_letter = {into: _wide(table, written, False) for into, written in stacks.items()}
        if share_a_part(by_letter):
            wide = by_letter
    if are_numbers(all_parts(wide)):
        wide = _as_numbers(wide)
    for columns in wide.values():
        _require_distinct(columns)
    return wide


def split_number(written: Sequence[str], wide: Wide) -> tuple[str, str] | None:
    """The first pattern that leaves some digits of a number out of `names`, and its column."""
    for pattern in written:
        _, star, end = pattern.partition("*")
        cuts_start = len(written) == 1 and bool(_digits_before_star(pattern))
        cuts_end = end[:1].isdecimal()
        for name in wide.parts if star else ():
            part = matches(pattern, name) or ""
            if (cuts_start and part[:1].isdecimal()) or (cuts_end and part[-1:].isdecimal()):
                return pattern, name
    return None


def all_parts(wide: Mapping[str, Wide]) -> list[str]:
    parts = chain.from_iterable(columns.parts.values() for columns in wide.values())
    return list(dict.fromkeys(parts))


def share_a_part(wide: Mapping[str, Wide]) -> bool:
    part_sets = [set(columns.parts.values()) for columns in wide.values()]
    return bool(set.intersection(*part_sets))


def are_numbers(parts: Sequence[str]) -> bool:
    if not all(map(_WHOLE_NUMBER.fullmatch, parts)):
        return False
    return all(abs(int(part)) <= EXACT_INTEGERS for part in parts)


def _as_numbers(wide: Mapping[str, Wide]) -> dict[str, Wide]:
    """With one spelling for each number, so that 01 in one stack meets 1 in another."""
    spellings = all_parts(wide)
    merges = len(set(map(int, spellings))) < len(spellings)
    respelled = {}
    for into, columns in wide.items():
        parts = {name: str(int(part)) for name, part in columns.parts.items()}
        respelled[into] = replace(columns, parts=parts, mended=columns.mended or merges)
    return respelled


def _wide(table: DataTable, written: Sequence[str], whole_words: bool) -> Wide:
    fitting: dict[str, str] = {}
    mended = False
    for pattern in written:
        if "*" not in pattern:
            continue
        # Beside 20*, the pattern 19* must give 1990 and not 90.
        digits = _digits_before_star(pattern) if len(written) > 1 else ""
        mended |= bool(digits)
        for name, part in _fitting(table, pattern).items():
            fitting.setdefault(name, digits + part)

    names = list(dict.fromkeys(name for name in written if "*" not in name))
    compared = names if len(names) > 1 else [*names, *fitting]
    plain_stem = _shared_start(compared).rstrip(_DIGITS) if len(compared) > 1 else ""
    stem = _to_end_of_word(plain_stem, compared) if whole_words else plain_stem
    taken = set(map(folded, fitting))
    listed = {name: name.removeprefix(stem) or name for name in names if folded(name) not in taken}
    if listed:
        mended |= stem != plain_stem if len(names) > 1 else bool(stem)
    return Wide({**listed, **fitting}, mended)


def _shared_start(names: Sequence[str]) -> str:
    start = names[0]
    while not all(name.startswith(start) for name in names):
        start = start[:-1]
    return start


def _digits_before_star(pattern: str) -> str:
    start = pattern.partition("*")[0]
    return start[len(start.rstrip(_DIGITS)) :]


def _fitting(table: DataTable, pattern: str) -> dict[str, str]:
    """What the pattern's * stands for in each column that fits it."""
    header = Counter(name.strip() for name in table.header)
    folded_header = set(map(folded, header))
    fitting = {}
    for name in table.columns:
        # A column that the spec spells in other letter case is in the table twice.
        is_respelling = name not in header and folded(name) in folded_header
        part = matches(pattern, name)
        if not part or is_respelling:
            continue
        if header[name] > 1:
            cause = f"{header[name]} columns that fit {pattern} are named '{name}'"
            raise DataError(cause, hint="rename all but one of them")
        fitting[name] = part
    if not fitting:
        hint = suggest(pattern, table.header, "columns", cutoff=1)
        raise DataError(f"no column fits {pattern}", hint=hint)
    return fitting


def _to_end_of_word(stem: str, names: Sequence[str]) -> str:
    """The longest start of the stem that splits no word and no number of these names."""
    while stem:
        rests = [name.removeprefix(stem) for name in names]
        if _are_two_sides(rests) or not any(_splits(stem, rest) for rest in rests):
            break
        stem = stem[:-1]
    return stem


def _are_two_sides(rests: Sequence[str]) -> bool:
    """Such as before and after, which are words even in ybefore and yafter."""
    return Column.from_codes(np.arange(len(rests)), rests).later_value() is not None


def _splits(stem: str, rest: str) -> bool:
    last = stem[-1]
    following = rest[:1]
    if last.isdigit() or (following.isdigit() and _WITHIN_NUMBER.search(stem)):
        return True
    if last.isupper():
        return following.isupper() or following.islower()
    return last.islower() and following.islower()


def _require_distinct(columns: Wide) -> None:
    first_names: dict[str, str] = {}
    for name, part in columns.parts.items():
        first = first_names.setdefault(part, name)
        if first != name:
            cause = f"the columns '{first}' and '{name}' would both be stacked as {part}"
            hint = (
                "if they are two measures, write a list of stacks, each with its own into; "
                "if not, rename one, or use one pattern whose * covers all that differs"
            )
            raise DataError(cause, hint=hint)
