"""Every number of a stored result, against a fresh one: estimates, counts, diagnostics, tables and figures."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from didspec.results import MEASURES, Chart, Failure, Result, Scalar, Table

_ROUNDING_NOISE = 1e-8  # a column this small beside the rest of its table holds zeros


def number_changes(
    old: Result | Failure, new: Result | Failure, tolerance: float, *, same_release: bool
) -> list[str]:
    """Lists what differs. Another release may add tables, reword them and redraw figures, which changes no result."""
    if isinstance(new, Failure):
        changes = (
            [] if isinstance(old, Failure) else [f"can no longer be estimated: {new.error.cause}"]
        )
    elif isinstance(old, Failure):
        changes = ["was stored as failed, and is now estimated"]
    else:
        changes = list(
            _Comparison(tolerance=tolerance, same_release=same_release).results(old, new)
        )
    return [f"{new.model.name}: {change}" for change in changes]


@dataclass(frozen=True, kw_only=True)
class _Comparison:
    tolerance: float
    same_release: bool

    def results(self, old: Result, new: Result) -> Iterator[str]:
        for count in ("n", "rows_read", "rows_used"):
            yield from self.values(count, getattr(old, count), getattr(new, count), 0.0)
        typical = _largest(row.estimate for row in old.estimates)
        yield from self.estimates(old, new, typical)
        yield from self.names("the diagnostic", old.diagnostics, new.diagnostics)
        for name, value in old.diagnostics.items():
            if name in new.diagnostics:
                yield from self.values(
                    f"the diagnostic {name}", value, new.diagnostics[name], min(1.0, typical)
                )
        yield from self.names("the table", old.exhibits, new.exhibits)
        for name, table in old.exhibits.items():
            if name in new.exhibits:
                yield from self.tables(f"the table {name}", table, new.exhibits[name])
        if self.same_release:
            yield from self.names("the figure", old.charts, new.charts)
            for name, chart in old.charts.items():
                if name in new.charts:
                    changes = self.tables(
                        f"the figure {name}", _as_table(chart), _as_table(new.charts[name])
                    )
                    yield from itertools.islice(changes, 1)

    def estimates(self, old: Result, new: Result, typical: float) -> Iterator[str]:
        before, after = (
            {(row.term, row.at): row for row in result.estimates} for result in (old, new)
        )
        for (term, at), row in {**before, **after}.items():
            label = term if at is None else f"{term} at {at}"
            if (term, at) not in after:
                yield f"{label} is gone"
            elif (term, at) in before:
                for measure in (*MEASURES, "df") if self.same_release else MEASURES:
                    # A number near zero is judged on the scale of its error, since it has few digits of its own.
                    scale = (
                        1.0
                        if measure in ("statistic", "p_value", "df")
                        else row.std_error or typical
                    )
                    then, now = getattr(before[term, at], measure), getattr(row, measure)
                    yield from self.values(f"{label}, {measure}", then, now, scale)
            elif self.same_release:
                yield f"{label} is new"

    def tables(self, label: str, old: Table, new: Table) -> Iterator[str]:
        yield from self.names(f"{label}, column", old.columns, new.columns)
        whole = _largest(value for values in old.columns.values() for value in values)
        for name, before in old.columns.items():
            after = new.columns.get(name, before)
            if len(before) != len(after):
                yield f"{label} had {len(before):,} rows, and has {len(after):,}"
                return
            scale = _largest([*before, *after])
            if scale <= _ROUNDING_NOISE * whole:
                scale = whole
            for row, (then, now) in enumerate(zip(before, after, strict=True), start=1):
                yield from self.values(f"{label}, {name}, row {row}", then, now, scale)

    def names(
        self, label: str, old: Mapping[str, object], new: Mapping[str, object]
    ) -> Iterator[str]:
        yield from (f"{label} {name} is gone" for name in old if name not in new)
        if self.same_release:
            yield from (f"{label} {name} is new" for name in new if name not in old)

    def values(self, label: str, then: Scalar, now: Scalar, scale: float) -> Iterator[str]:
        if isinstance(then, float) and isinstance(now, float):
            same = math.isclose(then, now, rel_tol=self.tolerance, abs_tol=self.tolerance * scale)
        else:
            same = then == now or (
                not self.same_release and isinstance(then, str) and isinstance(now, str)
            )
        if not same:
            yield f"{label}: was {_shown(then)}, is {_shown(now)}"


def _as_table(chart: Chart) -> Table:
    columns: dict[str, Sequence[Scalar]] = {}
    for number, layer in enumerate(
        (layer for panel in chart.panels for layer in panel.layers), start=1
    ):
        for name in ("x", "y", "low", "high", "value"):
            columns[f"{name} of layer {number}"] = getattr(layer, name)
    return Table(chart.title, columns)


def _largest(values: Iterable[Scalar]) -> float:
    return max(
        (abs(value) for value in values if isinstance(value, float) and math.isfinite(value)),
        default=0.0,
    )


def _shown(value: Scalar) -> str:
    if value is None:
        return "empty"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
