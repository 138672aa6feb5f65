"""The JSON Schema of a spec, for editors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from didspec.spec.schema import Section, Spec


def json_schema(simulated: Iterable[type[Section]]) -> dict[str, Any]:
    """A spec as people write it, short forms and the simulated designs' settings included."""
    schema = Spec.model_json_schema()
    settings = _settings_of(simulated)
    for name in ("Data", "Scenario"):
        section = schema["$defs"][name]
        section["properties"] = settings | section["properties"]
        section["additionalProperties"] = False
    short_form = {"type": "string"}
    model = {"$ref": "#/$defs/ModelSpec"}
    properties = schema["properties"]
    properties["data"]["anyOf"].append(short_form)
    properties["models"]["additionalProperties"] = {"anyOf": [model, short_form]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "didspec spec",
    }


def _settings_of(simulated: Iterable[type[Section]]) -> dict[str, Any]:
    settings = {}
    for design in simulated:
        for key, setting in design.model_json_schema()["properties"].items():
            settings[key] = {"type": setting["type"]}
    return settings
