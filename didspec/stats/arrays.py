"""The array type, and linear algebra that tolerates collinear columns."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_HEAP_BLOCK = 4_000_000  # doubles: just under 32 MiB, the largest block that glibc adapts to


def keep_temporaries() -> None:
    """Frees one large block, after which glibc keeps smaller ones in its heap.

    Otherwise it hands each temporary array back to the system, and faulting the pages in again
    costs more than the arithmetic.
    """
    np.empty(_HEAP_BLOCK)


def ordered_cholesky(gram: Array, floor: Array | float) -> tuple[Array, Array]:
    """Cholesky factors of (..., p, p) matrices, taking columns in order.

    With c_i = G_ij − Σ_{k<j} L_ik L_jk, column j of the factor is L_ij = c_i / √c_j. Here c_j is
    the column's sum of squares net of the earlier ones. Where it is at most `floor` the column is
    skipped, and L_ij = 0. Returns the factors and which columns were kept.
    """
    size = gram.shape[-1]
    lower = np.zeros(gram.shape)
    kept = np.zeros(gram.shape[:-1], dtype=bool)
    floors = np.broadcast_to(floor, kept.shape)
    for j in range(size):
        explained = lower[..., j:, :j] @ lower[..., j, :j, None]
        column = gram[..., j:, j] - explained[..., 0]
        net_squares = column[..., 0]
        kept[..., j] = net_squares > floors[..., j]
        pivot = np.sqrt(np.where(kept[..., j], net_squares, np.inf))
        lower[..., j:, j] = column / pivot[..., None]
    return lower, kept


def solve_skipping(gram: Array, right: Array, floor: Array | float) -> tuple[Array, Array]:
    """Solves gram @ b = right for (..., p, k) right sides, with b = 0 on collinear columns.

    With gram = LL', it solves Lz = right forwards and L'b = z backwards. Returns b and which
    columns were kept.
    """
    lower, kept = ordered_cholesky(gram, floor)
    diagonal = np.diagonal(lower, axis1=-2, axis2=-1)
    pivots = np.where(kept, diagonal, np.inf)[..., None]
    solution = np.array(right, dtype=float, order="C")
    size = gram.shape[-1]
    for j in range(size):
        of_earlier = lower[..., None, j, :j] @ solution[..., :j, :]
        solution[..., j, :] -= of_earlier[..., 0, :]
        solution[..., j, :] /= pivots[..., j, :]
    for j in reversed(range(size)):
        of_later = lower[..., None, j + 1 :, j] @ solution[..., j + 1 :, :]
        solution[..., j, :] -= of_later[..., 0, :]
        solution[..., j, :] /= pivots[..., j, :]
    return solution, kept


def independent_columns(matrix: Array, floor: Array) -> tuple[Array, Array]:
    """Which columns are longer than `floor` net of the earlier ones, and the R of their QR.

    Working on R, not on cross-products, keeps the digits of nearly collinear columns such as a
    year and its square.
    """
    kept = np.zeros(matrix.shape[1], dtype=bool)
    if not len(kept):
        return kept, np.zeros((0, 0))
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    basis = np.zeros((len(kept), len(triangle)))
    rank = 0
    for j, column in enumerate(triangle.T):
        earlier = basis[:rank]
        # A second pass of Gram-Schmidt removes what rounding left of the earlier columns.
        for _ in range(2):
            column = column - earlier.T @ (earlier @ column)
        length = np.linalg.norm(column)
        if length > floor[j]:
            basis[rank] = column / length
            kept[j] = True
            rank += 1
    return kept, basis[:rank] @ triangle[:, kept]


def divide(
    numerator: Array | float, denominator: Array | float, otherwise: float = np.nan
) -> Array:
    """The ratio, or `otherwise` where the denominator is zero."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    ratio = np.full(shape, otherwise)
    np.divide(numerator, denominator, out=ratio, where=denominator != 0)
    return ratio
