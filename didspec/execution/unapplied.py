"""The settings and roles that a model passes over, whatever its term."""

from __future__ import annotations

from dataclasses import replace

from didspec.backends.base.request import Request
from didspec.backends.base.signature import Signature
from didspec.cautions import Caution
from didspec.descriptions import ErrorDescription, Method
from didspec.execution import codes
from didspec.results import Outline
from didspec.spec.schema import Inference, Spatial
from didspec.wording import errors_line

_USUAL_REPS = Inference().reps
# No draws enter these. Of a term's own kind, `Method.STATED`, nothing is known.
_FROM_A_FORMULA = (
    Method.IID,
    Method.HC1,
    Method.CR1,
    Method.CR2,
    Method.AUTOMATIC,
    Method.JACKKNIFE,
    Method.CONLEY,
    Method.SANDWICH,
)
# A sandwich and a bootstrap have corrections that `vcov: robust` takes off. These have none.
_WITHOUT_ROBUST_FORM = (Method.JACKKNIFE, Method.PLACEBOS)


def with_unapplied(outline: Outline, request: Request, signature: Signature) -> Outline:
    warnings = _idle_roles(request)
    notes = []
    if errors := outline.errors:
        notes += _reps_notes(request.inference.reps, errors)
        if not (signature.regression or signature.takes_vcov):
            warnings += _vcov_warnings(request, errors)
            notes += _robust_notes(request, errors)
    return replace(outline, notes=[*outline.notes, *notes], warnings=[*warnings, *outline.warnings])


def _idle_roles(request: Request) -> list[Caution]:
    """Those in the call. `design:` serves many models, so `explain` alone names its idle roles."""
    return [
        codes.ROLE_NOT_USED.warn(f"{role}={node} is not applied: this model has no use for it.")
        for role, node in request.passed_over.items()
        if role in request.written
    ]


def _reps_notes(reps: int, errors: ErrorDescription) -> list[str]:
    """A note, since `reps` is often set for a spec's other models, and misleads about nothing."""
    if reps == _USUAL_REPS or errors.method not in _FROM_A_FORMULA:
        return []
    return [f"reps: {reps} does not set this model's errors, which take no random draws."]


def _vcov_warnings(request: Request, errors: ErrorDescription) -> list[Caution]:
    """Of a term that chooses its own kind of errors."""
    vcov = request.inference.vcov
    name = "conley" if isinstance(vcov, Spatial) else vcov
    is_met = name in ("auto", errors.method)
    if is_met or (name == "robust" and errors.method not in _WITHOUT_ROBUST_FORM):
        return []
    text = (
        f"vcov: {name} is not applied, because {request.term} chooses its own errors. Here they "
        f"are: {errors_line(errors)}."
    )
    return [codes.VCOV_NOT_APPLIED.warn(text)]


def _robust_notes(request: Request, errors: ErrorDescription) -> list[str]:
    if request.inference.vcov != "robust" or errors.method != Method.BOOTSTRAP:
        return []
    return ["Under vcov: robust the errors are still the bootstrap's, without its corrections."]
