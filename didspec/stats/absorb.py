"""Least squares on any number of fixed effects, without their dummies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.errors import EstimationError
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, crosstab

_TOLERANCE = (
    1e-25  # on squared residuals of the normal equations, relative to a column's sum of squares
)


class Absorber:
    """Solves D'WD a = D'Wx, with D the dummies of the factors.

    The largest factor is eliminated exactly. The others are solved by conjugate gradients on the Schur complement,
    which touches only tables of counts, never the rows.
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
        self._among_rest = {
            (i, j): crosstab(rest[i], rest[j], weights)
            for i in range(len(rest))
            for j in range(i + 1, len(rest))
        }
        self._splits = np.cumsum([factor.size for factor in rest])[:-1]

    def solve(self, sums: Sequence[Array], squares: Array) -> list[Array]:
        """Each factor's effects, from its sums D'Wx of several columns x and their sums of squares."""
        if len(self.factors) == 1:
            return [sums[0] / self._mass[0]]
        means = sums[0] / self._mass[0]
        right = np.vstack(
            [
                total - table.T @ means
                for total, table in zip(sums[1:], self._with_first, strict=True)
            ]
        )
        rest = np.split(self._conjugate_gradients(right, _TOLERANCE * squares), self._splits)
        return [means - self._first_given(rest), *rest]

    def demean(self, columns: Array) -> Array:
        """The residuals of (n, k) columns on the fixed effects, written over them."""
        weighted = columns if self.weights is None else columns * self.weights[:, None]
        effects = self.solve(
            [f.sums(weighted) for f in self.factors], np.einsum("ij,ij->j", weighted, columns)
        )
        for factor, effect in zip(self.factors, effects, strict=True):
            for column, values in zip(columns.T, effect.T, strict=True):
                column -= values.take(factor.codes)
        return columns

    def _first_given(self, rest: Sequence[Array]) -> Array:
        return np.asarray(
            sum(table @ part for table, part in zip(self._with_first, rest, strict=True))
            / self._mass[0]
        )

    def _schur_product(self, stacked: Array) -> Array:
        rest = np.split(stacked, self._splits)
        first = self._first_given(rest)
        out = [
            m * part - table.T @ first
            for m, part, table in zip(self._mass[1:], rest, self._with_first, strict=True)
        ]
        for (i, j), table in self._among_rest.items():
            out[i] += table @ rest[j]
            out[j] += table.T @ rest[i]
        return np.vstack(out)

    def _conjugate_gradients(self, residual: Array, enough: Array) -> Array:
        mass = np.vstack(self._mass[1:])
        solution = np.zeros_like(residual)
        direction = residual / mass
        size = (residual * direction).sum(axis=0)
        for _ in range(10_000 + 2 * len(mass)):
            active = size > enough
            if not active.any():
                return solution
            product = self._schur_product(direction)
            step = active * divide(size, (direction * product).sum(axis=0), 0.0)
            solution += step * direction
            residual -= step * product
            previous, size = size, (residual**2 / mass).sum(axis=0)
            direction = residual / mass + active * divide(size, previous, 0.0) * direction
        raise EstimationError(
            "the fixed effects did not converge",
            hint="use fewer or coarser fixed effects, or less extreme weights",
        )
