"""What a backend declares. The declaration drives argument checks, hints, starter specs and the reference page."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from didspec.backends.arguments import Kind
from didspec.backends.sample import Context, Request, Sample
from didspec.results import Findings, Outline


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    meaning: str
    default: str | None = None  # as it would be typed in a formula
    required: bool = False
    positional: bool = False
    variadic: bool = False  # takes all remaining positional values, as a list
    may_be_missing: bool = False  # a missing value in this column does not drop the row


@dataclass(frozen=True)
class Starter:
    """What `didspec init` writes: a model that runs on a simulated design."""

    simulate: str
    formula: str
    design: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Signature:
    term: str
    method: str
    summary: str
    parameters: tuple[Parameter, ...]
    rows: str
    starter: Starter
    references: tuple[str, ...]
    roles: tuple[str, ...] = ()
    required_roles: tuple[str, ...] = ()
    covariates: bool = True
    regression: bool = False  # takes fixed effects and inference.vcov
    spreads: bool = False  # hands out its own blocks of work
    foreign_options: Mapping[str, str] = field(default_factory=dict)  # another tool's option, and what to write here

    @property
    def all_roles(self) -> tuple[str, ...]:
        return (*self.roles, "cluster", "weights")

    @property
    def usage(self) -> str:
        needed = [p for p in self.parameters if p.positional or p.required]
        words = [f"{p.name}..." if p.variadic else p.name if p.positional else f"{p.name}=" for p in needed]
        return f"{self.term}({', '.join(words)})"


class Design(Protocol):
    """A sample that passed a backend's checks, and the outline of what will be estimated on it."""

    @property
    def sample(self) -> Sample: ...

    @property
    def outline(self) -> Outline: ...


@dataclass(frozen=True)
class Backend:
    """The three stages of a model.

    `check` sees the request alone, and returns it without the roles that it will not read. `design` checks the data
    and estimates nothing. `estimate` takes what `design` returned.
    """

    signature: Signature
    design: Callable[[Sample], Design]
    estimate: Callable[[Any, Context], Findings]
    check: Callable[[Request], Request] = lambda request: request
