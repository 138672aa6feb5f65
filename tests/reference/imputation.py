"""Imputation with explicit dummies, and the errors of an average with explicit matrices."""

import numpy as np
import pandas as pd


def dummies(frame, *keys):
    return pd.get_dummies(frame.groupby(list(keys)).ngroup()).to_numpy(float)


def imputed_mean(y, design, weights, treated, counted):
    """The estimate, its v and its residuals."""
    root = np.sqrt(weights[~treated])
    inverse = np.linalg.pinv(design[~treated] * root[:, None], rcond=1e-10)
    in_span = (
        np.abs(design @ inverse @ (design[~treated] * root[:, None]) - design).max(axis=1) < 1e-7
    )
    used = treated & counted & in_span
    gaps = y - design @ inverse @ (y[~treated] * root)
    v = np.where(used, weights, 0) / weights[used].sum()
    v[~treated] = -(v @ design @ inverse) * root
    estimate = v @ y
    return estimate, v, np.where(treated, gaps - estimate, gaps)


def _freedom(a):
    m = (
        np.diag(a / np.sqrt(1 - a))
        @ (np.eye(len(a)) - np.outer(np.ones(len(a)), a))
        @ np.diag(a**-0.5)
    )
    omega = m @ m.T
    return np.trace(omega) ** 2 / np.trace(omega @ omega)


def error_and_freedom(v, residuals, weights, treated, clusters):
    rows = pd.DataFrame(
        {"u": v * residuals, "a": v * treated, "reach": np.abs(v), "square": v * v / weights}
    )
    sums = rows.groupby(np.asarray(clusters)).sum()
    own = sums.a > 0
    share = sums.square[own].sum() / sums.square.sum()
    if share > 1 - 1e-9:
        return np.sqrt((sums.u**2 / (1 - sums.a)).sum()), _freedom(sums.a[own].to_numpy())
    b = sums.reach.where(~own, 0) / sums.reach[~own].sum()
    freedom = 1 / (
        share**2 / _freedom(sums.a[own].to_numpy())
        + (1 - share) ** 2 / _freedom(b[b > 0].to_numpy())
    )
    return np.sqrt((sums.u**2 / (1 - sums.a - b)).sum()), freedom
