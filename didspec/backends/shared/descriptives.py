"""Descriptive statistics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.results import Scalar, Table
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor

_MOST_COVARIATES = 8


def summary_of(values: Array, weights: Array | None) -> dict[str, float | None]:
    count, mean = len(values), float(np.average(values, weights=weights))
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
    """The outcome and the first covariates in each cell. `cells` holds the columns that name each."""
    request, weights, groups = sample.request, sample.weights, Factor.of(codes, len(cells))
    variables = {request.name(request.outcome): sample.outcome}
    for term in request.covariates:
        if (
            len(term) == 1
            and term[0].coding == "plain"
            and sample.columns[term[0].value].kind == "number"
        ):
            variables[request.name(term[0].value)] = sample.numbers(term[0].value)
    rows, records = groups.sums(), []
    mass = rows if weights is None else groups.sums(weights)
    for name, values in list(variables.items())[: 1 + _MOST_COVARIATES]:
        centred = values - values[0]
        weighted = centred if weights is None else centred * weights
        means = divide(groups.sums(weighted), mass)
        variances = np.maximum(
            divide(groups.sums(weighted * centred), mass) - means**2, 0
        ) * divide(rows, rows - 1)
        records += [
            {
                "variable": name,
                **cell,
                "rows": int(count),
                "mean": mean + values[0],
                "standard_deviation": variance**0.5,
            }
            for cell, count, mean, variance in zip(cells, rows, means, variances, strict=True)
            if count
        ]
    return Table.from_rows(title, records, "" if weights is None else "They are weighted.")


def describe_arms(sample: Sample, treated: Array, units: Factor | None) -> Table:
    """Rows by whether their unit is ever treated, and whether it is by then."""
    title = "Descriptive statistics by arm and period"
    if units is None:
        return describe_cells(
            "Descriptive statistics by arm",
            sample,
            treated * 1,
            [{"arm": "untreated"}, {"arm": "treated"}],
        )
    cells = [
        {"arm": "never treated", "period": "all"},
        {"arm": "treated", "period": "before"},
        {"arm": "treated", "period": "after"},
    ]
    return describe_cells(
        title, sample, (units.sums(treated) > 0)[units.codes] * 1 + treated, cells
    )
