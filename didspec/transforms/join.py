"""The `join:` step: many rows to one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from didspec.cautions import Caution
from didspec.columns import Column
from didspec.data.dataset import Dataset, Log, folded
from didspec.data.source import Read
from didspec.errors import DataError, listing
from didspec.language import tree
from didspec.language.groups import groups_of
from didspec.stats.arrays import Array
from didspec.transforms import codes
from didspec.transforms.join_keys import shared_key
from didspec.transforms.join_names import Rename, renamed
from didspec.transforms.table import DataTable

SHOWN_UNMATCHED = 200  # the first rows, from which a message takes its examples
_SHOWN_KEYS = 5


@dataclass(frozen=True, kw_only=True)
class Join:
    file: Read
    keys: tuple[tuple[tree.Name, str], ...]  # here and there
    renames: tuple[Rename, ...] = ()
    used: frozenset[str] = field(default=frozenset(), repr=False)  # the names that the spec uses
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
        text = f"join {self.file.shown} by {listing(self.inputs)}"
        return f"{text}, with {listing(self.renames)}" if self.renames else text

    def match(self, table: DataTable, file: Dataset) -> tuple[Array, Log]:
        """Each row's position in the file, or −1; and what is said of the keys."""
        table.require(self.inputs)
        keys = []
        log = Log()
        for here, there in self.keys:
            key = shared_key(file.columns[there], table.columns[here.name], here, log)
            keys.append(Column(np.concatenate([key.in_file, key.in_table])))
        # The file's rows and then the table's, numbered by their keys; −1 where one is missing.
        file_rows = len(file.row_numbers)
        groups, known = groups_of(keys, file_rows + len(table))
        group_of_row = np.full(len(known), -1)
        group_of_row[known] = groups.codes
        file_groups = group_of_row[:file_rows]
        table_groups = group_of_row[file_rows:]
        self._refuse_repeats(file, file_groups, table_groups)
        keyed_rows = np.flatnonzero(file_groups >= 0)
        positions = np.full(groups.size + 1, -1)  # the last serves the rows without a key
        positions[file_groups[keyed_rows]] = keyed_rows
        return positions[table_groups], log

    def _refuse_repeats(self, file: Dataset, file_groups: Array, table_groups: Array) -> None:
        """A key may recur in the file only if the table does not use it."""
        counts = np.bincount(file_groups[file_groups >= 0])
        repeated = np.flatnonzero(counts > 1)
        repeated = repeated[np.isin(repeated, table_groups)]
        if not len(repeated):
            return
        rows = file_groups == repeated[0]
        key = f"{listing(self.inputs)} = {self._key_in_file(file, int(np.argmax(rows)))}"
        cause = f"the join would repeat rows: {key} is on {file.origins.name(rows)}"
        raise DataError(cause, self.file.span, "keep one row for each key, or join by more keys")

    def _key_in_file(self, file: Dataset, row: int) -> str:
        return _shown([file.columns[there] for _, there in self.keys], row)

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        file = files[self.file]
        offered = renamed(file, self.renames, self.used)
        positions, log = self.match(table, file)
        cautions = self._unmatched(table, file, np.flatnonzero(positions < 0))
        added = {
            name: column.take_or_missing(positions)
            for name, column in offered.columns.items()
            if name not in table.columns
        }
        # Only the models that use a joined column are warned, so `explain` needs a note as well.
        log.notes += [caution.text for caution in cautions]
        self._say_left_out(table, offered, log)
        joined = table.with_file(self.role, file).with_columns(added, cautions)
        return replace(
            joined,
            header=[*table.header, *offered.header],
            joined_by={**table.joined_by, **dict.fromkeys(added, self.role)},
            notes=[*joined.notes, *log.notes],
            warnings=[*joined.warnings, *log.warnings],
            changed_defaults=[*joined.changed_defaults, *log.changed_defaults],
        )

    def _unmatched(self, table: DataTable, file: Dataset, rows: Array) -> list[Caution]:
        """The warning about these rows, which found no match. It is an error if none found one."""
        if not len(rows):
            return []
        keys = [table.columns[here.name] for here, _ in self.keys]
        shown = [_shown(keys, row) for row in rows[:SHOWN_UNMATCHED].tolist()]
        distinct = list(dict.fromkeys(shown))
        examples = listing(distinct[:_SHOWN_KEYS])
        if len(rows) == len(table) and not table.is_piece:
            first_key = self._key_in_file(file, 0)
            cause = f"no key matches {file.name}: here are {examples}, and there is {first_key}"
            hint = "check by, and that both tables spell the keys alike"
            raise DataError(cause, self.file.span, hint)
        count = len(rows) + table.unheld.get(self.role, 0)
        text = (
            f"{count:,} {self.noun} find no match in {file.name}, "
            f"such as {listing(self.inputs)} = {examples}."
        )
        return [codes.JOIN_UNMATCHED.warn(text)]

    def _say_left_out(self, table: DataTable, file: Dataset, log: Log) -> None:
        """Of the file's columns whose names are taken. It matters if the spec uses the name."""
        new_names = {rename.old: rename.new for rename in self.renames}
        file_keys = set()
        common_keys = set()
        for here, there in self.keys:
            key = folded(new_names.get(there, there))
            file_keys.add(key)
            if key == folded(here.name):
                common_keys.add(key)
        old_names = {folded(rename.new): rename.old for rename in self.renames}
        taken = set(map(folded, [*table.header, *table.columns]))
        used = {folded(name) for name in table.columns if name in self.used}
        unused = []
        for name in dict.fromkeys(name.strip() for name in file.header):
            key = folded(name)
            if key in used and key not in common_keys:
                text = (
                    f"Both tables of the join have a column '{name}'. "
                    f"That of {file.name} is not used. To use it, give it another name in the "
                    f"join, as in rename: {{{old_names.get(key, name)}: other}}."
                )
                log.warnings.append(codes.JOIN_COLUMN_CLASH.warn(text))
            elif name and key in taken and key not in file_keys:
                unused.append(name)
        if unused:
            log.notes.append(
                f"Left out of {file.name}, since both tables have them: {listing(unused)}."
            )


def _shown(keys: Sequence[Column], row: int) -> str:
    words = []
    for key in keys:
        value = key.values[row]
        words.append("missing" if np.isnan(value) else key.show(value))
    return words[0] if len(words) == 1 else f"({', '.join(words)})"
