"""Tilting as a stacked GMM."""

import numpy as np
import pandas as pd
from scipy import optimize


def kernel_around(target, frame, bandwidth):
    """The rows' weights exp(−¼ (d / bw)²) around a row of the table `targets`."""
    squares = (frame.l1 - target.at_l1) ** 2 + (frame.l2 - target.at_l2) ** 2
    return np.exp(-squares.to_numpy() / 4 / bandwidth**2)


def stacked_gmm(frame, t, a, b, clusters=None):
    """Solves for θ = (δ₁, δ₀, μ₁, μ₀) with a root finder.

    Each row's influence, or each cluster's, comes from a numerical Jacobian.
    """
    d = frame.d.to_numpy()
    y = frame.y.to_numpy()
    k = t.shape[1]

    def moments(theta):
        treated_pi = d * a * (1 + np.exp(-t @ theta[:k]))
        control_pi = (1 - d) * a * (1 + np.exp(-t @ theta[k : 2 * k]))
        treated_mean, control_mean = theta[-2:]
        conditions = [
            (treated_pi - b)[:, None] * t,
            (control_pi - b)[:, None] * t,
            treated_pi * (y - treated_mean),
            control_pi * (y - control_mean),
        ]
        return np.column_stack(conditions)

    def mean_moments(theta):
        return moments(theta).mean(axis=0)

    theta = optimize.fsolve(mean_moments, np.zeros(2 * k + 2), xtol=1e-11)
    derivatives = []
    for direction in np.eye(len(theta)):
        # An imaginary step takes no difference, and so loses no digits.
        stepped = moments(theta + 1e-30j * direction).sum(axis=0)
        derivatives.append(stepped.imag * 1e30)
    jacobian = np.column_stack(derivatives)
    influence = -moments(theta) @ np.linalg.inv(jacobian).T
    if clusters is None:
        return theta, influence
    by_cluster = pd.DataFrame(influence).groupby(clusters.to_numpy()).sum()
    return theta, by_cluster.to_numpy()
