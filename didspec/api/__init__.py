"""The Python front door."""

from didspec.api.estimated import Result, Results, UnknownName, read_results
from didspec.api.plans import Plan, fit, load
from didspec.api.sensitivity import trend_sensitivity

__all__ = [
    "Plan",
    "Result",
    "Results",
    "UnknownName",
    "fit",
    "load",
    "read_results",
    "trend_sensitivity",
]
