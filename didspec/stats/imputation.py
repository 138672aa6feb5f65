"""Imputation (Borusyak, Jaravel and Spiess): fit the untreated rows, and average y − ŷ over the treated ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.errors import EstimationError
from didspec.stats import poisson
from didspec.stats.absorb import Absorber
from didspec.stats.arrays import Array, divide, independent_columns, keep_temporaries
from didspec.stats.factors import Factor, crosstab
from didspec.stats.linear_estimates import spread_of
from didspec.stats.regression import COLLINEAR_LENGTH

_MISPREDICTED = 1e-6
_ROUNDING = 1e-10  # of the outcome's range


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
    # Of a Poisson fit, whose weights hold the means and whose gaps are y / ŷ − 1: the rows for which ŷ is zero.
    predicted_zero: Array | None = None

    @property
    def is_exact(self) -> bool:
        return not self.gaps[self.untreated].any()

    def of_covariate(self, index: int) -> Imputation:
        """The same fixed effects, with one covariate as the outcome and no others."""
        gaps, none = self.net_covariates[:, index], self.basis[:, :0]
        identified = (
            self.identified
            if self.predicted_zero is None
            else self.identified & ~self.predicted_zero
        )
        rounding = _ROUNDING * float(np.ptp(gaps))
        return replace(
            self,
            gaps=gaps,
            basis=none,
            net_covariates=none,
            identified=identified,
            rounding=rounding,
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
    """`rounding` is the covariates' relative precision."""
    keep_temporaries()
    least = max(COLLINEAR_LENGTH, rounding)
    weights = np.ones(len(outcome)) if weights is None else weights
    fitting = weights * untreated
    absorber = Absorber(fixed, fitting)
    # A made-up outcome of fixed effects alone is predicted without error exactly where the fit is identified.
    probe = np.random.default_rng(0)
    columns = np.empty((len(outcome), 2 + dense.shape[1]), order="F")
    columns[:, 0] = sum(probe.standard_normal(factor.size)[factor.codes] for factor in fixed)
    columns[:, 1], columns[:, 2:] = outcome - outcome[0], dense - dense[0]
    columns -= columns.mean(axis=0)
    lengths = np.sqrt(np.einsum("i,ij,ij->j", weights, columns[:, 2:], columns[:, 2:]))
    absorber.demean(columns)
    identified = np.abs(columns[:, 0]) < _MISPREDICTED
    for factor, empty in zip(absorber.factors, absorber.empty, strict=True):
        identified &= ~empty[factor.codes]

    net = columns[:, 2:]
    kept, triangle = independent_columns(net * np.sqrt(fitting)[:, None], least * lengths)
    to_basis = np.linalg.inv(triangle)
    basis = (net if kept.all() else net[:, kept]) @ to_basis
    for index in np.flatnonzero(~kept):
        # A covariate that is collinear on the untreated rows must be so on a treated row too.
        left = net[:, index] - basis @ (basis.T @ (fitting * net[:, index]))
        identified &= np.abs(left) <= 100 * least * np.ptp(dense[:, index]) + 1e-300
    loadings = basis.T @ (fitting * columns[:, 1])
    gaps, negligible = columns[:, 1] - basis @ loadings, _ROUNDING * float(np.ptp(outcome))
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


def impute_counts(
    counts: Array,
    offset: Array,
    dense: Array,
    fixed: Sequence[Factor],
    weights: Array | None,
    untreated: Array,
    rounding: float = 0.0,
) -> Imputation:
    """The same by Poisson pseudo-likelihood. Separated untreated rows count as not identified."""
    weights, empty = (
        np.ones(len(counts)) if weights is None else weights,
        poisson.in_empty_level(counts, fixed, untreated),
    )
    if not counts[untreated].any():
        raise EstimationError(
            "every untreated count is zero", hint="use wider groups or longer periods"
        )

    def fitted(outcome: Array, working: Array) -> Imputation:
        return impute(
            outcome,
            dense,
            fixed,
            np.where(working > 0, working, working.mean()),
            working > 0,
            rounding,
        )

    working = poisson.iterate(
        counts, offset, weights * (untreated & ~empty), lambda z, w: fitted(z, w).gaps
    )
    fit, tiny = fitted(working.outcome, working.weights), 1e-12 * counts.mean()
    # Where a level's untreated rows are all zero, so is the prediction. Leaving such rows out would bias the ratio.
    zero = empty & ~untreated
    identified = np.where(untreated, working.weights > 0, fit.identified | zero)
    means = np.where(
        identified & ~zero, np.exp(np.minimum(working.outcome - fit.gaps + offset, 700)), tiny
    )
    gaps = np.where(identified, counts / means - 1, 0)
    return replace(
        fit,
        weights=weights * means,
        untreated=untreated,
        identified=identified,
        gaps=gaps,
        rounding=_ROUNDING,
        predicted_zero=zero,
    )


class ImputedMeans:
    """The weighted mean of y − ŷ in each group of treated rows whose fit is identified; NaN for an empty group.

    As v'y, a treated row's v is its share of its group, and an untreated row's is −w z'(Z₀'WZ₀)⁻ Z₁'v₁. For counts the
    estimate is the log of observed over predicted, and v is that of its linear approximation.
    """

    def __init__(
        self,
        imputation: Imputation,
        groups: Factor,
        counted: Array | None = None,
        *,
        as_log: bool = True,
    ) -> None:
        """`groups` is read on the treated rows alone, or on those of them that are `counted`."""
        self.imputation, self.weights = imputation, imputation.weights
        used = ~imputation.untreated & imputation.identified
        self.rows = np.flatnonzero(used if counted is None else used & counted)
        self.groups = Factor(groups.codes[self.rows], groups.levels)
        self.mass = self.groups.sums(self.weights[self.rows])
        self.row_shares = self.weights[self.rows] / self.mass[self.groups.codes]
        gaps = imputation.gaps[self.rows]
        self.estimates = divide(self.groups.sums(gaps * self.weights[self.rows]), self.mass)
        self.deviations = gaps - self.estimates[self.groups.codes]
        self.deviations[np.abs(self.deviations) <= imputation.rounding] = 0
        self._fitted_shares = self.row_shares
        if imputation.predicted_zero is not None:
            self._fitted_shares = self.row_shares * ~imputation.predicted_zero[self.rows]
            if as_log:
                self.deviations = divide(
                    self.deviations, 1 + self.estimates[self.groups.codes], 0.0
                )
                self.estimates = np.log(np.maximum(1 + self.estimates, 1e-300))

    def _by_group(self, factor: Factor, values: Array) -> Array:
        table = crosstab(Factor(factor.codes[self.rows], factor.levels), self.groups, values)
        return np.asarray(table if isinstance(table, np.ndarray) else table.toarray())

    @cached_property
    def _loadings(self) -> tuple[list[Array], Array]:
        """(Z₀'WZ₀)⁻ Z₁'v₁, for each fixed effect and for the covariates' basis."""
        absorber, basis = self.imputation.absorber, self.imputation.basis
        sums = [self._by_group(factor, self._fitted_shares) for factor in absorber.factors]
        of_basis = self.groups.sums(basis[self.rows] * self._fitted_shares[:, None]).T
        return absorber.solve(sums, divide(1.0, self.mass, 1.0)), of_basis

    def scores(self, clusters: Factor) -> Array:
        fit, (loadings, of_basis) = self.imputation, self._loadings
        weighted = fit.gaps * fit.weights * fit.untreated
        total = self._by_group(clusters, self.row_shares * self.deviations)
        if len(self.estimates) == 1:
            return (
                total
                + clusters.sums(self.row_weights(np.ones(1)) * fit.gaps * fit.untreated)[:, None]
            )
        total -= clusters.sums(fit.basis * weighted[:, None]) @ of_basis
        for factor, loading in zip(fit.absorber.factors, loadings, strict=True):
            # The residuals sum to zero in each level, so a fixed effect that lies within the clusters adds nothing.
            if factor.varies(clusters.codes).any():
                total -= crosstab(clusters, factor, weighted) @ loading
        return total

    def shares(self, clusters: Factor) -> Array:
        return self._by_group(clusters, self.row_shares)

    def row_weights(self, contrast: Array) -> Array:
        fit, (loadings, of_basis) = self.imputation, self._loadings
        total = fit.basis @ (of_basis @ -contrast)
        for factor, loading in zip(fit.absorber.factors, loadings, strict=True):
            total -= (loading @ contrast).take(factor.codes)
        total *= fit.absorber.weights
        total[self.rows] = self.row_shares * contrast[self.groups.codes]
        return np.asarray(total)

    def spread(self, clusters: Factor, contrast: Array) -> tuple[Array, Array]:
        return spread_of(self, clusters, contrast)
