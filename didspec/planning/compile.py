"""A loaded spec to a plan. Everything that can be checked without the data is checked here."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from didspec import limits
from didspec.backends import registry
from didspec.backends.base.request import Request, ways_of
from didspec.data.dataset import Reading
from didspec.data.examples import EXAMPLES
from didspec.data.simulated import SimulatedDesign
from didspec.data.source import Read
from didspec.errors import Span, SpecError, suggest
from didspec.language import tree
from didspec.language.evaluate import check_expression
from didspec.language.parser import parse_expression, parse_formula
from didspec.planning import grid, steps
from didspec.planning.bind import bind, read_role
from didspec.planning.designs import scenarios_of, simulated_design
from didspec.results import Model
from didspec.spec import schema
from didspec.spec.document import Keys
from didspec.spec.loader import LoadedSpec
from didspec.transforms.derive import Derive
from didspec.transforms.sites import LocateSites
from didspec.transforms.table import Transform


def compile_plan(loaded: LoadedSpec, data: Any = None, only: Sequence[str] = ()) -> steps.Plan:
    """`data`, a path or a frame, replaces the spec's. `only` names the models or grids to run."""
    spec = loaded.spec
    design = _roles(loaded, spec.design, ("design",), {})
    transforms = _transforms(loaded, design)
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
        entries["model"] = (schema.ModelSpec(formula=spec.formula, grid=spec.grid), ())
    models: dict[str, steps.ModelStep] = {}
    for name, (entry, path) in entries.items():
        for step in _model_steps(loaded, name, entry, path, design, resolved):
            if models.setdefault(step.model.name, step) is not step:
                raise SpecError(f"two models are named '{step.model.name}'", loaded.span(*path), "rename one")
        if len(models) > limits.GRID_MODELS:
            cause = f"the spec has more than the limit of {limits.GRID_MODELS:,} models"
            raise SpecError(cause, loaded.span(*path), "split it into several specs")
    for name in only:
        if name not in models and name not in entries:
            raise SpecError(f"no model named '{name}'", hint=suggest(name, [*entries, *models], "models"))
    chosen = {name: step for name, step in models.items() if not only or name in only or step.model.grid in only}
    return steps.Plan(
        title=spec.title or "Difference-in-differences estimates",
        read=_read_step(loaded, data, transforms, list(chosen.values()), simulated),
        transforms=transforms,
        models=tuple(chosen.values()),
        resolved=resolved,
        folder=loaded.folder,
        draws=spec.simulation.draws,
        scenarios=tuple(scenarios),
        varied=tuple(key for scenario in spec.simulation.scenarios for key in scenario.model_dump(exclude_none=True)),
        left_out=tuple(step.model for name, step in models.items() if name not in chosen),
        order=tuple(models),
    )


def _resolved(
    spec: schema.Spec, data: Any, simulated: SimulatedDesign | None, scenarios: Sequence[SimulatedDesign]
) -> dict[str, Any]:
    resolved = spec.model_dump(mode="json", exclude_unset=True)
    resolved |= {"version": spec.version, "inference": spec.inference.model_dump(mode="json")}
    if simulated:
        # A design's settings arrive as text, and are stored with the types that it gives them.
        sections = [resolved["data"], *resolved.get("simulation", {}).get("scenarios", ())]
        for settings, design in zip(sections, [simulated, *scenarios], strict=True):
            settings |= {key: value for key, value in design if settings.get(key) is not None}
    if data is not None:
        options = {key: value for key, value in resolved.get("data", {}).items() if key in schema.Reading.model_fields}
        resolved["data"] = {**options, "path": os.fspath(data) if isinstance(data, str | os.PathLike) else None}
    for section in ("data", "sites"):
        # Only the name: where a file lies must not change the stored results.
        if resolved.get(section, {}).get("path"):
            resolved[section]["path"] = PurePath(resolved[section]["path"]).name
    return {key: resolved[key] for key in schema.Spec.model_fields if key in resolved}


def _roles(
    loaded: LoadedSpec, design: schema.Design | None, path: Keys, inherited: Mapping[str, tree.Node]
) -> dict[str, tree.Node]:
    roles = dict(inherited)
    for role in schema.ROLES:
        if design and role in design.model_fields_set:
            roles.pop(role, None)
            if isinstance(listed := getattr(design, role), list):
                ways = (parse_expression(loaded.source(*path, role, at)) for at in range(len(listed)))
                roles[role] = read_role(role, tree.Items(tuple(ways), span=loaded.span(*path, role)))
            elif listed is not None:
                roles[role] = read_role(role, parse_expression(loaded.source(*path, role)))
    return roles


def _names(loaded: LoadedSpec, names: Sequence[str], *path: str | int) -> tuple[tree.Name, ...]:
    """Column names given as YAML values, which need no backticks."""
    return tuple(tree.Name(name.strip("`"), span=loaded.span(*path, index)) for index, name in enumerate(names))


def _transforms(loaded: LoadedSpec, design: Mapping[str, tree.Node]) -> tuple[Transform, ...]:
    found: list[Transform] = []
    for name in loaded.spec.derive:
        expression = parse_expression(loaded.source("derive", name))
        check_expression(expression)
        found.append(Derive(name=name.strip("`"), expression=expression))
    if loaded.spec.sites:
        sites = _sites_step(loaded, loaded.spec.sites, design.get("time"))
        needed = {name.name for node in sites.inputs for name in tree.names_in(node)}
        # As early as its own inputs allow, so that derive: can use dist.
        found.insert(max((at + 1 for at, step in enumerate(found) if needed & set(step.outputs)), default=0), sites)
    return tuple(found)


def _sites_step(loaded: LoadedSpec, sites: schema.Sites, time: tree.Node | None) -> LocateSites:
    if sites.date and time is None:
        raise SpecError(
            "the sites' date is compared with the role time", loaded.span("sites", "date"), "set time under design:"
        )
    loc = _names(loaded, sites.loc or (), "sites", "loc")
    date: tree.Node | None = None
    file = None
    if sites.path is not None:
        site_id, date = (
            _names(loaded, [getattr(sites, key)], "sites", key)[0] if getattr(sites, key) else None
            for key in ("id", "date")
        )
        wanted = {name.name: name.span for name in (*loc, site_id, date) if isinstance(name, tree.Name)}
        reading = _reading(sites, wanted, (), "sites")
        file = Read(
            reading=reading,
            span=loaded.span("sites", "path"),
            path=loaded.folder / os.path.expanduser(sites.path),
            shown=sites.path,
        )
    elif sites.date:
        numeric = sites.date.lstrip("-").replace(".", "", 1).isdecimal()
        date = (tree.Number if numeric else tree.String)(sites.date, span=loaded.span("sites", "date"))
    return LocateSites(
        file=file,
        at=tuple(sites.at) if sites.at else None,
        loc=tuple(name.name for name in loc),
        data_loc=_names(loaded, sites.data_loc, "sites", "data_loc") if sites.data_loc else loc,
        id=sites.id and sites.id.strip("`"),
        date=date,
        time=time if date else None,
        unit=sites.distance_unit,
        span=loaded.span("sites"),
    )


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
    where_text, where_path = (entry.where, path) if "where" in entry.model_fields_set else (spec.where, ())
    where = None if where_text is None else parse_expression(loaded.source(*where_path, "where"))
    changed = (
        {key: getattr(entry.inference, key) for key in entry.inference.model_fields_set} if entry.inference else {}
    )
    inference = spec.inference.model_copy(update=changed)
    loc: Sequence[tree.Node] = ()
    if isinstance(inference.vcov, schema.Spatial):
        loc = _names(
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
        key: [None if value is None else loaded.source(*path, "grid", key, at) for at, value in enumerate(listed)]
        for key, listed in entry.grid.items()
    }
    derived = {name.strip("`"): parse_expression(loaded.source("derive", name)) for name in spec.derive}
    shared = {key: resolved[key] for key in ("sites", "derive") if key in resolved}
    shared["data"] = {key: value for key, value in resolved.get("data", {}).items() if key != "path"}
    for cell in grid.cells(values, [formula, *([where] if where else [])], loaded.span(*path, "grid")):
        filled, condition = grid.fill_formula(formula, cell), where and grid.fill_expression(where, cell)
        if condition:
            check_expression(condition)
        request = bind(filled, roles, inference, spec.labels, loc, derived)
        texts = {key: grid.shown(value) for key, value in cell.items()}
        suffix = f"[{', '.join(f'{key}={text}' for key, text in texts.items())}]" if cell else ""
        settings = {
            "formula": str(filled),
            "where": condition and str(condition),
            "design": {role: str(node) for role, node in sorted(request.roles.items())},
            "inference": inference.model_dump(mode="json"),
            **shared,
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
        yield steps.ModelStep(model=model, request=request, where=condition, expressions=expressions, optional=optional)


def _expressions(request: Request) -> tuple[tuple[tree.Node, ...], frozenset[tree.Node]]:
    needed = [request.outcome]
    optional: list[tree.Node] = []
    for parameter in registry.backend(request.term).signature.parameters:
        if parameter.kind.data and (value := getattr(request.options, parameter.name)) is not None:
            (optional if parameter.may_be_missing else needed).extend(value if isinstance(value, tuple) else [value])
    needed += [part for role, node in request.roles.items() if role not in request.lenient for part in ways_of(node)]
    needed += request.spatial_loc
    needed += [covariate.value for term in request.covariates for covariate in term]
    needed += [part for combination in request.fixed_effects for part in combination.parts]
    return tuple(dict.fromkeys([*needed, *optional])), frozenset(optional).difference(needed)


def _reading(
    options: schema.Reading, wanted: Mapping[str, Span | None], computed: Sequence[str], section: str
) -> Reading:
    return Reading(
        wanted,
        computed=computed,
        section=section,
        **{key: getattr(options, key) for key in schema.Reading.model_fields},
    )


def _read_step(
    loaded: LoadedSpec,
    data: Any,
    transforms: Sequence[Transform],
    models: Sequence[steps.ModelStep],
    simulated: SimulatedDesign | None,
) -> Read:
    wanted: dict[str, Span | None] = {}
    computed: list[str] = []

    def want(inputs: Sequence[tree.Node]) -> None:
        for name in (name for node in inputs for name in tree.names_in(node)):
            if name.name not in computed:
                wanted.setdefault(name.name, name.span)

    for transform in transforms:
        want(transform.inputs)
        computed += transform.outputs
    for model in models:
        want(model.inputs)
    needed = set(wanted)
    for model in models:
        want([model.request.roles[role] for role in model.request.lenient])
    section = loaded.spec.data
    read = Read(
        reading=_reading(section or schema.Reading(), wanted, computed, "data"),
        dispensable=tuple(name for name in wanted if name not in needed),
    )
    if isinstance(data, str | os.PathLike):
        return replace(read, path=Path(data).absolute(), shown=os.fspath(data))
    if data is not None:
        return replace(read, frame=data)
    if section is None:
        raise SpecError("the spec names no data", loaded.span(), "add data: with a file's name, or give --data FILE")
    if section.path is not None:
        path = loaded.folder / os.path.expanduser(section.path)
        return replace(read, span=loaded.span("data", "path"), path=path, shown=section.path)
    if section.example is None:
        return replace(read, span=loaded.span("data", "simulate"), simulate=simulated, seed=section.seed or 0)
    span = loaded.span("data", "example")
    if section.example not in EXAMPLES:
        raise SpecError(f"unknown example '{section.example}'", span, suggest(section.example, EXAMPLES))
    return replace(read, span=span, example=section.example)
