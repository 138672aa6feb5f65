"""CR2, the jackknife and the wild bootstrap by definition, with the whole hat matrix."""

import itertools

import numpy as np


def inverse_root(matrix):
    """The symmetric root of the pseudo-inverse."""
    values, vectors = np.linalg.eigh(matrix)
    positive = values > 1e-8
    vectors = vectors[:, positive]
    return vectors / np.sqrt(values[positive]) @ vectors.T


def least_squares(x, y):
    return np.linalg.lstsq(x, y, 1e-10)[0]


class Dense:
    """A weighted regression with every dummy, whose first columns are the effects."""

    def __init__(self, design, y, weights, clusters):
        self.x = design * np.sqrt(weights)[:, None]
        self.y = y * np.sqrt(weights)
        self.solver = np.linalg.pinv(self.x, rcond=1e-10)
        self.coefficients = self.solver @ self.y
        self.maker = np.eye(len(y)) - self.x @ self.solver  # I − H
        self.residuals = self.maker @ self.y
        self.members = [np.flatnonzero(clusters == cluster) for cluster in np.unique(clusters)]

    def cr2(self, which):
        """The covariance of some coefficients, and the degrees of freedom of their joint test.

        Cluster g's score for coefficient s is p_gs'y, where p_gs = (I − H)_g' (I − H_gg)^−½ v_gs.
        """
        parts = []
        for rows in self.members:
            root = inverse_root(self.maker[np.ix_(rows, rows)])
            parts.append(self.solver[np.ix_(which, rows)] @ root @ self.maker[rows])
        p = np.array(parts)
        scores = p @ self.y
        values, vectors = np.linalg.eigh(np.einsum("gsi,gti->st", p, p))
        unit_p = np.einsum("gsi,st->gti", p, vectors / np.sqrt(values))
        q = len(which)
        variance = 0
        for s, t in itertools.product(range(q), repeat=2):
            omega_st = unit_p[:, s] @ unit_p[:, t].T
            omega_ss = unit_p[:, s] @ unit_p[:, s].T
            omega_tt = unit_p[:, t] @ unit_p[:, t].T
            variance += (omega_st * omega_st.T).sum() + (omega_ss * omega_tt).sum()
        return scores.T @ scores, q * (q + 1) / variance

    def jackknife(self, index):
        """√((G − 1) / G × Σ_g (b₋g − b)²), refitting without each cluster."""
        changes = []
        for rows in self.members:
            refitted = least_squares(np.delete(self.x, rows, 0), np.delete(self.y, rows))
            changes.append(refitted[index] - self.coefficients[index])
        return np.sqrt(np.mean(np.square(changes)) * (len(changes) - 1))

    def wald(self, y, which, null):
        """(b − null)'V⁻¹(b − null), clustered, with no small-sample factor."""
        residuals = self.maker @ y
        gap = self.solver[which] @ y - null
        scores = np.array(
            [self.solver[np.ix_(which, rows)] @ residuals[rows] for rows in self.members]
        )
        return gap @ np.linalg.solve(scores.T @ scores, gap)

    def wild_p(self, which, null):
        """Refits on every vector of signs."""
        controls = np.delete(self.x, which, 1)
        shifted = self.y - self.x[:, which] @ null
        residuals = shifted - controls @ least_squares(controls, shifted)
        fitted = self.y - residuals
        observed = self.wald(self.y, which, null)
        larger = []
        signs = np.empty(len(self.y))
        for draw in itertools.product((-1, 1), repeat=len(self.members)):
            for rows, sign in zip(self.members, draw, strict=True):
                signs[rows] = sign
            redrawn = self.wald(fitted + signs * residuals, which, null)
            larger.append(redrawn > observed * (1 + 1e-8))
        return np.mean(larger)
