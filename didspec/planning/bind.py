"""A formula tree, checked against its estimator's signature."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from didspec.backends import registry
from didspec.backends.base.arguments import COLUMN, Kind, Mismatch, several
from didspec.backends.base.request import Request
from didspec.backends.base.signature import Signature
from didspec.errors import SpecError, listing, suggest
from didspec.language import tree
from didspec.language.covariates import expand_terms
from didspec.language.evaluate import check_expression
from didspec.language.functions import FUNCTIONS
from didspec.language.parser import parse_expression
from didspec.spec.schema import ROLES, Inference


def bind(
    formula: tree.Formula,
    design: Mapping[str, tree.Node],
    inference: Inference,
    labels: Mapping[str, str],
    spatial_loc: Sequence[tree.Node],
    derived: Mapping[str, tree.Node],
) -> Request:
    call, others = _find_estimator(formula.terms)
    backend = registry.backend(call.name)
    signature = backend.signature
    written = _written_arguments(call, signature)
    arguments = {}
    for parameter in signature.parameters:
        node = written.get(parameter.name) or (
            parse_expression(parameter.default) if parameter.default else None
        )
        if node is None and parameter.required:
            raise SpecError(
                f"{call.name} needs {parameter.name}",
                call.span,
                f"write {signature.usage}. {parameter.meaning}",
            )
        arguments[parameter.name] = node and read_value(parameter.name, parameter.kind, node)

    given = {
        **design,
        **{role: read_role(role, written[role]) for role in ROLES if role in written},
    }
    roles = {role: node for role, node in given.items() if role in signature.all_roles}
    for role in signature.required_roles:
        if role not in roles:
            hint = f"add it under design:, as in design: {{{role}: column}}, or to the call as {role}=column"
            raise SpecError(f"{call.name} needs the role {role}", call.span, hint)
    if isinstance(roles.get("cluster"), tree.Items) and not signature.regression:
        raise SpecError(
            f"{call.name} cannot cluster in two ways", roles["cluster"].span, "keep one of them"
        )
    if others and not signature.covariates:
        raise SpecError(f"{call.name} takes no covariates", others[0].span, "remove them")
    if formula.fixed_effects and not signature.regression:
        hint = (
            "remove them, or add C(column) as a covariate"
            if signature.covariates
            else "remove them"
        )
        raise SpecError(f"{call.name} takes no fixed effects", formula.fixed_effects[0].span, hint)
    request = Request(
        term=call.name,
        span=call.span,
        outcome=read_value("the outcome", COLUMN, formula.outcome),
        options=signature.options(**arguments),
        written=written,
        roles=roles,
        lenient=tuple(
            role for role in signature.lenient_roles if role in roles and role not in written
        ),
        passed_over={role: node for role, node in given.items() if role not in roles},
        covariates=expand_terms(tree.Terms(others, span=formula.terms.span)),
        fixed_effects=tuple(dict.fromkeys(map(_fixed_effect, formula.fixed_effects))),
        inference=inference,
        labels=labels,
        derived=derived,
        spatial_loc=spatial_loc if signature.regression else (),
    )
    return backend.check(request)


def read_role(role: str, node: tree.Node) -> tree.Node:
    """A role is one expression. Only cluster may be a list, of two."""
    if role == "cluster" and isinstance(node, tree.Items):
        ways = tuple(dict.fromkeys(read_value(role, several(COLUMN, 1, 2), node)))
        return tree.Items(ways, span=node.span) if len(ways) == 2 else ways[0]
    value: tree.Node = read_value(role, COLUMN, node)
    return value


def read_value(name: str, kind: Kind, node: tree.Node) -> Any:
    for part in tree.walk(node):
        if isinstance(part, tree.Variable):
            check_expression(part)
    try:
        return kind.read(node)
    except Mismatch as mismatch:
        cause = f"{name} must be {kind.description}, not {mismatch.node}"
        raise SpecError(
            cause, mismatch.node.span, mismatch.hint or f"give {kind.description}"
        ) from None


def _fixed_effect(node: tree.Combination) -> tree.Combination:
    # C(x) among the fixed effects is x.
    parts = [
        p.parts[0] if isinstance(p, tree.Call) and p.name == "C" and len(p.parts) == 1 else p
        for p in node.parts
    ]
    return tree.Combination(
        tuple(read_value("a fixed effect", COLUMN, part) for part in parts), span=node.span
    )


def _find_estimator(terms: tree.Terms) -> tuple[tree.Call, tuple[tree.Node, ...]]:
    calls = [node for node in tree.walk(terms) if isinstance(node, tree.Call)]
    found = [call for call in calls if call.name in registry.TERMS]
    if len(found) > 1:
        raise SpecError(
            "a formula has one estimator", found[1].span, "give each its own entry under models:"
        )
    if not found:
        for call in calls:
            if call.name not in (*FUNCTIONS, "C", "poly", "bs") and call in terms.parts:
                raise SpecError(
                    f"unknown term '{call.name}'",
                    call.span,
                    suggest(call.name, registry.TERMS, "terms"),
                )
        for node in terms.parts:
            if isinstance(node, tree.Variable):
                check_expression(node)
        raise SpecError(
            "the formula has no estimator", terms.span, f"call one of: {listing(registry.TERMS)}"
        )
    if not any(part is found[0] for part in terms.parts):
        raise SpecError(
            f"{found[0].name} must be a term of its own",
            found[0].span,
            "join it to the covariates with +",
        )
    return found[0], tuple(part for part in terms.parts if part is not found[0])


def _written_arguments(call: tree.Call, signature: Signature) -> dict[str, tree.Node]:
    written: dict[str, tree.Node] = {}
    values = [part for part in call.parts if not isinstance(part, tree.Keyword)]
    for parameter in signature.parameters:
        if values and parameter.variadic:
            listed = len(values) == 1 and isinstance(values[0], tree.Items)
            written[parameter.name] = (
                values[0] if listed else tree.Items(tuple(values), span=values[0].span)
            )
            values = []
        elif values and parameter.positional:
            written[parameter.name] = values.pop(0)
    known = [*(parameter.name for parameter in signature.parameters), *signature.all_roles]
    if values:
        hint = (
            signature.foreign_options.get(str(values[0]).partition("(")[0])
            or f"write {signature.usage}, and give other arguments as name=value"
        )
        raise SpecError(f"{call.name} has no place for this value", values[0].span, hint)
    for part in call.parts:
        if not isinstance(part, tree.Keyword):
            continue
        if part.name not in known:
            hint = suggest(part.name, known, "arguments")
            if part.name in Inference.model_fields:
                hint = f"{part.name} goes under inference: in the spec"
            elif part.name in ROLES and not hint.startswith("did you"):
                hint = f"{call.name} reads the roles {listing(signature.all_roles)}"
            raise SpecError(
                f"unknown argument '{part.name}'",
                part.span,
                signature.foreign_options.get(part.name, hint),
            )
        if part.name in written:
            raise SpecError(f"{part.name} is given twice", part.span, "remove one")
        written[part.name] = part.parts[0]
    return written
