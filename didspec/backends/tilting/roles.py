"""What a call of ipt or gipt treats and balances, read before any data."""

from __future__ import annotations

from dataclasses import replace

from didspec.backends.base.request import Request
from didspec.backends.tilting.options import TermOptions, TiltingOptions
from didspec.errors import SpecError
from didspec.language import tree
from didspec.language.covariates import distinct_terms


def check_covariates(request: Request[TermOptions]) -> Request[TermOptions]:
    """Moves the call's own covariates in front of those after +, and settles the roles."""
    in_call = [(covariate,) for covariate in request.options.covariates or ()]
    terms = [*in_call, *request.covariates]
    if not terms:
        cause = f"{request.term} needs a covariate to balance"
        raise SpecError(cause, request.span, f"write {request.term}(x1, x2, ...)")
    if "treat" in request.roles:
        request = request.without("group", "post")
    elif not ("group" in request.roles and "post" in request.roles):
        hint = (
            "add it under design:, as in design: {treat: column}; or give group and post for a "
            "difference-in-differences"
        )
        raise SpecError(f"{request.term} needs the role treat", request.span, hint)
    covariates = distinct_terms(terms, tree.Terms((), span=request.span))
    return replace(request, covariates=covariates)


def treatment_name(request: Request[TiltingOptions]) -> str:
    if "treat" in request.roles:
        return request.name(request.roles["treat"])
    return f"{request.name(request.roles['group'])} × {request.name(request.roles['post'])}"


def is_area_by_period(request: Request[TiltingOptions]) -> bool:
    """Whether treat is a product of columns, or was given beside group and post."""
    node = request.definition(request.roles["treat"])
    is_product = (
        isinstance(node, tree.Operation)
        and node.operator in ("*", "and")
        and all(map(tree.names_in, node.parts))
    )
    return is_product or {"group", "post"} <= set(request.passed_over)
