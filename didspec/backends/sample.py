"""What a backend is given: the request, its rows, and a context to run in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from didspec.columns import Column, name_rows
from didspec.errors import DataError, EstimationError, Span, suggest
from didspec.language import covariates, tree
from didspec.language.evaluate import evaluate_constant
from didspec.language.values import as_numbers, compare, examples, require_order
from didspec.results import Drop
from didspec.spec.schema import Inference
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize
from didspec.stats.spread import Spread, in_turn


@dataclass(frozen=True)
class SideFile:
    """A file that a formula names, and the expressions to evaluate on it. It is read with the data."""

    path: str
    expressions: tuple[tree.Node, ...]
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Request:
    """A formula, bound to an estimator's signature and to the spec's roles."""

    term: str
    span: Span | None
    outcome: tree.Node
    arguments: Mapping[str, Any]
    written: Mapping[str, tree.Node]  # the arguments that were typed
    roles: Mapping[str, tree.Node]
    passed_over: Mapping[str, tree.Node]
    covariates: Sequence[covariates.Term]
    fixed_effects: Sequence[tree.Combination]
    inference: Inference
    labels: Mapping[str, str] = field(default_factory=dict)
    spatial_loc: Sequence[tree.Node] = ()  # coordinates for Conley errors
    file: SideFile | None = None

    def __getitem__(self, name: str) -> Any:
        return self.arguments[name]

    def at(self, name: str) -> Span | None:
        """Where an argument or a role was written, or else the call."""
        node = self.written.get(name) or self.roles.get(name)
        return node.span if node else self.span

    def name(self, node: tree.Node) -> str:
        """An expression as a reader should see it."""
        return self.labels.get(str(node)) or tree.show(node, self.labels)

    def without(self, *roles: str) -> Request:
        unused = {role: node for role, node in self.roles.items() if role in roles}
        kept = {role: node for role, node in self.roles.items() if role not in roles}
        return replace(self, roles=kept, passed_over={**self.passed_over, **unused})


@dataclass(frozen=True, eq=False)
class Geography:
    """Coordinates behind a distance that `sites:` computed. Arrays cover all rows read."""

    points: Array
    sites: Array
    unit: str
    nearest: Array
    second: Array  # the model's distance expression, at the second-nearest site
    plain: bool  # that expression is `dist` itself
    staggered: bool


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of one model, with each expression that it uses already evaluated."""

    request: Request
    columns: Mapping[tree.Node, Column]
    rows: Array  # positions among the rows read
    row_numbers: Array  # of all rows read, as a user counts them in the file
    dropped: tuple[Drop, ...] = ()
    geography: Geography | None = None
    file_values: Array | None = None  # the request's side file, a column for each expression
    known_factors: dict[tree.Node, Factor] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def drop(self, rows: Array, reason: str) -> Sample:
        """The sample without these rows, which are counted under `reason`."""
        count = int(np.count_nonzero(rows))
        if not count:
            return self
        dropped = (*self.dropped, Drop(reason, count))
        if count == len(self):
            raise no_rows_left(dropped, self.request.span)
        kept = np.flatnonzero(~rows)
        columns = {node: column.take(kept) for node, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[kept], dropped=dropped, known_factors={})

    def name_rows(self, rows: Array) -> str:
        return name_rows(self.row_numbers[self.rows[rows]])

    def numbers(self, node: tree.Node) -> Array:
        return as_numbers(self.columns[node], node)

    def factor(self, node: tree.Node) -> Factor:
        known = self.known_factors
        if node not in known:
            parts = node.parts if isinstance(node, tree.Combination) else ()
            known[node] = combine([self.factor(p) for p in parts]) if parts else factorize(self.columns[node].values)
        return known[node]

    def role(self, name: str) -> Factor | None:
        return self.factor(self.request.roles[name]) if name in self.request.roles else None

    def show(self, node: tree.Node, code: int) -> str:
        """A level of `factor(node)`, as a reader knows it."""
        return self.columns[node].show(self.factor(node).levels[code])

    def clusters(self, node: tree.Node) -> Factor:
        if self.factor(node).size < 2:
            cause = f"there is a single cluster: {node} is always {self.show(node, 0)}"
            raise EstimationError(cause, node.span, "cluster on a finer column, or set cluster: null")
        return self.factor(node)

    def periods(self) -> Factor:
        node = self.request.roles["time"]
        require_order(self.columns[node], node)
        return self.factor(node)

    def level_of(self, node: tree.Node, label: tree.Node, noun: str = "values") -> Array:
        """Which levels of `factor(node)` a value typed in the formula stands for."""
        levels = replace(self.columns[node], values=self.factor(node).levels)
        found = compare("==", levels, evaluate_constant(label), (node, label), lambda _: None) == 1
        if not found.any():
            typed = label.text if isinstance(label, tree.String) else str(label)
            hint = suggest(typed, map(levels.show, levels.values[:20_000]), noun, cutoff=0.4)
            raise DataError(f"no row of the sample has {node} = {label}", label.span, hint)
        return np.asarray(found)

    def binary(self, node: tree.Node, what: str) -> Array:
        values = self.numbers(node)
        if np.any((values != 0) & (values != 1)):
            cause = f"{what} must be binary (0 or 1), but {node} holds {examples(self.columns[node])}"
            raise DataError(cause, node.span, f"write a comparison, such as {node} > 0")
        return np.asarray(values == 1)

    @property
    def outcome(self) -> Array:
        return self.numbers(self.request.outcome)

    @property
    def weights(self) -> Array | None:
        return self.numbers(self.request.roles["weights"]) if "weights" in self.request.roles else None

    @cached_property
    def covariates(self) -> covariates.Matrix:
        return covariates.build_matrix(self.request.covariates, self.columns, len(self))

    def require_constant(self, node: tree.Node, within: tree.Node, what: str, hint: str) -> None:
        factor = self.factor(within)
        varies = factor.varies(self.columns[node].values)
        if varies.any():
            code = factor.codes[np.argmax(varies)]
            place = f"{within} = {self.show(within, code)}, on {self.name_rows(factor.codes == code)}"
            raise DataError(f"{what} must be constant within a unit, but {node} varies for {place}", node.span, hint)


def no_rows_left(dropped: Sequence[Drop], span: Span | None) -> EstimationError:
    reasons = "; ".join(f"{drop.rows:,} {drop.reason}" for drop in dropped)
    return EstimationError(
        f"no rows are left (dropped: {reasons})", span, "check the filter, and the units of its values"
    )


@dataclass(frozen=True)
class Context:
    """A model's own random stream, and the means to hand out work."""

    seed: tuple[int, ...] = (0,)
    spread: Spread = in_turn

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, purpose])
