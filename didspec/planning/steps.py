"""The steps of a plan. They hold trees and settings, and no data."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from didspec.backends.base.request import Request
from didspec.data.simulated import SimulatedDesign
from didspec.data.source import Read
from didspec.language import tree
from didspec.results import Model
from didspec.transforms.table import Transform


@dataclass(frozen=True, kw_only=True)
class ModelStep:
    model: Model
    request: Request
    where: tree.Node | None
    expressions: tuple[tree.Node, ...]  # all that the model evaluates on its rows
    optional: frozenset[tree.Node]  # those in which a missing value does not drop the row
    calibrated: bool = False  # the placebos give the interval
    by: tree.Node | None = None
    subgroup: float | None = None  # the value of `by`, once the data have shown them

    @property
    def selection(self) -> Hashable:
        """Equal for models that keep the same rows for the same reasons, subgroup by subgroup."""
        weights = self.request.roles.get("weights")
        reach = (self.request.distance, self.request.reach)
        return (self.where, self.by, self.expressions, self.optional, weights, reach)

    @property
    def inputs(self) -> tuple[tree.Node, ...]:
        selectors = [node for node in (self.where, self.by) if node is not None]
        return (*selectors, *self.expressions)


@dataclass(frozen=True, kw_only=True)
class Plan:
    title: str
    read: Read
    transforms: tuple[Transform, ...]
    models: tuple[ModelStep, ...]
    resolved: Mapping[str, Any]  # the spec with its defaults, as results.json stores it
    folder: Path
    draws: int  # of a simulation
    scenarios: tuple[SimulatedDesign, ...] = ()
    varied: tuple[str, ...] = ()  # the settings that the scenarios give
    left_out: tuple[Model, ...] = ()
    order: tuple[str, ...] = ()
    time_names: frozenset[str] = frozenset()  # the columns that are the role time

    @property
    def steps(self) -> tuple[Read | Transform | ModelStep, ...]:
        return (self.read, *self.transforms, *self.models)
