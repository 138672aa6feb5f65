"""Refusals of arguments that do not go together, before any data are read."""

from __future__ import annotations

from dataclasses import replace

from didspec.backends.base.request import Request
from didspec.backends.fuzzy.options import FuzzyOptions, TermOptions
from didspec.errors import SpecError


def check_fuzzy(request: Request[FuzzyOptions]) -> Request[FuzzyOptions]:
    options = request.options
    if request.covariates and "cic" in (options.estimators or ()):
        hint = "ask for estimators=[did, tc], or remove them"
        raise SpecError("Wald-CIC takes no covariates", request.at("estimators"), hint)
    if request.covariates and options.bounds:
        hint = "remove one or the other"
        raise SpecError("the bounds take no covariates", request.at("bounds"), hint)
    for name in ("models", "sieve"):
        if name in request.written and not request.covariates:
            cause = f"{name} applies to covariates, and there are none"
            raise SpecError(cause, request.at(name), "add + x, or remove it")
    if options.support and not options.bounds:
        hint = "add bounds=true, or remove it"
        raise SpecError("support applies only to the bounds", request.at("support"), hint)
    return check_groups(request)


def check_groups(request: Request[TermOptions]) -> Request[TermOptions]:
    options = request.options
    both_classes_given = len(options.switch or ()) >= 2
    needs_group = options.placebo or not both_classes_given
    if needs_group and "group" not in request.roles:
        hint = "add it under design:, as in design: {group: county, time: year}"
        raise SpecError(f"{request.term} needs the role group", request.span, hint)
    for name in ("treated", "tolerance"):
        if options.switch and name in request.written:
            cause = f"{name} has no effect when switch gives the classes"
            raise SpecError(cause, request.at(name), "remove one")
    if options.classes == "split" and (options.switch or options.placebo or options.bounds):
        cause = "classes=split cannot go with switch, placebo or bounds"
        raise SpecError(cause, request.at("classes"), "remove one")
    if "cluster" not in request.roles or "unit" not in request.roles:
        return request
    # The clusters are resampled, so the unit serves only to judge and split noisy classes.
    if options.switch:
        return request.without("unit")
    return replace(request, lenient=("unit",))
