"""What a term declares. It drives argument checks, hints, starter specs and the reference page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

from didspec.backends.base.arguments import Kind
from didspec.errors import listing
from didspec.spec.schema import ROLES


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
    # It only brings back an earlier release's number, so docs/upgrading.md alone names it.
    legacy: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.kind, Kind):
            raise TypeError("an argument needs a kind, such as COLUMN, FLAG or number()")
        if not isinstance(self.default, str | None):
            raise TypeError(f'a default is text, as it is typed in a formula: "{self.default}"')

    @property
    def usage(self) -> str:
        if self.variadic:
            return f"{self.name}..."
        return self.name if self.positional else f"{self.name}="


def argument(kind: Kind, meaning: str, **details: Any) -> Any:
    """Declares a field of a term's options as an argument. `details` are fields of `Parameter`."""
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
    takes_vcov: bool = False  # though it is no regression
    spreads: bool = False  # hands out its own blocks of work
    # Another tool's option, and what to write here.
    foreign_options: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        declared = is_dataclass(self.options) and all(
            "parameter" in option.metadata for option in fields(self.options)
        )
        if not declared:
            raise TypeError("options must be a dataclass whose every field is made by argument()")
        for role in self.roles:
            if role not in ROLES:
                raise ValueError(f"'{role}' is not a role: the roles are {listing(ROLES)}")

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The arguments, positional ones first."""
        declared = [
            replace(option.metadata["parameter"], name=option.name)
            for option in fields(self.options)
        ]
        return sorted(declared, key=lambda parameter: not parameter.positional)

    @property
    def offered(self) -> list[Parameter]:
        """The arguments that the reference, a starter spec and a hint may name."""
        return [parameter for parameter in self.parameters if not parameter.legacy]

    @property
    def all_roles(self) -> tuple[str, ...]:
        return (*self.roles, "cluster", "weights")

    @property
    def usage(self) -> str:
        needed = [
            parameter.usage
            for parameter in self.parameters
            if parameter.positional or parameter.required
        ]
        return f"{self.term}({', '.join(needed)})"
