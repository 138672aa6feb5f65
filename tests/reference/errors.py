"""CR2, the jackknife and the wild bootstrap from their definitions, with every dummy and the whole hat matrix."""

import itertools

import numpy as np


class Dense:
    """A weighted regression whose first columns are the effects."""

    def __init__(self, design, y, weights, clusters):
        self.x, self.y = design * np.sqrt(weights)[:, None], y * np.sqrt(weights)
        self.solver = np.linalg.pinv(self.x, rcond=1e-10)
        self.coefficients = self.solver @ self.y
        self.maker = np.eye(len(y)) - self.x @ self.solver
        self.residuals = self.maker @ self.y
        self.members = [np.flatnonzero(clusters == cluster) for cluster in np.unique(clusters)]

    def cr2(self, which):
        """The covariance of some coefficients, and the degrees of freedom of their joint test."""
        parts = []
        for rows in self.members:
            values, vectors = np.linalg.eigh(self.maker[np.ix_(rows, rows)])
            root = (
                vectors[:, values > 1e-8]
                / np.sqrt(values[values > 1e-8])
                @ vectors[:, values > 1e-8].T
            )
            parts.append(self.solver[np.ix_(which, rows)] @ root @ self.maker[rows])
        p = np.array(parts)
        scores = p @ self.y
        values, vectors = np.linalg.eigh(np.einsum("gsi,gti->st", p, p))
        p = np.einsum("gsi,st->gti", p, vectors / np.sqrt(values))
        variance = 0
        for s, t in itertools.product(range(len(which)), repeat=2):
            cross = p[:, s] @ p[:, t].T
            variance += (cross * cross.T).sum() + (
                (p[:, s] @ p[:, s].T) * (p[:, t] @ p[:, t].T)
            ).sum()
        return scores.T @ scores, len(which) * (len(which) + 1) / variance

    def jackknife(self, index):
        changes = [
            np.linalg.lstsq(np.delete(self.x, rows, 0), np.delete(self.y, rows), 1e-10)[0][index]
            - self.coefficients[index]
            for rows in self.members
        ]
        return np.sqrt(np.mean(np.square(changes)) * (len(changes) - 1))

    def wald(self, y, which, null):
        residuals, gap = self.maker @ y, self.solver[which] @ y - null
        scores = np.array(
            [self.solver[np.ix_(which, rows)] @ residuals[rows] for rows in self.members]
        )
        return gap @ np.linalg.solve(scores.T @ scores, gap)

    def wild_p(self, which, null):
        """Refits on every vector of signs."""
        others, shifted = np.delete(self.x, which, 1), self.y - self.x[:, which] @ null
        residuals = shifted - others @ np.linalg.lstsq(others, shifted, 1e-10)[0]
        own, larger, signs = self.wald(self.y, which, null), [], np.empty(len(self.y))
        for draw in itertools.product((-1, 1), repeat=len(self.members)):
            for rows, sign in zip(self.members, draw, strict=True):
                signs[rows] = sign
            larger.append(
                self.wald(self.y - residuals + signs * residuals, which, null) > own * (1 + 1e-8)
            )
        return np.mean(larger)
