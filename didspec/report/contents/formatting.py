"""Numbers and tables as text, the same in every kind of report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from didspec.results import Drop, Estimate, Result, Scalar, Table
from didspec.wording import decimals_for, fixed, percent

MOST_ROWS = 40
_FREEDOM_WORTH_SHOWING = 100
_EFFECTS = ("estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high")
_HEADINGS = {
    "std_error": "std. error",
    "conf_low": "interval from",
    "conf_high": "interval to",
    "p_value": "p",
}


@dataclass(frozen=True)
class Cells:
    """A table ready to print. `cut` counts the rows left out."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    cut: int = 0


def decimals_of(result: Result) -> int:
    """A model's estimates have the same places wherever they are printed."""
    return decimals_for([result.estimates[result.lead]], result.model.decimals)


def interval(row: Estimate, decimals: int) -> str:
    return (
        ""
        if row.conf_low is None
        else f"[{fixed(row.conf_low, decimals)}, {fixed(row.conf_high, decimals)}]"
    )


def p_value(value: float | None) -> str:
    return "" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def with_error(row: Estimate, decimals: int) -> str:
    return fixed(row.estimate, decimals) + (
        "" if row.std_error is None else f" ({fixed(row.std_error, decimals)})"
    )


def scalar(value: Scalar) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return fixed(value, 0) if abs(value) >= 10_000 else f"{value:z.4g}".replace("-", "−")
    if isinstance(value, int):
        return fixed(value, 0) if abs(value) >= 10_000 else str(value).replace("-", "−")
    return value or ""


def heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " "))


def without_empty(
    header: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[bool], cut: int = 0
) -> Cells:
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]
    return Cells(
        [header[i] for i in used],
        [[row[i] for i in used] for row in rows],
        [numeric[i] for i in used],
        cut,
    )


def estimate_cells(result: Result) -> Cells:
    """A long list is cut to its first few rows and its headline ones."""
    rows = list(result.estimates)
    if len(rows) > MOST_ROWS:
        rows = [row for index, row in enumerate(rows) if row.headline or index < 5][: 2 * MOST_ROWS]
    decimals = decimals_of(result)
    few = any(row.df is not None and row.df < _FREEDOM_WORTH_SHOWING for row in rows)
    text = [
        [
            row.label or row.term,
            with_error(row, decimals),
            interval(row, decimals),
            p_value(row.p_value),
            fixed(row.df, 1) if few else "",
        ]
        for row in rows
    ]
    first = (
        "estimate (std. error)" if any(row.std_error is not None for row in rows) else "estimate"
    )
    header = ["", first, f"{percent(result.level)} interval", "p", "df"]
    return without_empty(
        header, text, [False, True, True, True, True], len(result.estimates) - len(rows)
    )


def table_cells(table: Table, most: int = MOST_ROWS, decimals: int | None = None) -> Cells:
    """`decimals` is for the columns that hold the model's effects."""
    shown = len(table) if len(table) <= most else most // 2
    columns = [
        column(name, values[:shown], decimals if name in _EFFECTS else None)
        for name, values in table.columns.items()
    ]
    numeric = [
        not any(isinstance(value, str) for value in values[:shown])
        for values in table.columns.values()
    ]
    return without_empty(
        [heading(name) for name in table.columns],
        list(zip(*columns, strict=True)),
        numeric,
        len(table) - shown,
    )


def column(name: str, values: Sequence[Scalar], decimals: int | None = None) -> list[str]:
    """Floats share their decimal places, so that they line up."""
    if name in ("p_value", "q_value", "subgroups_equal_p"):
        return [value if isinstance(value, str) else p_value(value) for value in values]
    floats = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(map(abs, floats), default=0.0)
    if not largest or largest < 1e-6:
        return [scalar(value) for value in values]
    most = max(0, 3 - math.floor(math.log10(largest)))
    if decimals is None:
        decimals = next(
            (
                places
                for places in range(most)
                if all(round(value, places) == value for value in floats)
            ),
            most,
        )
    return [
        fixed(value, decimals) if isinstance(value, float) else scalar(value) for value in values
    ]


def sample_flow(rows_read: int, dropped: Sequence[Drop]) -> Cells:
    rows = [
        ("Rows read", f"{rows_read:,}"),
        *((f"Dropped: {drop.reason}", f"{drop.rows:,}") for drop in dropped),
    ]
    rows.append(("Rows used", f"{rows_read - sum(drop.rows for drop in dropped):,}"))
    return Cells(("", "rows"), rows, (False, True))


def facts(result: Result) -> str:
    parts = [f"n = {result.n:,} {result.n_counts}", f"errors: {result.errors}"]
    if result.fixed_effects:
        parts.append(f"fixed effects: {', '.join(result.fixed_effects)}")
    if result.weights:
        parts.append(f"weights: {result.weights}")
    return "; ".join(parts)
