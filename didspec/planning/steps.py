"""The steps of a plan. They hold trees and settings, and no data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from didspec.backends.sample import Request
from didspec.data.dataset import Reading
from didspec.errors import Span
from didspec.language import tree
from didspec.results import Model
from didspec.spec.schema import Simulation

SITE_COLUMNS = ("dist", "site", "second_dist")
TIMING_COLUMNS = ("post", "event_time")


@dataclass(frozen=True)
class Read:
    """Reads the columns that later steps use, from one of a file, an example, a simulated design and a frame."""

    reading: Reading
    span: Span | None = field(default=None, repr=False)
    path: Path | None = None
    shown: str | None = None
    example: str | None = None
    simulate: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    frame: Any = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Derive:
    name: str
    expression: tree.Node

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (self.expression,)

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.name,)

    def __str__(self) -> str:
        return f"derive {tree.quote_name(self.name)} = {self.expression}"


@dataclass(frozen=True)
class LocateSites:
    """Finds each row's nearest site. `loc`, `id` and `date` name columns of the file; with `at`, `date` is the date."""

    file: Read | None
    at: tuple[float, ...] | None
    loc: tuple[str, ...]
    data_loc: tuple[tree.Node, ...]
    id: str | None
    date: tree.Node | None
    time: tree.Node | None
    unit: str
    span: Span | None = field(default=None, repr=False)

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (*self.data_loc, *([self.time] if self.time else []))

    @property
    def outputs(self) -> tuple[str, ...]:
        return SITE_COLUMNS + (TIMING_COLUMNS if self.date else ())

    def __str__(self) -> str:
        source = f"in {self.file.shown}" if self.file else f"at {self.at}"
        return f"find the nearest site {source}, which adds {', '.join(self.outputs)} (distance: {self.unit})"


@dataclass(frozen=True)
class Estimate:
    model: Model
    request: Request
    where: tree.Node | None
    expressions: tuple[tree.Node, ...]  # all that the model evaluates on its rows
    optional: frozenset[tree.Node]  # those in which a missing value does not drop the row

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        return (*([self.where] if self.where else []), *self.expressions)


@dataclass(frozen=True)
class Plan:
    title: str
    read: Read
    columns: tuple[Derive | LocateSites, ...]
    models: tuple[Estimate, ...]
    resolved: Mapping[str, Any]  # the spec with its defaults, as results.json stores it
    folder: Path
    simulation: Simulation
    left_out: tuple[Model, ...] = ()
    order: tuple[str, ...] = ()

    @property
    def steps(self) -> tuple[Read | Derive | LocateSites | Estimate, ...]:
        return (self.read, *self.columns, *self.models)
