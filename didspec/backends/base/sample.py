"""The rows that a backend is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Self

import numpy as np

from didspec.backends.base.request import Options, Request
from didspec.columns import Column, Origins
from didspec.errors import DataError, EstimationError, Span, suggest
from didspec.language import covariates, tree
from didspec.language.clock import Clock
from didspec.language.evaluate import evaluate_constant
from didspec.language.values import as_numbers, compare, examples
from didspec.results import Drop
from didspec.spatial.site_shapes import Geography
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Generic[Options]):
    """The rows of one model, with each expression that it uses already evaluated."""

    request: Request[Options]
    columns: Mapping[tree.Node, Column]
    rows: Array  # positions among the rows read
    origins: Origins  # of all rows read
    dropped: tuple[Drop, ...] = ()
    geography: Geography | None = None
    file_values: Array | None = None  # the request's side file, a column for each expression
    known_factors: dict[tree.Node, Factor] = field(default_factory=dict, repr=False)

    @property
    def options(self) -> Options:
        return self.request.options

    def __len__(self) -> int:
        return len(self.rows)

    def drop(self, rows: Array, reason: str) -> Self:
        """The sample without these rows, which are counted under `reason`."""
        count = int(np.count_nonzero(rows))
        if not count:
            return self
        dropped = (*self.dropped, Drop(reason, count))
        if self.dropped and self.dropped[-1].reason == reason:
            dropped = (*self.dropped[:-1], Drop(reason, self.dropped[-1].rows + count))
        if count == len(self):
            raise no_rows_left(dropped, self.request.span)
        kept = np.flatnonzero(~rows)
        columns = {node: column.take(kept) for node, column in self.columns.items()}
        return replace(
            self, columns=columns, rows=self.rows[kept], dropped=dropped, known_factors={}
        )

    def with_values(
        self, values: Mapping[tree.Node, Array], request: Request[Options] | None = None
    ) -> Self:
        """The same rows with other numbers for some expressions, and perhaps for another request."""
        columns = {
            **self.columns,
            **{node: Column(own.astype(float)) for node, own in values.items()},
        }
        known = {
            node: f
            for node, f in self.known_factors.items()
            if not any(part in values for part in tree.walk(node))
        }
        return replace(self, request=request or self.request, columns=columns, known_factors=known)

    def name_rows(self, rows: Array) -> str:
        return self.origins.name(self.rows[rows])

    def numbers(self, node: tree.Node) -> Array:
        return as_numbers(self.columns[node], node)

    def for_edges(self, node: tree.Node) -> Array:
        """The numbers to set against edges that went through the column's `as_stored`."""
        meant = self.columns[node].meant
        return self.numbers(node) if meant is None else meant

    def factor(self, node: tree.Node) -> Factor:
        known = self.known_factors
        if node not in known:
            parts = node.parts if isinstance(node, tree.Combination) else ()
            known[node] = (
                combine([self.factor(p) for p in parts])
                if parts
                else factorize(self.columns[node].values)
            )
        return known[node]

    def role(self, name: str) -> Factor | None:
        return self.factor(self.request.roles[name]) if name in self.request.roles else None

    def show(self, node: tree.Node, code: int) -> str:
        """A level of `factor(node)`, as a reader knows it."""
        return self.columns[node].show(self.factor(node).levels[code])

    def clusters(self, node: tree.Node) -> Factor:
        if self.factor(node).size < 2:
            cause = f"there is a single cluster: {node} is always {self.show(node, 0)}"
            raise EstimationError(
                cause, node.span, "cluster on a finer column, or set cluster: null"
            )
        return self.factor(node)

    def clock_of(self, node: tree.Node) -> Clock:
        return Clock(node, self.columns[node], self.factor(node))

    @cached_property
    def clock(self) -> Clock:
        """Of the role time."""
        return self.clock_of(self.request.roles["time"])

    def periods(self) -> Factor:
        return self.clock.periods

    def show_period(self, code: int) -> str:
        return self.clock.show(code)

    def level_of(self, node: tree.Node, label: tree.Node, noun: str = "values") -> Array:
        """Which levels of `factor(node)` a value typed in the formula stands for."""
        factor = self.clock.periods if node == self.request.roles.get("time") else self.factor(node)
        levels = replace(self.columns[node], values=factor.levels, meant=None)
        found = compare("==", levels, evaluate_constant(label), (node, label), lambda _: None) == 1
        if not found.any():
            typed = label.text if isinstance(label, tree.String) else str(label)
            hint = suggest(typed, map(levels.show, levels.values[:20_000]), noun, cutoff=0.4)
            raise DataError(f"no row of the sample has {node} = {label}", label.span, hint)
        return np.asarray(found)

    def binary(self, node: tree.Node, what: str) -> Array:
        if (later := self.columns[node].later_value()) is not None:
            return np.asarray(self.columns[node].values == later)
        values = self.numbers(node)
        if np.any((values != 0) & (values != 1)):
            cause = (
                f"{what} must be binary (0 or 1), but {node} holds {examples(self.columns[node])}"
            )
            raise DataError(cause, node.span, f"write a comparison, such as {node} > 0")
        return np.asarray(values == 1)

    @property
    def outcome(self) -> Array:
        return self.numbers(self.request.outcome)

    @property
    def weights(self) -> Array | None:
        return (
            self.numbers(self.request.roles["weights"]) if "weights" in self.request.roles else None
        )

    @cached_property
    def covariates(self) -> covariates.Matrix:
        return covariates.build_matrix(self.request.covariates, self.columns, len(self))

    def require_constant(self, node: tree.Node, within: tree.Node, what: str, hint: str) -> None:
        factor = self.factor(within)
        varies = factor.varies(self.columns[node].values)
        if varies.any():
            code = factor.codes[np.argmax(varies)]
            place = (
                f"{within} = {self.show(within, code)}, on {self.name_rows(factor.codes == code)}"
            )
            raise DataError(
                f"{what} must be constant within a unit, but {node} varies for {place}",
                node.span,
                hint,
            )


def no_rows_left(dropped: Sequence[Drop], span: Span | None) -> EstimationError:
    reasons = "; ".join(f"{drop.rows:,} {drop.reason}" for drop in dropped)
    return EstimationError(
        f"no rows are left (dropped: {reasons})",
        span,
        "check the filter, and the units of its values",
    )
