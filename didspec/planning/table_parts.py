"""What the data and the sites are both planned from: files, names, expressions, joins."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from didspec.data.dataset import Reading, folded
from didspec.data.source import Read
from didspec.errors import SpecError
from didspec.language import tree
from didspec.language.evaluate import check_expression
from didspec.language.groups import SHIFTS
from didspec.language.parser import parse_expression
from didspec.spec import schema
from didspec.spec.document import Keys
from didspec.spec.loader import LoadedSpec
from didspec.transforms.derive import Derive
from didspec.transforms.join import Join
from didspec.transforms.join_names import Rename


def names_of(loaded: LoadedSpec, names: Sequence[str], *path: str | int) -> tuple[tree.Name, ...]:
    """Column names given as YAML values, which need no backticks."""
    nodes = []
    for index, name in enumerate(names):
        nodes.append(tree.Name(name.strip("`"), span=loaded.span(*path, index)))
    return tuple(nodes)


def reading_of(options: schema.Reading, section: str) -> Reading:
    values = {key: getattr(options, key) for key in schema.Reading.model_fields}
    return Reading(section=section, **values)


def file_step(
    loaded: LoadedSpec, options: schema.Reading, file: str, path: Keys, section: str
) -> Read:
    """The step that reads `file`, which the section at `path` names."""
    return Read(
        reading=reading_of(options, section),
        span=loaded.span(*path, "path"),
        path=loaded.folder / os.path.expanduser(file),
        shown=file,
    )


def expression_at(loaded: LoadedSpec, path: Keys, design: Mapping[str, tree.Node]) -> tree.Node:
    written = parse_expression(loaded.source(*path))
    expression = _with_panel_roles(written, design)
    check_expression(expression)
    return expression


def _with_panel_roles(node: tree.Node, design: Mapping[str, tree.Node]) -> tree.Node:
    """A lag or a lead takes the design's unit and time, unless it names its own."""
    node = tree.rebuild(node, lambda part: _with_panel_roles(part, design))
    if not isinstance(node, tree.Call) or node.name not in SHIFTS:
        return node
    given = {part.name for part in node.parts if isinstance(part, tree.Keyword)}
    if "by" in given:
        given.add("unit")
    parts = list(node.parts)
    for role in ("unit", "time"):
        if role in design and role not in given:
            parts.append(tree.Keyword((design[role],), role))
    return replace(node, parts=tuple(parts))


def derive_steps(
    loaded: LoadedSpec, names: Iterable[str], under: Keys, design: Mapping[str, tree.Node]
) -> list[Derive]:
    steps = []
    for name in names:
        expression = expression_at(loaded, (*under, "derive", name), design)
        steps.append(Derive(name=name.strip("`"), expression=expression))
    return steps


def join_steps(loaded: LoadedSpec, joins: Sequence[schema.Join], under: Keys) -> list[Join]:
    noun = "sites" if under else "rows"
    steps = []
    for index, join in enumerate(joins):
        path = (*under, "join", index)
        file = file_step(loaded, join, join.path, path, "join")
        renames = _renames(loaded, join, path)
        keys = _join_keys(loaded, join, path, renames)
        role = " ".join(map(str, [*under, "join", index + 1]))
        steps.append(Join(file=file, keys=keys, renames=renames, role=role, noun=noun))
    return steps


def _renames(loaded: LoadedSpec, join: schema.Join, path: Keys) -> tuple[Rename, ...]:
    by_new_name: dict[str, Rename] = {}
    for old, new in join.rename.items():
        span = loaded.span(*path, "rename", old)
        rename = Rename(old.strip("`"), new.strip("`"), span)
        if not rename.new.strip():
            raise SpecError(f"'{rename.old}' is given no new name", span, "write one after it")
        first = by_new_name.setdefault(folded(rename.new), rename)
        if first is not rename:
            cause = f"'{first.old}' and '{rename.old}' are both renamed to '{rename.new}'"
            raise SpecError(cause, span, "give each its own name")
    return tuple(by_new_name.values())


def _join_keys(
    loaded: LoadedSpec, join: schema.Join, path: Keys, renames: Sequence[Rename]
) -> tuple[tuple[tree.Name, str], ...]:
    """Each key's column here, with its name in the other file. `by` may give its new name."""
    if isinstance(join.by, dict):
        pairs = list(join.by.items())
    else:
        pairs = [(name, name) for name in join.by]
    span = loaded.span(*path, "by")
    in_file = {rename.new: rename.old for rename in renames}
    keys = []
    for here, there in pairs:
        column = tree.Name(here.strip("`"), span=span)
        name = there.strip("`")
        keys.append((column, in_file.get(name, name)))
    return tuple(keys)
