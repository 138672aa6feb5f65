"""Synthetic difference-in-differences with one date, by a general solver. Paths are (unit, period)."""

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
    return optimize.minimize(
        loss, start, bounds=[(0, 1)] * count, constraints=constraint, tol=1e-15
    ).x


def weights(treated, controls, start, donors):
    variance = np.diff(donors[:, :start]).var(ddof=1)
    penalty = np.sqrt(treated[:, start:].size) * variance * start
    of_units = on_simplex(controls[:, :start].T, treated[:, :start].mean(axis=0), penalty)
    of_periods = on_simplex(
        controls[:, :start], controls[:, start:].mean(axis=1), 1e-12 * variance * len(controls)
    )
    return of_units, of_periods


def gaps(treated, controls, of_units, of_periods):
    gap = treated.mean(axis=0) - np.average(controls, axis=0, weights=of_units)
    return gap - gap[: len(of_periods)] @ of_periods


def placebos(controls, start):
    each = []
    for unit in range(len(controls)):
        own, others = controls[[unit]], np.delete(controls, unit, axis=0)
        each.append(gaps(own, others, *weights(own, others, start, controls)))
    return np.array(each)


def held_out_error(treated, controls, start):
    """As the jackknife, but a control moves the estimate by its weight times its gap under the others' periods."""
    of_units, of_periods = weights(treated, controls, start, controls)
    whole = gaps(treated, controls, of_units, of_periods)[start:].mean()
    moves = [
        gaps(np.delete(treated, unit, axis=0), controls, of_units, of_periods)[start:].mean()
        - whole
        for unit in range(len(treated))
    ]
    for unit in range(len(controls)):
        others = np.delete(controls, unit, axis=0)
        held_out = weights(treated, others, start, controls)[1]
        moves.append(
            of_units[unit]
            * gaps(controls[[unit]], others, np.delete(of_units, unit), held_out)[start:].mean()
        )
    return np.sqrt(np.square(moves).sum() * (len(moves) - 1) / len(moves))


def jackknife_error(treated, controls, of_units, of_periods):
    def effect(own, others, kept):
        return gaps(own, others, kept, of_periods)[len(of_periods) :].mean()

    left_out = [
        effect(np.delete(treated, unit, axis=0), controls, of_units) for unit in range(len(treated))
    ]
    for unit in range(len(controls)):
        left_out.append(
            effect(treated, np.delete(controls, unit, axis=0), np.delete(of_units, unit))
        )
    squares = np.square(np.array(left_out) - effect(treated, controls, of_units))
    return np.sqrt(squares.sum() * (len(left_out) - 1) / len(left_out))
