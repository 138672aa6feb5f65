"""The fixed table of functions that an expression may call."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from didspec.cautions import Warn
from didspec.columns import Column
from didspec.errors import DataError
from didspec.language.dates import as_days, is_excel_dates, packed_days, unit_of
from didspec.language.faults import computed, faults_within
from didspec.language.tree import Call, Name
from didspec.language.values import as_condition, as_numbers, compare
from didspec.stats.arrays import Array

Apply = Callable[[Sequence[Column], Call, Warn], Column]

_LARGEST_DATE_PART = 10_000  # larger parts of date() are clipped, so that they cannot overflow
_MOST_EDGES = 1_000  # of cut(), which compares the column with each in turn


@dataclass(frozen=True)
class Function:
    usage: str
    meaning: str
    apply: Apply | None  # None where the evaluator or the table has to supply other rows
    arguments: Container[int] = (1,)
    keywords: tuple[str, ...] = ()


def _numeric(operation: Callable[..., Array], cause: str = "is not finite") -> Apply:
    def apply(columns: Sequence[Column], call: Call, warn: Warn) -> Column:
        numbers = map(as_numbers, columns, call.parts)
        return computed(operation(*numbers), columns, call, cause)

    return apply


def _calendar(part: Callable[[Array], Array]) -> Apply:
    """A function of dates, from one of months since January 1970."""

    def apply(columns: Sequence[Column], call: Call, warn: Warn) -> Column:
        days = as_days(columns[0], call.parts[0], warn)
        days = np.floor(np.nan_to_num(days))
        dates = days.astype(np.int64).astype("datetime64[D]")
        return computed(part(_months(dates)), columns, call, "is not a date")

    return apply


def _months(dates: Array) -> Array:
    return dates.astype("datetime64[M]").astype(np.int64)


def _round(values: Array, digits: Array | float = 0.0) -> Array:
    """sign(x) ⌊|x| 10^d + ½⌋ / 10^d. Adding 0 turns −0 into 0."""
    scale = np.power(10.0, digits)
    steps = np.floor(np.abs(values) * scale + 0.5)
    return np.asarray(np.sign(values) * steps / scale + 0.0)


def _date(columns: Sequence[Column], call: Call, warn: Warn) -> Column:
    if len(columns) == 1:
        return Column(as_days(columns[0], call.parts[0], warn), "date", faults=columns[0].faults)
    parts = map(as_numbers, columns, call.parts)
    year, month, day = (np.clip(np.nan_to_num(part), -1, _LARGEST_DATE_PART) for part in parts)
    months = np.asarray((year - 1970) * 12 + month - 1).astype(np.int64)
    first_of_month = months.astype("datetime64[M]").astype("datetime64[D]")
    dates = first_of_month + np.asarray(day - 1).astype(np.int64)
    is_whole = year % 1 + month % 1 + day % 1 == 0
    in_its_month = (month >= 1) & (month <= 12) & (_months(dates) == months)
    days = np.where(is_whole & in_its_month, dates.astype(np.int64), np.nan)
    return replace(computed(days, columns, call, "is not a date"), kind="date")


def _days(columns: Sequence[Column], call: Call, warn: Warn) -> Column:
    column = columns[0]
    node = call.parts[0]
    holds_dates = column.kind != "number"
    # Only stored numbers can be dates. A difference of two dates is already a number of days.
    if not holds_dates and isinstance(node, Name):
        holds_dates = packed_days(column) is not None or is_excel_dates(column)
    values = as_days(column, node, warn) if holds_dates else column.values
    return Column(values, faults=column.faults)


def _identity(columns: Sequence[Column], call: Call, warn: Warn) -> Column:
    column = columns[0]
    if column.kind == "text" and not column.is_decimals:
        return column
    if column.kind == "date" and unit_of(column) == "day":
        return _days(columns, call, warn)
    return Column(as_numbers(column, call), faults=column.faults)


def _missing(columns: Sequence[Column], call: Call, warn: Warn) -> Column:
    return Column(columns[0].missing.astype(float), faults=columns[0].faults)


def _of_one_kind(yes: Column, no: Column, call: Call) -> tuple[Column, Column]:
    """The two results of ifelse: as they are, or else both as numbers."""
    if yes.kind == no.kind:
        return yes, no
    if not all(side.kind == "number" or side.counting or side.numeric for side in (yes, no)):
        cause = f"the two results of ifelse differ in kind: {yes.kind} and {no.kind}"
        raise DataError(cause, call.span, "make both numbers, both text or both dates")
    yes = Column(as_numbers(yes, call), faults=yes.faults)
    no = Column(as_numbers(no, call), faults=no.faults)
    return yes, no


def _ifelse(columns: Sequence[Column], call: Call, warn: Warn) -> Column:
    test, yes, no = columns
    yes, no = _of_one_kind(yes, no, call)
    condition = as_condition(test, call.parts[0])
    # For text, the levels of `no` follow those of `yes`. Other columns have no levels.
    values = np.where(condition == 1, yes.values, no.values + len(yes.levels))
    values = np.where(np.isnan(condition), np.nan, values)
    faults = test.faults + faults_within(yes, condition == 1) + faults_within(no, condition == 0)
    if yes.kind != "text":
        counting = yes.counting if yes.counting == no.counting else None
        return Column(values, yes.kind, counting=counting, faults=faults)
    codes = np.nan_to_num(values, nan=-1).astype(np.intp)
    return replace(Column.from_codes(codes, [*yes.levels, *no.levels]), faults=faults)


def _cut(columns: Sequence[Column], call: Call, warn: Warn) -> Column:
    column, *edges = columns
    nodes = (call.parts[0], call.parts[1])
    are_constant = not any(edge.values.ndim for edge in edges)
    rises = (compare("<", low, high, nodes, warn) for low, high in pairwise(edges))
    if not (are_constant and all(rises)):
        cause = "the edges of cut must be constants in rising order"
        raise DataError(cause, call.span, "write cut(x, [0.25, 0.5, 1])")
    edges_passed = sum(compare(">", column, edge, nodes, warn) for edge in edges)
    return Column(np.asarray(1 + edges_passed), faults=column.faults)


_NOT_POSITIVE = "is the log of zero or less"
_TABLE = (
    Function("log(x)", "natural logarithm", _numeric(np.log, _NOT_POSITIVE)),
    Function("log10(x)", "logarithm to base 10", _numeric(np.log10, _NOT_POSITIVE)),
    Function("log2(x)", "logarithm to base 2", _numeric(np.log2, _NOT_POSITIVE)),
    Function("log1p(x)", "log(1 + x)", _numeric(np.log1p, _NOT_POSITIVE)),
    Function("asinh(x)", "inverse hyperbolic sine", _numeric(np.arcsinh)),
    Function("exp(x)", "e to the power x", _numeric(np.exp, "overflows")),
    Function("sqrt(x)", "square root", _numeric(np.sqrt, "is the root of a negative number")),
    Function("abs(x)", "absolute value", _numeric(np.abs)),
    Function("sign(x)", "-1, 0 or 1", _numeric(np.sign)),
    Function("floor(x)", "round down", _numeric(np.floor)),
    Function("ceil(x)", "round up", _numeric(np.ceil)),
    Function(
        "round(x, digits)",
        "round, halves away from zero; digits may be left out",
        _numeric(_round),
        (1, 2),
    ),
    Function(
        "mod(x, y)", "remainder, with the sign of y", _numeric(np.mod, "divides by zero"), (2,)
    ),
    Function("min(x, y)", "the smaller of two values, row by row", _numeric(np.minimum), (2,)),
    Function("max(x, y)", "the larger of two values, row by row", _numeric(np.maximum), (2,)),
    Function("ifelse(test, yes, no)", "choose row by row", _ifelse, (3,)),
    Function("missing(x)", "true where x is missing", _missing),
    Function(
        "date(x)",
        'a date from "2008-01-31" or a column; also date(year, month, day)',
        _date,
        (1, 3),
    ),
    Function("year(date)", "calendar year", _calendar(lambda months: months // 12 + 1970)),
    Function("quarter(date)", "1 to 4", _calendar(lambda months: months % 12 // 3 + 1)),
    Function("month(date)", "1 to 12", _calendar(lambda months: months % 12 + 1)),
    Function("days(x)", "a date as days since 1970, or a difference of dates as it is", _days),
    Function(
        "cut(x, [e1, e2])",
        "1 up to and including e1, 2 up to e2, and so on; one more beyond the last",
        _cut,
        range(2, _MOST_EDGES + 2),
    ),
    Function("mean(x, by=)", "the mean in each group, or over all rows", None, (1,), ("by",)),
    Function("sum(x, by=)", "the sum", None, (1,), ("by",)),
    Function(
        "count(x, by=)",
        "the values that are not missing; with no x, the rows",
        None,
        (0, 1),
        ("by",),
    ),
    Function("least(x, by=)", "the smallest value", None, (1,), ("by",)),
    Function("greatest(x, by=)", "the largest value", None, (1,), ("by",)),
    Function("sd(x, by=)", "the standard deviation, over n − 1", None, (1,), ("by",)),
    Function(
        "quantile(x, p, by=)",
        "the quantile, interpolated as in R and pandas",
        None,
        (2,),
        ("by",),
    ),
    Function(
        "lag(x, n, unit=, time=)",
        "the unit's value n periods before, by default one; missing across a gap",
        None,
        (1, 2),
        ("unit", "by", "time"),
    ),
    Function(
        "lead(x, n, unit=, time=)",
        "the same, n periods after",
        None,
        (1, 2),
        ("unit", "by", "time"),
    ),
    Function(
        "sites_within(d)",
        "the sites within the distance d; if they have dates, those that are open",
        None,
    ),
    Function("I(x)", "x as a number: arithmetic among the covariates", _identity),
)
FUNCTIONS = {function.usage.partition("(")[0]: function for function in _TABLE}
