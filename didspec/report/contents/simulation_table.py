"""How each model did in a Monte Carlo study, as a table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from didspec.report.contents import formatting
from didspec.report.contents.formatting import Cells
from didspec.results import Scalar, Table
from didspec.stats.arrays import Array
from didspec.studies.simulation import Series, SimulationStudy
from didspec.wording import fixed

NOTE = (
    "Monte Carlo errors are in parentheses. Length is the mean over bounded intervals. "
    "`warned` is the share of samples in which the model gave a warning."
)
_NAMES = ("model", "quantity")
_NUMBERS = ("truth", "bias", "RMSE", "coverage", "length", "unbounded", "warned", "failed")


class MonteCarlo(NamedTuple):
    """A figure estimated from the samples, and its standard error."""

    value: float | None
    error: float | None


def mean_of(values: Array) -> MonteCarlo:
    """The mean of the n finite values, with the error sd / √n."""
    finite = values[np.isfinite(values)]
    count = len(finite)
    if count == 0:
        return MonteCarlo(None, None)
    mean = float(finite.mean())
    if count == 1:
        return MonteCarlo(mean, None)
    error = finite.std(ddof=1) / math.sqrt(count)
    return MonteCarlo(mean, float(error))


def _root_of(mse: MonteCarlo) -> MonteCarlo:
    """RMSE = √MSE, with the error se(MSE) / (2 RMSE) by the delta method."""
    if not mse.value:
        return MonteCarlo(mse.value, None)
    rmse = math.sqrt(mse.value)
    if mse.error is None:
        return MonteCarlo(rmse, None)
    return MonteCarlo(rmse, mse.error / 2 / rmse)


def summary_table(study: SimulationStudy) -> Table:
    rows = [_series_row(series, study.draws) for series in study.series]
    scored = {(series.scenario, series.model) for series in study.series}
    for scenario, model in study.failures:
        if (scenario, model) not in scored:
            rows.append({"scenario": scenario, "model": model, "failed": 1.0})
    return Table.from_rows(f"{study.draws:,} samples of the design {study.design}", rows, NOTE)


def _series_row(series: Series, draws: int) -> dict[str, Scalar]:
    row: dict[str, Scalar] = {
        "scenario": series.scenario,
        "model": series.model,
        "quantity": series.quantity,
        "truth": mean_of(series["truth"]).value,
        "mean": mean_of(series["estimate"]).value,
    }
    mse = mean_of(series["squared_error"])
    measures = {
        "bias": mean_of(series["error"]),
        "rmse": _root_of(mse),
        "mse": mse,
        "coverage": mean_of(series["covered"]),
        "length": mean_of(series["length"]),
    }
    for name, measure in measures.items():
        row[name] = measure.value
        row[f"{name}_mc_error"] = measure.error
    row["unbounded"] = np.isinf(series["length"]).mean()
    row["warned"] = series["warned"].mean()
    row["failed"] = 1 - len(series.rows) / draws
    return row


def scenario_cells(summary: Table) -> dict[str, Cells]:
    """Each scenario's part of the summary table, ready to print."""
    rows_of: dict[str, list[list[str]]] = {}
    for values in zip(*summary.columns.values(), strict=True):
        row = dict(zip(summary.columns, values, strict=True))
        scenario = str(row["scenario"])
        rows_of.setdefault(scenario, []).append(_printed_row(row))
    header = [*_NAMES, *_NUMBERS]
    numeric = [name in _NUMBERS for name in header]
    return {
        scenario: formatting.without_empty(header, rows, numeric)
        for scenario, rows in rows_of.items()
    }


def _printed_row(row: Mapping[str, Scalar]) -> list[str]:
    cells = [str(row.get(name) or "") for name in _NAMES]
    cells.append(_number(row.get("truth")))
    for name in ("bias", "rmse", "coverage", "length"):
        cells.append(_number(row.get(name), row.get(f"{name}_mc_error")))
    for name in ("unbounded", "warned"):
        # Zero is left blank, so that a column of zeros is not printed.
        cells.append(_number(row.get(name) or None))
    cells.append(_number(row["failed"]))
    return cells


def _number(value: Scalar, error: Scalar = None) -> str:
    if not isinstance(value, float):
        return ""
    text = fixed(value, 3)
    return f"{text} ({error:.3f})" if isinstance(error, float) else text
