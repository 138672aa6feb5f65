"""The basis t that tilting balances: powers of the covariates, standardised, without collinear columns."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, independent_columns


@dataclass(frozen=True, eq=False, kw_only=True)
class Basis:
    """Column j is ((x − centre) / scale)^power, less its mean, over its standard deviation. There is no constant."""

    values: Array
    source: Array  # the covariate column of each
    power: Array
    centres: Array
    scales: Array
    means: Array
    deviations: Array

    def applied_to(self, x: Array) -> Array:
        """The same columns on other rows."""
        return np.asarray(
            (((x - self.centres) / self.scales)[:, self.source] ** self.power - self.means)
            / self.deviations
        )

    def to_own_scale(self) -> tuple[list[tuple[int, int]], Array]:
        """The raw terms (covariate, power), and the matrix from coefficients on [1, t] to those on [1, raw terms]."""
        pairs = list(zip(self.source.tolist(), self.power.tolist(), strict=True))
        terms = sorted({(source, k) for source, power in pairs for k in range(1, power + 1)})
        matrix = np.zeros((1 + len(terms), 1 + len(pairs)))
        matrix[0] = np.append(1, -self.means / self.deviations)
        for j, (source, power) in enumerate(pairs):
            for k in range(power + 1):
                share = (
                    math.comb(power, k)
                    * (-self.centres[source]) ** (power - k)
                    / self.scales[source] ** power
                )
                matrix[1 + terms.index((source, k)) if k else 0, 1 + j] += (
                    share / self.deviations[j]
                )
        return terms, matrix


def moment_basis(x: Array, powered: Array, moments: int, rounding: float = 0.0) -> Basis:
    """Each covariate is centred before its powers are taken, or the square of a year would look collinear."""
    centres = x[0] + (x - x[0]).mean(axis=0)
    scales = np.abs(x - centres).max(axis=0)
    scales[scales == 0] = 1
    source = np.repeat(np.arange(x.shape[1]), np.where(powered, moments, 1))
    power = 1 + np.arange(len(source)) - np.searchsorted(source, source)
    values = np.asfortranarray((x - centres) / scales)[:, source]
    for j in np.flatnonzero(power > 1):
        values[:, j] *= values[:, j - 1]
    lengths, means = np.linalg.norm(values, axis=0), values.mean(axis=0)
    values -= means
    kept = independent_columns(values, max(1e-7, rounding) * lengths)[0]
    deviations = values[:, kept].std(axis=0)
    return Basis(
        values=values[:, kept] / deviations,
        source=source[kept],
        power=power[kept],
        centres=centres,
        scales=scales,
        means=means[kept],
        deviations=deviations,
    )
