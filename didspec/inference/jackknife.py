"""Errors from estimates that each leave out one unit, where the estimator computes those."""

from __future__ import annotations

import numpy as np

from didspec.inference.cluster_rules import welch_freedom
from didspec.inference.uncertainty import PointwiseErrors
from didspec.stats.arrays import Array


def from_left_out(
    estimates: Array, left_out: Array, treated_counts: Array, controls: int
) -> PointwiseErrors:
    """V = (G − 1) / G × Σ (b₋g − b)², with Welch's freedom for the treated and the controls.

    `left_out` is (unit, estimate), with the controls last. An estimate that has a single treated
    unit behind it has no error.
    """
    units = len(left_out)
    squares = (left_out - estimates) ** 2
    errors = np.sqrt(squares.sum(axis=0) * (units - 1) / units)
    errors[treated_counts < 2] = np.nan
    variances = np.where(errors > 0, errors, np.nan) ** 2
    treated_share = np.nan_to_num(squares[:-controls].sum(axis=0) / variances)
    freedom = welch_freedom(treated_share, np.maximum(treated_counts - 1, 1), controls - 1)
    return PointwiseErrors(errors=errors, freedom=freedom)
