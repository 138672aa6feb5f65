"""The rows that a backend is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Self

import numpy as np

from didspec.backends.base.request import Options, Request
from didspec.cautions import ignore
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

# A hint looks for a near value among this many levels at most, since each must be written out.
_SUGGESTED_LEVELS = 20_000
# Below the usual 0.6, since labels are short and one wrong character is much of a label.
_LABEL_LIKENESS = 0.4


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
        dropped = _with_drop(self.dropped, Drop(reason, count))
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
        """The same rows with other numbers for some expressions, and perhaps another request."""
        columns = dict(self.columns)
        for node, numbers in values.items():
            columns[node] = Column(numbers.astype(float))
        unchanged = {
            node: factor
            for node, factor in self.known_factors.items()
            if values.keys().isdisjoint(tree.walk(node))
        }
        request = request or self.request
        return replace(self, request=request, columns=columns, known_factors=unchanged)

    def name_rows(self, rows: Array) -> str:
        return self.origins.name(self.rows[rows])

    def numbers(self, node: tree.Node) -> Array:
        return as_numbers(self.columns[node], node)

    def for_edges(self, node: tree.Node) -> Array:
        """The numbers to set against edges that went through the column's `as_stored`."""
        meant = self.columns[node].meant
        return self.numbers(node) if meant is None else meant

    def factor(self, node: tree.Node) -> Factor:
        if node not in self.known_factors:
            self.known_factors[node] = self._factorize(node)
        return self.known_factors[node]

    def _factorize(self, node: tree.Node) -> Factor:
        if isinstance(node, tree.Combination) and node.parts:
            return combine([self.factor(part) for part in node.parts])
        return factorize(self.columns[node].values)

    def role(self, name: str) -> Factor | None:
        return self.factor(self.request.roles[name]) if name in self.request.roles else None

    def show(self, node: tree.Node, code: int) -> str:
        """A level of `factor(node)`, as a reader knows it."""
        return self.columns[node].show(self.factor(node).levels[code])

    def clusters(self, node: tree.Node) -> Factor:
        if self.factor(node).size < 2:
            cause = f"there is a single cluster: {node} is always {self.show(node, 0)}"
            hint = "cluster on a finer column, or set cluster: null"
            raise EstimationError(cause, node.span, hint)
        return self.factor(node)

    def clock_of(self, node: tree.Node) -> Clock:
        return Clock(node, self.columns[node], self.factor(node))

    @cached_property
    def clock(self) -> Clock:
        """Of the role time."""
        return self.clock_of(self.request.roles["time"])

    def level_of(self, node: tree.Node, label: tree.Node, noun: str = "values") -> Array:
        """Which levels of `factor(node)` a value typed in the formula stands for."""
        is_time = node == self.request.roles.get("time")
        factor = self.clock.periods if is_time else self.factor(node)
        levels = replace(self.columns[node], values=factor.levels, meant=None)
        constant = evaluate_constant(label)
        matches = compare("==", levels, constant, (node, label), ignore) == 1
        if not matches.any():
            typed = label.text if isinstance(label, tree.String) else str(label)
            known = map(levels.show, levels.values[:_SUGGESTED_LEVELS])
            hint = suggest(typed, known, noun, cutoff=_LABEL_LIKENESS)
            raise DataError(f"no row of the sample has {node} = {label}", label.span, hint)
        return np.asarray(matches)

    def binary(self, node: tree.Node, what: str) -> Array:
        column = self.columns[node]
        later = column.later_value()
        if later is not None:
            return np.asarray(column.values == later)
        values = self.numbers(node)
        if np.any((values != 0) & (values != 1)):
            cause = f"{what} must be binary (0 or 1), but {node} holds {examples(column)}"
            raise DataError(cause, node.span, f"write a comparison, such as {node} > 0")
        return np.asarray(values == 1)

    @property
    def outcome(self) -> Array:
        return self.numbers(self.request.outcome)

    @property
    def weights(self) -> Array | None:
        node = self.request.roles.get("weights")
        return None if node is None else self.numbers(node)

    @cached_property
    def covariates(self) -> covariates.Matrix:
        return covariates.build_matrix(self.request.covariates, self.columns, len(self))

    def require_constant(self, node: tree.Node, within: tree.Node, what: str, hint: str) -> None:
        factor = self.factor(within)
        varies = factor.varies(self.columns[node].values)
        if varies.any():
            code = factor.codes[np.argmax(varies)]
            unit = f"{within} = {self.show(within, code)}"
            rows = self.name_rows(factor.codes == code)
            cause = (
                f"{what} must be constant within a unit, but {node} varies for {unit}, on {rows}"
            )
            raise DataError(cause, node.span, hint)


def _with_drop(dropped: tuple[Drop, ...], drop: Drop) -> tuple[Drop, ...]:
    """Drops in a row for the same reason are counted as one."""
    if dropped and dropped[-1].reason == drop.reason:
        merged = Drop(drop.reason, dropped[-1].rows + drop.rows)
        return (*dropped[:-1], merged)
    return (*dropped, drop)


def no_rows_left(dropped: Sequence[Drop], span: Span | None) -> EstimationError:
    reasons = "; ".join(f"{drop.rows:,} {drop.reason}" for drop in dropped)
    cause = f"no rows are left (dropped: {reasons})"
    return EstimationError(cause, span, "check the filter, and the units of its values")
