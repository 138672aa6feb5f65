"""The `derive:` step: one new column."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from didspec.data.dataset import Dataset
from didspec.data.source import Read
from didspec.language import tree
from didspec.transforms.table import DataTable, internal


def replaced(name: str) -> str:
    """The name under which a column is kept once a derived one has taken its own."""
    return internal(f"{name}, before it was derived")


@dataclass(frozen=True, kw_only=True)
class Derive:
    name: str
    expression: tree.Node
    keeps_replaced: bool = False  # a later step needs the column that this one replaces
    reads: tuple[Read, ...] = ()

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (self.expression,)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.name,)

    def __str__(self) -> str:
        return f"derive {tree.quote_name(self.name)} = {self.expression}"

    def apply(self, table: DataTable, files: Mapping[Read, Dataset]) -> DataTable:
        column, cautions = table.evaluate(self.expression)
        at_second_site = dict(table.at_second_site)
        at_second_site.pop(self.name, None)
        if second := table.evaluate_at_second_site(self.expression):
            at_second_site[self.name] = second
        geography = table.geography
        if geography and self.name == "dist":
            geography = replace(geography, plain=False)
        derived = table.with_columns({self.name: column}, cautions)
        if self.keeps_replaced and self.name in table.columns:
            earlier = {replaced(self.name): table.columns[self.name]}
            derived = derived.with_columns(earlier, table.cautions.get(self.name, ()))
        changed = list(table.changed_defaults)
        calls = [part for part in tree.walk(self.expression) if isinstance(part, tree.Call)]
        if column.missing.any() and any(call.name == "sum" for call in calls):
            changed.append("A sum of nothing but missing values is missing.")
        return replace(
            derived, geography=geography, at_second_site=at_second_site, changed_defaults=changed
        )
