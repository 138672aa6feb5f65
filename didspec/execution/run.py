"""Runs a plan's models. One that fails does not stop the others."""

from __future__ import annotations

import hashlib
import traceback
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends import registry
from didspec.backends.base.backend import Prepared
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom
from didspec.data.frames import content_hash
from didspec.errors import DidspecError, EstimationError, WorkerError
from didspec.execution import subgroups
from didspec.execution.placebo_findings import with_placebos
from didspec.execution.placebos import Inventor, run_placebos
from didspec.execution.scan import open_data
from didspec.execution.workspace import Workspace
from didspec.language.covariates import term_name
from didspec.parallel.workers import Workers
from didspec.planning import steps
from didspec.results import Failure, Outline, Result, Run, with_cautions
from didspec.stats.spread import Spread, in_turn
from didspec.wording import errors_line, with_decimals

NO_PLACEBOS = "There are no placebos"


def run_plan(plan: steps.Plan, workers: Workers) -> Run:
    space = open_data(plan, workers.spread)
    families = [subgroups.split(space, step) for step in plan.models]
    models = [step for family in families for step in family]
    # A model that hands out its own blocks stays here, unless there are models enough to keep all workers busy.
    staying = [
        step
        for step in models
        if registry.backend(step.request.term).signature.spreads or step.request.inference.placebos
    ]
    if workers.count > 1 and len(staying) >= 4 * workers.count:
        staying = []
    going = [step for step in models if not any(step is other for other in staying)]
    done = [
        *workers.spread(run_model, space, going, "Models"),
        *(run_model(space, step, workers.spread) for step in staying),
    ]
    by_name = {outcome.model.name: outcome for outcome in done}
    done = []
    for family in families:
        outcomes = [by_name[step.model.name] for step in family]
        done += subgroups.with_equality_test(outcomes) if family[0].by else outcomes

    dataset = space.dataset
    hashes = {"sha256": dataset.sha256 or content_hash(dataset.columns)}
    hashes |= {f"{name}_sha256": sha256 for name, sha256 in space.table.hashes.items()}
    stamp = "+".join(sha256 for name, sha256 in hashes.items() if not name.startswith("data "))
    data = {
        "name": dataset.name,
        **hashes,
        "rows": len(dataset.row_numbers) + space.unheld.rows,
        "notes": list(space.table.notes),
    }
    if space.table.warnings:
        data["warnings"] = [str(caution) for caution in space.table.warnings]
        data["warning_codes"] = [
            getattr(caution, "code", "uncoded") for caution in space.table.warnings
        ]
    data |= {f"{file.name}_sha256": file.sha256 for _, file in space.side.of_models.values()}
    if mismatch := workers.version_warnings():
        done = [
            replace(o, warnings=[*o.warnings, *mismatch]) if isinstance(o, Result) else o
            for o in done
        ]
    names = {
        step.model.name: [own.model.name for own in family]
        for step, family in zip(plan.models, families, strict=True)
    }
    return Run(
        title=plan.title,
        spec=plan.resolved,
        data=data,
        seed=plan.resolved["inference"]["seed"],
        versions=workers.versions(),
        outcomes=[
            replace(outcome, model=replace(outcome.model, data_sha256=stamp)) for outcome in done
        ],
        left_out=[replace(model, data_sha256=stamp) for model in plan.left_out],
        order=[own for name in plan.order for own in names.get(name, [name])],
    )


def run_model(
    space: Workspace, step: steps.ModelStep, spread: Spread = in_turn, stream: Sequence[int] = ()
) -> Result | Failure:
    try:
        return estimate_model(space, step, spread, stream)
    except WorkerError:
        raise
    except Exception as error:
        return Failure(step.model, as_model_error(error, step))


def as_model_error(error: Exception, step: steps.ModelStep) -> DidspecError:
    if isinstance(error, DidspecError):
        reported = error.located(step.request.span)
    elif isinstance(error, MemoryError):
        reported = EstimationError(
            "this model does not fit in memory",
            step.request.span,
            "use fewer rows, effects or covariates",
        )
    else:
        hint = "this is a fault in didspec: please report it, with what --debug prints"
        reported = EstimationError(
            f"internal error ({type(error).__name__}: {error})", step.request.span, hint
        )
    # As text, the traceback survives the trip from a worker and holds no arrays alive.
    reported.trace = "".join(traceback.format_exception(error))
    return reported.with_traceback(None)


def prepare_model(space: Workspace, step: steps.ModelStep) -> tuple[Prepared, Outline]:
    """Checks a model's sample, and adds the plan's own remarks to its outline."""
    request = step.request
    backend = registry.backend(request.term)
    sample, warnings = space.sample(step)
    prepared = backend.prepare(sample)
    errors = prepared.outline.errors
    if (
        errors
        and request.inference.vcov not in ("auto", "robust")
        and not backend.signature.regression
    ):
        warnings.append(
            f"vcov applies only to regressions. The errors of this model are: {errors_line(errors)}."
        )
    outline = prepared.outline
    return prepared, replace(outline, warnings=[*warnings, *outline.warnings])


def estimate_model(
    space: Workspace, step: steps.ModelStep, spread: Spread = in_turn, stream: Sequence[int] = ()
) -> Result:
    request = step.request
    backend = registry.backend(request.term)
    prepared, outline = prepare_model(space, step)
    own = int.from_bytes(hashlib.sha256(step.model.name.encode(errors="replace")).digest()[:8])
    context = Context(
        seed=(request.inference.seed, own, *stream),
        spread=spread,
        brief=bool(stream),
        joint=step.by is not None,
    )
    fit = backend.estimate(prepared, context)
    findings = backend.present(prepared, fit, context)
    weights = request.roles.get("weights")
    errors = findings.errors or outline.errors
    result = Result(
        model=step.model,
        method=backend.signature.method,
        outcome=request.name(request.outcome),
        level=request.inference.level,
        finding=findings.sentence,
        estimand=outline.estimand,
        assumptions=list(outline.assumptions),
        estimates=list(findings.estimates),
        n=outline.n - sum(drop.rows for drop in findings.dropped),
        n_counts=outline.n_counts,
        errors=errors_line(errors) if errors else "",
        error_description=errors,
        changed_defaults=[*outline.changed_defaults, *findings.changed_defaults],
        fixed_effects=list(outline.fixed_effects),
        covariates=[
            request.labels.get(term_name(term), term_name(term)) for term in request.covariates
        ],
        cluster=findings.cluster if findings.errors else outline.cluster,
        weights=request.name(weights) if weights else None,
        rows_read=space.rows_read,
        dropped=[*prepared.sample.dropped, *findings.dropped],
        exhibits={
            **findings.tables,
            **{
                name: table for name, table in outline.tables.items() if name not in findings.tables
            },
        },
        charts=dict(findings.charts),
        diagnostics={
            **({"clusters": outline.clusters} if outline.clusters else {}),
            **findings.diagnostics,
        },
        notes=[*outline.notes, *findings.notes],
        warnings=(),
        references=list(backend.signature.references),
        lead=findings.estimates.index(findings.lead) if findings.lead else 0,
        units=findings.units,
        event_study=findings.event_study,
        outcome_mean=float(np.average(prepared.sample.outcome, weights=prepared.sample.weights)),
        rows=space.positions(prepared.sample.rows),
        scores=findings.scores,
    )
    result = with_cautions(result, [*outline.warnings, *findings.warnings])
    if request.inference.placebos:
        result = _with_placebos(
            result, Inventor(space=space, step=step, seed=context.seed, fit=fit), context
        )
    return replace(
        result,
        finding=with_decimals(
            result.finding, result.estimates[result.lead], result.level, step.model.decimals
        ),
    )


def _with_placebos(result: Result, inventor: Inventor, context: Context) -> Result:
    step, request = inventor.step, inventor.step.request
    try:
        return with_placebos(
            result,
            *run_placebos(inventor, context),
            step.calibrated,
        )
    except NoRoom as reason:
        if step.calibrated:
            raise EstimationError(
                f"vcov: placebo has no placebos here: {reason}", request.span, "choose another vcov"
            ) from None
        return replace(result, warnings=[*result.warnings, f"{NO_PLACEBOS}: {reason}."])


def estimate_alone(plan: steps.Plan) -> Result:
    """The plan's one model, whose errors are raised."""
    (step,) = plan.models
    try:
        return estimate_model(open_data(plan), step)
    except DidspecError as error:
        raise error.located(step.request.span) from None
