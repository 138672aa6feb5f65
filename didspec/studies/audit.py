"""`didspec audit`: every model of a plan, with placebos."""

from __future__ import annotations

from dataclasses import replace

from didspec import limits
from didspec.errors import SpecError
from didspec.planning.compile import USUAL_PLACEBOS
from didspec.planning.steps import ModelStep, Plan


def with_audit(plan: Plan, draws: int | None) -> Plan:
    if draws is not None and not 1 <= draws <= limits.REPS:
        raise SpecError(
            f"draws must be from 1 to the limit of {limits.REPS:,}",
            hint="give --draws 199, for example",
        )

    def audited(step: ModelStep) -> ModelStep:
        inference = step.request.inference
        placebos = draws or inference.placebos or USUAL_PLACEBOS
        with_placebos = inference.model_copy(update={"placebos": placebos})
        request = replace(step.request, inference=with_placebos)
        return replace(step, request=request)

    return replace(plan, models=tuple(map(audited, plan.models)), left_out=())
