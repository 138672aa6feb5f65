"""The sections of a spec that act on the table, as steps in the order that they run."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from didspec.data.dataset import Reading
from didspec.data.source import Read
from didspec.errors import SpecError
from didspec.language import tree
from didspec.language.evaluate import check_expression
from didspec.language.groups import SHIFTS
from didspec.language.parser import parse_expression
from didspec.spec import schema
from didspec.spec.document import Keys
from didspec.spec.loader import LoadedSpec
from didspec.transforms.collapse import Collapse
from didspec.transforms.derive import Derive
from didspec.transforms.join import Join
from didspec.transforms.site_table import SiteSource
from didspec.transforms.sites import LocateSites
from didspec.transforms.stack import Stack
from didspec.transforms.table import Transform
from didspec.transforms.where import Where


def names_of(loaded: LoadedSpec, names: Sequence[str], *path: str | int) -> tuple[tree.Name, ...]:
    """Column names given as YAML values, which need no backticks."""
    return tuple(
        tree.Name(name.strip("`"), span=loaded.span(*path, index))
        for index, name in enumerate(names)
    )


def reading_of(options: schema.Reading, section: str) -> Reading:
    return Reading(
        section=section, **{key: getattr(options, key) for key in schema.Reading.model_fields}
    )


def _file(loaded: LoadedSpec, options: schema.Reading, path: str, keys: Keys, section: str) -> Read:
    return Read(
        reading=reading_of(options, section),
        span=loaded.span(*keys, "path"),
        path=loaded.folder / os.path.expanduser(path),
        shown=path,
    )


def _expression(loaded: LoadedSpec, path: Keys, design: Mapping[str, tree.Node]) -> tree.Node:
    """An expression, in which a lag or a lead takes the design's unit and time unless it names its own."""

    def completed(node: tree.Node) -> tree.Node:
        node = tree.rebuild(node, completed)
        if not isinstance(node, tree.Call) or node.name not in SHIFTS:
            return node
        given = {
            "unit" if part.name == "by" else part.name
            for part in node.parts
            if isinstance(part, tree.Keyword)
        }
        added = [
            tree.Keyword((design[role],), role)
            for role in ("unit", "time")
            if role in design and role not in given
        ]
        return replace(node, parts=(*node.parts, *added))

    expression = completed(parse_expression(loaded.source(*path)))
    check_expression(expression)
    return expression


def _derives(
    loaded: LoadedSpec, names: Mapping[str, str], under: Keys, design: Mapping[str, tree.Node]
) -> list[Derive]:
    return [
        Derive(
            name=name.strip("`"), expression=_expression(loaded, (*under, "derive", name), design)
        )
        for name in names
    ]


def _joins(loaded: LoadedSpec, joins: Sequence[schema.Join], under: Keys) -> list[Join]:
    steps = []
    for at, join in enumerate(joins):
        path, pairs = (
            (*under, "join", at),
            join.by.items() if isinstance(join.by, dict) else zip(join.by, join.by, strict=True),
        )
        keys = tuple(
            (tree.Name(here.strip("`"), span=loaded.span(*path, "by")), there.strip("`"))
            for here, there in pairs
        )
        role = " ".join([*map(str, under), "join", str(at + 1)])
        steps.append(
            Join(
                file=_file(loaded, join, join.path, path, "join"),
                keys=keys,
                role=role,
                noun="sites" if under else "rows",
            )
        )
    return steps


def _stack(loaded: LoadedSpec, stacks: Sequence[schema.Stack]) -> Stack:
    if len({stack.names for stack in stacks}) > 1 or len({stack.into for stack in stacks}) < len(
        stacks
    ):
        raise SpecError(
            "several stacks must share names, and each needs its own into",
            loaded.span("stack"),
            "give them the same names:",
        )
    return Stack(
        columns={stack.into: tuple(stack.columns) for stack in stacks},
        names=stacks[0].names,
        span=loaded.span("stack"),
    )


def table_steps(loaded: LoadedSpec, design: Mapping[str, tree.Node]) -> tuple[Transform, ...]:
    spec, derives = loaded.spec, _derives(loaded, loaded.spec.derive, (), design)
    found: list[Transform] = list(derives)
    if spec.sites:
        sites = _sites(loaded, spec.sites, design.get("time"))
        needed = {name.name for node in sites.inputs for name in tree.names_in(node)}
        # As early as its own inputs allow, so that derive: can use dist.
        found.insert(
            max((at + 1 for at, step in enumerate(found) if needed & set(step.outputs)), default=0),
            sites,
        )
    found = [
        *([_stack(loaded, spec.stack)] if spec.stack else []),
        *_joins(loaded, spec.join, ()),
        *found,
    ]
    if spec.collapse:
        if spec.where is not None:
            found.append(Where(condition=_expression(loaded, ("where",), design)))
        found.append(
            Collapse(
                by=tuple(dict.fromkeys(names_of(loaded, spec.collapse.by, "collapse", "by"))),
                columns={
                    name.strip("`"): _expression(loaded, ("collapse", "columns", name), {})
                    for name in spec.collapse.columns
                },
                fill=spec.collapse.fill,
                derived={step.name: step.expression for step in derives},
                time=design.get("time"),
                span=loaded.span("collapse"),
            )
        )
    return tuple(found)


def _sites(loaded: LoadedSpec, sites: schema.Sites, time: tree.Node | None) -> LocateSites:
    if sites.date and time is None:
        raise SpecError(
            "the sites' date is compared with the role time",
            loaded.span("sites", "date"),
            "set time under design:",
        )
    loc, span = names_of(loaded, sites.loc or (), "sites", "loc"), loaded.span("sites")
    date: tree.Node | None = None
    if sites.date and sites.path is not None:
        (date,) = names_of(loaded, [sites.date], "sites", "date")
    elif sites.date:
        numeric = sites.date.lstrip("-").replace(".", "", 1).isdecimal()
        date = (tree.Number if numeric else tree.String)(
            sites.date, span=loaded.span("sites", "date")
        )
    steps: list[Transform] = [
        *_joins(loaded, sites.join, ("sites",)),
        *_derives(loaded, sites.derive, ("sites",), {}),
    ]
    if sites.where is not None:
        steps.append(Where(condition=_expression(loaded, ("sites", "where"), {}), noun="sites"))
    # With no coordinates named, the data's own shapes stand for the rows.
    own = (
        ("shape_x", "shape_y")
        if sites.distance_unit == "planar" or sites.data_crs
        else ("shape_lat", "shape_lon")
    )
    return LocateSites(
        source=SiteSource(
            file=None
            if sites.path is None
            else _file(loaded, sites, sites.path, ("sites",), "sites"),
            at=tuple(sites.at) if sites.at else None,
            steps=tuple(steps),
            loc=loc,
            id=names_of(loaded, [sites.id], "sites", "id")[0] if sites.id and sites.path else None,
            crs=sites.crs,
            unit=sites.distance_unit,
            span=span,
        ),
        data_loc=names_of(loaded, sites.data_loc, "sites", "data_loc")
        if sites.data_loc
        else loc or tuple(tree.Name(name, span=span) for name in own),
        data_crs=sites.data_crs,
        date=date,
        time=time if date else None,
        span=span,
    )
