"""Polynomial sieves, and the choice of their order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from didspec.stats.arrays import Array, independent_columns
from didspec.stats.regression import COLLINEAR_LENGTH

# The usual number: each fit keeps four fifths of its cell.
_FOLDS = 5
# A symmetric function gains nothing from every other order, so one failure does not end the search.
_PATIENCE = 2
# A term that keeps less of its length than this, net of the earlier ones, holds only rounding.
_COLLINEAR = 1e-8


def term_count(covariates: int, order: int) -> int:
    return math.comb(covariates + order, order)


def sieve_basis(x: Array, order: int) -> Array:
    """An orthogonal basis of all polynomial terms up to a total degree, without the constant.

    Uncorrelated columns span the same polynomials, and keep the terms in which close ones differ.
    """
    x = _uncorrelated(x, COLLINEAR_LENGTH)
    scaled = 2 * (x - x.min(axis=0)) / np.ptp(x, axis=0) - 1
    legendre = np.polynomial.legendre.legvander(scaled, order)
    terms = []
    for degree in range(1, order + 1):
        # A column occurs in a monomial as often as its power.
        for monomial in itertools.combinations_with_replacement(range(x.shape[1]), degree):
            factors = [legendre[:, column, monomial.count(column)] for column in set(monomial)]
            terms.append(np.prod(factors, axis=0))
    return _uncorrelated(np.column_stack(terms), _COLLINEAR)


def _uncorrelated(columns: Array, collinear: float) -> Array:
    """Each column net of the earlier ones, with variance one; but for those that repeat them."""
    centred = columns - columns.mean(axis=0)
    kept, triangle = independent_columns(centred, collinear * np.linalg.norm(centred, axis=0))
    return np.asarray(centred[:, kept] @ np.linalg.inv(triangle) * math.sqrt(len(columns)))


def best_order(errors: dict[int, float]) -> int:
    return min(errors, key=errors.__getitem__)


def cross_validate(
    design_of: Callable[[int], Array],
    orders: Sequence[int],
    targets: Array,
    cells: Sequence[Array],
    weights: Array | None,
    rng: np.random.Generator,
) -> dict[int, float]:
    """Each order's five-fold squared error in predicting the standardised targets within the cells.

    The search stops once two orders in a row have not improved on the best.
    """
    if weights is None:
        root_weights = np.ones((len(targets), 1))
    else:
        root_weights = np.sqrt(weights / weights.mean())[:, None]
    deviations = targets.std(axis=0)
    targets = targets / np.where(deviations > 0, deviations, 1)
    targets = targets * root_weights
    folds = [rng.permutation(len(rows)) % _FOLDS for rows in cells]
    errors: dict[int, float] = {}
    for order in orders:
        design = design_of(order) * root_weights
        errors[order] = _held_out_error(design, targets, cells, folds)
        if order >= best_order(errors) + _PATIENCE:
            break
    return errors


def _held_out_error(
    design: Array, targets: Array, cells: Sequence[Array], folds: Sequence[Array]
) -> float:
    """The mean of |y − x'β|² over the rows, with β fitted on the other folds of the row's cell."""
    squares = 0.0
    for rows, fold in zip(cells, folds, strict=True):
        for held_out in range(_FOLDS):
            train = rows[fold != held_out]
            test = rows[fold == held_out]
            if not len(train):
                continue
            coefficients = np.linalg.lstsq(design[train], targets[train])[0]
            residuals = targets[test] - design[test] @ coefficients
            squares += float((residuals**2).sum())
    return squares / sum(map(len, cells))
