"""When two keys of a join mean the same, though the two files store them differently."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from didspec.columns import Column
from didspec.errors import DataError
from didspec.language import dates, tree
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False)
class SharedKey:
    """One key on both sides, as numbers that are equal where the keys mean the same."""

    in_file: Array
    in_table: Array
    notes: Sequence[str] = ()


def shared_key(in_file: Column, in_table: Column, node: tree.Node) -> SharedKey:
    if dates.unit_of(in_file) or dates.unit_of(in_table):
        try:
            return SharedKey(*dates.on_one_scale(in_file, in_table, (node, node), lambda _: None))
        except DataError:
            # Text that only looks like periods may still match as text.
            if "date" in (in_file.kind, in_table.kind):
                raise
    if in_file.kind == in_table.kind == "number":
        return SharedKey(in_file.as_meant().values, in_table.as_meant().values)
    return _by_spelling(in_file, in_table, node)


@dataclass(frozen=True, eq=False)
class _Side:
    """The distinct values of one side's key."""

    column: Column
    values: Array
    spellings: Sequence[str]
    meanings: Sequence[Hashable]  # equal for the values that match

    @staticmethod
    def of(column: Column, by_label: bool, by_value: bool) -> _Side:
        values = np.unique(column.values[~column.missing])
        if by_label:
            spellings = [column.show(value) for value in values]
        else:
            spellings = [str(column.plain(value)) for value in values]
        meaning_of = Decimal if by_value else _without_leading_zeros
        return _Side(column, values, spellings, [meaning_of(word) for word in spellings])

    def on_rows(self, numbers: Mapping[Hashable, int]) -> Array:
        """The number of each row's meaning. A missing value sorts last, and stays missing."""
        lookup = np.append([numbers[meaning] for meaning in self.meanings], np.nan)
        return np.asarray(lookup[np.searchsorted(self.values, self.column.values)])


def _without_leading_zeros(word: str) -> str:
    if not word.isdecimal():
        return word
    return word.lstrip("0") or "0"


def _by_spelling(in_file: Column, in_table: Column, node: tree.Node) -> SharedKey:
    """Keys of which one at least is text. Numbers meet words by their labels."""
    all_numbers = all(side.kind == "number" or side.is_decimals for side in (in_file, in_table))
    same_kind = in_file.kind == in_table.kind
    by_value = all_numbers and not same_kind
    file = _Side.of(in_file, by_label=not all_numbers, by_value=by_value)
    table = _Side.of(in_table, by_label=not all_numbers, by_value=by_value)
    if same_kind and len(set(file.meanings)) < len(file.meanings):
        # The file tells 01 from 1, so zeros count.
        file = replace(file, meanings=file.spellings)
        table = replace(table, meanings=table.spellings)
    meanings = dict.fromkeys([*file.meanings, *table.meanings])
    numbers = {meaning: number for number, meaning in enumerate(meanings)}
    notes = _loose_match_notes(file, table, by_value, node)
    return SharedKey(file.on_rows(numbers), table.on_rows(numbers), notes)


def _loose_match_notes(file: _Side, table: _Side, by_value: bool, node: tree.Node) -> list[str]:
    """A note on the first keys that match although they are stored differently."""
    file_spellings = dict(zip(file.meanings, file.spellings, strict=True))
    for meaning, spelling in zip(table.meanings, table.spellings, strict=True):
        matched = file_spellings.get(meaning)
        if matched is not None and (by_value or matched != spelling):
            return [
                f"Keys of {node} that differ only in type or leading zeros match: "
                f"{spelling} is {matched}."
            ]
    return []
