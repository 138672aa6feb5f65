"""One entry under `models:` to its steps: one, or one for each cell of its grid."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from didspec.backends import registry
from didspec.backends.base.request import Request, ways_of
from didspec.errors import Source
from didspec.language import tree
from didspec.language.evaluate import check_expression
from didspec.language.parser import parse_expression, parse_formula
from didspec.planning import grid
from didspec.planning.arguments import read_role
from didspec.planning.bind import bind
from didspec.planning.resolved import shared_settings
from didspec.planning.roles import section_roles
from didspec.planning.steps import ModelStep
from didspec.planning.table_parts import names_of
from didspec.results import Model
from didspec.spec import schema
from didspec.spec.document import Keys
from didspec.spec.loader import LoadedSpec

# With the real estimate they make 200, so the usual levels fall on whole ranks.
USUAL_PLACEBOS = 199


@dataclass(frozen=True)
class ModelEntry:
    """A model as it is written."""

    name: str
    section: schema.ModelSpec
    path: Keys


@dataclass(frozen=True, kw_only=True)
class _Template:
    """An entry's trees and settings, before a grid's values are put in."""

    name: str
    formula: tree.Formula
    where: tree.Node | None
    by: tree.Node | None
    inference: schema.Inference
    spatial_loc: Sequence[tree.Node]
    roles: Mapping[str, tree.Node]
    derived: Mapping[str, tree.Node]
    shared_settings: Mapping[str, Any]


def model_entries(spec: schema.Spec) -> list[ModelEntry]:
    """The spec's models. A formula at the top level is one, named 'model'."""
    if spec.formula is not None:
        section = schema.ModelSpec(formula=spec.formula, grid=spec.grid, by=spec.by)
        return [ModelEntry("model", section, ())]
    return [ModelEntry(name, section, ("models", name)) for name, section in spec.models.items()]


def model_steps(
    loaded: LoadedSpec,
    entry: ModelEntry,
    design: Mapping[str, tree.Node],
    resolved: Mapping[str, Any],
) -> Iterator[ModelStep]:
    inference = _inference(loaded.spec, entry)
    template = _Template(
        name=entry.name,
        formula=parse_formula(loaded.source(*entry.path, "formula")),
        where=_where(loaded, entry),
        by=_by(loaded, entry),
        inference=inference,
        spatial_loc=_spatial_loc(loaded, entry, inference),
        roles=section_roles(loaded, entry.section.design, (*entry.path, "design"), design),
        derived=_derived(loaded),
        shared_settings=shared_settings(loaded.spec, resolved),
    )
    trees: list[tree.Node] = [template.formula]
    if template.where is not None:
        trees.append(template.where)
    grid_span = loaded.span(*entry.path, "grid")
    for cell in grid.cells(_grid_values(loaded, entry), trees, grid_span):
        yield _cell_step(loaded.spec, template, cell)


def _where(loaded: LoadedSpec, entry: ModelEntry) -> tree.Node | None:
    """The model's own condition, or else the spec's unless a collapse has applied that one."""
    if "where" in entry.section.model_fields_set:
        if entry.section.where is None:
            return None
        return parse_expression(loaded.source(*entry.path, "where"))
    if loaded.spec.collapse or loaded.spec.where is None:
        return None
    return parse_expression(loaded.source("where"))


def _by(loaded: LoadedSpec, entry: ModelEntry) -> tree.Node | None:
    if entry.section.by is None:
        return None
    node = parse_expression(loaded.source(*entry.path, "by"))
    return read_role("by", node)


def _inference_changes(entry: ModelEntry) -> dict[str, Any]:
    """The inference settings that the model writes for itself."""
    written = entry.section.inference
    if written is None:
        return {}
    return {key: getattr(written, key) for key in written.model_fields_set}


def _inference(spec: schema.Spec, entry: ModelEntry) -> schema.Inference:
    return spec.inference.model_copy(update=_inference_changes(entry))


def _spatial_loc(
    loaded: LoadedSpec, entry: ModelEntry, inference: schema.Inference
) -> tuple[tree.Name, ...]:
    if not isinstance(inference.vcov, schema.Spatial):
        return ()
    under = entry.path if "vcov" in _inference_changes(entry) else ()
    path = (*under, "inference", "vcov", "conley", "loc")
    return names_of(loaded, inference.vcov.conley.loc, *path)


def _derived(loaded: LoadedSpec) -> dict[str, tree.Node]:
    derived = {}
    for name in loaded.spec.derive:
        derived[name.strip("`")] = parse_expression(loaded.source("derive", name))
    return derived


def _grid_values(loaded: LoadedSpec, entry: ModelEntry) -> dict[str, list[Source | None]]:
    sources: dict[str, list[Source | None]] = {}
    for key, values in entry.section.grid.items():
        path = (*entry.path, "grid", key)
        sources[key] = [
            None if value is None else loaded.source(*path, index)
            for index, value in enumerate(values)
        ]
    return sources


def _cell_step(spec: schema.Spec, template: _Template, cell: grid.Cell) -> ModelStep:
    formula = grid.fill_formula(template.formula, cell)
    where = None
    if template.where is not None:
        where = grid.fill_expression(template.where, cell)
        check_expression(where)
    inference = template.inference
    calibrated = inference.vcov == "placebo"
    if calibrated:
        # The fit has the usual errors, which the placebos then calibrate.
        placebos = inference.placebos or USUAL_PLACEBOS
        inference = inference.model_copy(update={"vcov": "auto", "placebos": placebos})
    request = bind(
        formula, template.roles, inference, spec.labels, template.spatial_loc, template.derived
    )
    settings = _settings(template, formula, where, request)
    needed, may_be_missing = _expressions(request)
    return ModelStep(
        model=_model(spec, template.name, cell, settings),
        request=request,
        where=where,
        expressions=tuple(dict.fromkeys(needed + may_be_missing)),
        optional=frozenset(may_be_missing).difference(needed),
        calibrated=calibrated,
        by=template.by,
    )


def _settings(
    template: _Template, formula: tree.Formula, where: tree.Node | None, request: Request
) -> dict[str, Any]:
    """Everything in the spec that decides this model's numbers."""
    design = {role: str(request.roles[role]) for role in sorted(request.roles)}
    settings = {
        "formula": str(formula),
        "where": None if where is None else str(where),
        "design": design,
        "inference": template.inference.stored(),
        **template.shared_settings,
    }
    if template.by is not None:
        settings["by"] = str(template.by)
    return settings


def _model(spec: schema.Spec, entry_name: str, cell: grid.Cell, settings: dict[str, Any]) -> Model:
    shown_cell = {key: grid.shown(value) for key, value in cell.items()}
    assignments = ", ".join(f"{key}={text}" for key, text in shown_cell.items())
    suffix = f"[{assignments}]" if cell else ""
    name = entry_name + suffix
    entry_label = spec.labels.get(entry_name, entry_name)
    return Model(
        name=name,
        label=spec.labels.get(name) or entry_label + suffix,
        formula=settings["formula"],
        settings=settings,
        grid=entry_name if cell else None,
        cell=shown_cell,
        decimals=spec.decimals,
    )


def _expressions(request: Request) -> tuple[list[tree.Node], list[tree.Node]]:
    """What the model evaluates: that which every row needs, and that which may be missing."""
    needed = [request.outcome]
    may_be_missing: list[tree.Node] = []
    for parameter in registry.backend(request.term).signature.parameters:
        if not parameter.kind.data:
            continue
        value = getattr(request.options, parameter.name)
        if value is None:
            continue
        nodes = value if isinstance(value, tuple) else (value,)
        if parameter.may_be_missing:
            may_be_missing.extend(nodes)
        else:
            needed.extend(nodes)
    for role, node in request.roles.items():
        if role not in request.lenient:
            needed.extend(ways_of(node))
    needed.extend(request.spatial_loc)
    for term in request.covariates:
        needed.extend(covariate.value for covariate in term)
    for combination in request.fixed_effects:
        needed.extend(combination.parts)
    return needed, may_be_missing
