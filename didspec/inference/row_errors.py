"""Errors of estimates v'y that rest on the rows' own noise.

A row's score is ψ_i = v_i e_i. K counts the estimates, and the `lost` parameters that were fitted.
"""

from __future__ import annotations

import numpy as np

from didspec.descriptions import ErrorDescription
from didspec.inference.kinds import Spatial
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor
from didspec.stats.linear_estimates import LinearEstimates


def independent(source: LinearEstimates, lost: int, description: ErrorDescription) -> Uncertainty:
    """HC1: n / (n − K) × Σ ψ_i ψ_i', against t(n − K)."""
    scores = _row_scores(source)
    freedom = _residual_freedom(source, lost)
    return Uncertainty(
        description=description,
        effects=source.estimates,
        covariance=_robust_covariance(scores, freedom),
        nominal_freedom=freedom,
    )


def alike(
    source: LinearEstimates, variance: float, freedom: int, description: ErrorDescription
) -> Uncertainty:
    """σ² Σ v_i v_i' / w_i, for independent errors that each have `variance` over their weight."""
    contrasts = np.eye(len(source.estimates))
    v = np.array([source.row_weights(contrast) for contrast in contrasts])
    covariance = variance * (v / source.weights) @ v.T
    return Uncertainty(
        description=description,
        effects=source.estimates,
        covariance=covariance,
        nominal_freedom=freedom,
    )


def spatial(source: LinearEstimates, kind: Spatial, lost: int) -> Uncertainty:
    """Conley's errors: n / (n − K) × Σ_ij kernel(d_ij) ψ_i ψ_j', against t(n − K)."""
    scores = _row_scores(source)
    freedom = _residual_freedom(source, lost)
    fallback = _robust_covariance(scores, freedom)
    covariance, warnings = kind.covariance(scores, fallback, freedom)
    return Uncertainty(
        description=kind.describe(),
        effects=source.estimates,
        covariance=covariance,
        nominal_freedom=freedom,
        warnings=warnings,
    )


def _row_scores(source: LinearEstimates) -> Array:
    rows = len(source.weights)
    return source.scores(Factor.of(np.arange(rows), rows))


def _residual_freedom(source: LinearEstimates, lost: int) -> int:
    """n − K, and at least 1."""
    return max(1, len(source.weights) - lost - len(source.estimates))


def _robust_covariance(scores: Array, freedom: int) -> Array:
    return np.asarray(scores.T @ scores * len(scores) / freedom)
