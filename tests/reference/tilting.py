"""Tilting as a stacked GMM."""

import numpy as np
import pandas as pd
from scipy import optimize


def stacked_gmm(frame, t, a, b, clusters=None):
    """Solves for (δ₁, δ₀, μ₁, μ₀) with a root finder. Each row's influence comes from a numerical Jacobian."""
    d, y, k = frame.d.to_numpy(), frame.y.to_numpy(), t.shape[1]

    def moments(theta):
        parts = [
            arm * a * (1 + np.exp(-t @ delta))
            for arm, delta in ((d, theta[:k]), (1 - d, theta[k : 2 * k]))
        ]
        return np.column_stack(
            [
                *((pi - b)[:, None] * t for pi in parts),
                *(pi * (y - mu) for pi, mu in zip(parts, theta[-2:], strict=True)),
            ]
        )

    theta = optimize.fsolve(
        lambda theta: moments(theta).mean(axis=0), np.zeros(2 * k + 2), xtol=1e-11
    )
    jacobian = np.column_stack(
        [moments(theta + 1e-30j * step).sum(axis=0).imag * 1e30 for step in np.eye(len(theta))]
    )
    influence = -moments(theta) @ np.linalg.inv(jacobian).T
    return theta, influence if clusters is None else pd.DataFrame(influence).groupby(
        clusters.to_numpy()
    ).sum().to_numpy()
