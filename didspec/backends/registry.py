"""The estimator terms. Each is the module of the same name, imported when a formula uses it."""

from __future__ import annotations

from importlib import import_module

from didspec.backends.signature import Backend

TERMS = (
    "did",
    "rings",
    "curve",
    "fuzzy",
    "lqte",
    "bracket",
    "ipt",
    "gipt",
)


def backend(term: str) -> Backend:
    if term not in TERMS:
        raise KeyError(term)
    found: Backend = import_module(f"didspec.backends.{term}").BACKEND
    return found
