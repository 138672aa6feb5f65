"""The table of intervals under departures from parallel trends, for estimates from here or from elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from didspec.errors import DataError, SpecError
from didspec.inference.trend_bounds import TrendBounds
from didspec.results import Table


def sensitivity_table(
    bounds: TrendBounds, relative: Sequence[float], smooth: Sequence[float]
) -> Table:
    ends = [*map(bounds.relative, relative), *map(bounds.smooth, smooth)]
    columns = {
        "restriction": ["relative"] * len(relative) + ["smooth"] * len(smooth),
        "size": [float(size) for size in (*relative, *smooth)],
        "conf_low": [low for low, _ in ends],
        "conf_high": [high for _, high in ends],
    }
    return Table.of(
        "Intervals where trends may depart from parallel",
        columns,
        "After Rambachan and Roth (2023).",
    )


def sensitivity_of(
    estimates: ArrayLike,
    covariance: ArrayLike,
    leads: int,
    relative: Sequence[float],
    smooth: Sequence[float],
    target: str,
    level: float,
) -> Table:
    try:
        values, matrix, *sizes = (
            np.atleast_1d(np.array(x, dtype=float))
            for x in (estimates, covariance, relative, smooth)
        )
    except (TypeError, ValueError):
        raise DataError(
            "the estimates, their covariance and the sizes must be numbers",
            hint="give lists or arrays",
        ) from None
    if values.ndim != 1 or matrix.shape != (len(values), len(values)):
        cause = f"the estimates have the shape {values.shape}, and their covariance {matrix.shape}"
        raise DataError(
            cause,
            hint="give a vector and a square matrix to match, both without the reference period",
        )
    if not (
        np.isfinite(values).all() and np.isfinite(matrix).all() and np.all(np.diag(matrix) > 0)
    ):
        raise DataError(
            "an estimate is missing or has no variance", hint="leave out the reference period"
        )
    correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    if (
        not np.allclose(correlation, correlation.T, atol=1e-6)
        or np.linalg.eigvalsh(correlation)[0] < -1e-6
    ):
        raise DataError(
            "the covariance is not symmetric and positive",
            hint="give the full matrix, with all its digits",
        )
    if not isinstance(leads, Integral) or not 0 < leads < len(values):
        raise SpecError(
            f"leads must be a whole number from 1 to {len(values) - 1}",
            hint="count the estimates before the reference",
        )
    if target not in ("first", "average") or not 0.5 <= level < 1:
        raise SpecError(
            "target must be first or average, and level from 0.5 to below 1",
            hint='write target="first", level=0.95',
        )
    given = np.concatenate(sizes)
    if not len(given) or not np.all(np.isfinite(given) & (given >= 0)):
        raise SpecError(
            "relative or smooth must hold sizes of 0 or more", hint="write relative=[0.5, 1, 2]"
        )
    later = len(values) - leads
    weights = np.full(later, 1 / later) if target == "average" else np.eye(later)[0]
    bounds = TrendBounds(
        estimates=values, covariance=matrix, leads=leads, target=weights, level=level
    )
    return sensitivity_table(bounds, sizes[0].tolist(), sizes[1].tolist())
