"""A `where:` that acts on the table itself: of the sites, or before a collapse."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from didspec.data.dataset import Dataset
from didspec.data.source import Read
from didspec.errors import DataError
from didspec.language import tree
from didspec.language.values import as_condition
from didspec.transforms import codes
from didspec.transforms.table import DataTable


@dataclass(frozen=True, kw_only=True)
class Where:
    condition: tree.Node
    noun: str = "rows"
    outputs: tuple[str, ...] = ()
    reads: tuple[Read, ...] = ()

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (self.condition,)

    def __str__(self) -> str:
        return f"keep the {self.noun} where {self.condition}"

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        column, cautions = table.evaluate(self.condition)
        table.raise_faults([column])
        holds = as_condition(column, self.condition)
        rows = np.flatnonzero(holds == 1)
        if not len(rows):
            cause = f"none of the {len(table):,} {self.noun} meets where"
            hint = cautions[0].text if cautions else "check the filter, and the units of its values"
            raise DataError(cause, self.condition.span, hint)
        failing = np.count_nonzero(holds == 0)
        note = f"Of {len(table):,} {self.noun}, {failing:,} do not meet where: {self.condition}."
        if undecided := np.count_nonzero(np.isnan(holds)):
            text = f"where is missing on {undecided:,} {self.noun}, which are left out."
            cautions.append(codes.FILTER_UNDECIDED.warn(text))
        kept = table.take(rows)
        return replace(kept, notes=[*table.notes, note], warnings=[*table.warnings, *cautions])
