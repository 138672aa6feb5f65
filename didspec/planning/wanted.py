"""Which columns each file is asked for. Where several files could hold a column, none has to."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from didspec.data.dataset import Reading, folded
from didspec.data.examples import EXAMPLES
from didspec.data.shape_files import SHAPE_COLUMNS
from didspec.data.simulated import SimulatedDesign
from didspec.data.source import Read
from didspec.errors import Span, SpecError, suggest
from didspec.language import tree
from didspec.planning.steps import ModelStep
from didspec.planning.table_parts import reading_of
from didspec.spec import schema
from didspec.spec.loader import LoadedSpec
from didspec.transforms.collapse.step import Collapse
from didspec.transforms.join import Join
from didspec.transforms.sites import PREFIX, LocateSites
from didspec.transforms.stack import Stack
from didspec.transforms.table import Transform

Wanted = dict[str, Span | None]


def with_wanted_columns(
    loaded: LoadedSpec,
    steps: Sequence[Transform],
    models: Sequence[ModelStep],
    data: Any,
    simulated: SimulatedDesign | None,
) -> tuple[Read, tuple[Transform, ...]]:
    """The step that reads the data, and the other steps with their files' columns set."""
    used: list[tree.Node] = []
    lenient: list[tree.Node] = []
    for model in models:
        used.extend(model.inputs)
        lenient.extend(model.request.roles[role] for role in model.request.lenient)
    needed = _wanted(steps, used)
    wanted = _wanted(steps, used + lenient)

    after_stack = [step for step in steps if not isinstance(step, Stack)]
    mentioned = _mentioned(after_stack, used + lenient)

    asking_steps: list[Transform] = []
    for step in steps:
        if isinstance(step, Stack):
            step = replace(step, used_later=mentioned)
        elif isinstance(step, Join):
            step = _asking_join(step, wanted, mentioned)
        elif isinstance(step, LocateSites):
            step = _asking_sites(step, wanted)
        elif isinstance(step, Collapse):
            step = replace(_carrying_collapse(step, used, lenient), earlier=tuple(asking_steps))
        asking_steps.append(step)

    reading = _data_reading(loaded, asking_steps, wanted)
    dispensable = tuple(name for name in wanted if name not in needed)
    read = Read(reading=reading, dispensable=dispensable)
    return _from_source(loaded, read, data, simulated), tuple(asking_steps)


def _columns_in(nodes: Iterable[tree.Node]) -> Iterator[tree.Name]:
    for node in nodes:
        yield from tree.names_in(node)


def _wanted(steps: Sequence[Transform], later: Iterable[tree.Node]) -> Wanted:
    """The columns that the steps, and then `later`, use before any step computes them."""
    stages = [(step.inputs, step.outputs) for step in steps]
    stages.append((tuple(later), ()))
    wanted: Wanted = {}
    computed: set[str] = set()
    for inputs, outputs in stages:
        for column in _columns_in(inputs):
            if column.name not in computed:
                wanted.setdefault(column.name, column.span)
        computed.update(outputs)
    return wanted


def _computed(steps: Sequence[Transform]) -> list[str]:
    names: list[str] = []
    for step in steps:
        names.extend(step.outputs)
    return names


def _mentioned(steps: Sequence[Transform], later: Iterable[tree.Node]) -> frozenset[str]:
    """The columns that the steps or `later` use, whether they are read or computed."""
    nodes = [node for step in steps for node in step.inputs]
    return frozenset(column.name for column in _columns_in([*nodes, *later]))


def _asking_join(join: Join, wanted: Wanted, mentioned: frozenset[str]) -> Join:
    """A joined file must hold its keys, and may hold any other wanted column."""
    keys = {there: here.span for here, there in join.keys}
    old_names = {folded(rename.old) for rename in join.renames}
    by_new_name = {folded(rename.new): rename for rename in join.renames}
    asked: Wanted = {}
    for name, span in wanted.items():
        if rename := by_new_name.get(folded(name)):
            asked[rename.old] = rename.span
        elif folded(name) not in old_names:
            asked[name] = span
    optional = set(asked) - set(keys)
    reading = replace(join.file.reading, wanted=asked | keys, optional=optional)
    return replace(join, file=replace(join.file, reading=reading), used=mentioned)


def _asking_sites(step: LocateSites, wanted: Wanted) -> LocateSites:
    """The sites' file is asked for what locates them, and for the attributes that models name."""
    source = step.source
    if source.file is None:
        return step
    attributes = []
    for name, span in wanted.items():
        if name.startswith(PREFIX):
            attributes.append(tree.Name(name.removeprefix(PREFIX), span=span))
    needed: list[tree.Node] = list(source.loc)
    needed.extend(node for node in (source.id, step.date) if node is not None)
    site_columns = _wanted(source.steps, [*needed, *attributes])
    optional = set(site_columns)
    if not any(isinstance(part, Join) for part in source.steps):
        optional -= set(_wanted(source.steps, needed))
    reading = replace(
        source.file.reading,
        wanted=site_columns,
        optional=optional,
        computed=_computed(source.steps),
        shapes=not source.loc,
    )
    mentioned = _mentioned(source.steps, [*needed, *attributes])
    site_steps = [
        _asking_join(part, site_columns, mentioned) if isinstance(part, Join) else part
        for part in source.steps
    ]
    file = replace(source.file, reading=reading)
    source = replace(source, file=file, steps=tuple(site_steps))
    return replace(step, source=source, attributes=tuple(node.name for node in attributes))


def _carrying_collapse(step: Collapse, used: list[tree.Node], lenient: list[tree.Node]) -> Collapse:
    """A collapse carries to its cells the columns that models use and that it does not compute."""
    mentioned = dict.fromkeys(_columns_in(used + lenient))
    carried = tuple(column for column in mentioned if column.name not in step.columns)
    required = set(_columns_in(used))
    optional = frozenset(column.name for column in carried if column not in required)
    return replace(step, carried=carried, optional=optional)


def _data_reading(loaded: LoadedSpec, steps: Sequence[Transform], wanted: Wanted) -> Reading:
    optional: set[str] = set()
    patterns: list[str] = []
    shapes = False
    for step in steps:
        if isinstance(step, Join):
            optional.update(wanted)
        elif isinstance(step, LocateSites):
            optional.update(PREFIX + name for name in step.attributes)
            shapes = any(str(node) in SHAPE_COLUMNS for node in step.data_loc)
        elif isinstance(step, Stack):
            patterns.extend(step.patterns)
    options = loaded.spec.data or schema.Reading()
    return replace(
        reading_of(options, "data"),
        wanted=wanted,
        computed=_computed(steps),
        optional=optional,
        patterns=patterns,
        shapes=shapes,
    )


def _from_source(
    loaded: LoadedSpec, read: Read, data: Any, simulated: SimulatedDesign | None
) -> Read:
    if isinstance(data, str | os.PathLike):
        return replace(read, path=Path(data).absolute(), shown=os.fspath(data))
    if data is not None:
        return replace(read, frame=data)
    section = loaded.spec.data
    if section is None:
        hint = "add data: with a file's name, or give --data FILE"
        raise SpecError("the spec names no data", loaded.span(), hint)
    if section.path is not None:
        path = loaded.folder / os.path.expanduser(section.path)
        return replace(read, span=loaded.span("data", "path"), path=path, shown=section.path)
    if section.example is None:
        span = loaded.span("data", "simulate")
        return replace(read, span=span, simulate=simulated, seed=section.seed or 0)
    span = loaded.span("data", "example")
    if section.example not in EXAMPLES:
        hint = suggest(section.example, EXAMPLES)
        raise SpecError(f"unknown example '{section.example}'", span, hint)
    return replace(read, span=span, example=section.example)
