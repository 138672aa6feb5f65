"""Polynomial sieves, and the choice of their order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from didspec.stats.arrays import Array, independent_columns

_FOLDS = 5


def term_count(covariates: int, order: int) -> int:
    return math.comb(covariates + order, order)


def sieve_basis(x: Array, order: int) -> Array:
    """An orthogonal basis of all polynomial terms up to a total degree, without the constant."""
    scaled = 2 * (x - x.min(axis=0)) / np.ptp(x, axis=0) - 1
    legendre = np.polynomial.legendre.legvander(scaled, order)
    terms = [
        np.prod([legendre[:, column, choice.count(column)] for column in set(choice)], axis=0)
        for degree in range(1, order + 1)
        for choice in itertools.combinations_with_replacement(range(x.shape[1]), degree)
    ]
    basis = np.column_stack(terms)
    basis -= basis.mean(axis=0)
    kept, triangle = independent_columns(basis, 1e-8 * np.linalg.norm(basis, axis=0))
    return np.asarray(basis[:, kept] @ np.linalg.inv(triangle) * math.sqrt(len(x)))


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
    targets = targets / np.where(targets.std(axis=0) > 0, targets.std(axis=0), 1)
    root = (
        np.ones((len(targets), 1))
        if weights is None
        else np.sqrt(weights / weights.mean())[:, None]
    )
    folds = [rng.permutation(len(rows)) % _FOLDS for rows in cells]
    errors: dict[int, float] = {}
    for order in orders:
        design, scaled, total = design_of(order) * root, targets * root, 0.0
        for (rows, fold), held_out in itertools.product(
            zip(cells, folds, strict=True), range(_FOLDS)
        ):
            train, test = rows[fold != held_out], rows[fold == held_out]
            if len(train):
                total += float(
                    (
                        (
                            scaled[test]
                            - design[test] @ np.linalg.lstsq(design[train], scaled[train])[0]
                        )
                        ** 2
                    ).sum()
                )
        errors[order] = total / sum(map(len, cells))
        if order >= min(errors, key=errors.__getitem__) + 2:
            break
    return errors
