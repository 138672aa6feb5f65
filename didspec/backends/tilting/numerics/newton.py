"""Finds the δ with Σ a exp(−t'δ) t = wanted, for a batch of targets.

The intercept is profiled out. That leaves the convex log Σ a exp(−t'δ) + m'δ, with m the wanted
means. Its gradient is minus the imbalance, and its Hessian is the tilted covariance of t.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, divide, solve_skipping

_BALANCED = 1e-10  # in standard deviations of each moment; far below any digit that is reported
_MOST_EVALUATIONS = 150  # room to halve the longest step to the shortest three times over
_LONGEST_STEP = 10.0  # a nearly singular Hessian asks for steps whose exponentials overflow
_SHORTEST_STEP = 1e-14  # a shorter one is lost in the rounding of δ
# Beyond it, the tilt would rest on rows whose weight is under e⁻⁴⁰ of the total.
_MOST_DIVERGENCE = 40.0
_LINEAR = 2e-5  # within it of zero, 1 − v is exp(−v) to 2e-10
_NO_VARIANCE = 1e-14  # of a moment's mean square; a tilted variance below it is rounding
_ROUNDING = 1e-12  # a rise of the objective by less is no rise
_LEAST_TOTAL = 1e-290  # below it, the weights that make up the total have begun to underflow
_NOT_ZERO = 1e-300  # in place of an arm's total weight of zero, so that it has a logarithm

# (positions of the targets, their slopes, whether this is the first call) → Σ a exp(−t'δ) t t'
GramAt = Callable[[Array, Array, bool], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class NewtonStep:
    imbalance: Array  # the tilted means of t, less the wanted ones
    covariance: Array  # of t, under the tilt
    step: Array  # covariance⁻¹ imbalance


def newton_step(moments: Array, wanted_means: Array) -> NewtonStep:
    """From the tilted means of [1, t] [1, t]'."""
    imbalance = moments[:, 0, 1:] - wanted_means
    covariance = moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:]
    mean_squares = np.diagonal(moments, axis1=1, axis2=2)[:, 1:]
    step, _ = solve_skipping(covariance, imbalance[..., None], _NO_VARIANCE * mean_squares)
    return NewtonStep(imbalance=imbalance, covariance=covariance, step=step[..., 0])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Trial:
    total: Array  # Σ a exp(−t'δ)
    objective: Array
    better: Array  # where the objective is a number, and has not risen
    moments: Array  # the tilted means of [1, t] [1, t]'; zero unless better


def balance(
    gram_at: GramAt, arm_mass: Array, wanted: Array, extent: Array, start: Array | None
) -> tuple[Array, Array]:
    """Newton's method with step halving. `arm_mass` is Σ a, and `extent` each t's largest size.

    Returns δ with its intercept, and the f for which f't turns the last weights that a target tried
    into its final ones. Both are zero for a target that has no solution.
    """
    count, size = wanted.shape
    wanted_mass = wanted[:, 0]
    wanted_means = divide(wanted[:, 1:], wanted_mass[:, None], 0.0)
    finish = np.zeros((count, size))
    slopes = np.zeros((count, size - 1))
    step = np.zeros((count, size - 1))
    if start is not None:
        step[:] = start
    objective = np.full(count, np.inf)
    diverged_at = np.log(np.maximum(arm_mass, _NOT_ZERO)) - _MOST_DIVERGENCE
    active = np.flatnonzero((wanted_mass > 0) & (arm_mass > 0))
    for evaluation in range(_MOST_EVALUATIONS):
        if not len(active):
            break
        tried = slopes[active] + step[active]
        with np.errstate(all="ignore"):
            gram = gram_at(active, tried, evaluation == 0)
            trial = _judge(gram, tried, wanted_means[active], objective[active])
        newton = newton_step(trial.moments, wanted_means[active])
        last_step, balances = _last_step(newton, extent)
        better = trial.better
        balanced = better & balances
        finish[active[balanced]] = _finish(trial, last_step, wanted_mass[active], balanced)
        reached = tried + last_step * balanced[:, None]
        slopes[active[better]] = reached[better]
        objective[active[better]] = trial.objective[better]
        step[active] = np.where(better[:, None], _shortened(newton.step), step[active] / 2)
        moving = _largest_size(step[active]) > _SHORTEST_STEP
        bounded = objective[active] > diverged_at[active]
        active = active[~balanced & moving & bounded]
    return _with_intercept(slopes, finish), finish


def _judge(gram: Array, slopes: Array, wanted_means: Array, best_objective: Array) -> _Trial:
    """The objective, log Σ a exp(−t'δ) + m'δ, at these slopes."""
    total = gram[:, 0, 0]
    objective = np.log(total) + (wanted_means * slopes).sum(axis=1)
    computable = np.isfinite(gram).all(axis=(1, 2)) & (total > _LEAST_TOTAL)
    better = computable & (objective <= best_objective + _ROUNDING)
    moments = np.where(better[:, None, None], gram / total[:, None, None], 0)
    return _Trial(total=total, objective=objective, better=better, moments=moments)


def _last_step(newton: NewtonStep, extent: Array) -> tuple[Array, Array]:
    """The step where it is short enough to end on, else zero; and whether that leaves balance.

    So short a step is applied to the weights as 1 − t'step, which balances exactly and spares an
    exponential.
    """
    short = np.abs(newton.step) @ extent <= _LINEAR
    last_step = newton.step * short[:, None]
    removed = (newton.covariance @ last_step[..., None])[..., 0]
    return last_step, _largest_size(newton.imbalance - removed) <= _BALANCED


def _finish(trial: _Trial, last_step: Array, wanted_mass: Array, balanced: Array) -> Array:
    """For the balanced targets, the f with f'[1, t] = (1 − (t − t̄)'step) wanted mass / total."""
    step = last_step[balanced]
    tilted_means = trial.moments[balanced, 0, 1:]
    constant = 1 + (tilted_means * step).sum(axis=1)
    to_wanted_mass = wanted_mass[balanced] / trial.total[balanced]
    return np.asarray(np.column_stack([constant, -step]) * to_wanted_mass[:, None])


def _shortened(step: Array) -> Array:
    excess = np.maximum(1, _largest_size(step) / _LONGEST_STEP)
    return np.asarray(step / excess[:, None])


def _largest_size(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=1, initial=0))


def _with_intercept(slopes: Array, finish: Array) -> Array:
    solved = finish[:, 0] > 0
    intercept = -np.log(np.where(solved, finish[:, 0], 1))
    return np.column_stack([intercept, slopes * solved[:, None]])
