"""The roles that a spec's design sections give, as trees."""

from __future__ import annotations

from collections.abc import Mapping

from didspec.language import tree
from didspec.language.parser import parse_expression
from didspec.planning.arguments import read_role
from didspec.spec import schema
from didspec.spec.document import Keys
from didspec.spec.loader import LoadedSpec


def section_roles(
    loaded: LoadedSpec, design: schema.Design | None, path: Keys, inherited: Mapping[str, tree.Node]
) -> dict[str, tree.Node]:
    """The inherited roles, with those of the section at `path` in their place. Null removes one."""
    roles = dict(inherited)
    if design is None:
        return roles
    for role in schema.ROLES:
        if role not in design.model_fields_set:
            continue
        roles.pop(role, None)
        written = getattr(design, role)
        if written is not None:
            node = _parsed(loaded, written, (*path, role))
            roles[role] = read_role(role, node)
    return roles


def _parsed(loaded: LoadedSpec, written: str | list[str], path: Keys) -> tree.Node:
    if isinstance(written, str):
        return parse_expression(loaded.source(*path))
    ways = [parse_expression(loaded.source(*path, index)) for index in range(len(written))]
    return tree.Items(tuple(ways), span=loaded.span(*path))


def with_site_roles(loaded: LoadedSpec, design: Mapping[str, tree.Node]) -> dict[str, tree.Node]:
    """The columns that `sites` computes take the roles post and site, where no others do."""
    spec = loaded.spec
    roles = dict(design)
    if spec.sites is None:
        return roles
    if spec.sites.date and "post" not in roles:
        roles["post"] = tree.Name("post", span=loaded.span("sites", "date"))
    if "site" not in spec.design.model_fields_set:
        roles["site"] = tree.Name("site", span=loaded.span("sites"))
    return roles
