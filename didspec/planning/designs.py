"""The simulated design that a spec names, with its settings checked against those it declares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from didspec.backends import registry
from didspec.data.simulated import SimulatedDesign
from didspec.errors import SpecError, suggest
from didspec.spec import schema
from didspec.spec.document import Keys
from didspec.spec.loader import LoadedSpec


def simulated_design(loaded: LoadedSpec) -> SimulatedDesign | None:
    section = loaded.spec.data
    if section is None or section.simulate is None:
        return None
    for kind in registry.designs():
        if kind.name == section.simulate:
            return _with_settings(loaded, kind, {}, section, ("data",))
    names = [kind.name for kind in registry.designs()]
    hint = suggest(section.simulate, names)
    raise SpecError(f"unknown design '{section.simulate}'", loaded.span("data", "simulate"), hint)


def scenarios_of(loaded: LoadedSpec, design: SimulatedDesign) -> list[SimulatedDesign]:
    """The design as each of the simulation's scenarios changes it."""
    scenarios = []
    for index, scenario in enumerate(loaded.spec.simulation.scenarios):
        path = ("simulation", "scenarios", index)
        scenarios.append(_with_settings(loaded, type(design), dict(design), scenario, path))
    return scenarios


def _with_settings(
    loaded: LoadedSpec,
    kind: type[SimulatedDesign],
    inherited: Mapping[str, Any],
    scenario: schema.Scenario,
    path: Keys,
) -> SimulatedDesign:
    design_settings = scenario.model_extra or {}
    written = {"n": scenario.n, **design_settings}
    given = {key: value for key, value in written.items() if value is not None}
    for key in given:
        if key not in kind.model_fields:
            cause = f"the design {kind.name} has no setting '{key}'"
            hint = f"it takes {', '.join(kind.model_fields)}"
            raise SpecError(cause, loaded.span(*path, key), hint)
    return loaded.section(kind, {**inherited, **given}, *path)
