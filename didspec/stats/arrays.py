"""The array type, and linear algebra that tolerates collinear columns."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def keep_temporaries() -> None:
    """Frees one large block, after which glibc keeps smaller ones in its heap.

    Otherwise it hands each temporary array back to the system, and faulting the pages in again costs more than the
    arithmetic.
    """
    np.empty(4_000_000)


def ordered_cholesky(gram: Array, floor: Array | float) -> tuple[Array, Array]:
    """Cholesky factors of (..., p, p) matrices, taking columns in order.

    A column whose sum of squares, net of the earlier ones, is at most `floor` is skipped: its column of the factor
    is zero. Returns the factors and which columns were kept.
    """
    size = gram.shape[-1]
    lower = np.zeros(gram.shape)
    kept = np.zeros(gram.shape[:-1], dtype=bool)
    floors = np.broadcast_to(floor, kept.shape)
    for j in range(size):
        column = gram[..., j:, j] - (lower[..., j:, :j] @ lower[..., j, :j, None])[..., 0]
        kept[..., j] = column[..., 0] > floors[..., j]
        lower[..., j:, j] = (
            column / np.sqrt(np.where(kept[..., j], column[..., 0], np.inf))[..., None]
        )
    return lower, kept


def solve_skipping(gram: Array, right: Array, floor: Array | float) -> tuple[Array, Array]:
    """Solves gram @ b = right for (..., p, k) right sides, with b = 0 on collinear columns; says which it kept."""
    lower, kept = ordered_cholesky(gram, floor)
    pivots = np.where(kept, np.diagonal(lower, axis1=-2, axis2=-1), np.inf)[..., None]
    solution = np.array(right, dtype=float, order="C")
    size = gram.shape[-1]
    for j in range(size):
        solution[..., j, :] -= (lower[..., None, j, :j] @ solution[..., :j, :])[..., 0, :]
        solution[..., j, :] /= pivots[..., j, :]
    for j in reversed(range(size)):
        solution[..., j, :] -= (lower[..., None, j + 1 :, j] @ solution[..., j + 1 :, :])[..., 0, :]
        solution[..., j, :] /= pivots[..., j, :]
    return solution, kept


def independent_columns(matrix: Array, floor: Array) -> tuple[Array, Array]:
    """Which columns are longer than `floor` net of the earlier ones, and the R of the kept columns' QR.

    Working on R, not on cross-products, keeps the digits of nearly collinear columns such as a year and its square.
    """
    kept = np.zeros(matrix.shape[1], dtype=bool)
    if not len(kept):
        return kept, np.zeros((0, 0))
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    basis = np.zeros((len(kept), len(triangle)))
    rank = 0
    for j, column in enumerate(triangle.T):
        for _ in range(2):
            column = column - basis[:rank].T @ (basis[:rank] @ column)
        length = np.linalg.norm(column)
        if length > floor[j]:
            basis[rank], kept[j] = column / length, True
            rank += 1
    return kept, basis[:rank] @ triangle[:, kept]


def divide(
    numerator: Array | float, denominator: Array | float, otherwise: float = np.nan
) -> Array:
    """The ratio, or `otherwise` where the denominator is zero."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    return np.asarray(
        np.divide(numerator, denominator, out=np.full(shape, otherwise), where=denominator != 0)
    )
