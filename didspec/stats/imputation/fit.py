"""Least squares on the untreated rows, and its predictions for all rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.stats.absorb import Absorber
from didspec.stats.arrays import Array, independent_columns, keep_temporaries
from didspec.stats.factors import Factor
from didspec.stats.regression import precision_of

# Gaps below this share of the outcome's range are rounding error: absorbing leaves twelve digits.
ROUNDING = 1e-10
TINY = 1e-300  # stands in for zero, near the smallest double
# The probe's effects are of size 1, so it is missed either by about that or by rounding error.
_MISPREDICTED = 1e-6
# Collinearity is judged on a column's length, and a single row may stray further than the average.
_ROW_MARGIN = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Imputation:
    """A fit on the untreated rows, carried to all rows."""

    absorber: Absorber
    weights: Array
    untreated: Array
    identified: Array  # the rows whose ŷ is the same under every least-squares solution
    gaps: Array  # y − ŷ
    net_covariates: Array  # net of the fixed effects alone
    kept: Array  # the covariates that are not collinear on the untreated rows
    basis: Array  # their span, orthonormal on the untreated rows
    coefficients: Array
    rounding: float  # a gap below this is rounding error
    # Of a Poisson fit, whose weights hold the means and whose gaps are y / ŷ − 1: the rows for
    # which ŷ is zero.
    predicted_zero: Array | None = None

    @property
    def is_exact(self) -> bool:
        return not self.gaps[self.untreated].any()

    def of_covariate(self, index: int) -> Imputation:
        """The same fixed effects, with one covariate as the outcome and no others."""
        gaps = self.net_covariates[:, index]
        no_columns = self.basis[:, :0]
        identified = self.identified
        if self.predicted_zero is not None:
            identified = identified & ~self.predicted_zero
        return replace(
            self,
            gaps=gaps,
            basis=no_columns,
            net_covariates=no_columns,
            identified=identified,
            rounding=ROUNDING * float(np.ptp(gaps)),
            predicted_zero=None,
        )


def impute(
    outcome: Array,
    dense: Array,
    fixed: Sequence[Factor],
    weights: Array | None,
    untreated: Array,
    rounding: float = 0.0,
) -> Imputation:
    """y − ŷ = ỹ − BB'W₀ỹ, with W₀ the weights on the untreated rows and zero on the others.

    ỹ is the outcome net of the fixed effects, and B a basis of the net covariates with B'W₀B = I.
    `rounding` is the covariates' relative precision.
    """
    keep_temporaries()
    precision = precision_of(dense, rounding)
    if weights is None:
        weights = np.ones(len(outcome))
    fitting = weights * untreated
    absorber = Absorber(fixed, fitting)
    columns = _centred_columns(outcome, dense, fixed)
    lengths = np.sqrt(np.einsum("i,ij,ij->j", weights, columns[:, 2:], columns[:, 2:]))
    absorber.demean(columns)
    identified = _identified_by_effects(absorber, net_probe=columns[:, 0])
    net_outcome = columns[:, 1]
    net = columns[:, 2:]

    kept, triangle = independent_columns(net * np.sqrt(fitting)[:, None], precision * lengths)
    to_basis = np.linalg.inv(triangle)
    basis = (net if kept.all() else net[:, kept]) @ to_basis
    for index in np.flatnonzero(~kept):
        # A covariate that is collinear on the untreated rows must be so on a treated row too.
        covariate = net[:, index]
        unexplained = covariate - basis @ (basis.T @ (fitting * covariate))
        tolerance = _ROW_MARGIN * precision[index] * np.ptp(dense[:, index]) + TINY
        identified &= np.abs(unexplained) <= tolerance

    loadings = basis.T @ (fitting * net_outcome)
    gaps = net_outcome - basis @ loadings
    negligible = ROUNDING * float(np.ptp(outcome))
    gaps[np.abs(gaps) <= negligible] = 0
    return Imputation(
        absorber=absorber,
        weights=weights,
        untreated=untreated,
        identified=identified | untreated,
        gaps=gaps,
        net_covariates=net,
        kept=kept,
        basis=basis,
        coefficients=to_basis @ loadings,
        rounding=negligible,
    )


def _centred_columns(outcome: Array, dense: Array, fixed: Sequence[Factor]) -> Array:
    """A probe, the outcome and the covariates. The probe is made of random fixed effects alone."""
    rng = np.random.default_rng(0)
    columns = np.empty((len(outcome), 2 + dense.shape[1]), order="F")
    columns[:, 0] = sum(rng.standard_normal(factor.size)[factor.codes] for factor in fixed)
    # Taking away the first row makes a constant column exactly zero.
    columns[:, 1] = outcome - outcome[0]
    columns[:, 2:] = dense - dense[0]
    columns -= columns.mean(axis=0)
    return columns


def _identified_by_effects(absorber: Absorber, net_probe: Array) -> Array:
    """The probe is predicted without error exactly where the fixed effects are identified."""
    identified = np.abs(net_probe) < _MISPREDICTED
    for factor, empty in zip(absorber.factors, absorber.empty, strict=True):
        identified &= ~empty[factor.codes]
    return np.asarray(identified)
