"""Descriptive statistics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.results import Scalar, Table
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor

# Each takes a row for every cell, and the table should stay short enough to read.
_MOST_COVARIATES = 8


def summary_of(values: Array, weights: Array | None) -> dict[str, float | None]:
    count = len(values)
    mean = float(np.average(values, weights=weights))
    variance = float(np.average((values - mean) ** 2, weights=weights))
    deviation = (variance * count / (count - 1)) ** 0.5 if count > 1 else None
    return {
        "rows": count,
        "mean": mean,
        "standard_deviation": deviation,
        "least": values.min(),
        "greatest": values.max(),
    }


def describe_cells(
    title: str, sample: Sample, codes: Array, cells: Sequence[Mapping[str, Scalar]]
) -> Table:
    """The outcome and the first covariates in each cell. `cells` holds the columns that name it.

    A cell of n rows has the variance (Σ w x² / Σ w − x̄²) × n / (n − 1).
    """
    weights = sample.weights
    groups = Factor.of(codes, len(cells))
    variables = list(_variables(sample).items())
    counts = groups.sums()
    mass = counts if weights is None else groups.sums(weights)
    records = []
    for name, values in variables[: 1 + _MOST_COVARIATES]:
        # Measuring from one of the values keeps the digits of a variable that lies far from zero.
        origin = values[0]
        centred = values - origin
        weighted = centred if weights is None else centred * weights
        means = divide(groups.sums(weighted), mass)
        mean_squares = divide(groups.sums(weighted * centred), mass)
        spreads = np.maximum(mean_squares - means**2, 0)
        variances = spreads * divide(counts, counts - 1)
        for cell, count, mean, variance in zip(cells, counts, means, variances, strict=True):
            if not count:
                continue
            record = {
                "variable": name,
                **cell,
                "rows": int(count),
                "mean": mean + origin,
                "standard_deviation": variance**0.5,
            }
            records.append(record)
    note = "" if weights is None else "They are weighted."
    return Table.from_rows(title, records, note)


def _variables(sample: Sample) -> dict[str, Array]:
    """The outcome, and the covariates that are plain numbers."""
    request = sample.request
    variables = {request.name(request.outcome): sample.outcome}
    for term in request.covariates:
        if len(term) != 1 or term[0].coding != "plain":
            continue
        node = term[0].value
        if sample.columns[node].kind == "number":
            variables[request.name(node)] = sample.numbers(node)
    return variables


def describe_arms(sample: Sample, treated: Array, units: Factor | None) -> Table:
    """Rows by whether their unit is ever treated, and whether it is by then."""
    if units is None:
        arms = [{"arm": "untreated"}, {"arm": "treated"}]
        return describe_cells("Descriptive statistics by arm", sample, treated.astype(int), arms)
    cells = [
        {"arm": "never treated", "period": "all"},
        {"arm": "treated", "period": "before"},
        {"arm": "treated", "period": "after"},
    ]
    ever_treated = units.sums(treated) > 0
    codes = ever_treated[units.codes].astype(int) + treated
    return describe_cells("Descriptive statistics by arm and period", sample, codes, cells)
