"""The roles that rings and curve need, checked before any data are read."""

from __future__ import annotations

from dataclasses import replace

from didspec.backends.base.request import Request
from didspec.backends.distance.options import TermOptions
from didspec.backends.shared import counts
from didspec.backends.shared.error_choice import check_errors
from didspec.errors import SpecError


def check_roles(request: Request[TermOptions]) -> Request[TermOptions]:
    request = counts.check_family(check_errors(request))
    options = request.options
    edges = getattr(options, "edges", (options.outer,))
    request = replace(request, distance=options.dist, edges=edges, reach=options.outer)
    if options.inner is not None and options.inner >= options.outer:
        cause = f"inner must be below the edge {options.outer:g}"
        raise SpecError(cause, request.at("inner"), "give a smaller value")
    needs_site = options.method == "by_site" or options.balanced
    if needs_site and "site" not in request.roles:
        option = "balanced" if options.balanced else "method"
        cause = f"{option} needs the role site here"
        raise SpecError(cause, request.at(option), "add site=column, or a sites: section")
    if options.event is not None:
        return request.without("post")
    if "post" not in request.roles:
        _require_change(request)
    return request


def _require_change(request: Request[TermOptions]) -> None:
    """With no post the outcome is read as a change. Refuses what shows that it is a level."""
    if request.options.family == "poisson":
        hint = "set it under design:, such as post: year >= 2010"
        raise SpecError("family=poisson needs the role post", request.at("family"), hint)
    for role in ("unit", "time"):
        if role in request.roles or role in request.passed_over:
            cause = (
                f"{request.term} has the role {role} but no post, "
                "so it would compare levels, not changes"
            )
            hint = "set post under design:, such as post: year >= 2010"
            raise SpecError(cause, request.span, hint)
