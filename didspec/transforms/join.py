"""The `join:` step: many rows to one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from didspec.columns import Column
from didspec.data.dataset import Dataset
from didspec.data.source import Read
from didspec.errors import DataError, listing
from didspec.language import dates, tree
from didspec.language.groups import groups_of
from didspec.stats.arrays import Array
from didspec.transforms.table import DataTable

SHOWN_UNMATCHED = 200  # the first rows, from which a message takes its examples


@dataclass(frozen=True, kw_only=True)
class Join:
    file: Read
    keys: tuple[tuple[tree.Name, str], ...]  # here and there
    role: str  # under which its hash is stored
    noun: str = "rows"
    outputs: tuple[str, ...] = ()  # only the file can say

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return tuple(here for here, _ in self.keys)

    @property
    def reads(self) -> tuple[Read, ...]:
        return (self.file,)

    def __str__(self) -> str:
        return f"join {self.file.shown} by {listing(self.inputs)}"

    def match(self, table: DataTable, file: Dataset) -> tuple[Array, list[str]]:
        """Each row's position in the file, or −1; and notes on keys that had to be converted."""
        table.require(self.inputs)
        count, notes, keys = len(file.row_numbers), [], []
        for here, there in self.keys:
            theirs, ours, note = _shared_codes(file.columns[there], table.columns[here.name], here)
            keys.append(Column(np.concatenate([theirs, ours])))
            notes += note
        groups, known = groups_of(keys, count + len(table))
        codes = np.full(len(known), -1)
        codes[known] = groups.codes
        own = np.flatnonzero(known[:count])
        repeated = np.flatnonzero(np.bincount(codes[own]) > 1)
        if len(repeated := repeated[np.isin(repeated, codes[count:])]):
            rows = codes[:count] == repeated[0]
            key = _shown([file.columns[there] for _, there in self.keys], int(np.argmax(rows)))
            cause = f"the join would repeat rows: {listing(self.inputs)} = {key} is on {file.origins.name(rows)}"
            raise DataError(
                cause, self.file.span, "keep one row for each key, or join by more keys"
            )
        positions = np.full(groups.size + 1, -1)
        positions[codes[own]] = own
        return positions[codes[count:]], notes

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        file = files[self.file]
        (positions, notes), keys = (
            self.match(table, file),
            [table.columns[here.name] for here, _ in self.keys],
        )
        unmatched, cautions = np.flatnonzero(positions < 0), []
        if len(unmatched):
            examples = listing(
                list(
                    dict.fromkeys(_shown(keys, row) for row in unmatched[:SHOWN_UNMATCHED].tolist())
                )[:5]
            )
            if len(unmatched) == len(table) and not table.is_piece:
                theirs = _shown([file.columns[there] for _, there in self.keys], 0)
                cause = f"no key matches {file.name}: here are {examples}, and there is {theirs}"
                raise DataError(
                    cause, self.file.span, "check by, and that both tables spell the keys alike"
                )
            count = len(unmatched) + table.unheld.get(self.role, 0)
            cautions.append(
                f"{count:,} {self.noun} find no match in {file.name}, such as {listing(self.inputs)} = {examples}."
            )
        keyed = {here.name for here, there in self.keys if here.name == there}
        joined = table.with_file(self.role, file)
        warnings = [
            f"Both tables of the join have a column '{name}'. That of {file.name} is not used."
            for name in file.columns
            if name in table.columns and name not in keyed
        ]
        added = {
            name: column.take_or_missing(positions)
            for name, column in file.columns.items()
            if name not in table.columns
        }
        return replace(
            joined.with_columns(added, cautions),
            header=[*table.header, *file.header],
            notes=[*joined.notes, *notes, *cautions],
            warnings=[*joined.warnings, *warnings],
        )


def _shown(keys: Sequence[Column], row: int) -> str:
    words = ["missing" if np.isnan(key.values[row]) else key.show(key.values[row]) for key in keys]
    return words[0] if len(words) == 1 else f"({', '.join(words)})"


def _shared_codes(theirs: Column, ours: Column, node: tree.Node) -> tuple[Array, Array, list[str]]:
    """Numbers that are equal where two keys mean the same."""
    if dates.unit_of(theirs) or dates.unit_of(ours):
        try:
            return *dates.on_one_scale(theirs, ours, (node, node), lambda _: None), []
        except DataError:
            if "date" in (theirs.kind, ours.kind):
                raise
    if theirs.kind == ours.kind == "number":
        return theirs.as_meant().values, ours.as_meant().values, []
    distinct = [np.unique(side.values[~side.missing]) for side in (theirs, ours)]
    by_label = not all(side.kind == "number" or side.is_decimals for side in (theirs, ours))
    spelled = [
        [side.show(v) if by_label else str(side.plain(v)) for v in own]
        for side, own in zip((theirs, ours), distinct, strict=True)
    ]
    mixed = theirs.kind != ours.kind and not by_label
    keys: list[list[Hashable]] = [
        [
            Decimal(word) if mixed else word.lstrip("0") or "0" if word.isdecimal() else word
            for word in own
        ]
        for own in spelled
    ]
    if len(set(keys[0])) < len(keys[0]) and theirs.kind == ours.kind:
        keys = [list(own) for own in spelled]  # the file tells 01 from 1, so zeros count
    codes = {key: at for at, key in enumerate(dict.fromkeys([*keys[0], *keys[1]]))}
    known = dict(zip(keys[0], spelled[0], strict=True))
    loose = next(
        (
            (word, known[key])
            for key, word in zip(keys[1], spelled[1], strict=True)
            if key in known and (mixed or known[key] != word)
        ),
        None,
    )
    a, b = (
        np.array([*(codes[key] for key in own), np.nan])[np.searchsorted(values, side.values)]
        for side, values, own in zip((theirs, ours), distinct, keys, strict=True)
    )
    return (
        a,
        b,
        [
            f"Keys of {node} that differ only in type or leading zeros match: {loose[0]} is {loose[1]}."
        ]
        if loose
        else [],
    )
