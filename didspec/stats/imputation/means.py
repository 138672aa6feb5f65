"""Means of the gaps y − ŷ over treated rows, and what each cluster contributes to them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, crosstab
from didspec.stats.imputation.fit import TINY, Imputation
from didspec.stats.linear_estimates import spread_of


class ImputedMeans:
    """The weighted mean of y − ŷ in each group of treated rows whose fit is identified.

    It is NaN for an empty group. As v'y, a treated row's v is its share of its group, and an
    untreated row's is −w z'(Z₀'WZ₀)⁻ Z₁'v₁. For counts the estimate is the log of observed over
    predicted, and v is that of its linear approximation.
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
        self.imputation = imputation
        self.weights = imputation.weights
        used = ~imputation.untreated & imputation.identified
        self.rows = np.flatnonzero(used if counted is None else used & counted)
        self.groups = Factor(groups.codes[self.rows], groups.levels)
        weights = self.weights[self.rows]
        self.mass = self.groups.sums(weights)
        self.row_shares = weights / self.mass[self.groups.codes]
        gaps = imputation.gaps[self.rows]
        self.estimates = divide(self.groups.sums(gaps * weights), self.mass)
        self.deviations = gaps - self.estimates[self.groups.codes]
        self.deviations[np.abs(self.deviations) <= imputation.rounding] = 0
        self._fitted_shares = self.row_shares
        if imputation.predicted_zero is not None:
            self._fitted_shares = self.row_shares * ~imputation.predicted_zero[self.rows]
            if as_log:
                ratios = 1 + self.estimates
                self.deviations = divide(self.deviations, ratios[self.groups.codes], 0.0)
                self.estimates = np.log(np.maximum(ratios, TINY))

    def _by_group(self, factor: Factor, values: Array) -> Array:
        """Sums of the treated rows' values, for each level of a factor and each group."""
        on_treated = Factor(factor.codes[self.rows], factor.levels)
        table = crosstab(on_treated, self.groups, values)
        return np.asarray(table if isinstance(table, np.ndarray) else table.toarray())

    @cached_property
    def _loadings(self) -> tuple[list[Array], Array]:
        """(Z₀'WZ₀)⁻ Z₁'v₁, for each fixed effect and for the covariates' basis."""
        absorber = self.imputation.absorber
        basis = self.imputation.basis
        sums = [self._by_group(factor, self._fitted_shares) for factor in absorber.factors]
        squares = divide(1.0, self.mass, 1.0)
        of_basis = self.groups.sums(basis[self.rows] * self._fitted_shares[:, None]).T
        return absorber.solve(sums, squares), of_basis

    def scores(self, clusters: Factor) -> Array:
        """Each cluster's Σ v e, where a treated row's e is its gap less its group's mean."""
        fit = self.imputation
        of_effects, of_basis = self._loadings
        total = self._by_group(clusters, self.row_shares * self.deviations)
        if len(self.estimates) == 1:
            influence = self.row_weights(np.ones(1)) * fit.gaps * fit.untreated
            return total + clusters.sums(influence)[:, None]
        weighted_residuals = fit.gaps * fit.weights * fit.untreated
        total -= clusters.sums(fit.basis * weighted_residuals[:, None]) @ of_basis
        for factor, loading in zip(fit.absorber.factors, of_effects, strict=True):
            # The residuals sum to zero in each level, so a fixed effect that lies within the
            # clusters adds nothing.
            if factor.varies(clusters.codes).any():
                total -= crosstab(clusters, factor, weighted_residuals) @ loading
        return total

    def shares(self, clusters: Factor) -> Array:
        return self._by_group(clusters, self.row_shares)

    def row_weights(self, contrast: Array) -> Array:
        fit = self.imputation
        of_effects, of_basis = self._loadings
        v = fit.basis @ (of_basis @ -contrast)
        for factor, loading in zip(fit.absorber.factors, of_effects, strict=True):
            v -= (loading @ contrast).take(factor.codes)
        v *= fit.absorber.weights
        v[self.rows] = self.row_shares * contrast[self.groups.codes]
        return np.asarray(v)

    def spread(self, clusters: Factor, contrast: Array) -> tuple[Array, Array]:
        return spread_of(self, clusters, contrast)
