"""Intervals under departures from parallel trends, for estimates from here or from elsewhere."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from didspec.errors import DataError, SpecError
from didspec.inference.noisy_weights import for_smooth
from didspec.inference.stretching import t_over_z
from didspec.inference.trend_bounds import TrendBounds
from didspec.results import Table
from didspec.stats.arrays import Array

# A covariance copied from another program's output is rounded, so its correlations may be off by
# this much from symmetric and positive.
_COPIED_ROUNDING = 1e-6
_CALLER = 4  # frames up to the user's call of `trend_sensitivity`


def sensitivity_table(
    bounds: TrendBounds,
    smooth_bounds: TrendBounds,
    relative: Sequence[float],
    smooth: Sequence[float],
) -> Table:
    ends = [*map(bounds.relative, relative), *map(smooth_bounds.smooth, smooth)]
    columns = {
        "restriction": ["relative"] * len(relative) + ["smooth"] * len(smooth),
        "size": [float(size) for size in (*relative, *smooth)],
        "conf_low": [low for low, _ in ends],
        "conf_high": [high for _, high in ends],
    }
    title = "Intervals where trends may depart from parallel"
    return Table.of(title, columns, "After Rambachan and Roth (2023).")


def sensitivity_of(
    estimates: ArrayLike,
    covariance: ArrayLike,
    leads: int,
    relative: Sequence[float],
    smooth: Sequence[float],
    target: str,
    level: float,
) -> Table:
    """The table for a user's own event study, whose first `leads` estimates precede the event."""
    values = _as_numbers(estimates)
    matrix = _as_numbers(covariance)
    relative_sizes = _as_numbers(relative)
    smooth_sizes = _as_numbers(smooth)
    _check_estimates(values, matrix)
    _check_settings(len(values), leads, target, level)
    _check_sizes(np.concatenate([relative_sizes, smooth_sizes]))
    later = len(values) - leads
    weights = np.full(later, 1 / later) if target == "average" else np.eye(later)[0]
    bounds = TrendBounds(
        estimates=values, covariance=matrix, leads=leads, target=weights, level=level
    )
    if not bounds.target_has_noise:
        raise _no_noise("the average of the later estimates")
    smooth_bounds = _for_smooth(bounds) if len(smooth_sizes) else bounds
    return sensitivity_table(bounds, smooth_bounds, relative_sizes.tolist(), smooth_sizes.tolist())


def _for_smooth(bounds: TrendBounds) -> TrendBounds:
    """A singular covariance has the degrees of freedom of its rank, as G clusters give G − 1."""
    size = len(bounds.estimates)
    errors = np.sqrt(np.diag(bounds.covariance))
    eigenvalues = np.linalg.eigvalsh(bounds.covariance / np.outer(errors, errors))
    rank = int(np.count_nonzero(eigenvalues > _COPIED_ROUNDING))
    if rank == size:
        return bounds
    smooth = for_smooth(bounds, np.full(size, float(rank)), t_over_z(bounds.level, rank))
    if smooth is None:
        raise _no_noise("the effect net of a linear trend")
    text = (
        f"The covariance of the {size} estimates has the rank {rank}, as from {rank + 1} clusters. "
        f"The smooth intervals use the nearest {smooth.bounds.leads} of the {bounds.leads} leads, "
        "and are widened for so few degrees of freedom."
    )
    warnings.warn(text, stacklevel=_CALLER)
    return smooth.bounds


def _no_noise(subject: str) -> DataError:
    cause = f"the covariance is singular, and gives {subject} no variance"
    return DataError(cause, hint="estimate it from more clusters, and give all its digits")


def _as_numbers(given: ArrayLike) -> Array:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        cause = "the estimates, their covariance and the sizes must be numbers"
        raise DataError(cause, hint="give lists or arrays") from None
    return np.atleast_1d(numbers)


def _check_estimates(values: Array, matrix: Array) -> None:
    if values.ndim != 1 or matrix.shape != (len(values), len(values)):
        cause = f"the estimates have the shape {values.shape}, and their covariance {matrix.shape}"
        hint = "give a vector and a square matrix to match, both without the reference period"
        raise DataError(cause, hint=hint)
    variances = np.diag(matrix)
    finite = np.isfinite(values).all() and np.isfinite(matrix).all()
    if not finite or np.any(variances <= 0):
        cause = "an estimate is missing or has no variance"
        raise DataError(cause, hint="leave out the reference period")
    correlation = matrix / np.sqrt(np.outer(variances, variances))
    symmetric = np.allclose(correlation, correlation.T, atol=_COPIED_ROUNDING)
    if not symmetric or np.linalg.eigvalsh(correlation)[0] < -_COPIED_ROUNDING:
        cause = "the covariance is not symmetric and positive"
        raise DataError(cause, hint="give the full matrix, with all its digits")


def _check_settings(estimate_count: int, leads: int, target: str, level: float) -> None:
    if not isinstance(leads, Integral) or not 0 < leads < estimate_count:
        cause = f"leads must be a whole number from 1 to {estimate_count - 1}"
        raise SpecError(cause, hint="count the estimates before the reference")
    if target not in ("first", "average") or not 0.5 <= level < 1:
        cause = "target must be first or average, and level from 0.5 to below 1"
        raise SpecError(cause, hint='write target="first", level=0.95')


def _check_sizes(sizes: Array) -> None:
    usable = np.isfinite(sizes) & (sizes >= 0)
    if not len(sizes) or not usable.all():
        cause = "relative or smooth must hold sizes of 0 or more"
        raise SpecError(cause, hint="write relative=[0.5, 1, 2]")
