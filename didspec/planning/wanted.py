"""Which columns each file is asked for. Where several files could hold a column, none has to."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from didspec.data.examples import EXAMPLES
from didspec.data.shape_files import SHAPE_COLUMNS
from didspec.data.simulated import SimulatedDesign
from didspec.data.source import Read
from didspec.errors import Span, SpecError, suggest
from didspec.language import tree
from didspec.planning.steps import ModelStep
from didspec.planning.table_steps import reading_of
from didspec.spec import schema
from didspec.spec.loader import LoadedSpec
from didspec.transforms.collapse import Collapse
from didspec.transforms.join import Join
from didspec.transforms.sites import PREFIX, LocateSites
from didspec.transforms.stack import Stack
from didspec.transforms.table import Transform

Wanted = dict[str, Span | None]


def _wanted(steps: Sequence[Transform], later: Iterable[tree.Node]) -> tuple[Wanted, list[str]]:
    """The columns that are used before any step computes them; and those that steps compute."""
    wanted: Wanted = {}
    computed: list[str] = []
    for inputs, outputs in [*((step.inputs, step.outputs) for step in steps), (tuple(later), ())]:
        for name in (
            name for node in inputs for name in tree.names_in(node) if name.name not in computed
        ):
            wanted.setdefault(name.name, name.span)
        computed += outputs
    return wanted, computed


def _asking_joins(steps: Sequence[Transform], wanted: Wanted) -> list[Transform]:
    def asking(join: Join) -> Join:
        keys = {there: here.span for here, there in join.keys}
        reading = replace(
            join.file.reading, wanted={**wanted, **keys}, optional=set(wanted) - set(keys)
        )
        return replace(join, file=replace(join.file, reading=reading))

    return [asking(step) if isinstance(step, Join) else step for step in steps]


def _asking_sites(step: LocateSites, wanted: Wanted) -> LocateSites:
    source = step.source
    if source.file is None:
        return step
    attributes = [
        tree.Name(name.removeprefix(PREFIX), span=span)
        for name, span in wanted.items()
        if name.startswith(PREFIX)
    ]
    needed = [*source.loc, *(node for node in (source.id, step.date) if node)]
    own, computed = _wanted(source.steps, [*needed, *attributes])
    joined = any(isinstance(part, Join) for part in source.steps)
    optional = set(own) if joined else set(own) - set(_wanted(source.steps, needed)[0])
    reading = replace(
        source.file.reading, wanted=own, optional=optional, computed=computed, shapes=not source.loc
    )
    source = replace(
        source,
        file=replace(source.file, reading=reading),
        steps=tuple(_asking_joins(source.steps, own)),
    )
    return replace(step, source=source, attributes=tuple(node.name for node in attributes))


def with_wanted_columns(
    loaded: LoadedSpec,
    steps: Sequence[Transform],
    models: Sequence[ModelStep],
    data: Any,
    simulated: SimulatedDesign | None,
) -> tuple[Read, tuple[Transform, ...]]:
    """The step that reads the data, and the other steps with their files' columns set."""
    used = [node for model in models for node in model.inputs]
    lenient = [model.request.roles[role] for model in models for role in model.request.lenient]
    needed, (wanted, computed) = _wanted(steps, used)[0], _wanted(steps, [*used, *lenient])
    optional, shapes, asking = set(), False, []
    for step in _asking_joins(steps, wanted):
        if isinstance(step, Join):
            optional |= set(wanted)
        elif isinstance(step, LocateSites):
            step = _asking_sites(step, wanted)
            optional |= {PREFIX + name for name in step.attributes}
            shapes = any(str(node) in SHAPE_COLUMNS for node in step.data_loc)
        elif isinstance(step, Collapse):
            names = {
                name: None
                for node in (*used, *lenient)
                for name in tree.names_in(node)
                if name.name not in step.columns
            }
            required = {name for node in used for name in tree.names_in(node)}
            step = replace(
                step,
                carried=tuple(names),
                optional=frozenset(name.name for name in names if name not in required),
            )
        asking.append(step)
    reading = replace(
        reading_of(loaded.spec.data or schema.Reading(), "data"),
        wanted=wanted,
        computed=computed,
        optional=optional,
        patterns=[
            pattern for step in steps if isinstance(step, Stack) for pattern in step.patterns
        ],
        shapes=shapes,
    )
    read = Read(reading=reading, dispensable=tuple(name for name in wanted if name not in needed))
    return _from_source(loaded, read, data, simulated), tuple(asking)


def _from_source(
    loaded: LoadedSpec, read: Read, data: Any, simulated: SimulatedDesign | None
) -> Read:
    section = loaded.spec.data
    if isinstance(data, str | os.PathLike):
        return replace(read, path=Path(data).absolute(), shown=os.fspath(data))
    if data is not None:
        return replace(read, frame=data)
    if section is None:
        raise SpecError(
            "the spec names no data",
            loaded.span(),
            "add data: with a file's name, or give --data FILE",
        )
    if section.path is not None:
        path = loaded.folder / os.path.expanduser(section.path)
        return replace(read, span=loaded.span("data", "path"), path=path, shown=section.path)
    if section.example is None:
        return replace(
            read, span=loaded.span("data", "simulate"), simulate=simulated, seed=section.seed or 0
        )
    span = loaded.span("data", "example")
    if section.example not in EXAMPLES:
        raise SpecError(
            f"unknown example '{section.example}'", span, suggest(section.example, EXAMPLES)
        )
    return replace(read, span=span, example=section.example)
