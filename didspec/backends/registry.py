"""The families of estimators. A term is the module of its name in its family's folder, imported when it is used."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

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


def backend(term: str) -> Backend[Any, Any]:
    declared: Backend[Any, Any] = import_module(f"didspec.backends.{TERMS[term]}.{term}").BACKEND
    return declared


def designs() -> Iterator[type[SimulatedDesign]]:
    """Each term's simulated designs. A family is imported only when the search reaches it."""
    for term in TERMS:
        yield from backend(term).designs
