"""A loaded spec to a plan. Everything that can be checked without the data is checked here."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from didspec import limits
from didspec.backends import registry
from didspec.backends.base.request import Request, ways_of
from didspec.data.simulated import SimulatedDesign
from didspec.errors import SpecError, suggest
from didspec.language import tree
from didspec.language.evaluate import check_expression
from didspec.language.parser import parse_expression, parse_formula
from didspec.planning import grid, steps
from didspec.planning.bind import bind, read_role
from didspec.planning.designs import scenarios_of, simulated_design
from didspec.planning.table_steps import names_of, table_steps
from didspec.planning.wanted import with_wanted_columns
from didspec.results import Model
from didspec.spec import schema
from didspec.spec.document import Keys
from didspec.spec.loader import LoadedSpec

USUAL_PLACEBOS = 199


def compile_plan(loaded: LoadedSpec, data: Any = None, only: Sequence[str] = ()) -> steps.Plan:
    """`data`, a path or a frame, replaces the spec's. `only` names the models or grids to run."""
    spec = loaded.spec
    design = _roles(loaded, spec.design, ("design",), {})
    transforms = table_steps(loaded, design)
    if spec.sites and spec.sites.date and "post" not in design:
        design["post"] = tree.Name("post", span=loaded.span("sites", "date"))
    if spec.sites and "site" not in spec.design.model_fields_set:
        design["site"] = tree.Name("site", span=loaded.span("sites"))
    simulated = simulated_design(loaded) if data is None else None
    scenarios = scenarios_of(loaded, simulated) if simulated else []
    resolved = _resolved(spec, data, simulated, scenarios)
    entries: dict[str, tuple[schema.ModelSpec, Keys]] = {
        name: (model, ("models", name)) for name, model in spec.models.items()
    }
    if spec.formula is not None:
        entries["model"] = (schema.ModelSpec(formula=spec.formula, grid=spec.grid, by=spec.by), ())
    models: dict[str, steps.ModelStep] = {}
    for name, (entry, path) in entries.items():
        for step in _model_steps(loaded, name, entry, path, design, resolved):
            if models.setdefault(step.model.name, step) is not step:
                raise SpecError(
                    f"two models are named '{step.model.name}'", loaded.span(*path), "rename one"
                )
        if len(models) > limits.GRID_MODELS:
            cause = f"the spec has more than the limit of {limits.GRID_MODELS:,} models"
            raise SpecError(cause, loaded.span(*path), "split it into several specs")
    for name in only:
        if name not in models and name not in entries:
            raise SpecError(
                f"no model named '{name}'", hint=suggest(name, [*entries, *models], "models")
            )
    chosen = {
        name: step
        for name, step in models.items()
        if not only or name in only or step.model.grid in only
    }
    read, transforms = with_wanted_columns(
        loaded, transforms, list(chosen.values()), data, simulated
    )
    return steps.Plan(
        title=spec.title or "Difference-in-differences estimates",
        read=read,
        transforms=transforms,
        models=tuple(chosen.values()),
        resolved=resolved,
        folder=loaded.folder,
        draws=spec.simulation.draws,
        scenarios=tuple(scenarios),
        varied=tuple(
            key
            for scenario in spec.simulation.scenarios
            for key in scenario.model_dump(exclude_none=True)
        ),
        left_out=tuple(step.model for name, step in models.items() if name not in chosen),
        order=tuple(models),
    )


def _resolved(
    spec: schema.Spec,
    data: Any,
    simulated: SimulatedDesign | None,
    scenarios: Sequence[SimulatedDesign],
) -> dict[str, Any]:
    resolved = spec.model_dump(mode="json", exclude_unset=True)
    resolved |= {"version": spec.version, "inference": spec.inference.stored()}
    if simulated:
        # A design's settings arrive as text, and are stored with the types that it gives them.
        sections = [resolved["data"], *resolved.get("simulation", {}).get("scenarios", ())]
        for settings, design in zip(sections, [simulated, *scenarios], strict=True):
            settings |= {key: value for key, value in design if settings.get(key) is not None}
    if data is not None:
        options = {
            key: value
            for key, value in resolved.get("data", {}).items()
            if key in schema.Reading.model_fields
        }
        resolved["data"] = {
            **options,
            "path": os.fspath(data) if isinstance(data, str | os.PathLike) else None,
        }
    sites = resolved.get("sites") or {}
    for section in (
        resolved.get("data") or {},
        sites,
        *resolved.get("join", ()),
        *sites.get("join", ()),
    ):
        # Only the name: where a file lies must not change the stored results.
        if section.get("path"):
            section["path"] = PurePath(section["path"]).name
    return {key: resolved[key] for key in schema.Spec.model_fields if key in resolved}


def _roles(
    loaded: LoadedSpec, design: schema.Design | None, path: Keys, inherited: Mapping[str, tree.Node]
) -> dict[str, tree.Node]:
    roles = dict(inherited)
    for role in schema.ROLES:
        if design and role in design.model_fields_set:
            roles.pop(role, None)
            if isinstance(listed := getattr(design, role), list):
                ways = (
                    parse_expression(loaded.source(*path, role, at)) for at in range(len(listed))
                )
                roles[role] = read_role(
                    role, tree.Items(tuple(ways), span=loaded.span(*path, role))
                )
            elif listed is not None:
                roles[role] = read_role(role, parse_expression(loaded.source(*path, role)))
    return roles


def _model_steps(
    loaded: LoadedSpec,
    name: str,
    entry: schema.ModelSpec,
    path: Keys,
    design: Mapping[str, tree.Node],
    resolved: Mapping[str, Any],
) -> Iterator[steps.ModelStep]:
    spec = loaded.spec
    formula = parse_formula(loaded.source(*path, "formula"))
    where_text, where_path = (
        (entry.where, path)
        if "where" in entry.model_fields_set
        else (None if spec.collapse else spec.where, ())
    )
    where = None if where_text is None else parse_expression(loaded.source(*where_path, "where"))
    changed = (
        {key: getattr(entry.inference, key) for key in entry.inference.model_fields_set}
        if entry.inference
        else {}
    )
    inference = spec.inference.model_copy(update=changed)
    calibrated = inference.vcov == "placebo"
    fitting = (
        inference.model_copy(
            update={"vcov": "auto", "placebos": inference.placebos or USUAL_PLACEBOS}
        )
        if calibrated
        else inference
    )
    by = None if entry.by is None else read_role("by", parse_expression(loaded.source(*path, "by")))
    loc: Sequence[tree.Node] = ()
    if isinstance(inference.vcov, schema.Spatial):
        loc = names_of(
            loaded,
            inference.vcov.conley.loc,
            *(path if "vcov" in changed else ()),
            "inference",
            "vcov",
            "conley",
            "loc",
        )
    roles = _roles(loaded, entry.design, (*path, "design"), design)
    values = {
        key: [
            None if value is None else loaded.source(*path, "grid", key, at)
            for at, value in enumerate(listed)
        ]
        for key, listed in entry.grid.items()
    }
    derived = {
        name.strip("`"): parse_expression(loaded.source("derive", name)) for name in spec.derive
    }
    shared = {
        key: resolved[key]
        for key in ("stack", "join", "sites", "derive", "collapse")
        if key in resolved
    }
    shared |= {"where before the collapse": spec.where} if spec.collapse else {}
    shared["data"] = {
        key: value for key, value in resolved.get("data", {}).items() if key != "path"
    }
    for cell in grid.cells(
        values, [formula, *([where] if where else [])], loaded.span(*path, "grid")
    ):
        filled, condition = (
            grid.fill_formula(formula, cell),
            where and grid.fill_expression(where, cell),
        )
        if condition:
            check_expression(condition)
        request = bind(filled, roles, fitting, spec.labels, loc, derived)
        texts = {key: grid.shown(value) for key, value in cell.items()}
        suffix = f"[{', '.join(f'{key}={text}' for key, text in texts.items())}]" if cell else ""
        settings = {
            "formula": str(filled),
            "where": condition and str(condition),
            "design": {role: str(node) for role, node in sorted(request.roles.items())},
            "inference": inference.stored(),
            **shared,
            **({"by": str(by)} if by else {}),
        }
        label = spec.labels.get(name + suffix) or spec.labels.get(name, name) + suffix
        model = Model(
            name=name + suffix,
            label=label,
            formula=str(filled),
            settings=settings,
            grid=name if cell else None,
            cell=texts,
            decimals=spec.decimals,
        )
        expressions, optional = _expressions(request)
        yield steps.ModelStep(
            model=model,
            request=request,
            where=condition,
            expressions=expressions,
            optional=optional,
            calibrated=calibrated,
            by=by,
        )


def _expressions(request: Request) -> tuple[tuple[tree.Node, ...], frozenset[tree.Node]]:
    needed = [request.outcome]
    optional: list[tree.Node] = []
    for parameter in registry.backend(request.term).signature.parameters:
        if parameter.kind.data and (value := getattr(request.options, parameter.name)) is not None:
            (optional if parameter.may_be_missing else needed).extend(
                value if isinstance(value, tuple) else [value]
            )
    needed += [
        part
        for role, node in request.roles.items()
        if role not in request.lenient
        for part in ways_of(node)
    ]
    needed += request.spatial_loc
    needed += [covariate.value for term in request.covariates for covariate in term]
    needed += [part for combination in request.fixed_effects for part in combination.parts]
    return tuple(dict.fromkeys([*needed, *optional])), frozenset(optional).difference(needed)
