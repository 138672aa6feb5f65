"""The families of estimators, and the terms of plugins.

A built-in term is the module of its name in its family's folder, imported when it is used.
"""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

from didspec.backends import plugins
from didspec.backends.plugins import Plugin
from didspec.errors import SpecError

if TYPE_CHECKING:
    from didspec.backends.base.backend import Backend
    from didspec.data.simulated import SimulatedDesign

FAMILIES = {
    "did": ("did",),
    "distance": ("rings", "curve"),
    "staggered": ("staggered", "synth"),
    "fuzzy": ("fuzzy", "lqte"),
    "bracket": ("bracket",),
    "tilting": ("ipt", "gipt"),
}
TERMS = {term: family for family, terms in FAMILIES.items() for term in terms}
STARTER_TERM = "rings"


def is_built_in(name: str) -> bool:
    """Whether a call of this name already means something in a formula."""
    from didspec.language.covariates import COVARIATE_CALLS
    from didspec.language.functions import FUNCTIONS

    return name in TERMS or name in FUNCTIONS or name in COVARIATE_CALLS


def installed() -> tuple[Plugin, ...]:
    return plugins.installed()


def terms() -> list[str]:
    """The built-in terms and then the plugins', none of which is loaded to say so."""
    offered = (plugin.term for plugin in plugins.installed() if not is_built_in(plugin.term))
    return [*TERMS, *dict.fromkeys(offered)]


def is_term(name: str) -> bool:
    return name in TERMS or (not is_built_in(name) and bool(plugins.offering(name)))


def plugin_of(term: str) -> Plugin | None:
    """The plugin that a term in use comes from."""
    return None if term in TERMS else plugins.offering(term)[0]


def backend(term: str) -> Backend[Any, Any]:
    if plugin := plugin_of(term):
        return load(plugin)
    declared: Backend[Any, Any] = import_module(f"didspec.backends.{TERMS[term]}.{term}").BACKEND
    return declared


def load(plugin: Plugin) -> Backend[Any, Any]:
    """Raises an error that says why, if the plugin cannot be used."""
    if is_built_in(plugin.term):
        raise _name_taken(plugin)
    rivals = [other.origin for other in plugins.offering(plugin.term) if other != plugin]
    if rivals:
        raise plugin.fault(f"is also offered by {rivals[0]}, so neither is used")
    return plugin.load()


def usurpers(term: str) -> list[SpecError]:
    """The error of each plugin that takes the name of this built-in term."""
    return [_name_taken(plugin) for plugin in plugins.offering(term) if term in TERMS]


def _name_taken(plugin: Plugin) -> SpecError:
    return plugin.fault("takes a built-in name, so it is never used")


def usable_backends() -> Iterator[Backend[Any, Any]]:
    """Every term but those of broken plugins. Each is imported only when it is reached."""
    yield from map(backend, TERMS)
    for plugin in plugins.installed():
        try:
            declared = load(plugin)
        except SpecError:
            continue
        yield declared


def designs() -> Iterator[type[SimulatedDesign]]:
    for declared in usable_backends():
        yield from declared.designs
