"""Pydantic's validation errors, worded for the person who wrote the spec."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, get_args

from pydantic import ValidationError

from didspec.errors import Span, SpecError, suggest
from didspec.spec import schema
from didspec.spec.document import Document, Keys, dotted

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

_HOMES: dict[str, type[schema.Section]] = {
    "design": schema.Design,
    "inference": schema.Inference,
    "data": schema.Data,
}
# What to ask for, by the type of pydantic's error.
_EXPECTED = {
    "dict_type": "keys and values",
    "model_type": "keys and values",
    "list_type": "a list, such as [a, b]",
    "string_type": "a single value",
    "float_parsing": "a number",
    "float_type": "a number",
    "finite_number": "a number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "int_parsing_size": "a whole number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}
# Among the keys of a location, pydantic also names the branch of a union that it tried.
_UNION_BRANCH = r"Spatial$|literal\[|str$|list\[|dict\[|function-"


def schema_error(error: ValidationError, document: Document, under: Keys = ()) -> SpecError:
    """The one fault that best explains the others. `under` leads to what was validated."""
    fault = min(error.errors(), key=_precedence)
    location = (*under, *fault["loc"])
    path = tuple(part for part in location if not re.match(_UNION_BRANCH, str(part)))
    span = document.span(path)
    if fault["type"] == "extra_forbidden":
        return unknown_key(path, document.keys.get(path, span))
    if fault["type"] == "missing":
        return _missing_key(path, span)
    if path == ("version",) and fault["type"] == "less_than_equal":
        cause = (
            f"this spec has version {fault['input']}, "
            f"and this didspec reads up to {schema.SPEC_VERSION}"
        )
        return SpecError(cause, span, "upgrade didspec")
    if path[-1:] == ("vcov",):
        cause = (
            "vcov must be auto, robust, hc1, cr2, jackknife, wild, iid, placebo or a conley mapping"
        )
        hint = (
            "to cluster, set cluster under design:; for spatial errors write "
            "vcov: {conley: {loc: [lat, lon], cutoff: 0.5, distance_unit: mi}}"
        )
        return SpecError(cause, span, hint)
    if "cluster" in path[-2:]:
        cause = "cluster must be one column, or a list of two"
        return SpecError(cause, span, "write cluster: [state, year]")
    return _wrong_value(fault, path, span)


def _precedence(fault: ErrorDetails) -> tuple[bool, bool, int]:
    """A newer version explains every other fault, and a misspelt key explains a missing one."""
    is_version = fault["loc"] == ("version",)
    is_unknown_key = fault["type"] == "extra_forbidden"
    depth = len(fault["loc"])
    return not is_version, not is_unknown_key, -depth


def _missing_key(path: Keys, span: Span | None) -> SpecError:
    if "distance_unit" in path:
        hint = "choose mi, km, m, ft, or planar for projected coordinates"
    else:
        hint = f"add {path[-1]}: under {path[-2]}:"
    return SpecError(f"{dotted(path)} is missing", span, hint)


def _wrong_value(fault: ErrorDetails, path: Keys, span: Span | None) -> SpecError:
    name = dotted(path)
    message = fault["msg"].replace("Input should be ", "").replace(" after validation", "")
    if fault["type"] in ("too_short", "too_long"):
        return SpecError(f"{name}: {message.lower()}", span, "write a list, such as [lat, lon]")
    wanted = _EXPECTED.get(fault["type"], message)
    cause = f"{name} must be {wanted}, not {_shown(fault['input'])}"
    return SpecError(cause, span, _value_hint(fault, path, wanted))


def _shown(given: object) -> str:
    if given is None:
        return "empty"
    return f"'{given}'" if isinstance(given, str) else "this"


def _value_hint(fault: ErrorDetails, path: Keys, wanted: str) -> str:
    given = fault["input"]
    if isinstance(given, str) and not given.isascii():
        odd = next(character for character in given if not character.isascii())
        return f"it holds the character '{odd}' (U+{ord(odd):04X}): type the plain one"
    if path[-1] == "level":
        return "write the level as a share, such as 0.95"
    if fault["type"] == "less_than_equal":
        return "that is the limit: give a smaller value"
    if fault["type"] in _EXPECTED:
        return f"change it to {wanted}"
    return f"give a value that is {wanted}"


def unknown_key(path: Keys, span: Span | None) -> SpecError:
    return SpecError(f"unknown key '{path[-1]}'", span, _key_hint(path))


def _key_hint(path: Keys) -> str:
    key = str(path[-1])
    keys_here = _section_holding(path).model_fields
    for home, section in _HOMES.items():
        if key in section.model_fields and home in keys_here:
            return f"'{key}' goes under {home}:"
    if key in schema.Spec.model_fields:
        return f"'{key}' goes at the top level, with no indentation"
    return suggest(key, keys_here, "keys here")


def _section_holding(path: Keys) -> type[schema.Section]:
    section: type[schema.Section] = schema.Spec
    for part in path[:-1]:
        # A model may have the name of a key, such as design.
        is_model_name = section is schema.ModelSpec and path[:2] == ("models", part)
        if part in section.model_fields and not is_model_name:
            annotation = section.model_fields[str(part)].annotation
            section = _section_in(annotation) or section
    return section


def _section_in(annotation: Any) -> type[schema.Section] | None:
    """The first section in a type, however deep in its unions and lists."""
    if isinstance(annotation, type) and issubclass(annotation, schema.Section):
        return annotation
    for argument in get_args(annotation):
        if section := _section_in(argument):
            return section
    return None
