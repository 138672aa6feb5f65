"""Imputation for counts, by Poisson pseudo-likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.errors import EstimationError
from didspec.stats import poisson
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor
from didspec.stats.imputation.fit import ROUNDING, Imputation, impute

_NEARLY_ZERO = 1e-12  # of the mean count: a prediction of zero that can still be divided by
_LARGEST_LOG = 700  # the exponential overflows just above 709


def impute_counts(
    counts: Array,
    offset: Array,
    dense: Array,
    fixed: Sequence[Factor],
    weights: Array | None,
    untreated: Array,
    rounding: float = 0.0,
) -> Imputation:
    """The gaps y / ŷ − 1 and the weights wŷ, where log ŷ is the fitted index plus the offset.

    Separated untreated rows count as not identified.
    """
    if weights is None:
        weights = np.ones(len(counts))
    empty = poisson.in_empty_level(counts, fixed, untreated)
    if not counts[untreated].any():
        raise EstimationError(
            "every untreated count is zero", hint="use wider groups or longer periods"
        )

    fitting_weights = weights * (untreated & ~empty)
    working = poisson.iterate(counts, offset, fitting_weights, dense, fixed, rounding=rounding)
    fitting = working.weights > 0
    positive_weights = np.where(fitting, working.weights, working.weights.mean())
    fit = impute(working.outcome, working.dense, fixed, positive_weights, fitting, rounding)
    working.require_solved_by(fit.gaps)
    # Where a level's untreated rows are all zero, so is the prediction. Leaving such rows out
    # would bias the ratio.
    predicted_zero = empty & ~untreated
    identified = np.where(untreated, fitting, fit.identified | predicted_zero)
    log_means = np.minimum(working.outcome - fit.gaps + offset, _LARGEST_LOG)
    means = np.where(identified & ~predicted_zero, np.exp(log_means), _NEARLY_ZERO * counts.mean())
    return replace(
        fit,
        weights=weights * means,
        untreated=untreated,
        identified=identified,
        gaps=np.where(identified, counts / means - 1, 0),
        rounding=ROUNDING,
        predicted_zero=predicted_zero,
    )
