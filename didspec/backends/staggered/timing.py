"""How staggered and synth are told who is treated when."""

from __future__ import annotations

from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.shared.panel.adoption import read_adoption
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.options import AdoptionOptions, TermOptions
from didspec.errors import SpecError


def check_timing(request: Request[TermOptions]) -> Request[TermOptions]:
    if (request.options.d is None) == (request.options.start is None):
        cause = f"{request.term} needs the treatment or its start, and not both"
        hint = f"write {request.term}(d), or {request.term}(start=first_year)"
        raise SpecError(cause, request.span, hint)
    if "unit" in request.roles:
        return request.without("group")
    if "group" not in request.roles:
        hint = "add unit under design: for a panel, or group for repeated cross-sections"
        raise SpecError(f"{request.term} needs the role unit or group", request.span, hint)
    return request


def read_panel(sample: Sample[AdoptionOptions]) -> PanelData:
    options = sample.options
    return read_adoption(
        sample,
        treatment=options.d,
        start=options.start,
        anticipation=options.anticipation,
        otherwise="use fuzzy(d)",
    )
