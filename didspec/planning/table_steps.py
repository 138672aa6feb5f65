"""The sections of a spec that act on the table, as steps in the order that they run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from didspec.errors import SpecError, suggest
from didspec.language import tree
from didspec.planning.site_step import site_step
from didspec.planning.table_parts import derive_steps, expression_at, join_steps, names_of
from didspec.spec import schema
from didspec.spec.loader import LoadedSpec
from didspec.transforms.collapse.step import Collapse
from didspec.transforms.derive import Derive
from didspec.transforms.sites import LocateSites
from didspec.transforms.stack import Stack
from didspec.transforms.table import Transform
from didspec.transforms.where import Where


def table_steps(loaded: LoadedSpec, design: Mapping[str, tree.Node]) -> tuple[Transform, ...]:
    spec = loaded.spec
    time = design.get("time")
    derives = derive_steps(loaded, spec.derive, (), design)
    if spec.collapse:
        derives = [replace(derive, keeps_replaced=True) for derive in derives]
    computing: list[Transform] = list(derives)
    if spec.sites:
        sites = site_step(loaded, spec.sites, time)
        computing.insert(_earliest_position(sites, derives), sites)

    steps: list[Transform] = []
    if spec.stack:
        steps.append(_stack(loaded, spec.stack))
    steps += join_steps(loaded, spec.join, ())
    steps += computing
    if spec.collapse:
        if spec.where is not None:
            steps.append(Where(condition=expression_at(loaded, ("where",), design)))
        steps.append(_collapse(loaded, spec.collapse, design))
    return tuple(steps)


def _earliest_position(sites: LocateSites, derives: Sequence[Derive]) -> int:
    """Just after the last derived column that the sites need, so that later ones can use dist."""
    needed: set[str] = set()
    for node in sites.inputs:
        needed.update(column.name for column in tree.names_in(node))
    position = 0
    for number, derive in enumerate(derives, start=1):
        if needed.intersection(derive.outputs):
            position = number
    return position


def _stack(loaded: LoadedSpec, stacks: Sequence[schema.Stack]) -> Stack:
    span = loaded.span("stack") or loaded.span("stack", 0, "into")  # a dict places only scalars
    names = {stack.names.strip("`") for stack in stacks}
    columns = {}
    for stack in stacks:
        columns[stack.into.strip("`")] = tuple(name.strip("`") for name in stack.columns)
    if len(names) > 1 or len(columns) < len(stacks):
        cause = "several stacks must share names, and each needs its own into"
        raise SpecError(cause, span, "give them the same names:")
    (shared_names,) = names
    if shared_names in columns:
        cause = f"into and names are both '{shared_names}'"
        hint = "into names the column of values, and names that of periods: give each its own"
        raise SpecError(cause, span, hint)
    return Stack(columns=columns, names=shared_names, span=span)


def _collapse(
    loaded: LoadedSpec, section: schema.Collapse, design: Mapping[str, tree.Node]
) -> Collapse:
    keys = tuple(dict.fromkeys(names_of(loaded, section.by, "collapse", "by")))
    columns = {}
    for name in section.columns:
        columns[name.strip("`")] = expression_at(loaded, ("collapse", "columns", name), {})
    fill = section.fill
    return Collapse(
        by=keys,
        columns=columns,
        fill=fill if isinstance(fill, bool) else _axes(loaded, fill, [key.name for key in keys]),
        roles=design,
        span=loaded.span("collapse"),
    )


def _axes(
    loaded: LoadedSpec, fill: Sequence[str | Sequence[str]], keys: Sequence[str]
) -> tuple[tuple[str, ...], ...]:
    axes = []
    listed: list[str] = []
    for index, entry in enumerate(fill):
        span = loaded.span("collapse", "fill", index)
        axis = tuple(name.strip("`") for name in ([entry] if isinstance(entry, str) else entry))
        for name in axis:
            if name not in keys:
                cause = f"fill names '{name}', which is not a key of the collapse"
                raise SpecError(cause, span, suggest(name, keys, "keys"))
            if name in listed:
                raise SpecError(f"fill names '{name}' twice", span, "remove one")
            listed.append(name)
        axes.append(axis)
    if not axes or not all(axes):
        hint = "list keys, as in fill: [site, [year, month]], or write fill: false"
        raise SpecError("fill has an empty list", loaded.span("collapse", "fill"), hint)
    return tuple(axes)
