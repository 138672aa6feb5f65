"""A formula tree, checked against its estimator's signature."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NoReturn

from didspec.backends import registry
from didspec.backends.base.arguments import COLUMN
from didspec.backends.base.request import Request
from didspec.backends.base.signature import Signature
from didspec.errors import SpecError, listing, suggest
from didspec.language import tree
from didspec.language.covariates import expand_terms
from didspec.language.evaluate import check_expression
from didspec.planning.arguments import read_arguments, read_role, read_value, written_arguments
from didspec.spec.schema import ROLES, Inference


def bind(
    formula: tree.Formula,
    design: Mapping[str, tree.Node],
    inference: Inference,
    labels: Mapping[str, str],
    spatial_loc: Sequence[tree.Node],
    derived: Mapping[str, tree.Node],
) -> Request:
    call = _find_estimator(formula.terms)
    covariates = tuple(part for part in formula.terms.parts if part is not call)
    try:
        backend = registry.backend(call.name)
    except SpecError as fault:
        raise fault.located(call.span) from fault.__cause__
    signature = backend.signature
    written = written_arguments(call, signature)
    arguments = read_arguments(call, signature, written)

    call_roles = {role: read_role(role, written[role]) for role in ROLES if role in written}
    given = {**design, **call_roles}
    roles = {role: node for role, node in given.items() if role in signature.all_roles}
    passed_over = {role: node for role, node in given.items() if role not in roles}
    lenient = [role for role in signature.lenient_roles if role in roles and role not in written]
    _check_roles(call, signature, roles)
    _check_other_terms(call, signature, covariates, formula.fixed_effects)

    request = Request(
        term=call.name,
        span=call.span,
        outcome=read_value("the outcome", COLUMN, formula.outcome),
        options=signature.options(**arguments),
        written=written,
        roles=roles,
        lenient=tuple(lenient),
        passed_over=passed_over,
        covariates=expand_terms(tree.Terms(covariates, span=formula.terms.span)),
        fixed_effects=_fixed_effects(formula),
        inference=inference,
        labels=labels,
        derived=derived,
        spatial_loc=spatial_loc if signature.regression else (),
    )
    return backend.check(request)


def _find_estimator(terms: tree.Terms) -> tree.Call:
    calls = [node for node in tree.walk(terms) if isinstance(node, tree.Call)]
    estimators = [call for call in calls if registry.is_term(call.name)]
    if not estimators:
        _refuse_without_estimator(terms, calls)
    if len(estimators) > 1:
        hint = "give each its own entry under models:"
        raise SpecError("a formula has one estimator", estimators[1].span, hint)
    estimator = estimators[0]
    if not any(part is estimator for part in terms.parts):
        cause = f"{estimator.name} must be a term of its own"
        raise SpecError(cause, estimator.span, "join it to the covariates with +")
    return estimator


def _refuse_without_estimator(terms: tree.Terms, calls: Sequence[tree.Call]) -> NoReturn:
    """Blames a misspelt term or an unfilled $name, if there is one."""
    for call in calls:
        if not registry.is_built_in(call.name) and call in terms.parts:
            hint = suggest(call.name, registry.terms(), "terms")
            raise SpecError(f"unknown term '{call.name}'", call.span, hint)
    for node in terms.parts:
        if isinstance(node, tree.Variable):
            check_expression(node)
    hint = f"call one of: {listing(registry.terms())}"
    raise SpecError("the formula has no estimator", terms.span, hint)


def _check_roles(call: tree.Call, signature: Signature, roles: Mapping[str, tree.Node]) -> None:
    for role in signature.required_roles:
        if role not in roles:
            hint = (
                f"add it under design:, as in design: {{{role}: column}}, "
                f"or to the call as {role}=column"
            )
            raise SpecError(f"{call.name} needs the role {role}", call.span, hint)
    cluster = roles.get("cluster")
    if isinstance(cluster, tree.Items) and not signature.regression:
        raise SpecError(f"{call.name} cannot cluster in two ways", cluster.span, "keep one of them")


def _check_other_terms(
    call: tree.Call,
    signature: Signature,
    covariates: Sequence[tree.Node],
    fixed_effects: Sequence[tree.Combination],
) -> None:
    if covariates and not signature.covariates:
        raise SpecError(f"{call.name} takes no covariates", covariates[0].span, "remove them")
    if fixed_effects and not signature.regression:
        hint = "remove them"
        if signature.covariates:
            hint += ", or add C(column) as a covariate"
        raise SpecError(f"{call.name} takes no fixed effects", fixed_effects[0].span, hint)


def _fixed_effects(formula: tree.Formula) -> tuple[tree.Combination, ...]:
    """The formula's fixed effects, each once."""
    checked = []
    for combination in formula.fixed_effects:
        columns = tuple(map(_fixed_effect_column, combination.parts))
        checked.append(tree.Combination(columns, span=combination.span))
    return tuple(dict.fromkeys(checked))


def _fixed_effect_column(node: tree.Node) -> tree.Node:
    # C(x) among the fixed effects is x.
    if isinstance(node, tree.Call) and node.name == "C" and len(node.parts) == 1:
        node = node.parts[0]
    column: tree.Node = read_value("a fixed effect", COLUMN, node)
    return column
