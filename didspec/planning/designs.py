"""The simulated design that a spec names, with its settings checked against those that the design declares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from didspec.backends import registry
from didspec.data.simulated import SimulatedDesign
from didspec.errors import SpecError, suggest
from didspec.spec import schema
from didspec.spec.loader import LoadedSpec


def simulated_design(loaded: LoadedSpec) -> SimulatedDesign | None:
    section = loaded.spec.data
    if section is None or section.simulate is None:
        return None
    for kind in registry.designs():
        if kind.name == section.simulate:
            return _with_settings(loaded, kind, {}, section, "data")
    hint = suggest(section.simulate, [kind.name for kind in registry.designs()])
    raise SpecError(f"unknown design '{section.simulate}'", loaded.span("data", "simulate"), hint)


def scenarios_of(loaded: LoadedSpec, design: SimulatedDesign) -> list[SimulatedDesign]:
    return [
        _with_settings(
            loaded, type(design), dict(design), scenario, "simulation", "scenarios", index
        )
        for index, scenario in enumerate(loaded.spec.simulation.scenarios)
    ]


def _with_settings(
    loaded: LoadedSpec,
    kind: type[SimulatedDesign],
    inherited: Mapping[str, Any],
    scenario: schema.Scenario,
    *path: str | int,
) -> SimulatedDesign:
    written = {"n": scenario.n, **(scenario.model_extra or {})}
    given = {key: value for key, value in written.items() if value is not None}
    for key in given:
        if key not in kind.model_fields:
            hint = f"it takes {', '.join(kind.model_fields)}"
            raise SpecError(
                f"the design {kind.name} has no setting '{key}'", loaded.span(*path, key), hint
            )
    return loaded.section(kind, {**inherited, **given}, *path)
