"""A formula, bound to an estimator's signature and to the spec's roles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Self

from typing_extensions import TypeVar

from didspec.errors import Span
from didspec.language import covariates, tree
from didspec.spec.schema import Inference

Options = TypeVar("Options", covariant=True, default=object)


@dataclass(frozen=True, kw_only=True)
class SideFile:
    """A file that a formula names, and the expressions to evaluate on it when the data are read."""

    argument: str
    path: str
    expressions: tuple[tree.Node, ...]
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class Request(Generic[Options]):
    term: str
    span: Span | None
    outcome: tree.Node
    options: Options
    written: Mapping[str, tree.Node]  # the arguments that were typed
    roles: Mapping[str, tree.Node]
    # Roles from design: that the model can do without. They drop no row, and are passed over if
    # they are unusable.
    lenient: Sequence[str] = ()
    passed_over: Mapping[str, tree.Node]
    covariates: Sequence[covariates.Term]
    fixed_effects: Sequence[tree.Combination]
    inference: Inference
    labels: Mapping[str, str] = field(default_factory=dict)
    # The expression behind each derived column.
    derived: Mapping[str, tree.Node] = field(default_factory=dict)
    spatial_loc: Sequence[tree.Node] = ()  # coordinates for Conley errors
    file: SideFile | None = None
    distance: tree.Node | None = None  # if it comes from `sites:`, the sample gets their geography
    edges: Sequence[float] = ()  # at which the model parts the distance
    reach: float = math.inf  # rows at a greater distance are of no use

    @property
    def beyond_reach(self) -> str:
        """The reason under which such rows are counted."""
        return f"beyond the outer edge {self.reach:g}"

    def at(self, name: str) -> Span | None:
        """Where an argument or a role was written, or else the call."""
        node = self.written.get(name) or self.roles.get(name)
        return node.span if node else self.span

    def name(self, node: tree.Node) -> str:
        """An expression as a reader should see it."""
        return self.labels.get(str(node)) or tree.show(node, self.labels)

    def definition(self, node: tree.Node) -> tree.Node:
        """The expression that a derived column stands for. Any other stands for itself."""
        return self.derived.get(node.name, node) if isinstance(node, tree.Name) else node

    def without(self, *roles: str) -> Self:
        unused = {role: node for role, node in self.roles.items() if role in roles}
        kept = {role: node for role, node in self.roles.items() if role not in roles}
        lenient = tuple(role for role in self.lenient if role in kept)
        passed_over = {**self.passed_over, **unused}
        return replace(self, roles=kept, lenient=lenient, passed_over=passed_over)


def ways_of(role: tree.Node | None) -> tuple[tree.Node, ...]:
    """The expressions of a role: none, one, or the two ways of clustering."""
    if role is None:
        return ()
    return role.parts if isinstance(role, tree.Items) else (role,)
