"""Keys that are each valid, and cannot stand together or alone."""

from __future__ import annotations

from didspec.errors import SpecError
from didspec.spec import schema
from didspec.spec.document import Document
from didspec.spec.schema_errors import unknown_key

_DATA_SOURCES = ("path", "example", "simulate")


def check_combinations(spec: schema.Spec, document: Document) -> None:
    _check_models(spec, document)
    if spec.data is not None:
        _check_data(spec.data, document)
    if spec.sites is not None:
        _check_sites(spec.sites, document)


def _check_models(spec: schema.Spec, document: Document) -> None:
    if spec.formula is None and not spec.models:
        hint = "add formula:, or models: with a formula for each name"
        raise SpecError("the spec has no model", document.span(()), hint)
    if spec.formula is not None and spec.models:
        cause = "the spec has both formula: and models:"
        raise SpecError(cause, document.span(("formula",)), "move it under models:")
    if spec.by and spec.formula is None:
        hint = "move it into the model that it splits"
        raise SpecError("this by has no formula", document.span(("by",)), hint)
    if spec.grid and spec.formula is None:
        hint = "move it into the model that it varies"
        raise SpecError("this grid has no formula", document.span(("grid",)), hint)


def _check_data(data: schema.Data, document: Document) -> None:
    # Only a simulated design has keys beyond the schema's.
    if data.model_extra and data.simulate is None:
        path = ("data", next(iter(data.model_extra)))
        raise unknown_key(path, document.keys.get(path))
    sources = [key for key in _DATA_SOURCES if getattr(data, key) is not None]
    if len(sources) != 1:
        cause = "data needs exactly one of path, example and simulate"
        raise SpecError(cause, document.span(("data",)), "keep one")
    for key in data.model_dump(exclude_defaults=True):
        owner = "path" if key in schema.Reading.model_fields else "simulate"
        if key not in _DATA_SOURCES and owner not in sources:
            span = document.span(("data", key))
            raise SpecError(f"'{key}' applies only with {owner}", span, "remove it")


def _check_sites(sites: schema.Sites, document: Document) -> None:
    section_span = document.span(("sites",))
    if sites.at is None:
        if sites.path is None:
            hint = "name a file, or write at: [35.22, -80.84]"
            raise SpecError("sites needs path or at", section_span, hint)
        return
    point_span = document.span(("sites", "at"))
    if sites.path is not None:
        raise SpecError("sites has both path and at", point_span, "keep one")
    if sites.join or sites.derive or sites.where:
        cause = "join, derive and where need a sites file"
        raise SpecError(cause, point_span, "give path in place of at")
    if sites.loc is None and sites.data_loc is None:
        hint = "name the coordinate columns: loc: [lat, lon]"
        raise SpecError("sites needs loc", section_span, hint)
