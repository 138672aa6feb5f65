"""One arm's rows, and their weighted sums for a batch of targets.

Σ w t t' is one matrix product with the terms' pairwise products, of which it is the upper triangle.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from didspec.stats.arrays import Array, solve_skipping

CACHED_CELLS = 65_536  # 512 kB of weights, which stay in the processor's cache
_NARROWEST_STRIP = 256  # rows; on fewer, the loop costs more than the cache saves
_PRODUCT_CELLS = 30_000_000  # 240 MB of pairwise products
_COLLINEAR = 1e-13  # of a term's sum of squares; what is left below it is rounding

_pairs = cache(np.triu_indices)


def weighted_sums(weights: Array, columns: Array) -> Array:
    """weights @ columns, in strips that fit in the cache.

    Whole, so thin a product takes twice as long.
    """
    width = max(_NARROWEST_STRIP, CACHED_CELLS // len(weights))
    sums = np.zeros((len(weights), columns.shape[1]))
    for start in range(0, len(columns), width):
        rows = slice(start, start + width)
        sums += weights[:, rows] @ columns[rows]
    return sums


def unpacked(sums: Array, size: int) -> Array:
    """Symmetric matrices from sums of pairwise products."""
    first, second = _pairs(size)
    triangle = sums[:, : len(first)]
    gram = np.empty((len(sums), size, size))
    gram[:, first, second] = triangle
    gram[:, second, first] = triangle
    return gram


def as_form(matrices: Array) -> Array:
    """The coefficients of t'Mt on the pairwise products."""
    first, second = _pairs(matrices.shape[1])
    occurrences = np.where(first == second, 1, 2)
    return np.asarray(matrices[:, first, second] * occurrences)


def solve_grams(gram: Array, right: Array) -> Array:
    """gram⁻¹ right for each target, with zeros for the terms that are collinear there."""
    floor = _COLLINEAR * np.diagonal(gram, axis1=1, axis2=2)
    solution, _ = solve_skipping(gram, right, floor)
    return solution


def inverted(gram: Array) -> Array:
    identity = np.broadcast_to(np.eye(gram.shape[1]), gram.shape)
    return solve_grams(gram, identity)


@dataclass(frozen=True, eq=False, kw_only=True)
class Arm:
    terms: Array  # [1, t]
    outcome: Array
    products: Array | None  # of the terms, pairwise, where they fit in memory

    @staticmethod
    def of(basis: Array, outcome: Array, batched: bool) -> Arm:
        """The products pay only if many targets are `batched`."""
        terms = np.column_stack([np.ones(len(basis)), basis])
        first, second = _pairs(terms.shape[1])
        products = None
        if batched and len(basis) * len(first) <= _PRODUCT_CELLS:
            products = np.ascontiguousarray(terms[:, first] * terms[:, second])
        return Arm(terms=terms, outcome=outcome, products=products)

    def take(self, rows: Array) -> Arm:
        products = None if self.products is None else self.products[rows]
        return Arm(terms=self.terms[rows], outcome=self.outcome[rows], products=products)

    @cached_property
    def across(self) -> Array:
        """[1, t, y], with a column for each row."""
        return np.ascontiguousarray(np.vstack([self.terms.T, self.outcome]))

    def sums(self, weights: Array) -> Array:
        """Σ w t for each target."""
        return weighted_sums(weights, self.terms)

    def gram(self, weights: Array) -> Array:
        """Σ w t t' for each target."""
        if self.products is None:
            return np.stack([(self.terms.T * w) @ self.terms for w in weights])
        return unpacked(weighted_sums(weights, self.products), self.terms.shape[1])

    def leverage(self, weights: Array) -> Array:
        """h = w t'(Σ w t t')⁻¹ t for each target and row."""
        inverses = inverted(self.gram(weights))
        if self.products is None:
            forms = np.stack([np.vecdot(self.terms @ inverse, self.terms) for inverse in inverses])
        else:
            forms = as_form(inverses) @ self.products.T
        forms *= weights
        return forms
