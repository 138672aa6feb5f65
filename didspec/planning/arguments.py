"""An estimator's call, matched to the parameters of its signature and read as their kinds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from didspec.backends.base.arguments import COLUMN, Kind, Mismatch, several
from didspec.backends.base.signature import Signature
from didspec.errors import SpecError, listing, nearest, suggest
from didspec.language import tree
from didspec.language.evaluate import check_expression
from didspec.language.parser import parse_expression
from didspec.spec.schema import ROLES, Inference


def read_role(role: str, node: tree.Node) -> tree.Node:
    """A role is one expression. Only cluster may be a list, of two."""
    if role == "cluster" and isinstance(node, tree.Items):
        listed: tuple[tree.Node, ...] = read_value(role, several(COLUMN, 1, 2), node)
        ways = tuple(dict.fromkeys(listed))
        return tree.Items(ways, span=node.span) if len(ways) == 2 else ways[0]
    value: tree.Node = read_value(role, COLUMN, node)
    return value


def read_value(name: str, kind: Kind, node: tree.Node) -> Any:
    for part in tree.walk(node):
        if isinstance(part, tree.Variable):
            check_expression(part)  # refuses a $name that no grid has filled
    try:
        return kind.read(node)
    except Mismatch as mismatch:
        cause = f"{name} must be {kind.description}, not {mismatch.node}"
        hint = mismatch.hint or f"give {kind.description}"
        raise SpecError(cause, mismatch.node.span, hint) from None


def read_arguments(
    call: tree.Call, signature: Signature, written: Mapping[str, tree.Node]
) -> dict[str, Any]:
    """Each parameter's value: as written, or else its default, or else None."""
    arguments = {}
    for parameter in signature.parameters:
        name = parameter.name
        if name in written:
            arguments[name] = read_value(name, parameter.kind, written[name])
        elif parameter.default:
            arguments[name] = read_value(name, parameter.kind, parse_expression(parameter.default))
        elif parameter.required:
            hint = f"write {signature.usage}. {parameter.meaning}"
            raise SpecError(f"{call.name} needs {name}", call.span, hint)
        else:
            arguments[name] = None
    return arguments


def written_arguments(call: tree.Call, signature: Signature) -> dict[str, tree.Node]:
    """What the call gives, by the name of the parameter or the role."""
    written = _positional_arguments(call, signature)
    known = [parameter.name for parameter in signature.parameters]
    known.extend(signature.all_roles)
    for part in call.parts:
        if not isinstance(part, tree.Keyword):
            continue
        if part.name not in known:
            hint = _unknown_argument_hint(part.name, call, signature)
            raise SpecError(f"unknown argument '{part.name}'", part.span, hint)
        if part.name in written:
            raise SpecError(f"{part.name} is given twice", part.span, "remove one")
        written[part.name] = part.parts[0]
    return written


def _positional_arguments(call: tree.Call, signature: Signature) -> dict[str, tree.Node]:
    written: dict[str, tree.Node] = {}
    unplaced = [part for part in call.parts if not isinstance(part, tree.Keyword)]
    for parameter in signature.parameters:
        if unplaced and parameter.variadic:
            written[parameter.name] = _as_list(unplaced)
            unplaced = []
        elif unplaced and parameter.positional:
            written[parameter.name] = unplaced.pop(0)
    if unplaced:
        surplus = unplaced[0]
        option = str(surplus).partition("(")[0]  # as Stata writes one: cluster(state)
        usual_hint = f"write {signature.usage}, and give other arguments as name=value"
        hint = signature.foreign_options.get(option) or usual_hint
        raise SpecError(f"{call.name} has no place for this value", surplus.span, hint)
    return written


def _as_list(values: list[tree.Node]) -> tree.Node:
    if len(values) == 1 and isinstance(values[0], tree.Items):
        return values[0]
    return tree.Items(tuple(values), span=values[0].span)


def _unknown_argument_hint(name: str, call: tree.Call, signature: Signature) -> str:
    if name in signature.foreign_options:
        return signature.foreign_options[name]
    if name in Inference.model_fields:
        return f"{name} goes under inference: in the spec"
    known = [*(parameter.name for parameter in signature.offered), *signature.all_roles]
    if name in ROLES and not nearest(name, known):
        return f"{call.name} reads the roles {listing(signature.all_roles)}"
    return suggest(name, known, "arguments")
