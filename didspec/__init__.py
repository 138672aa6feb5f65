"""Difference-in-differences from a short spec.

Use `didspec.fit` for one formula, and `didspec.load` for a whole spec.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from didspec.errors import (
    DataError,
    DidspecError,
    EstimationError,
    OutputError,
    SpecError,
    WorkerError,
)
from didspec.version import __version__

if TYPE_CHECKING:
    from didspec.api import Plan, Result, Results, fit, load, read_results, trend_sensitivity

__all__ = [
    "DataError",
    "DidspecError",
    "EstimationError",
    "OutputError",
    "Plan",
    "Result",
    "Results",
    "SpecError",
    "WorkerError",
    "__version__",
    "fit",
    "load",
    "read_results",
    "trend_sensitivity",
]


def __getattr__(name: str) -> Any:
    # NumPy and the rest load on first use, which keeps `didspec --help` quick.
    import importlib

    if name == "extend":
        return importlib.import_module("didspec.extend")
    if name in __all__:
        api = importlib.import_module("didspec.api")
        return getattr(api, name)
    raise AttributeError(f"module 'didspec' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
