"""The rows of a collapse, and which of their columns settle which."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from didspec.language import tree
from didspec.language.clock import Clock
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize
from didspec.transforms.table import DataTable


def comparable(values: Array) -> Array:
    """The values with one more, the last in order, for all that are missing."""
    return np.where(np.isnan(values), np.inf, values)


@dataclass(frozen=True, eq=False)
class Rows:
    table: DataTable
    _groups: dict[tuple[str, ...], Factor] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def groups(self, names: Iterable[str]) -> Factor:
        """The combinations that occur, sorted by these columns in turn."""
        key = tuple(names)
        if key not in self._groups:
            self._groups[key] = self._group_by(key)
        return self._groups[key]

    def _group_by(self, names: tuple[str, ...]) -> Factor:
        if not names:
            return Factor.constant(len(self))
        if len(names) == 1:
            return factorize(comparable(self.table.columns[names[0]].values))
        return combine([self.groups([name]) for name in names])

    def count(self, *names: str) -> int:
        return self.groups(names).size

    def examples(self, names: Iterable[str]) -> Array:
        """One row of each combination."""
        return self.groups(names).pick(np.arange(len(self)))

    def settle(self, names: Iterable[str], column: str) -> bool:
        """Whether the column is the same on all rows that agree in these."""
        values = comparable(self.table.columns[column].values)
        return not self.groups(names).varies(values).any()

    def looks_like_time(self, name: str) -> bool:
        clock = Clock(tree.Name(name), self.table.columns[name], self.groups([name]))
        return clock.may_be_a_period()
