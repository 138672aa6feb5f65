"""Runs a plan's models. One that fails does not stop the others."""

from __future__ import annotations

import hashlib
import traceback
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version

from didspec.backends import registry
from didspec.backends.sample import Context
from didspec.backends.signature import Design
from didspec.data.frames import content_hash
from didspec.errors import DidspecError, EstimationError, WorkerError
from didspec.language.covariates import term_name
from didspec.planning import steps
from didspec.planning.prepare import Workspace
from didspec.planning.workers import Workers
from didspec.results import Failure, Outline, Result, Run
from didspec.stats.spread import Spread, in_turn
from didspec.version import __version__

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "formulaic", "lark")


def run_plan(plan: steps.Plan, workers: Workers) -> Run:
    space = Workspace.open(plan)
    # A model that hands out its own blocks stays here, unless there are models enough to keep all workers busy.
    staying = [step for step in plan.models if registry.backend(step.request.term).signature.spreads]
    if workers.count > 1 and len(staying) >= 4 * workers.count:
        staying = []
    going = [step for step in plan.models if not any(step is other for other in staying)]
    done = [
        *workers.spread(run_model, space, going, "Models"),
        *(run_model(space, step, workers.spread) for step in staying),
    ]

    dataset = space.dataset
    data = {
        "name": dataset.name,
        "sha256": dataset.sha256 or content_hash(dataset.columns),
        "rows": len(dataset.row_numbers),
    }
    data["notes"] = list(dataset.log.notes)
    if space.located and space.located.sha256:
        data["sites_sha256"] = space.located.sha256
    stamp = "+".join(str(value) for key, value in data.items() if key.endswith("sha256"))
    data |= {f"{file.name}_sha256": file.sha256 for _, file in space.files.values()}
    by_name = {
        outcome.model.name: replace(outcome, model=replace(outcome.model, data_sha256=stamp)) for outcome in done
    }
    return Run(
        title=plan.title,
        spec=plan.resolved,
        data=data,
        seed=plan.resolved["inference"]["seed"],
        versions=versions(),
        outcomes=[by_name[step.model.name] for step in plan.models],
        left_out=[replace(model, data_sha256=stamp) for model in plan.left_out],
        order=plan.order,
    )


@cache
def versions() -> dict[str, str]:
    return {"didspec": __version__, **{name: version(name) for name in _PACKAGES}}


def run_model(
    space: Workspace, step: steps.Estimate, spread: Spread = in_turn, stream: Sequence[int] = ()
) -> Result | Failure:
    try:
        return estimate_model(space, step, spread, stream)
    except WorkerError:
        raise
    except Exception as error:
        return Failure(step.model, as_model_error(error, step))


def as_model_error(error: Exception, step: steps.Estimate) -> DidspecError:
    if isinstance(error, DidspecError):
        found = error.located(step.request.span)
    elif isinstance(error, MemoryError):
        found = EstimationError(
            "this model does not fit in memory", step.request.span, "use fewer rows, rings or covariates"
        )
    else:
        hint = "this is a fault in didspec: please report it, with what --debug prints"
        found = EstimationError(f"internal error ({type(error).__name__}: {error})", step.request.span, hint)
    # As text, the traceback survives the trip from a worker and holds no arrays alive.
    found.trace = "".join(traceback.format_exception(error))
    return found.with_traceback(None)


def design_model(space: Workspace, step: steps.Estimate) -> tuple[Design, Outline]:
    """A model's checked sample, and its outline with everything that the plan has to add."""
    request = step.request
    backend = registry.backend(request.term)
    sample, warnings = space.sample(step)
    design = backend.design(sample)
    notes = [
        f"The role {role} ({node}) is passed over: this model has no use for it."
        for role, node in request.passed_over.items()
        if not (role == "time" and space.located and "event_time" in space.columns)
    ]
    if request.inference.vcov != "robust" and not backend.signature.regression:
        warnings.append(f"vcov applies only to regressions. The errors of this model are: {design.outline.errors}.")
    outline = design.outline
    return design, replace(outline, notes=[*outline.notes, *notes], warnings=[*warnings, *outline.warnings])


def estimate_model(
    space: Workspace, step: steps.Estimate, spread: Spread = in_turn, stream: Sequence[int] = ()
) -> Result:
    request = step.request
    backend = registry.backend(request.term)
    design, outline = design_model(space, step)
    own = int.from_bytes(hashlib.sha256(step.model.name.encode(errors="replace")).digest()[:8])
    context = Context((request.inference.seed, own, *stream), spread)
    findings = backend.estimate(design, context)
    weights = request.roles.get("weights")
    return Result(
        model=step.model,
        method=backend.signature.method,
        outcome=request.name(request.outcome),
        level=request.inference.level,
        finding=findings.sentence,
        estimand=outline.estimand,
        assumptions=list(outline.assumptions),
        estimates=list(findings.estimates),
        n=outline.n,
        n_counts=outline.n_counts,
        errors=outline.errors,
        fixed_effects=list(outline.fixed_effects),
        covariates=[request.labels.get(term_name(term), term_name(term)) for term in request.covariates],
        cluster=outline.cluster,
        weights=request.name(weights) if weights else None,
        rows_read=len(space.dataset.row_numbers),
        dropped=list(design.sample.dropped),
        exhibits={
            **findings.tables,
            **{name: table for name, table in outline.tables.items() if name not in findings.tables},
        },
        charts=dict(findings.charts),
        diagnostics=dict(findings.diagnostics),
        notes=[*outline.notes, *findings.notes],
        warnings=[*outline.warnings, *findings.warnings],
        references=list(backend.signature.references),
        lead=findings.lead,
        rows=design.sample.rows,
    )


def estimate_alone(plan: steps.Plan) -> Result:
    """The plan's one model, whose errors are raised."""
    (step,) = plan.models
    try:
        return estimate_model(Workspace.open(plan), step)
    except DidspecError as error:
        raise error.located(step.request.span) from None
