"""The basis t that tilting balances: standardised powers of the covariates, none collinear."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, independent_columns

# Of a column's length. Less than this, net of the earlier columns, is lost in its cross-products.
_COLLINEAR = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class Basis:
    """Column j is ((x − centre) / scale)^power, less its mean, over its standard deviation.

    There is no constant.
    """

    values: Array
    source: Array  # the covariate column of each
    power: Array
    centres: Array
    scales: Array
    means: Array
    deviations: Array

    def applied_to(self, x: Array) -> Array:
        """The same columns on other rows."""
        scaled = (x - self.centres) / self.scales
        powers = scaled[:, self.source] ** self.power
        return np.asarray((powers - self.means) / self.deviations)

    def to_own_scale(self) -> tuple[list[tuple[int, int]], Array]:
        """The raw terms (covariate, power), and the matrix that takes coefficients to them.

        It turns coefficients on [1, t] into those on [1, raw terms], by the binomial theorem:
        ((x − c) / s)^p = Σ_k C(p, k) (−c)^(p − k) x^k / s^p.
        """
        columns = list(zip(self.source.tolist(), self.power.tolist(), strict=True))
        needed: set[tuple[int, int]] = set()
        for source, power in columns:
            needed.update((source, k) for k in range(1, power + 1))
        terms = sorted(needed)
        matrix = np.zeros((1 + len(terms), 1 + len(columns)))
        matrix[0] = np.append(1, -self.means / self.deviations)
        for j, (source, power) in enumerate(columns):
            centre = self.centres[source]
            scale = self.scales[source]
            for k in range(power + 1):
                coefficient = math.comb(power, k) * (-centre) ** (power - k) / scale**power
                row = 1 + terms.index((source, k)) if k else 0
                matrix[row, 1 + j] += coefficient / self.deviations[j]
        return terms, matrix


def moment_basis(x: Array, powered: Array, moments: int, rounding: float = 0.0) -> Basis:
    """The powers 1 to `moments` of the columns of x that are `powered`, and the others as they are.

    Each is centred before its powers are taken, or the square of a year would look collinear.
    """
    centres = x[0] + (x - x[0]).mean(axis=0)  # exact for a constant column
    scales = np.abs(x - centres).max(axis=0)
    scales[scales == 0] = 1
    highest_powers = np.where(powered, moments, 1)
    source = np.repeat(np.arange(x.shape[1]), highest_powers)
    first_of_source = np.searchsorted(source, source)
    power = 1 + np.arange(len(source)) - first_of_source
    values = np.asfortranarray((x - centres) / scales)[:, source]
    for j in np.flatnonzero(power > 1):
        values[:, j] *= values[:, j - 1]
    lengths = np.linalg.norm(values, axis=0)
    means = values.mean(axis=0)
    values -= means
    kept, _ = independent_columns(values, max(_COLLINEAR, rounding) * lengths)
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
