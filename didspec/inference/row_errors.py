"""Errors of estimates v'y that rest on the rows' own noise. `lost` counts the parameters that were fitted."""

from __future__ import annotations

import numpy as np

from didspec.descriptions import ErrorDescription
from didspec.inference.kinds import Spatial
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.factors import Factor
from didspec.stats.linear_estimates import LinearEstimates


def _each_row(source: LinearEstimates) -> Factor:
    return Factor.of(np.arange(len(source.weights)), len(source.weights))


def independent(source: LinearEstimates, lost: int, description: ErrorDescription) -> Uncertainty:
    scores = source.scores(_each_row(source))
    freedom = max(1, len(scores) - lost - len(source.estimates))
    covariance = scores.T @ scores * len(scores) / freedom
    return Uncertainty(
        description=description,
        effects=source.estimates,
        covariance=covariance,
        nominal_freedom=freedom,
    )


def alike(
    source: LinearEstimates, variance: float, freedom: int, description: ErrorDescription
) -> Uncertainty:
    """For errors that are independent, each with `variance` over its weight."""
    v = np.array([source.row_weights(contrast) for contrast in np.eye(len(source.estimates))])
    covariance = variance * (v / source.weights) @ v.T
    return Uncertainty(
        description=description,
        effects=source.estimates,
        covariance=covariance,
        nominal_freedom=freedom,
    )


def spatial(source: LinearEstimates, kind: Spatial, lost: int) -> Uncertainty:
    scores = source.scores(_each_row(source))
    freedom = max(1, len(scores) - lost - len(source.estimates))
    covariance, warnings = kind.covariance(
        scores, scores.T @ scores * len(scores) / freedom, freedom
    )
    return Uncertainty(
        description=kind.describe(),
        effects=source.estimates,
        covariance=covariance,
        nominal_freedom=freedom,
        warnings=warnings,
    )
