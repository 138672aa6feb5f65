"""Numbers and tables as text, the same in every kind of report."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from didspec.results import Drop, Estimate, Result, Scalar, Table
from didspec.wording import decimals_for, fixed, percent

# About a page. The CSV files hold every row.
MOST_ROWS = 40
# Enough of a cut list of estimates to show what its rows look like.
_FIRST_ROWS = 5
# With more degrees of freedom, t is as good as the normal.
_FREEDOM_WORTH_SHOWING = 100
# The least that three decimal places can show.
_LEAST_P = 0.001
# Smaller whole numbers may be years, which take no thousands separator.
_SEPARATED_FROM = 10_000
# In fixed places, a column of smaller numbers would be mostly zeros.
_EXPONENT_BELOW = 1e-6
_EFFECTS = ("estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high")
_P_VALUES = ("p_value", "q_value", "subgroups_equal_p")
_HEADINGS = {
    "std_error": "std. error",
    "conf_low": "interval from",
    "conf_high": "interval to",
    "p_value": "p",
}


@dataclass(frozen=True)
class Cells:
    """A table ready to print."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    cut: int = 0  # how many rows are left out
    flagged: Collection[int] = ()  # the rows whose last cell calls for caution


def decimals_of(result: Result) -> int:
    """A model's estimates have the same places wherever they are printed."""
    return decimals_for([result.estimates[result.lead]], result.model.decimals)


def interval(row: Estimate, decimals: int) -> str:
    if row.conf_low is None:
        return ""
    return f"[{fixed(row.conf_low, decimals)}, {fixed(row.conf_high, decimals)}]"


def p_value(value: float | None) -> str:
    """A p-value for a table's cell."""
    if value is None:
        return ""
    return f"<{_LEAST_P}" if value < _LEAST_P else f"{value:.3f}"


def p_statement(value: float) -> str:
    """A p-value for a sentence."""
    return f"p < {_LEAST_P}" if value < _LEAST_P else f"p = {p_value(value)}"


def with_error(row: Estimate, decimals: int) -> str:
    estimate = fixed(row.estimate, decimals)
    if row.std_error is None:
        return estimate
    return f"{estimate} ({fixed(row.std_error, decimals)})"


def scalar(value: Scalar) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return value or ""
    if abs(value) >= _SEPARATED_FROM:
        return fixed(value, 0)
    digits = f"{value:z.4g}" if isinstance(value, float) else str(value)
    return digits.replace("-", "−")


def heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " "))


def outcome_with_units(result: Result) -> str:
    return f"{result.outcome} ({result.units})" if result.units else result.outcome


def without_empty(
    header: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[bool], cut: int = 0
) -> Cells:
    """The table without the columns in which every cell is empty."""
    used = []
    for index in range(len(header)):
        if any(row[index] for row in rows):
            used.append(index)
    narrow_rows = []
    for row in rows:
        narrow_rows.append([row[index] for index in used])
    narrow_header = [header[index] for index in used]
    narrow_numeric = [numeric[index] for index in used]
    return Cells(narrow_header, narrow_rows, narrow_numeric, cut)


def estimate_cells(result: Result) -> Cells:
    shown = _shown_estimates(result.estimates)
    decimals = decimals_of(result)
    with_freedom = any(row.df is not None and row.df < _FREEDOM_WORTH_SHOWING for row in shown)
    rows = [
        [
            row.label or row.term,
            with_error(row, decimals),
            interval(row, decimals),
            p_value(row.p_value),
            fixed(row.df, 1) if with_freedom else "",
        ]
        for row in shown
    ]
    with_errors = any(row.std_error is not None for row in shown)
    estimate_heading = "estimate (std. error)" if with_errors else "estimate"
    header = ["", estimate_heading, f"{percent(result.level)} interval", "p", "df"]
    cut = len(result.estimates) - len(shown)
    return without_empty(header, rows, [False, True, True, True, True], cut)


def _shown_estimates(estimates: Sequence[Estimate]) -> Sequence[Estimate]:
    """A long list is cut to its first few rows and its headline ones."""
    if len(estimates) <= MOST_ROWS:
        return estimates
    chosen = [row for index, row in enumerate(estimates) if row.headline or index < _FIRST_ROWS]
    return chosen[: 2 * MOST_ROWS]


def table_cells(table: Table, most: int = MOST_ROWS, decimals: int | None = None) -> Cells:
    """`decimals` is for the columns that hold the model's effects."""
    shown = len(table) if len(table) <= most else most // 2
    columns = []
    numeric = []
    for name, values in table.columns.items():
        shown_values = values[:shown]
        places = decimals if name in _EFFECTS else None
        columns.append(column(name, shown_values, places))
        numeric.append(not any(isinstance(value, str) for value in shown_values))
    header = [heading(name) for name in table.columns]
    rows = list(zip(*columns, strict=True))
    return without_empty(header, rows, numeric, cut=len(table) - shown)


def column(name: str, values: Sequence[Scalar], decimals: int | None = None) -> list[str]:
    """Floats share their decimal places, so that they line up."""
    if name in _P_VALUES:
        return [value if isinstance(value, str) else p_value(value) for value in values]
    floats = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(map(abs, floats), default=0.0)
    if largest < _EXPONENT_BELOW:
        return [scalar(value) for value in values]
    if decimals is None:
        decimals = _shared_decimals(floats, largest)
    return [
        fixed(value, decimals) if isinstance(value, float) else scalar(value) for value in values
    ]


def _shared_decimals(floats: Sequence[float], largest: float) -> int:
    """Places for four digits of the largest value, or fewer if those show every value exactly."""
    most = max(0, 3 - math.floor(math.log10(largest)))
    for places in range(most):
        if all(round(value, places) == value for value in floats):
            return places
    return most


def rows_used(rows_read: int, dropped: Sequence[Drop]) -> int:
    return rows_read - sum(drop.rows for drop in dropped)


def drop_reasons(dropped: Sequence[Drop]) -> str:
    return "; ".join(f"{drop.rows:,} {drop.reason}" for drop in dropped)


def sample_flow(rows_read: int, dropped: Sequence[Drop]) -> Cells:
    rows = [("Rows read", f"{rows_read:,}")]
    for drop in dropped:
        rows.append((f"Dropped: {drop.reason}", f"{drop.rows:,}"))
    rows.append(("Rows used", f"{rows_used(rows_read, dropped):,}"))
    return Cells(("", "rows"), rows, (False, True))


def facts(result: Result) -> str:
    parts = [f"n = {result.n:,} {result.n_counts}", f"errors: {result.errors}"]
    if result.fixed_effects:
        parts.append(f"fixed effects: {', '.join(result.fixed_effects)}")
    if result.weights:
        parts.append(f"weights: {result.weights}")
    return "; ".join(parts)
