"""Imputation with explicit dummies, and the errors of an average with explicit matrices."""

import numpy as np
import pandas as pd


def dummies(frame, *keys):
    return pd.get_dummies(frame.groupby(list(keys)).ngroup()).to_numpy(float)


def imputed_mean(y, design, weights, treated, counted):
    """The estimate, its v and its residuals."""
    root = np.sqrt(weights[~treated])
    untreated_design = design[~treated] * root[:, None]
    inverse = np.linalg.pinv(untreated_design, rcond=1e-10)
    projected = design @ inverse @ untreated_design
    in_span = np.abs(projected - design).max(axis=1) < 1e-7
    used = treated & counted & in_span
    gaps = y - design @ inverse @ (y[~treated] * root)
    v = np.where(used, weights, 0) / weights[used].sum()
    v[~treated] = -(v @ design @ inverse) * root
    estimate = v @ y
    return estimate, v, np.where(treated, gaps - estimate, gaps)


def _freedom(shares):
    """Satterthwaite's tr(Ω)² / tr(Ω²), for a mean of clusters with these shares."""
    count = len(shares)
    correction = np.diag(shares / np.sqrt(1 - shares))
    demeaning = np.eye(count) - np.outer(np.ones(count), shares)
    noise = np.diag(shares**-0.5)
    to_scores = correction @ demeaning @ noise
    omega = to_scores @ to_scores.T
    return np.trace(omega) ** 2 / np.trace(omega @ omega)


def error_and_freedom(v, residuals, weights, treated, clusters):
    rows = pd.DataFrame(
        {"score": v * residuals, "share": v * treated, "reach": abs(v), "square": v * v / weights}
    )
    sums = rows.groupby(np.asarray(clusters)).sum()
    is_treated = sums.share > 0
    treated_part = sums.square[is_treated].sum() / sums.square.sum()
    treated_freedom = _freedom(sums.share[is_treated].to_numpy())
    if treated_part > 1 - 1e-9:
        variances = sums.score**2 / (1 - sums.share)
        return np.sqrt(variances.sum()), treated_freedom

    control_shares = sums.reach.where(~is_treated, 0) / sums.reach[~is_treated].sum()
    control_freedom = _freedom(control_shares[control_shares > 0].to_numpy())
    freedom = 1 / (treated_part**2 / treated_freedom + (1 - treated_part) ** 2 / control_freedom)
    variances = sums.score**2 / (1 - sums.share - control_shares)
    return np.sqrt(variances.sum()), freedom
