"""Runs a plan's models. One that fails does not stop the others."""

from __future__ import annotations

import hashlib
import traceback
from collections.abc import Sequence
from dataclasses import replace

from didspec.backends import registry
from didspec.backends.base.backend import Prepared
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom
from didspec.cautions import sort_out
from didspec.errors import DidspecError, EstimationError, WorkerError
from didspec.execution import codes, subgroups
from didspec.execution.assembly import assemble_result
from didspec.execution.placebo_findings import with_placebos
from didspec.execution.placebos import Inventor, run_placebos
from didspec.execution.provenance import data_hashes, data_record, data_stamp, plugin_versions
from didspec.execution.scan import open_data
from didspec.execution.unapplied import with_unapplied
from didspec.execution.workspace import Workspace
from didspec.parallel.workers import Workers
from didspec.planning import steps
from didspec.results import Failure, Outline, Result, Run, with_cautions
from didspec.stats.spread import Spread, in_turn
from didspec.wording import with_decimals

# With this many models for each worker, whole models keep them all busy until near the end.
_MODELS_PER_WORKER = 4


def run_plan(plan: steps.Plan, workers: Workers) -> Run:
    space = open_data(plan, workers.spread)
    splits = [subgroups.split(space, step) for step in plan.models]
    models = [step for split in splits for step in split]
    by_name = _run_models(space, models, workers)
    outcomes: list[Result | Failure] = []
    for split in splits:
        of_split = [by_name[step.model.name] for step in split]
        if split[0].by:
            of_split = subgroups.with_equality_test(of_split)
        outcomes += of_split

    hashes = data_hashes(space)
    stamp = data_stamp(hashes)
    mismatches = workers.version_warnings()
    stamped = []
    for outcome in outcomes:
        if mismatches and isinstance(outcome, Result):
            outcome = with_cautions(outcome, [*outcome.cautions, *mismatches])
        stamped.append(replace(outcome, model=replace(outcome.model, data_sha256=stamp)))
    return Run(
        title=plan.title,
        spec=plan.resolved,
        data=data_record(space, hashes),
        seed=plan.resolved["inference"]["seed"],
        versions=workers.versions() | plugin_versions(plan),
        outcomes=stamped,
        left_out=[replace(model, data_sha256=stamp) for model in plan.left_out],
        order=_order(plan, splits),
    )


def _order(plan: steps.Plan, splits: Sequence[Sequence[steps.ModelStep]]) -> list[str]:
    """The names of all the spec's models, with subgroups in place of the model that they split."""
    subgroup_names = {}
    for step, split in zip(plan.models, splits, strict=True):
        subgroup_names[step.model.name] = [subgroup.model.name for subgroup in split]
    names = []
    for name in plan.order:
        names += subgroup_names.get(name, [name])
    return names


def _run_models(
    space: Workspace, models: Sequence[steps.ModelStep], workers: Workers
) -> dict[str, Result | Failure]:
    """Each model's outcome, by its name.

    A model that hands out its own blocks stays here, unless there are enough such models to keep
    all workers busy.
    """
    staying = [step for step in models if _hands_out_blocks(step)]
    going = [step for step in models if not _hands_out_blocks(step)]
    if workers.count > 1 and len(staying) >= _MODELS_PER_WORKER * workers.count:
        staying = []
        going = list(models)
    outcomes = list(workers.spread(run_model, space, going, "Models"))
    for step in staying:
        outcomes.append(run_model(space, step, workers.spread))
    return {outcome.model.name: outcome for outcome in outcomes}


def _hands_out_blocks(step: steps.ModelStep) -> bool:
    signature = registry.backend(step.request.term).signature
    return bool(signature.spreads or step.request.inference.placebos)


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
    span = step.request.span
    if isinstance(error, DidspecError):
        reported = error.located(span)
    elif isinstance(error, MemoryError):
        hint = "use fewer rows, effects or covariates"
        reported = EstimationError("this model does not fit in memory", span, hint)
    else:
        cause = f"internal error ({type(error).__name__}: {error})"
        plugin = registry.plugin_of(step.request.term)
        culprit = f"the package {plugin.origin}" if plugin else "didspec"
        hint = f"this is a fault in {culprit}: please report it, with what --debug prints"
        reported = EstimationError(cause, span, hint)
    # As text, the traceback survives the trip from a worker and holds no arrays alive.
    reported.trace = "".join(traceback.format_exception(error))
    return reported.with_traceback(None)


def prepare_model(space: Workspace, step: steps.ModelStep) -> tuple[Prepared, Outline]:
    """Checks a model's sample, and adds the plan's own remarks to its outline."""
    backend = registry.backend(step.request.term)
    sample, cautions = space.sample(step)
    prepared = backend.prepare(sample)
    outline = with_unapplied(prepared.outline, step.request, backend.signature)
    for fault in registry.usurpers(step.request.term):
        text = f"The built-in term is used, and there is an error in a plugin: {fault.cause}."
        cautions.append(codes.PLUGIN_IGNORED.warn(text))
    remarks = sort_out([*cautions, *outline.warnings])
    return prepared, replace(
        outline,
        warnings=remarks.warnings,
        notes=[*remarks.notes, *outline.notes],
        changed_defaults=list(
            dict.fromkeys([*remarks.changed_defaults, *outline.changed_defaults])
        ),
    )


def estimate_model(
    space: Workspace, step: steps.ModelStep, spread: Spread = in_turn, stream: Sequence[int] = ()
) -> Result:
    backend = registry.backend(step.request.term)
    prepared, outline = prepare_model(space, step)
    context = Context(
        seed=(step.request.inference.seed, _stream_of(step.model.name), *stream),
        spread=spread,
        brief=bool(stream),
        joint=step.by is not None,
    )
    fit = backend.estimate(prepared, context)
    findings = backend.present(prepared, fit, context)
    result = assemble_result(space, step, prepared.sample, outline, findings)
    if step.request.inference.placebos:
        inventor = Inventor(space=space, step=step, seed=context.seed, fit=fit)
        result = _with_placebos(result, inventor, context)
    lead = result.estimates[result.lead]
    finding = with_decimals(result.finding, lead, result.level, step.model.decimals)
    return replace(result, finding=finding)


def _stream_of(name: str) -> int:
    """A model's draws follow from its name, so they stay the same when other models change."""
    digest = hashlib.sha256(name.encode(errors="replace")).digest()
    return int.from_bytes(digest[:8])


def _with_placebos(result: Result, inventor: Inventor, context: Context) -> Result:
    step = inventor.step
    try:
        placebos, outcomes = run_placebos(inventor, context)
        return with_placebos(result, placebos, outcomes, step.calibrated)
    except NoRoom as reason:
        if step.calibrated:
            cause = f"vcov: placebo has no placebos here: {reason}"
            raise EstimationError(cause, step.request.span, "choose another vcov") from None
        caution = codes.NO_PLACEBOS.warn(f"There are no placebos: {reason}.")
        return with_cautions(result, [*result.cautions, caution])


def estimate_alone(plan: steps.Plan) -> Result:
    """The plan's one model, whose errors are raised."""
    (step,) = plan.models
    try:
        return estimate_model(open_data(plan), step)
    except DidspecError as error:
        raise error.located(step.request.span) from None
