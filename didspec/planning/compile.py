"""A loaded spec to a plan. Everything that can be checked without the data is checked here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from didspec import limits
from didspec.errors import SpecError, suggest
from didspec.language import tree
from didspec.planning.designs import scenarios_of, simulated_design
from didspec.planning.model_steps import USUAL_PLACEBOS, ModelEntry, model_entries, model_steps
from didspec.planning.resolved import resolved_spec
from didspec.planning.roles import section_roles, with_site_roles
from didspec.planning.steps import ModelStep, Plan
from didspec.planning.table_steps import table_steps
from didspec.planning.wanted import with_wanted_columns
from didspec.spec import schema
from didspec.spec.loader import LoadedSpec

__all__ = ["USUAL_PLACEBOS", "compile_plan"]


def compile_plan(loaded: LoadedSpec, data: Any = None, only: Sequence[str] = ()) -> Plan:
    """`data`, a path or a frame, replaces the spec's. `only` names the models or grids to run."""
    spec = loaded.spec
    design = section_roles(loaded, spec.design, ("design",), inherited={})
    transforms = table_steps(loaded, design)
    design = with_site_roles(loaded, design)
    simulated = simulated_design(loaded) if data is None else None
    scenarios = scenarios_of(loaded, simulated) if simulated else []
    resolved = resolved_spec(spec, data, simulated, scenarios)

    entries = model_entries(spec)
    models = _all_models(loaded, entries, design, resolved)
    chosen = _chosen_models(models, entries, only)
    left_out = [step.model for name, step in models.items() if name not in chosen]
    chosen_steps = tuple(chosen.values())
    read, transforms = with_wanted_columns(loaded, transforms, chosen_steps, data, simulated)
    return Plan(
        title=spec.title or "Difference-in-differences estimates",
        read=read,
        transforms=transforms,
        models=chosen_steps,
        resolved=resolved,
        folder=loaded.folder,
        draws=spec.simulation.draws,
        scenarios=tuple(scenarios),
        varied=_varied_settings(spec.simulation),
        left_out=tuple(left_out),
        order=tuple(models),
        time_names=_time_names(design, models.values()),
    )


def _all_models(
    loaded: LoadedSpec,
    entries: Sequence[ModelEntry],
    design: Mapping[str, tree.Node],
    resolved: Mapping[str, Any],
) -> dict[str, ModelStep]:
    """Every model by its name, with each grid written out."""
    models: dict[str, ModelStep] = {}
    for entry in entries:
        span = loaded.span(*entry.path)
        for step in model_steps(loaded, entry, design, resolved):
            name = step.model.name
            if name in models:
                raise SpecError(f"two models are named '{name}'", span, "rename one")
            models[name] = step
        if len(models) > limits.GRID_MODELS:
            cause = f"the spec has more than the limit of {limits.GRID_MODELS:,} models"
            raise SpecError(cause, span, "split it into several specs")
    return models


def _chosen_models(
    models: dict[str, ModelStep], entries: Sequence[ModelEntry], only: Sequence[str]
) -> dict[str, ModelStep]:
    if not only:
        return models
    known = [entry.name for entry in entries] + list(models)
    for name in only:
        if name not in known:
            raise SpecError(f"no model named '{name}'", hint=suggest(name, known, "models"))
    return {name: step for name, step in models.items() if name in only or step.model.grid in only}


def _time_names(design: Mapping[str, tree.Node], models: Iterable[ModelStep]) -> frozenset[str]:
    times = [design.get("time"), *(step.request.roles.get("time") for step in models)]
    return frozenset(time.name for time in times if isinstance(time, tree.Name))


def _varied_settings(simulation: schema.Simulation) -> tuple[str, ...]:
    keys: list[str] = []
    for scenario in simulation.scenarios:
        keys.extend(scenario.model_dump(exclude_none=True))
    return tuple(keys)
