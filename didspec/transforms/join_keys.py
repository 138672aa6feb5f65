"""When two keys of a join mean the same, though the two files store them differently."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from didspec.columns import Column
from didspec.data.dataset import Log
from didspec.data.labels import is_yes_no, sense
from didspec.errors import DataError
from didspec.language import dates, tree
from didspec.stats.arrays import Array
from didspec.transforms import codes


@dataclass(frozen=True, eq=False)
class SharedKey:
    """One key on both sides, as numbers that are equal where the keys mean the same."""

    in_file: Array
    in_table: Array


def shared_key(in_file: Column, in_table: Column, node: tree.Node, log: Log) -> SharedKey:
    if dates.unit_of(in_file) or dates.unit_of(in_table):
        try:
            return SharedKey(*dates.on_one_scale(in_file, in_table, (node, node), lambda _: None))
        except DataError:
            # Text that only looks like periods may still match as text.
            if "date" in (in_file.kind, in_table.kind):
                raise
    if in_file.kind == in_table.kind == "number":
        return _by_number(in_file, in_table, node, log)
    return _by_spelling(in_file, in_table, node, log)


def _by_number(in_file: Column, in_table: Column, node: tree.Node, log: Log) -> SharedKey:
    """By their codes, unless value labels show that the two tables number them differently."""
    disputed = _disputed_codes(in_file, in_table)
    file_senses = set(map(sense, in_file.labels.values()))
    table_senses = set(map(sense, in_table.labels.values()))
    for code in disputed:
        is_there = sense(in_table.labels[code]) in file_senses
        is_here = sense(in_file.labels[code]) in table_senses
        if is_there or is_here:
            return _by_label(in_file, in_table, node, code, log)
    in_use = np.intersect1d(disputed, in_table.values).tolist() if disputed else []
    if in_use:
        text = f"{_dispute(in_file, in_table, node, in_use[0])}. Rows are matched by code."
        log.warnings.append(codes.JOIN_LABELS_DIFFER.warn(f"The join's key {text}"))
    return SharedKey(in_file.as_meant().values, in_table.as_meant().values)


def _disputed_codes(in_file: Column, in_table: Column) -> list[float]:
    """The codes on the file's rows that the table labels otherwise."""
    labelled = list(in_file.labels.keys() & in_table.labels.keys())
    if not labelled:
        return []
    in_use = np.intersect1d(labelled, in_file.values).tolist()
    return [code for code in in_use if sense(in_file.labels[code]) != sense(in_table.labels[code])]


def _dispute(in_file: Column, in_table: Column, node: tree.Node, code: float) -> str:
    return (
        f"{node} has different labels: {code:.10g} is '{in_table.labels[code]}' here "
        f"and '{in_file.labels[code]}' in the joined file"
    )


def _by_label(
    in_file: Column, in_table: Column, node: tree.Node, disputed: float, log: Log
) -> SharedKey:
    dispute = _dispute(in_file, in_table, node, disputed)
    file = _Side.of(in_file, by_label=True, by_value=False).by_sense()
    table = _Side.of(in_table, by_label=True, by_value=False).by_sense()
    for side in (file, table):
        all_labelled = all(value in side.column.labels for value in side.values)
        if not all_labelled or len(set(side.meanings)) < len(side.meanings):
            cause = f"the key {dispute}, and not every code has a label of its own"
            raise DataError(cause, node.span, "code it the same way in both, or save it as text")
    log.notes.append(f"The key {dispute}. Rows are matched by label.")
    log.changed_defaults.append("A join matches by label where two files code a key differently.")
    return _numbered(file, table)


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

    def by_sense(self) -> _Side:
        return replace(self, meanings=[sense(word) for word in self.spellings])

    def on_rows(self, numbers: Mapping[Hashable, int]) -> Array:
        """The number of each row's meaning. A missing value sorts last, and stays missing."""
        lookup = np.append([numbers[meaning] for meaning in self.meanings], np.nan)
        return np.asarray(lookup[np.searchsorted(self.values, self.column.values)])


def _without_leading_zeros(word: str) -> str:
    if not word.isdecimal():
        return word
    return word.lstrip("0") or "0"


def _by_spelling(in_file: Column, in_table: Column, node: tree.Node, log: Log) -> SharedKey:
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
    if not all_numbers and (is_yes_no(in_file) or is_yes_no(in_table)):
        return _as_yes_and_no(file, table, log)
    log.notes += _loose_match_notes(file, table, by_value, node)
    return _numbered(file, table)


def _as_yes_and_no(file: _Side, table: _Side, log: Log) -> SharedKey:
    """One side was read as 1 and 0, and has lost its spelling. The other has a third word."""
    by_spelling = set(file.meanings) & set(table.meanings)
    file = file.by_sense()
    table = table.by_sense()
    if len(set(file.meanings) & set(table.meanings)) > len(by_spelling):
        log.changed_defaults.append("A join matches yes and no however they are spelled.")
    return _numbered(file, table)


def _numbered(file: _Side, table: _Side) -> SharedKey:
    meanings = dict.fromkeys([*file.meanings, *table.meanings])
    numbers = {meaning: number for number, meaning in enumerate(meanings)}
    return SharedKey(file.on_rows(numbers), table.on_rows(numbers))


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
