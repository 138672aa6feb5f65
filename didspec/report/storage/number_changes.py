"""Every number of a stored result against a fresh one's, down to its tables and figures."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from didspec.results import MEASURES, Chart, Estimate, Failure, Result, Scalar, Table

_ROUNDING_NOISE = 1e-8  # a column this small beside the rest of its table holds zeros
_COUNTS = ("n", "rows_read", "rows_used")
_UNITLESS_MEASURES = ("statistic", "p_value", "df")
_COORDINATES = ("x", "y", "low", "high", "value")


def number_changes(
    old: Result | Failure, new: Result | Failure, tolerance: float, *, same_release: bool
) -> list[str]:
    """Lists what differs.

    Another release may add tables, reword them and redraw figures, which changes no result.
    """
    name = new.model.name
    if isinstance(old, Failure):
        if isinstance(new, Failure):
            return []
        return [f"{name}: was stored as failed, and is now estimated"]
    if isinstance(new, Failure):
        return [f"{name}: can no longer be estimated: {new.error.cause}"]
    comparison = _Comparison(tolerance=tolerance, same_release=same_release)
    return [f"{name}: {change}" for change in comparison.results(old, new)]


@dataclass(frozen=True, kw_only=True)
class _Comparison:
    """Each method gives a line for each difference that it finds."""

    tolerance: float
    same_release: bool

    def results(self, old: Result, new: Result) -> Iterator[str]:
        for count in _COUNTS:
            yield from self.values(count, getattr(old, count), getattr(new, count), scale=0.0)
        largest_estimate = _largest(row.estimate for row in old.estimates)
        yield from self.estimates(old, new, largest_estimate)
        yield from self.diagnostics(old, new, scale=min(1.0, largest_estimate))
        yield from self.exhibits(old, new)
        if self.same_release:
            yield from self.charts(old, new)

    def estimates(self, old: Result, new: Result, largest_estimate: float) -> Iterator[str]:
        old_rows = {(row.term, row.at): row for row in old.estimates}
        new_rows = {(row.term, row.at): row for row in new.estimates}
        for key in old_rows | new_rows:
            term, at = key
            label = term if at is None else f"{term} at {at}"
            if key not in new_rows:
                yield f"{label} is gone"
            elif key in old_rows:
                yield from self.measures(label, old_rows[key], new_rows[key], largest_estimate)
            elif self.same_release:
                yield f"{label} is new"

    def measures(
        self, label: str, old: Estimate, new: Estimate, largest_estimate: float
    ) -> Iterator[str]:
        # A number near zero has few digits of its own, so it is judged on the scale of its error.
        error_scale = new.std_error or largest_estimate
        measures = (*MEASURES, "df") if self.same_release else MEASURES
        for measure in measures:
            scale = 1.0 if measure in _UNITLESS_MEASURES else error_scale
            old_value = getattr(old, measure)
            new_value = getattr(new, measure)
            yield from self.values(f"{label}, {measure}", old_value, new_value, scale)

    def diagnostics(self, old: Result, new: Result, scale: float) -> Iterator[str]:
        yield from self.names("the diagnostic", old.diagnostics, new.diagnostics)
        for name, old_value in old.diagnostics.items():
            if name in new.diagnostics:
                new_value = new.diagnostics[name]
                yield from self.values(f"the diagnostic {name}", old_value, new_value, scale)

    def exhibits(self, old: Result, new: Result) -> Iterator[str]:
        yield from self.names("the table", old.exhibits, new.exhibits)
        for name, old_table in old.exhibits.items():
            if name in new.exhibits:
                yield from self.tables(f"the table {name}", old_table, new.exhibits[name])

    def charts(self, old: Result, new: Result) -> Iterator[str]:
        """Gives only each figure's first difference."""
        yield from self.names("the figure", old.charts, new.charts)
        for name, old_chart in old.charts.items():
            if name in new.charts:
                old_table = _as_table(old_chart)
                new_table = _as_table(new.charts[name])
                changes = self.tables(f"the figure {name}", old_table, new_table)
                yield from itertools.islice(changes, 1)

    def tables(self, label: str, old: Table, new: Table) -> Iterator[str]:
        yield from self.names(f"{label}, column", old.columns, new.columns)
        table_scale = _largest(itertools.chain.from_iterable(old.columns.values()))
        for name, old_column in old.columns.items():
            new_column = new.columns.get(name, old_column)
            if len(old_column) != len(new_column):
                yield f"{label} had {len(old_column):,} rows, and has {len(new_column):,}"
                return
            scale = _largest([*old_column, *new_column])
            if scale <= _ROUNDING_NOISE * table_scale:
                scale = table_scale
            pairs = zip(old_column, new_column, strict=True)
            for row, (old_value, new_value) in enumerate(pairs, start=1):
                yield from self.values(f"{label}, {name}, row {row}", old_value, new_value, scale)

    def names(
        self, label: str, old: Mapping[str, object], new: Mapping[str, object]
    ) -> Iterator[str]:
        yield from (f"{label} {name} is gone" for name in old if name not in new)
        if self.same_release:
            yield from (f"{label} {name} is new" for name in new if name not in old)

    def values(self, label: str, old: Scalar, new: Scalar, scale: float) -> Iterator[str]:
        if not self.agree(old, new, scale):
            yield f"{label}: was {_shown(old)}, is {_shown(new)}"

    def agree(self, old: Scalar, new: Scalar, scale: float) -> bool:
        """Two numbers agree if |old − new| ≤ tolerance × max(|old|, |new|, scale)."""
        if isinstance(old, float) and isinstance(new, float):
            return math.isclose(old, new, rel_tol=self.tolerance, abs_tol=self.tolerance * scale)
        if isinstance(old, str) and isinstance(new, str) and not self.same_release:
            return True
        return old == new


def _as_table(chart: Chart) -> Table:
    layers = itertools.chain.from_iterable(panel.layers for panel in chart.panels)
    columns: dict[str, Sequence[Scalar]] = {}
    for number, layer in enumerate(layers, start=1):
        for name in _COORDINATES:
            columns[f"{name} of layer {number}"] = getattr(layer, name)
    return Table(chart.title, columns)


def _largest(values: Iterable[Scalar]) -> float:
    """The largest size among the finite floats, or 0."""
    floats = (value for value in values if isinstance(value, float))
    sizes = (abs(value) for value in floats if math.isfinite(value))
    return max(sizes, default=0.0)


def _shown(value: Scalar) -> str:
    if value is None:
        return "empty"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
