"""Synthetic difference-in-differences with one date, by a general solver.

Paths are (unit, period).
"""

import numpy as np
from scipy import optimize


def on_simplex(columns, target, penalty):
    """The weights that, with an intercept, best fit the target."""
    count = columns.shape[1]

    def loss(weights):
        misses = columns @ weights - target
        return np.square(misses - misses.mean()).sum() + penalty * weights @ weights

    constraint = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    start = np.full(count, 1 / count)
    bounds = [(0, 1)] * count
    return optimize.minimize(loss, start, bounds=bounds, constraints=constraint, tol=1e-15).x


def weights(treated, controls, start, donors):
    variance = np.diff(donors[:, :start]).var(ddof=1)
    earlier = controls[:, :start]
    unit_penalty = np.sqrt(treated[:, start:].size) * variance * start
    of_units = on_simplex(earlier.T, treated[:, :start].mean(axis=0), unit_penalty)
    period_penalty = 1e-12 * variance * len(controls)
    of_periods = on_simplex(earlier, controls[:, start:].mean(axis=1), period_penalty)
    return of_units, of_periods


def gaps(treated, controls, of_units, of_periods):
    gap = treated.mean(axis=0) - np.average(controls, axis=0, weights=of_units)
    return gap - gap[: len(of_periods)] @ of_periods


def effect(treated, controls, of_units, of_periods):
    start = len(of_periods)
    return gaps(treated, controls, of_units, of_periods)[start:].mean()


def placebos(controls, start):
    placebo_gaps = []
    for unit in range(len(controls)):
        stand_in = controls[[unit]]
        others = np.delete(controls, unit, axis=0)
        fitted = weights(stand_in, others, start, controls)
        placebo_gaps.append(gaps(stand_in, others, *fitted))
    return np.array(placebo_gaps)


def _moves_without_treated(treated, controls, of_units, of_periods):
    whole = effect(treated, controls, of_units, of_periods)
    moves = []
    for unit in range(len(treated)):
        others = np.delete(treated, unit, axis=0)
        moves.append(effect(others, controls, of_units, of_periods) - whole)
    return moves


def _error_of(moves):
    return np.sqrt(np.square(moves).sum() * (len(moves) - 1) / len(moves))


def held_out_error(treated, controls, start):
    """As the jackknife, but a control's move is its weight times its held-out gap.

    That gap is taken under the period weights of the other controls.
    """
    of_units, of_periods = weights(treated, controls, start, controls)
    moves = _moves_without_treated(treated, controls, of_units, of_periods)
    for unit in range(len(controls)):
        others = np.delete(controls, unit, axis=0)
        _, held_out = weights(treated, others, start, controls)
        gap = effect(controls[[unit]], others, np.delete(of_units, unit), held_out)
        moves.append(of_units[unit] * gap)
    return _error_of(moves)


def jackknife_error(treated, controls, of_units, of_periods):
    whole = effect(treated, controls, of_units, of_periods)
    moves = _moves_without_treated(treated, controls, of_units, of_periods)
    for unit in range(len(controls)):
        others = np.delete(controls, unit, axis=0)
        moves.append(effect(treated, others, np.delete(of_units, unit), of_periods) - whole)
    return _error_of(moves)
