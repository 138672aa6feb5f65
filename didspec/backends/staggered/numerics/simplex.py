"""Penalised least squares over weights that are not negative and sum to one."""

from __future__ import annotations

import numpy as np

from didspec.errors import EstimationError
from didspec.stats.arrays import Array

# The direct method needs a row of penalty for each weight, so its matrix grows with their square.
MOST_PENALISED = 300
# Where the dual fails, that matrix is still built up to this many weights: 130 MB.
_MOST_AS_FALLBACK = 4_000
# The dual divides by the penalty, and loses its digits with a smaller one.
_LEAST_DUAL_PENALTY = 1e-8
# Of the objective: how far above its minimum the weights may leave it.
_EXCESS = 1e-12
# These only guard against a search that never ends.
_MOST_STEPS = 200
_MOST_HALVINGS = 100
_ITERATIONS_FOR_A_WEIGHT = 100
# The gaps are scaled to a length of about one, so these are what rounding leaves of zero.
_FLAT_GRADIENT = 1e-12
_VALUE_ROUNDING = 1e-15


def simplex_weights(gaps: Array, penalty: float) -> Array:
    """The weights on the simplex that minimise |gaps @ w|² + penalty |w|²."""
    count = gaps.shape[1]
    squares = np.square(gaps).sum(axis=0)
    if not squares.any():
        return np.full(count, 1 / count)
    # Beside the mean, which one vast unit can set, any penalty would look negligible.
    scale = float(np.median(squares[squares > 0]))
    gaps = gaps / np.sqrt(scale)
    penalty = penalty / scale
    if count <= MOST_PENALISED:
        return _by_least_squares(gaps, penalty)
    if penalty <= _LEAST_DUAL_PENALTY:
        return _by_least_squares(gaps, 0)
    weights = _by_dual(gaps, penalty)
    if weights is not None:
        return weights
    if count > _MOST_AS_FALLBACK:
        raise _not_converged()
    return _by_least_squares(gaps, penalty)


def _not_converged() -> EstimationError:
    return EstimationError(
        "the synthetic weights did not converge",
        hint="leave out controls of a very different size, or use a log or a rate as the outcome",
    )


def _by_least_squares(gaps: Array, penalty: float) -> Array:
    """Minimises |gaps @ w|² + penalty |w|² + (Σw − 1)² over w ≥ 0, and rescales.

    The first two terms are homogeneous, so this has the direction of the solution on the simplex.
    """
    from scipy.optimize import nnls

    count = gaps.shape[1]
    blocks = [gaps]
    if penalty:
        blocks.append(np.sqrt(penalty) * np.eye(count))
    design = np.vstack([*blocks, np.ones(count)])
    target = np.zeros(len(design))
    target[-1] = 1
    try:
        weights, _ = nnls(design, target, maxiter=_ITERATIONS_FOR_A_WEIGHT * count)
    except RuntimeError:
        raise _not_converged() from None
    return np.asarray(weights / weights.sum())


def _onto_simplex(values: Array) -> Array:
    """The nearest point, max(v − τ, 0), where τ is the largest (sum of the top k − 1) / k."""
    descending = np.sort(values)[::-1]
    shifts = (np.cumsum(descending) - 1) / np.arange(1, len(values) + 1)
    return np.asarray(np.maximum(values - shifts.max(), 0))


def _dual_at(dual: Array, gaps: Array, penalty: float) -> tuple[float, Array]:
    """The least u'Gw + (penalty |w|² − |u|²) / 2 on the simplex, and the w that gives it."""
    slopes = dual @ gaps
    weights = _onto_simplex(-slopes / penalty)
    squares = (penalty * weights) @ weights - dual @ dual
    return float(slopes @ weights + squares / 2), weights


def _by_dual(gaps: Array, penalty: float) -> Array | None:
    """Newton's method on the dual, which has an unknown for each row and none for a weight.

    Its gradient is Gw − u. Its curvature is I + AA' / penalty, where A holds the centred columns
    of G that have weight. The objective is within |Gw − u|² of its minimum; None if that is far.
    """
    dual = np.zeros(len(gaps))
    value, weights = _dual_at(dual, gaps, penalty)
    for _ in range(_MOST_STEPS):
        gradient = gaps @ weights - dual
        if np.abs(gradient).max() < _FLAT_GRADIENT:
            break
        active = gaps[:, weights > 0]
        active = active - active.mean(axis=1, keepdims=True)
        curvature = np.eye(len(dual)) + active @ active.T / penalty
        try:
            step = np.linalg.solve(curvature, gradient)
        except np.linalg.LinAlgError:
            break
        for _ in range(_MOST_HALVINGS):
            reached, weights = _dual_at(dual + step, gaps, penalty)
            if reached >= value - _VALUE_ROUNDING:
                break
            step /= 2
        dual = dual + step
        value = reached
    gradient = gaps @ weights - dual
    return weights if gradient @ gradient <= _EXCESS * value else None
