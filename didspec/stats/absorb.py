"""Least squares on any number of fixed effects, without their dummies."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from didspec.errors import EstimationError
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, crosstab

# On squared residuals of the normal equations, relative to a column's sum of squares. It leaves
# about twelve digits.
_TOLERANCE = 1e-25
# The same, for the residual computed afresh. The one that the steps carry along drifts from it.
_CHECKED_TOLERANCE = 1e-16
# Exact arithmetic needs at most one step for each unknown. The rest allows for rounding.
_STEPS_PER_UNKNOWN = 2
_SPARE_STEPS = 10_000


class Absorber:
    """Solves D'WD a = D'Wx, with D the dummies of the factors.

    With D₁ the largest factor's dummies and D₂ the others', write M = D₁'WD₁, which is diagonal,
    and C = D₁'WD₂. The largest factor is eliminated exactly:

        (D₂'WD₂ − C'M⁻¹C) a₂ = D₂'Wx − C'M⁻¹D₁'Wx,    a₁ = M⁻¹(D₁'Wx − C a₂).

    The first equation, on the Schur complement, is solved by conjugate gradients. They touch only
    tables of counts, never the rows.
    """

    def __init__(self, factors: Sequence[Factor], weights: Array | None) -> None:
        self.factors = sorted(factors, key=lambda factor: -factor.size)
        self.weights = weights
        first, *rest = self.factors
        # A level with no weight gets the effect zero.
        masses = [factor.sums(weights) for factor in self.factors]
        self.empty = [mass == 0 for mass in masses]
        self._mass = [np.where(mass == 0, 1, mass)[:, None] for mass in masses]
        self._with_first = [crosstab(first, factor, weights) for factor in rest]
        pairs = itertools.combinations(range(len(rest)), 2)
        self._among_rest = {(i, j): crosstab(rest[i], rest[j], weights) for i, j in pairs}
        self._splits = np.cumsum([factor.size for factor in rest])[:-1]

    def solve(self, sums: Sequence[Array], squares: Array) -> list[Array]:
        """Each factor's effects, from its sums D'Wx of several columns x and their x'Wx."""
        means = sums[0] / self._mass[0]
        if len(self.factors) == 1:
            return [means]
        net_sums = []
        for total, table in zip(sums[1:], self._with_first, strict=True):
            net_sums.append(total - table.T @ means)
        right = np.vstack(net_sums)
        stacked = self._conjugate_gradients(right.copy(), _TOLERANCE * squares)
        self._require_solved(stacked, right, _CHECKED_TOLERANCE * squares)
        rest = np.split(stacked, self._splits)
        first = means - self._first_given(rest)
        return [first, *rest]

    def demean(self, columns: Array) -> Array:
        """The residuals of (n, k) columns on the fixed effects, written over them."""
        weighted = columns if self.weights is None else columns * self.weights[:, None]
        sums = [factor.sums(weighted) for factor in self.factors]
        squares = np.einsum("ij,ij->j", weighted, columns)
        effects = self.solve(sums, squares)
        for factor, effect in zip(self.factors, effects, strict=True):
            for column, values in zip(columns.T, effect.T, strict=True):
                column -= values.take(factor.codes)
        return columns

    def _first_given(self, rest: Sequence[Array]) -> Array:
        """M⁻¹C a₂."""
        total = sum(table @ effect for table, effect in zip(self._with_first, rest, strict=True))
        return np.asarray(total / self._mass[0])

    def _schur_product(self, stacked: Array) -> Array:
        """(D₂'WD₂ − C'M⁻¹C) a₂."""
        rest = np.split(stacked, self._splits)
        first = self._first_given(rest)
        products = []
        for mass, effect, table in zip(self._mass[1:], rest, self._with_first, strict=True):
            products.append(mass * effect - table.T @ first)
        for (i, j), table in self._among_rest.items():
            products[i] += table @ rest[j]
            products[j] += table.T @ rest[i]
        return np.vstack(products)

    def _conjugate_gradients(self, residual: Array, enough: Array) -> Array:
        """Solves for each column, preconditioned by the masses, until its Σr²/mass ≤ `enough`."""
        mass = np.vstack(self._mass[1:])
        solution = np.zeros_like(residual)
        direction = residual / mass
        size = (residual * direction).sum(axis=0)
        for _ in range(_SPARE_STEPS + _STEPS_PER_UNKNOWN * len(mass)):
            active = size > enough
            if not active.any():
                break
            product = self._schur_product(direction)
            curvature = (direction * product).sum(axis=0)
            step = active * divide(size, curvature, 0.0)
            solution += step * direction
            residual -= step * product
            previous_size = size
            size = (residual**2 / mass).sum(axis=0)
            momentum = active * divide(size, previous_size, 0.0)
            direction = residual / mass + momentum * direction
        return solution

    def _require_solved(self, stacked: Array, right: Array, enough: Array) -> None:
        residual = right - self._schur_product(stacked)
        size = (residual**2 / np.vstack(self._mass[1:])).sum(axis=0)
        if not np.all(size <= enough):
            raise EstimationError(
                "the fixed effects did not converge",
                hint="use fewer or coarser fixed effects, or less extreme weights",
            )
