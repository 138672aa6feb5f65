"""Weighted least squares with absorbed fixed effects, dense covariates and unbuilt indicators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.stats.absorb import Absorber
from didspec.stats.arrays import Array, independent_columns, keep_temporaries
from didspec.stats.factors import Factor
from didspec.stats.normal_equations import NormalEquations, normal_equations

# The share of a dense column's length that must survive the earlier columns. It is far above the
# error of absorbing, and below what is left of a year's square beside the year.
COLLINEAR_LENGTH = 1e-6
# A power of whole numbers is exact, and a unit's own trend in the year's square leaves less.
_COLLINEAR_POWER_LENGTH = 1e-8
_LARGE = 1e5  # above any year, and below its square
# Of its length under equal weights. A column that lies on rows of no weight leaves only rounding on
# the others, which is long beside itself.
_WEIGHTLESS_LENGTH = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Indicators:
    """Columns that depend only on a row's cell: row i has controls[cell] and effects[cell]."""

    cells: Factor
    controls: Array
    effects: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class RowValues:
    """A matrix that is never built whole.

    Row i is Σ_f loadings[f][code_f(i)] + basis[i] @ basis_loading.
    """

    factors: Sequence[Factor]
    loadings: Sequence[Array]
    basis: Array
    basis_loading: Array

    @property
    def width(self) -> int:
        return int(self.basis_loading.shape[1])

    def at(self, rows: slice | Array) -> Array:
        total = self.loadings[0].take(self.factors[0].codes[rows], axis=0)
        for factor, loading in zip(self.factors[1:], self.loadings[1:], strict=True):
            total += loading.take(factor.codes[rows], axis=0)
        if self.basis.shape[1]:
            total += self.basis[rows] @ self.basis_loading
        return np.asarray(total)

    def last(self, count: int) -> RowValues:
        loadings = [np.ascontiguousarray(loading[:, -count:]) for loading in self.loadings]
        return replace(self, loadings=loadings, basis_loading=self.basis_loading[:, -count:])


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Coefficients of the dense columns that were kept, then of the effects that were kept.

    With x̃_i row i's regressors net of the fixed effects, it moves them by w_i e_i h_i, where
    h_i = (X̃'WX̃)⁻¹ x̃_i.
    """

    coefficients: Array
    controls_kept: Array
    dense_kept: Array
    effects_kept: Array
    residuals: Array
    weights: Array | None
    bread: Array
    pulls: RowValues  # h
    # The first regressors, controls included, in each cell. The basis follows them.
    indicators: Array
    absorbed: Sequence[Array]  # their coefficients on each fixed effect
    gram: Array  # X̃'WX̃
    kept: Array  # the regressors that are not collinear
    reported: Array  # from the regressors' coefficients to those above

    def orthonormal(self) -> tuple[RowValues, Array]:
        """Columns Q with Q'WQ = I that span the regressors, and the A with which h = QA.

        With X̃'WX̃ = LL', they are Q = X̃L'⁻¹ and A = L⁻¹ reported'.
        """
        lower = np.linalg.cholesky(self.gram[np.ix_(self.kept, self.kept)])
        whitening = np.zeros((len(self.kept), self.kept.sum()))
        whitening[self.kept] = np.linalg.inv(lower).T
        of_indicators, of_basis = np.split(whitening, [self.indicators.shape[1]])
        loadings = _net_loadings(self.indicators, self.absorbed, of_indicators)
        columns = replace(self.pulls, loadings=loadings, basis_loading=of_basis)
        return columns, whitening.T @ self.reported.T

    @property
    def rank(self) -> int:
        return int(self.controls_kept.sum()) + len(self.coefficients)

    @property
    def scores(self) -> Array:
        return self.residuals if self.weights is None else self.residuals * self.weights

    def influence(self, rows: slice = slice(None)) -> Array:
        """How each of these rows moves each coefficient."""
        total = self.pulls.at(rows)
        total *= self.residuals[rows, None]
        if self.weights is not None:
            total *= self.weights[rows, None]
        return np.asarray(total)


@dataclass(frozen=True, eq=False, kw_only=True)
class Demeaned:
    """An outcome and dense columns, net of the fixed effects.

    Regressions that differ only in indicators share it.
    """

    absorber: Absorber
    outcome: Array
    basis: Array  # orthonormal under the weights: the kept columns times to_basis
    to_basis: Array
    kept: Array


def precision_of(dense: Array, rounding: float) -> Array:
    """For each column, the share of its length below which what is left of it is rounding."""
    precision = np.full(dense.shape[1], COLLINEAR_LENGTH)
    for index in np.flatnonzero(dense.max(axis=0, initial=0) > _LARGE).tolist():
        column = dense[:, index]
        # A sum of amounts that were each rounded to a whole number is not exact, but a power is.
        roots = np.round(np.sqrt(np.abs(column)))
        if np.array_equal(roots**2, column) or np.array_equal(
            np.round(np.cbrt(column)) ** 3, column
        ):
            precision[index] = _COLLINEAR_POWER_LENGTH
    return np.asarray(np.maximum(precision, rounding))


def demean(
    outcome: Array,
    dense: Array,
    fixed: Sequence[Factor],
    weights: Array | None,
    rounding: float = 0.0,
) -> Demeaned:
    """Removes the fixed effects, and the dense columns that are then collinear.

    With no fixed effects, the intercept is absorbed as one. `rounding` is the columns' relative
    precision.
    """
    absorber = Absorber(fixed or [Factor.constant(len(outcome))], weights)
    columns = np.empty((len(outcome), 1 + dense.shape[1]), order="F")
    columns[:, 0] = outcome
    columns[:, 1:] = dense - dense[0]  # a constant column becomes exactly zero
    columns -= columns.mean(axis=0)
    covariates = columns[:, 1:]  # a view, so it is demeaned with the columns
    root_weights = 1.0 if weights is None else np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(covariates * root_weights, axis=0)
    floor = precision_of(dense, rounding) * lengths
    if weights is not None:
        even_lengths = np.linalg.norm(covariates, axis=0) * np.sqrt(weights.mean())
        floor = np.maximum(floor, _WEIGHTLESS_LENGTH * even_lengths)
    absorber.demean(columns)
    kept, triangle = independent_columns(covariates * root_weights, floor)
    to_basis = np.linalg.inv(triangle)
    return Demeaned(
        absorber=absorber,
        outcome=columns[:, 0],
        basis=covariates[:, kept] @ to_basis,
        to_basis=to_basis,
        kept=kept,
    )


def regress(data: Demeaned, indicators: Indicators | None = None) -> Fit:
    """b = (X̃'WX̃)⁻¹ X̃'Wỹ.

    Collinear columns are dropped in the order controls, dense columns, effects.
    """
    keep_temporaries()
    if indicators is None:
        no_columns = np.zeros((1, 0))
        one_cell = Factor.constant(len(data.basis))
        indicators = Indicators(cells=one_cell, controls=no_columns, effects=no_columns)
    design = np.hstack([indicators.controls, indicators.effects])
    equations = normal_equations(data.absorber, indicators.cells, design, data.basis, data.outcome)
    controls = indicators.controls.shape[1]
    kept = equations.independent(controls)
    basis_kept = kept[equations.width :]
    if not basis_kept.all():
        return regress(_without(data, basis_kept), indicators)
    return _solve(data, equations, kept, controls)


def _solve(data: Demeaned, equations: NormalEquations, kept: Array, controls: int) -> Fit:
    """The fit on the regressors that are `kept`, among which is the whole basis."""
    width = equations.width
    kept_block = np.ix_(kept, kept)
    inverse = np.zeros_like(equations.gram)
    inverse[kept_block] = np.linalg.inv(equations.gram[kept_block])
    solution = inverse @ equations.moments

    effects_kept = kept[controls:width]
    to_dense = np.hstack([np.zeros((len(data.to_basis), width)), data.to_basis])
    to_effects = np.eye(len(kept))[controls + np.flatnonzero(effects_kept)]
    reported = np.vstack([to_dense, to_effects])
    loading = inverse @ reported.T
    pulls = RowValues(
        factors=[equations.cells, *data.absorber.factors],
        loadings=_net_loadings(equations.design, equations.absorbed, loading[:width]),
        basis=data.basis,
        basis_loading=loading[width:],
    )
    return Fit(
        coefficients=reported @ solution,
        controls_kept=kept[:controls],
        dense_kept=data.kept,
        effects_kept=effects_kept,
        residuals=_residuals(data, equations, solution),
        weights=data.absorber.weights,
        bread=reported @ loading,
        pulls=pulls,
        indicators=equations.design,
        absorbed=equations.absorbed,
        gram=equations.gram,
        kept=kept,
        reported=reported,
    )


def _residuals(data: Demeaned, equations: NormalEquations, solution: Array) -> Array:
    """ỹ − X̃b, where the net indicators are the raw ones less their fixed effects."""
    of_indicators = solution[: equations.width]
    of_basis = solution[equations.width :]
    residuals = (-equations.design @ of_indicators).take(equations.cells.codes)
    residuals += data.outcome
    if len(of_basis):
        residuals -= data.basis @ of_basis
    for factor, effect in zip(data.absorber.factors, equations.absorbed, strict=True):
        residuals += (effect @ of_indicators).take(factor.codes)
    return np.asarray(residuals)


def _net_loadings(design: Array, absorbed: Sequence[Array], loading: Array) -> list[Array]:
    """The net indicators times `loading`: a part for the cells, and one for each fixed effect."""
    of_fixed_effects = [-effect @ loading for effect in absorbed]
    return [design @ loading, *of_fixed_effects]


def _without(data: Demeaned, staying: Array) -> Demeaned:
    """The same data without the dense columns that repeat an indicator."""
    from_basis = np.linalg.inv(data.to_basis)
    rotation, triangle = np.linalg.qr(from_basis[:, staying])
    kept = data.kept.copy()
    kept[kept] = staying
    return replace(data, basis=data.basis @ rotation, to_basis=np.linalg.inv(triangle), kept=kept)
