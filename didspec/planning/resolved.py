"""The spec as results.json stores it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from didspec.data.simulated import SimulatedDesign
from didspec.spec import schema

_TABLE_SECTIONS = ("stack", "join", "sites", "derive", "collapse")


def resolved_spec(
    spec: schema.Spec,
    data: Any,
    simulated: SimulatedDesign | None,
    scenarios: Sequence[SimulatedDesign],
) -> dict[str, Any]:
    """What was written, with the version and the inference settings in full."""
    resolved = spec.model_dump(mode="json", exclude_unset=True)
    resolved["version"] = spec.version
    resolved["inference"] = spec.inference.stored()
    if simulated:
        _give_types(resolved["data"], simulated)
        written_scenarios = resolved.get("simulation", {}).get("scenarios", ())
        for settings, scenario in zip(written_scenarios, scenarios, strict=True):
            _give_types(settings, scenario)
    if data is not None:
        resolved["data"] = _replaced_data(resolved.get("data", {}), data)
    for section in _file_sections(resolved):
        # Only the name: where a file lies must not change the stored results.
        if section.get("path"):
            section["path"] = PurePath(section["path"]).name
    return {key: resolved[key] for key in schema.Spec.model_fields if key in resolved}


def shared_settings(spec: schema.Spec, resolved: Mapping[str, Any]) -> dict[str, Any]:
    """The parts of the spec that decide every model's numbers."""
    settings = {key: resolved[key] for key in _TABLE_SECTIONS if key in resolved}
    if spec.collapse:
        settings["where before the collapse"] = spec.where
    data_options = dict(resolved.get("data", {}))
    data_options.pop("path", None)
    settings["data"] = data_options
    return settings


def _give_types(settings: dict[str, Any], design: SimulatedDesign) -> None:
    """A design's settings arrive as text, and are stored with the types that it gives them."""
    for key, value in design:
        if settings.get(key) is not None:
            settings[key] = value


def _replaced_data(written: Mapping[str, Any], data: Any) -> dict[str, Any]:
    """The section for data given in place of the spec's. Only the reading options still apply."""
    section = {key: value for key, value in written.items() if key in schema.Reading.model_fields}
    section["path"] = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    return section


def _file_sections(resolved: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The sections that may name a file."""
    data = resolved.get("data") or {}
    sites = resolved.get("sites") or {}
    return [data, sites, *resolved.get("join", ()), *sites.get("join", ())]
