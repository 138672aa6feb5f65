"""One cell's error, of the kind that the model's averages have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.staggered.numerics.group_time import CellFit, Observations
from didspec.inference.averaging import Correction, corrected_scores
from didspec.inference.cluster_rules import FEW_TREATED
from didspec.stats.arrays import Array, divide

# An error that is too small by no more than this factor still covers 94% at a level of 95%.
_HARMLESS_SHORTFALL = 1.05


@dataclass(frozen=True, kw_only=True)
class CellEffect:
    estimate: float
    error: float | None  # None where too few treated clusters show its noise
    plain_error: float

    @property
    def needs_correction(self) -> bool:
        return self.error is None or self.error > _HARMLESS_SHORTFALL * self.plain_error


def cell_effect(fit: CellFit, correction: Correction, observations: Observations) -> CellEffect:
    """No noise is borrowed for a cell, which would take a pass over all the controls' periods."""
    counts = observations.counts
    treated_clusters = len(fit.members) if counts is None else round(counts[fit.members].sum())
    error = None
    if correction == "none" or treated_clusters > FEW_TREATED:
        scores = corrected_scores(fit.scores, _shares(fit, counts), correction, counts)
        error = float(np.linalg.norm(scores))
    return CellEffect(
        estimate=fit.estimate,
        error=error,
        plain_error=observations.plain_error(fit.scores),
    )


def _shares(fit: CellFit, counts: Array | None) -> Array:
    """Each cluster's share of its own side."""
    shares = fit.reach.copy()
    shares[fit.members] = 0
    shares *= divide(1.0, shares.sum(), 0.0)
    shares[fit.members] = fit.masses / fit.masses.sum()
    return shares if counts is None else shares / counts
