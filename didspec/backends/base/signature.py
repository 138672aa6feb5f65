"""What a term declares. The declaration drives argument checks, hints, starter specs and the reference page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from didspec.backends.base.arguments import Kind


@dataclass(frozen=True, kw_only=True)
class Parameter:
    kind: Kind
    meaning: str
    name: str = ""
    default: str | None = None  # as it would be typed in a formula
    required: bool = False
    positional: bool = False
    variadic: bool = False  # takes all remaining positional values, as a list
    may_be_missing: bool = False  # a missing value in this column does not drop the row


def argument(kind: Kind, meaning: str, **details: Any) -> Any:
    """Declares a field of a term's options as one of its arguments. `details` are fields of `Parameter`."""
    return field(metadata={"parameter": Parameter(kind=kind, meaning=meaning, **details)})


@dataclass(frozen=True, kw_only=True)
class Starter:
    """What `didspec init` writes: a model that runs on a simulated design."""

    simulate: str
    formula: str
    design: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Signature:
    term: str
    method: str
    summary: str
    options: type  # a dataclass whose fields are made by `argument`
    rows: str
    starter: Starter
    references: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()
    required_roles: tuple[str, ...] = ()
    lenient_roles: tuple[str, ...] = ()  # see Request.lenient
    covariates: bool = True
    regression: bool = False  # takes fixed effects and inference.vcov
    spreads: bool = False  # hands out its own blocks of work
    foreign_options: Mapping[str, str] = field(
        default_factory=dict
    )  # another tool's option, and what to write here

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The arguments, positional ones first."""
        declared = [
            replace(option.metadata["parameter"], name=option.name)
            for option in fields(self.options)
        ]
        return sorted(declared, key=lambda parameter: not parameter.positional)

    @property
    def all_roles(self) -> tuple[str, ...]:
        return (*self.roles, "cluster", "weights")

    @property
    def usage(self) -> str:
        needed = [p for p in self.parameters if p.positional or p.required]
        words = [
            f"{p.name}..." if p.variadic else p.name if p.positional else f"{p.name}="
            for p in needed
        ]
        return f"{self.term}({', '.join(words)})"
