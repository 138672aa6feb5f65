"""Penalised least squares over weights that are not negative and sum to one."""

from __future__ import annotations

import numpy as np

from didspec.stats.arrays import Array

# The direct method needs a row of penalty for each weight, so its matrix grows with their square.
_MOST_PENALISED = 300
# The dual divides by the penalty, and loses its digits with a smaller one.
_LEAST_DUAL_PENALTY = 1e-8
# Both only guard against a search that never ends.
_MOST_STEPS = 200
_ITERATIONS_FOR_A_WEIGHT = 100
# The gaps are scaled to a length of about one, so these are what rounding leaves of zero.
_FLAT_GRADIENT = 1e-12
_VALUE_ROUNDING = 1e-15


def simplex_weights(gaps: Array, penalty: float) -> Array:
    """The weights on the simplex that minimise |gaps @ w|² + penalty |w|²."""
    count = gaps.shape[1]
    scale = float(np.square(gaps).sum(axis=0).mean())
    if not scale:
        return np.full(count, 1 / count)
    gaps = gaps / np.sqrt(scale)
    penalty = penalty / scale
    if count > _MOST_PENALISED and penalty > _LEAST_DUAL_PENALTY:
        return _by_dual(gaps, penalty)
    return _by_least_squares(gaps, penalty)


def _by_least_squares(gaps: Array, penalty: float) -> Array:
    """Minimises |gaps @ w|² + penalty |w|² + (Σw − 1)² over w ≥ 0, and rescales.

    The first two terms are homogeneous, so this has the direction of the solution on the simplex.
    Many weights come here only with a negligible penalty, which is then left out.
    """
    from scipy.optimize import nnls

    count = gaps.shape[1]
    blocks = [gaps]
    if count <= _MOST_PENALISED:
        blocks.append(np.sqrt(penalty) * np.eye(count))
    design = np.vstack([*blocks, np.ones(count)])
    target = np.zeros(len(design))
    target[-1] = 1
    weights, _ = nnls(design, target, maxiter=_ITERATIONS_FOR_A_WEIGHT * count)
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


def _by_dual(gaps: Array, penalty: float) -> Array:
    """Newton's method on the dual, which has an unknown for each row and none for a weight.

    Its gradient is Gw − u. Its curvature is I + AA' / penalty, where A holds the centred columns
    of G that have weight.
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
        step = np.linalg.solve(curvature, gradient)
        reached, weights = _dual_at(dual + step, gaps, penalty)
        while reached < value - _VALUE_ROUNDING:
            step /= 2
            reached, weights = _dual_at(dual + step, gaps, penalty)
        dual = dual + step
        value = reached
    return weights
