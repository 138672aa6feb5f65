"""Treated clusters that were noisier before the start than the controls they borrow from.

With r the ratio of their variance to the controls', measured on k changes, borrowed noise is
multiplied by √max(1, r). The ratio is itself an estimate, r k / χ²_k, which an interval allows
for through its degrees of freedom or its draws.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from didspec.stats.arrays import Array, divide

_NODES = 200  # equally likely values of χ², over which a tail is averaged
_FEWEST_CHANGES = 2


@dataclass(frozen=True)
class Excess:
    ratio: float = 0.0
    changes: int = 0  # none where the ratio could not be measured

    @property
    def widening(self) -> float:
        return math.sqrt(max(1, self.ratio))

    def freedom(self, lenders_freedom: int, level: float) -> float:
        """Of the t whose critical value is that of t(f) √max(1, r k / χ²_k) / √max(1, r)."""
        if not self.changes:
            return lenders_freedom
        return _widened_freedom(self.ratio, self.changes, lenders_freedom, level)

    def draw_widenings(self, reps: int, rng: np.random.Generator) -> Array:
        changes = max(1, self.changes)
        ratios = self.ratio * changes / rng.chisquare(changes, reps)
        return np.sqrt(np.maximum(1, ratios))


@cache
def _widened_freedom(ratio: float, changes: int, freedom: int, level: float) -> float:
    from scipy import optimize

    chi_squares = special.chdtri(changes, (np.arange(_NODES) + 0.5) / _NODES)
    scales = np.sqrt(np.maximum(1, ratio * changes / chi_squares) / max(1, ratio))
    tail = (1 - level) / 2

    def excess_tail(critical: float) -> float:
        return float(special.stdtr(freedom, -critical / scales).mean() - tail)

    critical = optimize.brentq(excess_tail, 0, 1e9)
    return float(np.clip(special.stdtridf(tail, -critical), 1, freedom))


def excess_of_paths(paths: Array, treated: Array) -> Excess:
    """From (cluster, period) residuals: the treated clusters' changes against the others'."""
    changes = np.diff(paths, axis=1)
    of_controls = np.delete(changes, treated, axis=0)
    counts = np.count_nonzero(~np.isnan(of_controls), axis=0)
    comparable = counts > 1
    of_treated = changes[treated][:, comparable]
    of_controls = of_controls[:, comparable]
    seen = ~np.isnan(of_treated)
    if seen.sum() < _FEWEST_CHANGES:
        return Excess()
    variances = np.nanvar(of_controls, axis=0, ddof=1)
    expected = (seen * variances * (1 + 1 / counts[comparable])).sum()
    observed = np.nansum((of_treated - np.nanmean(of_controls, axis=0)) ** 2)
    return Excess(float(observed / expected) if expected else 0.0, int(seen.sum()))


def excess_of_gaps(gaps: Array, placebos: Array) -> Excess:
    """From earlier gaps to a synthetic control, against the (placebo, period) ones.

    Such gaps are free of the trends that the weights remove, which raw changes are not.
    """
    changes = np.diff(gaps)
    expected = np.square(np.diff(placebos)).sum() / len(placebos)
    if len(changes) < _FEWEST_CHANGES or not expected:
        return Excess()
    return Excess(float(changes @ changes / expected), len(changes))


def excess_between(changes: Array, inverse_sizes: Array, variances: Array) -> Excess:
    """From the (group, pair) changes of a treated group and two controls that enclose it.

    It is net of the mix of the two that tracks the treated group best, which costs one change.
    `variances` are one cluster's, and `inverse_sizes` each group's Σ share².
    """
    if len(variances) < _FEWEST_CHANGES or not variances.any():
        return Excess()
    treated, first, second = changes
    apart = first - second
    mix = float(np.clip(divide((treated - second) @ apart, apart @ apart, 0.5), 0, 1))
    squared_weights = np.array([1, mix**2, (1 - mix) ** 2])
    expected = (squared_weights @ inverse_sizes * variances).mean()
    untracked = treated - mix * first - (1 - mix) * second
    freedom = len(variances) - 1
    return Excess(float(untracked @ untracked / freedom / expected), freedom)
