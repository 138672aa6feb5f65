"""Weighted least squares with absorbed fixed effects, dense covariates, and indicators that are never built."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.stats.absorb import Absorber
from didspec.stats.arrays import Array, independent_columns, keep_temporaries, ordered_cholesky
from didspec.stats.factors import Factor, crosstab

COLLINEAR_LENGTH = 1e-6  # share of a dense column's length that must survive the earlier columns
_COLLINEAR_SQUARES = 1e-10  # the same for sums of squares


@dataclass(frozen=True, eq=False, kw_only=True)
class Indicators:
    """Columns that depend only on a row's cell: row i has controls[cell] and effects[cell]."""

    cells: Factor
    controls: Array
    effects: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class RowValues:
    """A matrix that is never built whole: row i is Σ_f loadings[f][code_f(i)] + basis[i] @ basis_loading."""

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

    With x̃_i row i's regressors net of the fixed effects, it moves them by w_i e_i h_i, where h_i = (X̃'WX̃)⁻¹ x̃_i.
    """

    coefficients: Array
    controls_kept: Array
    dense_kept: Array
    effects_kept: Array
    residuals: Array
    weights: Array | None
    bread: Array
    pulls: RowValues  # h
    indicators: (
        Array  # the first regressors, controls included, in each cell; the basis follows them
    )
    absorbed: Sequence[Array]  # their coefficients on each fixed effect
    gram: Array  # X̃'WX̃
    kept: Array  # the regressors that are not collinear
    reported: Array  # from the regressors' coefficients to those above

    def orthonormal(self) -> tuple[RowValues, Array]:
        """Columns Q with Q'WQ = I that span the regressors, and the A with which h = QA."""
        whitening = np.zeros((len(self.kept), self.kept.sum()))
        whitening[self.kept] = np.linalg.inv(
            np.linalg.cholesky(self.gram[np.ix_(self.kept, self.kept)])
        ).T
        of_indicators, of_basis = np.split(whitening, [self.indicators.shape[1]])
        loadings = [
            self.indicators @ of_indicators,
            *(-effect @ of_indicators for effect in self.absorbed),
        ]
        return replace(
            self.pulls, loadings=loadings, basis_loading=of_basis
        ), whitening.T @ self.reported.T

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
    """An outcome and dense columns, net of the fixed effects. Regressions that differ only in indicators share it."""

    absorber: Absorber
    outcome: Array
    basis: Array  # orthonormal under the weights: the kept columns times to_basis
    to_basis: Array
    kept: Array


def demean(
    outcome: Array,
    dense: Array,
    fixed: Sequence[Factor],
    weights: Array | None,
    rounding: float = 0.0,
) -> Demeaned:
    """With no fixed effects, the intercept is absorbed as one. `rounding` is the columns' relative precision."""
    absorber = Absorber(fixed or [Factor.constant(len(outcome))], weights)
    columns = np.empty((len(outcome), 1 + dense.shape[1]), order="F")
    columns[:, 0], columns[:, 1:] = outcome, dense - dense[0]
    columns -= columns.mean(axis=0)
    root = 1.0 if weights is None else np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(columns[:, 1:] * root, axis=0)
    absorber.demean(columns)
    kept, triangle = independent_columns(
        columns[:, 1:] * root, max(COLLINEAR_LENGTH, rounding) * lengths
    )
    to_basis = np.linalg.inv(triangle)
    return Demeaned(
        absorber=absorber,
        outcome=columns[:, 0],
        basis=columns[:, 1:][:, kept] @ to_basis,
        to_basis=to_basis,
        kept=kept,
    )


def regress(data: Demeaned, indicators: Indicators | None = None) -> Fit:
    """b = (X̃'WX̃)⁻¹ X̃'Wỹ. Collinear columns are dropped in the order controls, dense columns, effects."""
    keep_temporaries()
    absorber, weights, basis = data.absorber, data.absorber.weights, data.basis
    if indicators is None:
        indicators = Indicators(
            cells=Factor.constant(len(basis)), controls=np.zeros((1, 0)), effects=np.zeros((1, 0))
        )
    cells, controls = indicators.cells, indicators.controls.shape[1]
    design = np.hstack([indicators.controls, indicators.effects])
    tables = [crosstab(factor, cells, weights) for factor in absorber.factors]
    mass = tables[0].sum(axis=0) if tables else cells.sums(weights)
    raw = design.T @ (mass[:, None] * design)
    sums = [table @ design for table in tables]
    absorbed = absorber.solve(sums, np.diag(raw))
    weighted_outcome = data.outcome if weights is None else data.outcome * weights
    cross = design.T @ cells.sums(basis if weights is None else basis * weights[:, None])
    net = raw - sum(total.T @ effect for total, effect in zip(sums, absorbed, strict=True))
    width, dense = design.shape[1], basis.shape[1]
    gram = np.block([[net, cross], [cross.T, np.eye(dense)]])
    moments = np.concatenate([design.T @ cells.sums(weighted_outcome), basis.T @ weighted_outcome])

    order = np.r_[:controls, width : width + dense, controls:width]
    floor = _COLLINEAR_SQUARES * np.concatenate([np.diag(raw), np.ones(dense)])
    kept = np.zeros(len(order), dtype=bool)
    kept[order] = ordered_cholesky(gram[np.ix_(order, order)], floor[order])[1]
    if not kept[width:].all():
        return regress(_without(data, kept[width:]), indicators)

    inverse = np.zeros_like(gram)
    inverse[np.ix_(kept, kept)] = np.linalg.inv(gram[np.ix_(kept, kept)])
    solution = inverse @ moments
    residuals = (-design @ solution[:width]).take(cells.codes)
    residuals += data.outcome
    if dense:
        residuals -= basis @ solution[width:]
    for factor, effect in zip(absorber.factors, absorbed, strict=True):
        residuals += (effect @ solution[:width]).take(factor.codes)

    effects = controls + np.flatnonzero(kept[controls:width])
    reported = np.vstack(
        [np.hstack([np.zeros((dense, width)), data.to_basis]), np.eye(len(order))[effects]]
    )
    loading = inverse @ reported.T
    return Fit(
        coefficients=reported @ solution,
        controls_kept=kept[:controls],
        dense_kept=data.kept,
        effects_kept=kept[controls:width],
        residuals=residuals,
        weights=weights,
        bread=reported @ loading,
        pulls=RowValues(
            factors=[cells, *absorber.factors],
            loadings=[
                design @ loading[:width],
                *(-effect @ loading[:width] for effect in absorbed),
            ],
            basis=basis,
            basis_loading=loading[width:],
        ),
        indicators=design,
        absorbed=absorbed,
        gram=gram,
        kept=kept,
        reported=reported,
    )


def _without(data: Demeaned, staying: Array) -> Demeaned:
    """The same data without the dense columns that repeat an indicator."""
    rotation, triangle = np.linalg.qr(np.linalg.inv(data.to_basis)[:, staying])
    kept = data.kept.copy()
    kept[kept] = staying
    return replace(data, basis=data.basis @ rotation, to_basis=np.linalg.inv(triangle), kept=kept)
