"""The table that steps pass on, and what a step is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from didspec.columns import Column, Origins
from didspec.data.dataset import Dataset
from didspec.data.source import Read
from didspec.language import tree
from didspec.language.evaluate import evaluate
from didspec.spatial.geometry import Geography


@dataclass(frozen=True, eq=False, kw_only=True)
class DataTable:
    columns: Mapping[str, Column]
    origins: Origins
    header: Sequence[str]  # every column of the source, read or not
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    cautions: Mapping[str, Sequence[str]] = field(default_factory=dict)  # warnings for the models that use a column
    hashes: Mapping[str, str] = field(default_factory=dict)  # of the other files that steps read
    geography: Geography | None = None
    at_second_site: Mapping[str, Column] = field(default_factory=dict)  # dist, and the columns derived from it

    @staticmethod
    def of(dataset: Dataset) -> DataTable:
        return DataTable(
            columns=dataset.columns,
            origins=dataset.origins,
            header=dataset.header,
            notes=dataset.log.notes,
            warnings=dataset.log.warnings,
        )

    def __len__(self) -> int:
        return len(self.origins)

    def evaluate(self, node: tree.Node) -> tuple[Column, list[str]]:
        """An expression's value on every row, and the warnings that come with it."""
        cautions = [caution for name in tree.names_in(node) for caution in self.cautions.get(name.name, ())]
        column = evaluate(node, self.columns, cautions.append)
        if column.values.ndim == 0:
            column = replace(column, values=np.full(len(self), column.values), spelling=None)
        return column, cautions

    def evaluate_at_second_site(self, node: tree.Node) -> Column | None:
        """The value of an expression that uses dist, were each row's second-nearest site its nearest."""
        if not any(name.name in self.at_second_site for name in tree.names_in(node)):
            return None
        return evaluate(node, {**self.columns, **self.at_second_site}, lambda _: None)

    def with_columns(self, added: Mapping[str, Column], cautions: Sequence[str]) -> DataTable:
        return replace(
            self, columns={**self.columns, **added}, cautions={**self.cautions, **dict.fromkeys(added, cautions)}
        )


class Transform(Protocol):
    """A step on the table. Its text is what `explain` shows."""

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        """The expressions that it evaluates."""

    @property
    def outputs(self) -> tuple[str, ...]:
        """The columns that it adds."""

    @property
    def reads(self) -> tuple[Read, ...]:
        """The other files that it needs. They are read once, so that workers need no disk."""

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        """The table after this step. The one given is not changed."""
