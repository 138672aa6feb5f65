"""How the steps before a collapse made each column, so that they can make it for empty cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from didspec.columns import Column
from didspec.data.dataset import Dataset, Log
from didspec.data.source import Read
from didspec.language import tree
from didspec.language.groups import looks_across_rows
from didspec.transforms.derive import Derive, replaced
from didspec.transforms.join import Join
from didspec.transforms.site_timing import OPENED, timing
from didspec.transforms.sites import LocateSites
from didspec.transforms.table import DataTable, Transform


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Makes a column row by row, from a table of its inputs."""

    inputs: Mapping[str, str]  # from each name that it reads to the column that now holds it
    make: Callable[[DataTable], Column]
    source: str  # in words
    is_join: bool = False
    is_cut: bool = False


class Lineage:
    """A column with no recipe is a base: only the rows can say what it is."""

    def __init__(
        self, steps: Sequence[Transform], table: DataTable, files: Mapping[Read, Dataset]
    ) -> None:
        self.recipes: dict[str, Recipe] = {}
        for step in steps:
            if isinstance(step, Join):
                self._add_join(step, table, files)
            elif isinstance(step, LocateSites):
                self._add_sites(step)
            elif isinstance(step, Derive):
                self._add_derived(step, table)

    def _add_join(self, join: Join, table: DataTable, files: Mapping[Read, Dataset]) -> None:
        for name, role in table.joined_by.items():
            if role == join.role:
                self.recipes[name] = Recipe(
                    inputs=_read_as_named(join.inputs),
                    make=partial(_joined, join, files, name),
                    source=f"is joined from {join.file.shown}",
                    is_join=True,
                )

    def _add_sites(self, sites: LocateSites) -> None:
        for name in sites.outputs:
            self.recipes.pop(name, None)
        if not (sites.date and sites.time):
            return
        for name in ("post", "event_time"):
            self.recipes[name] = Recipe(
                inputs={**_read_as_named([sites.time]), OPENED: OPENED},
                make=partial(_timed, sites.time, sites.date, name),
                source="follows from the site's date",
            )

    def _add_derived(self, derive: Derive, table: DataTable) -> None:
        name = derive.name
        node = derive.expression
        earlier = self.recipes.pop(name, None)
        if earlier:
            self.recipes[replaced(name)] = earlier
        calls = {part.name for part in tree.walk(node) if isinstance(part, tree.Call)}
        if not looks_across_rows(node) and "sites_within" not in calls:
            self.recipes[name] = Recipe(
                inputs=_read_as_named([node]),
                make=lambda inputs: inputs.evaluate(node)[0],
                source="is derived",
                is_cut="cut" in calls,
            )
        if replaced(name) not in table.columns:
            return
        # Every recipe so far, this one too, read the column that this step replaces.
        for made, recipe in self.recipes.items():
            if recipe.inputs.get(name) == name:
                inputs = {**recipe.inputs, name: replaced(name)}
                self.recipes[made] = replace(recipe, inputs=inputs)

    def ancestors(self, names: Iterable[str]) -> set[str]:
        """These columns, and all that they were made from."""
        found: set[str] = set()
        pending = list(names)
        while pending:
            name = pending.pop()
            if name not in found and name in self.recipes:
                pending += self.recipes[name].inputs.values()
            found.add(name)
        return found

    def bases(self, names: Iterable[str]) -> set[str]:
        return self.ancestors(names) - set(self.recipes)

    def is_band(self, name: str) -> bool:
        """Whether a column sorts a measure into classes, as a ring does the distance."""
        ancestors = self.ancestors([name])
        recipes = [self.recipes[made] for made in ancestors if made in self.recipes]
        from_distance = name in self.recipes and "dist" in ancestors
        return from_distance or any(recipe.is_cut for recipe in recipes)


def names_in(nodes: Iterable[tree.Node]) -> list[str]:
    return list(dict.fromkeys(name.name for node in nodes for name in tree.names_in(node)))


def _read_as_named(nodes: Iterable[tree.Node]) -> dict[str, str]:
    return {name: name for name in names_in(nodes)}


def _joined(join: Join, files: Mapping[Read, Dataset], name: str, keys: DataTable) -> Column:
    return join.apply(replace(keys, is_piece=True), files).columns[name]


def _timed(time: tree.Node, date: tree.Node, name: str, inputs: DataTable) -> Column:
    times, _ = inputs.evaluate(time)
    return timing(times, time, inputs.columns[OPENED], date, Log())[name]
